import numpy as np
import polars as pl
import pytest

from prodflow.estimation.base import Context
from prodflow.estimators.conditional_independence import METHOD
from prodflow.files import write_csv
from prodflow.report.figures.conditional_independence import charts
from prodflow.report.results import Results
from prodflow.simulate.conditional_independence import simulate


@pytest.mark.parametrize("industries", [2, 9])
def test_every_route_of_every_industry_is_drawn_or_counted(tmp_path, industries):
    rng = np.random.default_rng(0)
    tables = [METHOD.fit(simulate(rng, 200, 5).panel(), METHOD.options(), Context()).tables for _ in range(industries)]
    routes = pl.concat(
        own["routes"].with_columns(industry=pl.lit(f"0{i}"), estimator=pl.lit("mine")) for i, own in enumerate(tables)
    ).with_columns(estimate=pl.when(industry="00", proxy="water").then(50.0).otherwise("estimate"))
    write_csv(routes, tmp_path / "tables" / "methods" / "conditional_independence" / "routes.csv")
    [chart] = charts(Results(tmp_path, simulated=True))
    drawn = sum(len(bars.lines[0].get_xdata()) for axis in chart.figure.axes for bars in axis.containers)
    assert drawn == routes["estimate"].fill_nan(None).is_between(-1, 2).sum()
    assert "are not shown" in chart.caption
    assert chart.caption.endswith("Simulated data.")


def test_no_figure_without_the_method(tmp_path):
    assert list(charts(Results(tmp_path))) == []
