import numpy as np
import polars as pl
import pytest

from prodflow.analysis.batches import Fits
from prodflow.analysis.events import estimate_event
from prodflow.config.columns import Columns
from prodflow.config.events import Event
from prodflow.data.cleaning.roles import build_panel
from prodflow.data.panel import Panel
from prodflow.data.split import write_panel
from prodflow.estimation.store import save_estimates
from prodflow.estimators.registry import parse_options, run_estimator
from prodflow.report.collect import write_tables
from prodflow.report.firm_years import write_firm_years
from prodflow.report.replication.support import Support
from prodflow.report.replication.suppression import row_sizes
from prodflow.report.results import Results
from prodflow.report.schemas import TABLES, write_checked


@pytest.fixture(scope="module")
def frame(plants):
    """In industry 1, two firms have a wage bill in 2008, one enters in 2009, and firm 1-3 is huge in 2010."""
    number, year = pl.col("id").str.slice(2).cast(int), pl.col("year")
    first = pl.col("sector") == "1"
    return (
        plants()
        .filter(~(first & (number == 7) & (year < 2009)))
        .with_columns(
            pay=pl.when(~(first & (year == 2008) & (number > 1))).then("pay"),
            sales=pl.col("sales") * pl.when(first & (number == 3) & (year == 2010)).then(1e3).otherwise(1),
        )
    )


@pytest.fixture(scope="module")
def folder(frame, plant_columns, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    panel, spec = build_panel(frame, Columns(**plant_columns))
    write_panel(panel, spec, folder / "panel.parquet")
    methods = {"ols": ("ols", parse_options("ols", {}))}
    estimates = [run_estimator(Panel.from_frame(own, spec), *methods["ols"]) for own in panel.partition_by("industry")]
    save_estimates(estimates, files := folder / "estimates.parquet")
    listed = [{"estimator": "ols", "method": "ols", "title": "", "options": "{}"}]
    write_tables(
        Fits(panel, spec, estimates).parts(), folder / "tables", None, name="test", simulated=True, estimators=listed
    )
    write_firm_years([files], folder / "firm_years.parquet", True)
    firm_years = pl.read_parquet(files)
    events = estimate_event(panel, spec, Event(treated="area = 3", start=2010, wild_bootstrap=0), firm_years, methods)
    write_checked(events, folder / "tables", True)
    return folder


def sizes(folder, name):
    return row_sizes(name, {own: Results(folder).table(own) for own in (name, "elasticities", "did")}, Support(folder))


def support(folder, name, **keys):
    table = Results(folder).table(name)
    return sizes(folder, name).filter(*(table[key] == value for key, value in keys.items())).row(0)


def test_every_table_is_declared_and_has_a_count_of_firms(folder):
    for path in folder.glob("tables/*.csv"):
        table = Results(folder).table(path.stem)
        if TABLES[path.stem].firms and table.height:
            assert sizes(folder, path.stem)["firms"].count() == table.height, path.stem


def test_a_cell_counts_the_firms_that_have_its_value(folder):
    assert support(folder, "markups_by_year", industry="1", year=2008, input="labor")[0] == 2
    assert support(folder, "markups_by_year", industry="1", year=2008, input="materials")[0] == 59
    assert support(folder, "aggregate_markups", scope="economy", year=2008)[0] == 119
    assert support(folder, "markup_decomposition", industry="1", year=2009)[0] == 1
    assert support(folder, "markup_decomposition", industry="2", year=2009)[0] == 60
    assert support(folder, "coefficients", industry="1") == (60, None, None)


def test_the_largest_firms_shares(folder, frame):
    def shares(rows):
        return np.cumsum(rows["sales"].sort(descending=True)[:2]) / rows["sales"].sum()

    rows = frame.filter(year=2010)
    found = support(folder, "aggregate_markups", industry="1", year=2010)
    assert found[1:] == pytest.approx(shares(rows.filter(sector="1"))) and found[1] > 0.5
    assert support(folder, "did", outcome="output", term="2010") == pytest.approx((10, *shares(rows.filter(area=3))))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda table: table.with_columns(std_error=-pl.col("std_error")),
        lambda table: table.with_columns(verdict=pl.lit("fine")),
        lambda table: table.with_columns(pl.col("estimate").cast(pl.String)),
        lambda table: table.drop("ci_low"),
        lambda table: pl.concat([table, table]),
    ],
)
def test_a_table_that_breaks_its_declaration_is_not_written(folder, tmp_path, spoil):
    table = Results(folder).table("elasticities").cast(dict(TABLES["elasticities"].columns))
    write_checked({"elasticities": table}, tmp_path / "good", False)
    with pytest.raises(ValueError, match="breaks its declaration"):
        write_checked({"elasticities": spoil(table)}, tmp_path, False)
    assert not (tmp_path / "elasticities.csv").exists()
