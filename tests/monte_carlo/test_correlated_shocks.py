from prodflow.monte_carlo.estimators.correlated_shocks import STUDY
from prodflow.monte_carlo.run import run_study


def test_the_bias_rises_with_the_correlation_unless_the_fit_allows_for_it():
    outcome = run_study("correlated_shocks", 4, {"correlation": [0.0, 0.3]})
    summary = outcome.summary.filter(parameter="materials")
    bias = {
        (correlation, label): b for correlation, label, b in summary.select("correlation", "estimator", "bias").rows()
    }
    assert bias.pop((0.3, "independent")) > 0.05
    assert max(map(abs, bias.values())) < 0.03
    [chart] = STUDY.charts(outcome)
    assert [len(axis.containers) for axis in chart.figure.axes] == [3, 3, 3]
