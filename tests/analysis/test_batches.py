"""The tables do not depend on how industries are put into batches, and they rest on the reviewed fits."""

from dataclasses import replace

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from prodflow.analysis import batches
from prodflow.analysis.batches import WORDS, Fits
from prodflow.analysis.parts import Parts, is_current, save_batch
from prodflow.analysis.registry import DECLARED
from prodflow.data.movers import movers_digests, write_movers
from prodflow.errors import DataError
from prodflow.estimation.store import save_estimates
from prodflow.report.firm_years import write_firm_years


@pytest.fixture(scope="module")
def run(traders, fit_all, tmp_path_factory):
    """Three industries between which firms move. The first and the last share a batch."""
    folder = tmp_path_factory.mktemp("estimates")
    panel, spec = traders(150, 3, lambda frame: frame.with_columns(area=pl.col("firm") % 20))
    files = []
    for method in ("ols", "fe"):
        fits = fit_all(panel, spec, method)
        for batch, own in (("a", fits[1:2]), ("b", fits[::2])):
            save_estimates(own, file := folder / batch / f"{method}.parquet")
            files.append(file)
    return panel, spec, files


def test_batches_change_no_digit(run):
    panel, spec, files = run
    premia = ["exports", {"traits": "dummies(area)", "cluster": "area"}, {"traits": "exports", "cluster": "area"}]
    apart = Fits(panel, spec, files).tables(*DECLARED, premia=premia)
    together = Fits(panel, spec, batches.read_batch(files)).tables(*DECLARED, premia=premia)
    assert apart["premia"].filter(scope="economy", cluster="area")["n_clusters"].max() == 20
    for name, table in together.items():
        assert_frame_equal(apart[name], table, check_exact=True)


def test_a_verdict_of_the_review_reaches_the_tables_and_the_firm_years(run, monkeypatch, tmp_path):
    def review(estimates):
        first, second = estimates
        return [first, replace(second, firm_years=second.firm_years.with_columns(verdict=pl.lit("unusable")))]

    monkeypatch.setattr(batches, "review", review)
    alone = Fits(*run).narrowed(["fe"], ["1"]).table("dispersion")
    assert set(alone.select("estimator", "industry", "verdict").rows()) == {("fe", "1", "unusable")}
    assert "unusable" not in Fits(*run, reviewed=False).table("dispersion")["verdict"]
    write_firm_years(run[2], tmp_path / "rows.parquet", False, words=Fits(*run).parts([])[WORDS])
    rows = pl.read_parquet(tmp_path / "rows.parquet")
    assert rows.height == 2 * run[0].height
    assert ((rows["verdict"] == "unusable") == (rows["estimator"] == "fe")).all()


def test_an_industry_is_analysed_again_when_one_of_its_firms_changes_elsewhere(tmp_path):
    rows = [("x", "a", 2000), ("x", "b", 2000), ("y", "a", 2001), ("y", "a", 2002), ("z", "c", 2000), ("z", "c", 2001)]
    panel = pl.DataFrame(rows, ["industry", "firm", "year"], orient="row")
    before = movers_digests(write_movers(panel, tmp_path / "movers.parquet"))
    after = movers_digests(write_movers(panel.filter(pl.col("year") < 2002), tmp_path / "movers.parquet"))
    assert [before.get(name) == after.get(name) for name in "xyz"] == [False, True, True]


def test_a_saved_batch_serves_only_whole_and_under_its_fingerprint(tmp_path):
    path, rows = tmp_path / "batch.zip", pl.DataFrame({"industry": ["1"], "value": [0.5]})
    save_batch({"methods/a/b": rows}, path, "old")
    assert Parts.saved({path: "old"})["methods/a/b"].equals(rows) and not is_current(path, "new")
    content = path.read_bytes()
    for place in range(0, len(content), 7):
        path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        assert not is_current(path, "old")
    with pytest.raises(DataError, match=r"batch\.zip is damaged"):
        Parts.saved({path: "old"})
