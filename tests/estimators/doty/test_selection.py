"""The Gaussian approximation, the choice of model that rests on it, and the checks of a solution."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from prodflow.estimation.base import Context, Fit
from prodflow.estimators.doty import DotyOptions, estimation, fit
from prodflow.estimators.doty.approximation.selection import refine, select
from prodflow.estimators.doty.equations.observations import observe
from prodflow.estimators.doty.reporting.credibility import check_technology
from prodflow.simulate.doty import simulate


def selected(simulated, **options):
    options = DotyOptions(**options)
    observations = observe(simulated.panel(), options)
    return observations, select(observations, options).chosen


def sample(firms=300, years=6, **design):
    return simulate(np.random.default_rng(1), firms, years, **design)


@pytest.mark.parametrize("mismeasured", [False, True])
def test_the_gaussian_likelihood_its_gradient_and_its_draws_are_exact(mismeasured):
    simulated = sample(60, 3, demand_persistence=0.8, materials_error=0.1)
    _, chosen = selected(simulated, demand_shocks="persistent", common_shock=True, measurement_error=mismeasured)
    found, model = refine(chosen.best), chosen.model
    gaussian, rng = found.gaussian, np.random.default_rng(0)
    parameters = found.parameters + found.free @ rng.normal(0, 0.3, found.free.shape[1])
    posterior, width = gaussian.posterior(parameters)[0], 1 + len(model.mismeasured)

    def residuals(latent):
        """Standardised, and written out from the model's own equations."""
        w, *errors = latent.reshape(-1, width).T
        true, out = model.less(errors), []
        for each in gaussian.regressions.values():
            equation, own = each.equation, parameters[each.own]
            linear = equation.exponents.sum(axis=1)[each.term] + each.power == 1
            terms = np.where(linear[:, None], *(m.terms_at(equation, w)[each.term] for m in (true, model)))
            x = terms * model.state(equation, w) ** each.power[:, None]
            out.append((true.data.get(equation.response, w)[equation.rows] - own[:-1] @ x) / np.exp(own[-1]))
        return np.concatenate(out + [error / sd for error, sd in zip(errors, moved.error_sds.values(), strict=True)])

    moved = replace(found, parameters=parameters)
    constant = residuals(np.zeros(len(model) * width))
    slopes = np.column_stack([residuals(unit) - constant for unit in np.eye(len(model) * width)])
    covariance = np.linalg.inv(slopes.T @ slopes)
    mean = -covariance @ slopes.T @ constant
    scales = -sum(len(each.rows) * parameters[each.own][-1] for each in gaussian.equations)
    exact = scales - np.sum((constant + slopes @ mean) ** 2) / 2 + np.linalg.slogdet(covariance)[1] / 2
    assert posterior.log_likelihood == pytest.approx(exact)
    np.testing.assert_allclose(posterior.means.ravel(), mean, atol=1e-9)
    for lag, band in enumerate(posterior.band.reshape(len(mean), -1).T):
        np.testing.assert_allclose(band[lag:], np.diag(covariance, lag), atol=1e-12)

    ahead, behind = ([gaussian.score(parameters + h * e)[0] for e in np.eye(gaussian.size)] for h in (1e-6, -1e-6))
    np.testing.assert_allclose(gaussian.score(parameters)[1], np.subtract(ahead, behind) / 2e-6, atol=1e-4)

    noise = moved.draw(rng, 100).T.reshape(100, -1) - mean
    assert np.mean((noise @ slopes.T) ** 2) * len(slopes) / len(mean) == pytest.approx(1, abs=0.04)
    if mismeasured:
        change, is_error = rng.normal(size=(len(model), width - 1)), np.arange(len(mean)) % width > 0
        shift = covariance[~is_error][:, is_error] @ np.linalg.solve(covariance[is_error][:, is_error], change.ravel())
        np.testing.assert_allclose(moved.productivity_shift(change.T), shift, atol=1e-6)


@pytest.mark.parametrize(
    ("design", "options", "persistent"),
    [
        ({}, {}, False),
        ({"zero_investment": 0.3, "missing": 0.1}, {}, False),
        ({"demand_persistence": 0.4}, {}, True),
        ({"labor_inertia": 0.6}, {"dynamic_labor": True}, False),
    ],
)
def test_the_papers_model_is_kept_where_the_data_accept_it(design, options, persistent):
    chosen = selected(sample(**design), **options)[1]
    assert chosen.model.persistent == persistent
    assert not chosen.options.common_shock
    assert not chosen.model.mismeasured
    assert not chosen.best.held


def test_year_effects_are_added_where_the_data_have_them():
    def found(spread, **options):
        panels = (simulate(np.random.default_rng(seed), 300, 6, year_effects=spread).panel() for seed in range(10))
        return sum(observe(panel, DotyOptions(**options)).year_effects for panel in panels)

    assert found(0.0) <= 1
    assert found(0.1) == 10
    assert found(0.1, demand_shocks="independent") == 0


def test_a_shock_common_to_all_demands_is_found():
    simulated = sample(500, demand_persistence=0.95)
    boom = (pl.col("labor") / pl.col("capital") ** 0.6 / (0.8 * pl.col("true_productivity")).exp()) ** 0.7
    frame = simulated.frame.with_columns(pl.col("investment") * boom)
    assert selected(replace(simulated, frame=frame))[1].options.common_shock


def test_a_small_panel_gets_lower_degrees_unless_they_are_insisted_on():
    sizes = [
        len(selected(sample(), demand_shocks="independent", simplify=simplify)[1].model.equations["labor"].columns[0])
        for simplify in (True, False)
    ]
    assert sizes == [10, 16]


@pytest.mark.parametrize(
    ("elasticities", "persistence", "expected"),
    [
        ((0.1, 0.3, 0.6), 0.99, {}),
        ((0.1, 0.1, 0.3), 0.99, {"productivity_is_size": "unusable"}),
        ((0.1, 0.1, 0.6), 0.8, {"implausible_scale": "doubtful"}),
        ((-0.01, 0.3, 0.7), 0.8, {"inadmissible": "doubtful"}),
        ((0.002, 0.3, 0.7), 0.8, {"inadmissible": "doubtful"}),
    ],
)
def test_a_technology_that_is_not_credible_is_flagged(elasticities, persistence, expected):
    observations, chosen = selected(sample(100), demand_shocks="independent")
    model = chosen.model
    by_row = {name: np.full(len(model), value) for name, value in zip(model.inputs, elasticities, strict=True)}
    result = Fit(observations.sample, by_row, model.data["materials"], persistence=persistence)
    check_technology(result, model, result.productivity, dict.fromkeys(model.inputs, 0.001))
    assert {finding.code: finding.severity for finding in result.findings} == expected


def test_permanent_differences_in_productivity_are_detected(monkeypatch):
    monkeypatch.setattr(estimation, "result_tables", lambda *arguments: {})
    simulated = sample(800, 8)
    large = pl.col("capital").log().mean().over("firm").sign() * 0.3
    frame = simulated.frame.with_columns(pl.col("output") * (large + 0.3 * (pl.col("firm") % 2)).exp())
    options = DotyOptions(iterations=16, chains=1, sweeps=4, demand_shocks="independent")
    result = fit(replace(simulated, frame=frame).panel(), options, Context())
    assert {"not_markov", "dependent_shocks"} & {f.code for f in result.findings if f.severity != "note"}
