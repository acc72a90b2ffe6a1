"""The tables do not depend on how industries are put into batches, and they rest on the reviewed fits."""

from contextlib import suppress
from dataclasses import replace
from itertools import chain

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from prodflow.analysis import batches
from prodflow.analysis.batches import WORDS, Fits, update_batch
from prodflow.analysis.parts import Parts, intact_batch, save_batch
from prodflow.analysis.registry import ANALYSES, DECLARED, settings_of
from prodflow.data.movers import movers_digests, write_movers
from prodflow.errors import DataError
from prodflow.estimation.store import each_estimate, load_estimates, save_estimates
from prodflow.report.collect import write_tables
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


def test_only_a_changed_industry_is_measured_again_and_the_tables_are_those_of_a_new_run(run, tmp_path):
    panel, spec, files = run
    after = batches.read_batch(files)
    # The old fits of the first industry have a table, and a column, that no other fit has.
    odd = {
        "records": after[0].records | {"solutions": [{"solution": 1, "odd": 1.0}]},
        "method_records": {"t": [{"a": 1}]},
    }
    before = [replace(own, **odd) if own.industry == "0" else own for own in after]
    settings = settings_of(ANALYSES, panel.lazy(), spec, {"premia": "exports"})

    def update(path, estimates, **wanted):
        def read(names):
            industries = chain.from_iterable(Fits(panel, spec, estimates).industries(settings))
            return (own for own in industries if own.name in names)

        return update_batch(tmp_path / path, str(wanted), {name[1:]: own for name, own in wanted.items()}, read)

    def tables(path, **wanted):
        parts = Parts.saved({tmp_path / path: str(wanted)}, settings)
        write_tables(parts, folder := tmp_path / f"of_{path}", None, name="t", simulated=True, estimators=[])
        return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*.*")}

    assert update("old", before, _0="a", _1="a", _2="a") == ["0", "1", "2"]
    assert update("old", after, _0="b", _1="a", _2="a") == ["0"]
    assert update("old", after, _0="b", _1="a") == []
    assert update("new", after, _0="b", _1="a") == ["0", "1"]
    assert tables("old", _0="b", _1="a") == tables("new", _0="b", _1="a")


def test_some_industries_of_a_file_are_read_a_few_at_a_time(run, monkeypatch):
    whole = load_estimates(run[2][1])
    monkeypatch.setattr("prodflow.estimation.store._ROWS_AT_ONCE", 10)
    for wanted in (whole, whole[1:]):
        for own, other in zip(each_estimate(run[2][1], [own.industry for own in wanted]), wanted, strict=True):
            assert own.firm_years.equals(other.firm_years) and own.records == other.records


def test_a_saved_batch_serves_only_whole_and_under_its_fingerprint(tmp_path):
    path, rows = tmp_path / "batch.zip", pl.DataFrame({"industry": ["1"], "value": [0.5]})
    save_batch({"methods/a/b": rows}, path, "old")
    assert intact_batch(path)["methods/a/b"].equals(rows)
    content = path.read_bytes()
    for place in range(0, len(content), 7):
        path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        assert not intact_batch(path)
        with suppress(DataError):
            assert Parts.saved({path: "old"})["methods/a/b"].equals(rows)
    path.write_bytes(content)
    with pytest.raises(DataError, match=r"batch\.zip is damaged"):
        Parts.saved({path: "new"})
