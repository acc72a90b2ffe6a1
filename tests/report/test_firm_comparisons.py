"""The sections on productivity, premia and markdowns, and their public versions."""

import numpy as np
import polars as pl
import pytest

from prodflow.analysis.batches import Fits
from prodflow.config.premia import Premia
from prodflow.data.clean import clean_frame
from prodflow.data.panel import Panel
from prodflow.data.split import write_panel
from prodflow.estimation.store import save_estimates
from prodflow.estimators.registry import parse_options, run_estimator
from prodflow.report.collect import write_tables
from prodflow.report.figures.captions import read_captions
from prodflow.report.firm_years import write_firm_years
from prodflow.report.html import analyses
from prodflow.report.publish import write_figures_and_report
from prodflow.report.replication.disclosure import write_public_tables
from prodflow.report.replication.manifest import PackedDataset, Rules
from prodflow.report.results import Results

TRAIT = "<b>listed"


def write_results(folder, frame, columns, traits=()):
    cleaned = clean_frame(frame, columns)
    write_panel(cleaned.frame, cleaned.spec, folder / "panel.parquet")
    panels = [Panel.from_frame(own, cleaned.spec) for own in cleaned.frame.partition_by("industry")]
    files = {method: folder / f"{method}.parquet" for method in ("ols", "cost_share")}
    for method, file in files.items():
        save_estimates([run_estimator(panel, method, parse_options(method, {})) for panel in panels], file)
    listed = [{"estimator": method, "method": method, "title": "", "options": "{}"} for method in files]
    parts = Fits(cleaned.frame, cleaned.spec, [*files.values()]).parts(premia=traits)
    write_tables(parts, folder / "tables", None, name="test", simulated=False, estimators=listed)
    write_firm_years([*files.values()], folder / "firm_years.parquet", False)
    return Results(folder)


@pytest.fixture(scope="module")
def results(plants, plant_columns, tmp_path_factory):
    """In `a`, one firm is listed and one leaves after 2011. In `b`, five are listed, and five leave after 2009."""
    number, year, in_a = pl.col("id").str.extract(r"-(\d+)").cast(int), pl.col("year"), pl.col("sector") == "a"
    bias = np.exp(np.random.default_rng(1).normal(0, 0.2, 2 * 40 * 6))
    frame = plants(["a", "b"], firms=40).with_columns(
        pl.col("pay") * bias, pl.col("bought") / bias, (number < pl.when(in_a).then(1).otherwise(5)).alias(TRAIT)
    )
    frame = frame.filter(~pl.when(in_a).then((number == 9) & (year == 2012)).otherwise((number > 34) & (year > 2009)))
    return write_results(tmp_path_factory.mktemp("results"), frame, plant_columns, [Premia(traits=TRAIT)])


def test_the_report_says_plainly_that_the_markups_disagree(results):
    write_figures_and_report(results.folder, "test", False)
    page = (results.folder / "report.html").read_text()
    assert page.index("Labour and materials do not give the same markup") < page.index('id="elasticities"')
    assert all(f'<h2 id="{name}">' in page for name in ("markdowns", "productivity", "premia"))
    assert "No markdown from cost_share: the method reads" in page and TRAIT not in page
    drawn = {caption.name for caption in read_captions(results.folder / "figures")}
    assert {"growth_decomposition", "dispersion", "premia", "markdowns"} <= drawn


def test_a_section_appears_only_where_the_data_allow_it(plants, plant_columns, tmp_path):
    columns = {role: name for role, name in plant_columns.items() if role != "wage_bill"}
    own = write_results(tmp_path, plants(["a"], years=1), columns)
    assert analyses.market_power(own) is None and analyses.premia(own) is None
    section = analyses.productivity(own)
    assert not section["growth"] and section["dispersion"].overall.rows


def test_small_groups_are_withheld_with_the_totals_that_would_reveal_them(results, tmp_path):
    write_public_tables(results.folder, tmp_path, PackedDataset("test", "test", False, True, {}, Rules(min_firms=3)))
    public = Results(tmp_path)

    def hidden(name, *keys, **where):
        table = public.table(name).filter(estimator="ols", **where)
        assert 0 < table["estimate"].null_count() < table.height
        return set(table.filter(pl.col("estimate").is_null()).select(keys).rows())

    assert hidden("premia", "industry") == {("a",), ("all",)}
    exposed = {("a", 2012), ("a", None), ("all", 2012), ("all", None)}
    assert exposed <= hidden("growth_decomposition", "industry", "year")
    assert public.table("growth_decomposition").filter(industry="b", year=2010)["n_exiting"].to_list() == [5] * 22
    # Two of forty firms lie beyond the 95th percentile, and four beyond the 90th.
    assert hidden("dispersion", "ratio", industry="b") == {("95/5",)}
    for section in (analyses.productivity, analyses.premia, analyses.market_power):
        assert section(public)
