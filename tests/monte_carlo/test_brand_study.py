from prodflow.monte_carlo.estimators.brand import STUDY
from prodflow.monte_carlo.run import run_study


def test_table_3_shows_the_proxy_estimators_bias_beside_the_papers_figures():
    outcome = run_study("brand", 8, {"design": ["endogenous_inputs"], "firms": [4000]})
    table = STUDY.tables(outcome)["table_3_endogenous_inputs"]
    acf, brand = (table.filter(estimator=name, parameter="capital").row(0, named=True) for name in ("acf", "brand"))
    assert (acf["paper_mean"], brand["paper_sd"]) == (0.613, 0.063)
    assert acf["mean"] > 0.5
    assert abs(brand["mean"] - 0.4) < 0.08
    [chart] = STUDY.charts(outcome)
    assert [len(axis.containers) for axis in chart.figure.axes] == [4, 4, 4]
