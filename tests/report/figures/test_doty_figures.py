import numpy as np
import polars as pl
import pytest

from prodflow.estimation.base import Context
from prodflow.estimators.doty import DotyOptions, fit
from prodflow.files import write_csv
from prodflow.report.figures.doty import LAYOUTS, charts
from prodflow.report.results import Results
from prodflow.simulate.doty import simulate


@pytest.fixture(scope="module")
def tables():
    panel = simulate(np.random.default_rng(1), 200, 5, rd_return=0.04).panel()
    options = DotyOptions(iterations=8, sweeps=2, draws=1, rd=True, dynamic_labor=True, output_degree=1, horizon=3)
    return fit(panel, options, Context()).tables


def results(folder, tables, industries):
    keys = pl.DataFrame({"industry": industries, "estimator": "mine"})
    for name, table in tables.items():
        write_csv(keys.join(table, how="cross"), folder / "tables" / "methods" / "doty" / f"{name}.csv")
    rows = keys.with_columns(n_obs=pl.int_range(len(keys)), status=pl.lit("warning"), verdict=pl.lit("doubtful"))
    write_csv(rows, folder / "tables" / "elasticities.csv")
    return Results(folder, simulated=True)


def test_every_layout_is_drawn_from_its_table(tmp_path, tables):
    drawn = {chart.name: chart for chart in charts(results(tmp_path, tables, ["01"]))}
    assert all(any(name.startswith(f"mine_01_{layout.name}") for name in drawn) for layout in LAYOUTS)
    assert all(chart.caption.endswith("Simulated data.") for chart in drawn.values())
    chart = drawn["mine_01_elasticities"]
    assert "narrower than sampling error" in chart.caption
    assert chart.figure.get_suptitle() == "mine, industry 01 (doubtful)"
    median = tables["elasticities"].filter(input="capital", by="capital", rank=0.5)["estimate"]
    np.testing.assert_allclose(chart.figure.axes[0].lines[1].get_ydata(), median)

    # With a Cobb-Douglas technology, the effect of productivity on an elasticity has no percentiles to draw.
    flat = drawn["mine_01_non_neutral"]
    assert all(len(set(line.get_xdata())) == 1 for axis in flat.figure.axes for line in axis.lines[:3])
    assert all("left out" in axis.get_xlabel() for axis in flat.figure.axes)
    assert "does not show that firms are alike" in flat.caption
    assert "cannot be told from noise" in flat.caption
    assert "firms are alike" not in chart.caption


def test_of_many_industries_the_largest_are_drawn(tmp_path, tables, monkeypatch):
    monkeypatch.setattr("prodflow.report.figures.doty.MAX_FITS", 2)
    industries = ["00", "01", "02", "03"]
    drawn = list(charts(results(tmp_path, {"trace": tables["trace"]}, industries)))
    assert [chart.name for chart in drawn] == [f"mine_{industry}_traces" for industry in industries[:1:-1]]
    assert "largest" in drawn[0].caption


def test_no_figure_without_the_method(tmp_path):
    assert list(charts(Results(tmp_path))) == []
