"""Steps inside a fit against a second way to compute them. The firms are simulated."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy.stats import norm

from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE
from prodflow.estimation.base import Context
from prodflow.estimation.bounds import technology_set
from prodflow.estimation.proxy import orthogonal
from prodflow.estimation.proxy.survival import Survival
from prodflow.estimation.runner import fit_method
from prodflow.estimation.solutions import choose
from prodflow.estimation.uncertainty.covariance import as_matrix, covariances
from prodflow.estimators.registry import get_method, parse_options, run_estimator
from prodflow.simulate.proxy import Economy, simulate_proxy
from prodflow.simulate.realistic import Economy as Realistic
from prodflow.simulate.realistic import simulate


@pytest.fixture(scope="module")
def firms():
    return simulate(np.random.default_rng(0), Realistic(), 100)


@pytest.fixture(scope="module")
def panel(firms):
    return firms.panel()


@pytest.mark.parametrize("draws", [0, 10])
def test_the_covariance_of_coefficients_has_the_source_of_their_errors(panel, draws):
    options = parse_options("ols", {"technology": "translog", "bootstrap": draws})
    fit = fit_method(panel, get_method("ols"), options, Context())
    triangle = covariances(fit)["coefficients"]
    source = fit.bootstrap.coefficient_draws if draws else fit.errors.influence
    terms = [term for term in triangle if term in source and term not in panel.spec.inputs]
    places, matrix = [list(triangle).index(term) for term in terms], as_matrix(triangle)
    found = (matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))[np.ix_(places, places)]
    assert len(terms) >= 6
    np.testing.assert_allclose(found, np.corrcoef([source[term] for term in terms]), atol=1e-6)


def test_firm_years_hold_the_markup_from_each_input(panel):
    rows = run_estimator(panel, "ols", parse_options("ols", {"bootstrap": 0})).firm_years
    for name, column in (("labor", LABOR_SHARE), ("materials", MATERIALS_SHARE)):
        share = np.exp(panel[column])[np.argsort(panel.rows)]
        ratio = (rows[f"markup_{name}"] / rows[f"elasticity_{name}"]).to_numpy() * share
        np.testing.assert_allclose(ratio, np.exp(-rows["shock"].fill_null(0).to_numpy()))


@pytest.mark.parametrize(("tenths_with_a_past", "lagged"), [(6, True), (4, False)])
def test_the_slope_on_size_is_that_of_least_squares_within_years(firms, tenths_with_a_past, lagged):
    kept = (pl.col("firm") % 10 < tenths_with_a_past) | (pl.col("year") == pl.max("year").over("firm"))
    panel = replace(firms, frame=firms.frame.filter(kept)).panel()
    elasticities, size = np.array([0.1, 0.2, 0.5]), panel.lag(panel["labor"]) if lagged else panel["labor"]
    productivity, rows = panel["output"] - panel.matrix(panel.spec.inputs) @ elasticities, np.isfinite(size)
    regressors = np.column_stack([size[rows], panel.year[rows, None] == np.unique(panel.year[rows])])
    expected = np.linalg.lstsq(regressors, productivity[rows], rcond=None)[0][0]
    assert technology_set(panel).evidence.slope_on_size(elasticities) == pytest.approx(expected)


def test_the_probability_of_survival_has_the_derivative_of_a_probit():
    panel = simulate_proxy(np.random.default_rng(0), Economy(exit=True), firms=200).panel()
    survival = Survival(panel, np.ones(len(panel), bool), panel.matrix(["capital"]))
    at_risk = panel.year < panel.year.max()
    # Without the normal density, what remains are the probit's regressors, which are orthonormal.
    regressors = survival.derivative[at_risk] / norm.pdf(norm.ppf(survival.probability[at_risk]))[:, None]
    np.testing.assert_allclose(regressors.T @ regressors / at_risk.sum(), np.eye(2), atol=1e-5)


def test_orthogonal_moments_judge_a_solution_by_its_own_elasticities_and_its_hansen_statistic(monkeypatch):
    judged = []

    def noting(minima, elasticities, *arguments, **keywords):
        judged.extend((list(elasticities(m.parameters).values()), m.parameters[:-1]) for m in minima)
        return choose(minima, elasticities, *arguments, **keywords)

    monkeypatch.setattr(orthogonal, "choose", noting)
    panel = simulate_proxy(np.random.default_rng(0), firms=200).panel()
    model = orthogonal.Orthogonal(panel, parse_options("acf", {"orthogonal": True, "weighting": "one_step"}))
    np.testing.assert_allclose(*zip(*judged, strict=True))
    solved = model.search()
    assert model.gmm.misfit(solved.choice.minimum) == pytest.approx(model.gmm.overidentification(solved).value)
