import numpy as np
import polars as pl

from prodflow.estimation.base import Context
from prodflow.estimators.brand import METHOD
from prodflow.files import write_csv
from prodflow.report.figures.brand import charts
from prodflow.report.results import Results
from prodflow.simulate.brand import simulate_brand, with_monopsony


def test_the_largest_industries_are_drawn_and_warnings_marked(tmp_path):
    rng = np.random.default_rng(0)
    panel = with_monopsony(rng, simulate_brand(rng, firms=1000, years=4)).panel()
    densities = METHOD.fit(panel, METHOD.options(), Context()).tables["densities"]
    industries = pl.DataFrame({"industry": [f"{i:02}" for i in range(14)], "estimator": "mine", "n_obs": range(14)})
    write_csv(industries.join(densities, how="cross"), tmp_path / "tables" / "methods" / "brand" / "densities.csv")
    statuses = industries.with_columns(status=pl.Series(["ok"] * 13 + ["warning"]))
    write_csv(statuses, tmp_path / "tables" / "elasticities.csv")

    productivity, markups = charts(Results(tmp_path, simulated=True))
    assert [axis.get_title() for axis in productivity.figure.axes] == [
        *(f"{i:02}" for i in range(2, 13)),
        "13 (doubtful)",
    ]
    assert [len(chart.figure.axes[0].lines) for chart in (productivity, markups)] == [3, 4]
    assert [len(chart.figure.axes[0].collections) for chart in (productivity, markups)] == [3, 4]
    assert "12 largest of 14" in markups.caption


def test_no_figure_without_the_method(tmp_path):
    assert list(charts(Results(tmp_path))) == []
