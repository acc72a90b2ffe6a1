"""The sampler against numerical integration, with densities derived afresh from the distribution function."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from prodflow.estimators.doty import DotyOptions
from prodflow.estimators.doty.em.maximization import maximize
from prodflow.estimators.doty.em.sampler import Sampler
from prodflow.estimators.doty.equations.model import EXIT, INVESTMENT, MOTION, OUTPUT, PAST, Kind
from prodflow.estimators.doty.equations.observations import observe
from prodflow.estimators.doty.equations.parameters import normalize
from prodflow.estimators.doty.equations.specification import specify
from prodflow.numerics.quantile_spline import quantile_at
from prodflow.simulate.doty import simulate

GRID = np.linspace(-1.5, 1.5, 601)
# Where two knots nearly meet, a density has a spike narrower than the grid's cells.
FINE = (GRID[:, None] + (GRID[1] - GRID[0]) * np.linspace(-0.49, 0.49, 50)).ravel()


def rank_of(knots, rates, value):
    """The distribution function: the inverse of `quantile_at`."""
    n, n_knots = knots.shape
    knots = np.sort(knots, axis=1)
    value = np.broadcast_to(value, n)
    count = (knots < value[:, None]).sum(axis=1)
    low, high = knots[np.arange(n), np.maximum(count - 1, 0)], knots[np.arange(n), np.minimum(count, n_knots - 1)]
    within = np.select(
        [count == 0, count == n_knots],
        [np.exp(-rates[0] * np.abs(high - value)), -np.expm1(-rates[1] * np.abs(value - low))],
        (value - low) / np.where(high > low, high - low, 1.0),
    )
    return (count + within) / (n_knots + 1)


def test_the_distribution_function_inverts_the_quantiles_even_where_knots_cross():
    ranks, rates = np.linspace(0.001, 0.999, 500), np.array([2.0, 0.5])
    knots = np.tile([-1.0, 0.2, 0.1, 0.9, 3.0], (len(ranks), 1))
    np.testing.assert_allclose(rank_of(knots, rates, quantile_at(knots, rates, ranks)), ranks, atol=1e-12)


COPIES = 5000


def model_of(panel, **options):
    options = DotyOptions(simplify=False, year_effects=False, **options)
    return specify(observe(panel, options), options)[0]


def fitted(options, **design):
    panel = simulate(np.random.default_rng(1), 700, 4, **design).panel()
    model = model_of(panel, **options)
    productivity = panel["true_productivity"].copy()
    with ThreadPoolExecutor(1) as pool:
        return model, maximize(model, productivity, model.data[INVESTMENT], None, pool), productivity


def exact_marginals(model, parameters, rows):
    """Each year's posterior on the grid, by the forward and backward recursions."""

    def knots(name, row, state, past=None):
        equation = model.equations[name]
        data = {each: np.full(len(state), model.data[each][row]) for each in equation.variables if each != PAST}
        return parameters[name].knots_at(equation, data | {PAST: past}, state)

    def mass(name, quantiles, value, half_width):
        rates = parameters[name].rates
        return rank_of(quantiles, rates, value + half_width) - rank_of(quantiles, rates, value - half_width)

    half_cell = (GRID[1] - GRID[0]) / 2
    likelihoods, transitions = [], []
    for row in rows:
        likelihood, fine, pairs = np.ones(len(GRID)), np.ones(len(FINE)), np.ones((len(GRID), len(GRID)))
        for name, equation in model.equations.items():
            if not equation.applies[row]:
                continue
            if equation.remembers:
                quantiles = knots(name, row, np.tile(GRID, len(GRID)), np.repeat(GRID, len(GRID)))
                pairs *= mass(name, quantiles, model.data[equation.response][row], 1e-4).reshape(pairs.shape)
                continue
            quantiles, rates = knots(name, row, GRID), parameters[name].rates
            if equation.kind == Kind.LAW and model.first[row]:
                likelihood *= mass(name, quantiles, GRID, half_cell)
            elif equation.kind == Kind.LAW:
                edges = np.append(GRID - half_cell, GRID[-1] + half_cell)
                ranks = np.column_stack([rank_of(quantiles, rates, edge) for edge in edges])
                cutoff = ndtr(knots(EXIT, row - 1, GRID)) if EXIT in parameters else 0
                pairs *= np.diff(np.maximum(ranks, cutoff), axis=1)
            elif equation.kind == Kind.PROBIT:
                if name != EXIT or row == rows[-1]:
                    likelihood *= ndtr((2 * model.data[name][row] - 1) * quantiles[:, 0])
            elif name == INVESTMENT and model.censored[row]:
                likelihood *= rank_of(quantiles, rates, model.data[name][row])
            else:
                fine *= mass(name, knots(name, row, FINE), model.data[equation.response][row], 1e-6)
        transitions += [pairs] if row != rows[0] else []
        likelihoods.append(likelihood * fine.reshape(len(GRID), -1).mean(axis=1))
    forward, backward = [likelihoods[0]], [np.ones(len(GRID))]
    for t in range(1, len(rows)):
        forward.append(forward[-1] @ transitions[t - 1] * likelihoods[t])
        backward.insert(0, transitions[-t] @ (likelihoods[-t] * backward[0]))
    posterior = np.array(forward) * np.array(backward)
    return posterior / posterior.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("case", ["persistent", "crossing", "extensions"])
def test_draws_match_numerical_integration(case):
    if case == "extensions":
        options = {"rd": True, "exit": True, "dynamic_labor": True}
        model, parameters, _ = fitted(options, rd_return=0.04, exit=True, labor_inertia=0.5, zero_investment=0.3)
        exits, zeros = (np.bincount(model.firm, values) for values in (model.data[EXIT], model.censored))
        firm = np.flatnonzero((np.bincount(model.firm) == 3) & (exits == 1) & (zeros > 0))[0]
    elif case == "persistent":
        (model, parameters, _), firm = fitted({"demand_shocks": case}, demand_persistence=0.8), 350
    else:
        (model, parameters, _), firm = fitted({}), 350
    if case == "crossing":
        for name in (OUTPUT, MOTION):
            parameters[name].coefficients[0, 1] += np.resize([0.3, -0.3], model.n_knots)
    copies, rows = model.resample(np.full(COPIES, firm))
    sweeps = 600 if case == "crossing" else 150  # Spikes are slow to fill.
    with ThreadPoolExecutor(1) as pool:
        draws = Sampler(copies, pool).draw(parameters, np.zeros(len(copies)), 0.2, sweeps, [1]).productivity

    exact = exact_marginals(model, parameters, np.unique(rows))
    for year, posterior in zip(draws.reshape(COPIES, -1).T, exact, strict=True):
        sampled = np.searchsorted(np.sort(year), GRID + (GRID[1] - GRID[0]) / 2) / COPIES
        # Kolmogorov and Smirnov's 0.1% critical value.
        assert np.abs(sampled - posterior.cumsum()).max() < 1.95 / np.sqrt(COPIES)


def test_the_sampler_reports_each_shocks_rank():
    model, parameters, productivity = fitted({"demand_shocks": "persistent"}, zero_investment=0.2)
    with ThreadPoolExecutor(1) as pool:
        draw = Sampler(model, pool).draw(parameters, productivity, 0.1, 4, [1])
    for name, equation in model.equations.items():
        exact = ranks(model, parameters, draw.productivity, name)
        np.testing.assert_allclose(draw.ranks[equation.response][equation.rows], exact, atol=1e-3)


def ranks(model, parameters, w, name):
    equation, curve = model.equations[name], parameters[name]
    response = (w if equation.kind == Kind.LAW else model.data[equation.response])[equation.rows]
    return rank_of(curve.knots(model.terms_at(equation, w), model.state(equation, w)), curve.rates, response)


def test_normalising_fixes_location_and_scale_and_changes_no_rank():
    model, _, productivity = fitted({"demand_shocks": "persistent"}, demand_persistence=0.8)
    distorted = 3 + 2.5 * productivity
    with ThreadPoolExecutor(1) as pool:
        before = maximize(model, distorted, model.data[INVESTMENT], None, pool)
    after, normalized = normalize(model, before, distorted)
    np.testing.assert_allclose(after[OUTPUT].over_ranks.coefficients[0, :, 0], [0, 1], atol=1e-10)

    for name in model.equations:
        np.testing.assert_allclose(
            ranks(model, after, normalized, name), ranks(model, before, distorted, name), atol=1e-7
        )


def test_exit_correction_recovers_the_quantiles_that_exit_hides():
    panel = simulate(np.random.default_rng(2), 4000, exit=True).panel()
    model = model_of(panel, exit=True, markov_degree=1)
    ignoring = replace(model, equations={name: eq for name, eq in model.equations.items() if name != EXIT})
    with ThreadPoolExecutor(1) as pool:
        corrected, ignored = (
            maximize(each, panel["true_productivity"], model.data[INVESTMENT], None, pool)[MOTION]
            for each in (model, ignoring)
        )
    first_knot = [0.15 * -1.383, 0.85]
    np.testing.assert_allclose(corrected.coefficients[0, :, 0], first_knot, atol=0.02)
    assert (np.abs(ignored.coefficients[0, :, 0] - first_knot) > 0.03).all()
    assert corrected.rates[0] == pytest.approx(corrected.rates[1], rel=0.25)


def test_a_noisy_start_does_not_sink_the_knot_that_exit_hides():
    panel = simulate(np.random.default_rng(2), 3000, exit=True).panel()
    model = model_of(panel, exit=True)
    start = panel["true_productivity"] + np.random.default_rng(0).normal(0, 0.15, len(panel))
    with ThreadPoolExecutor(1) as pool:
        law = maximize(model, start, model.data[INVESTMENT], None, pool)[MOTION]
    knots = law.knots(np.ones((1, 2)), np.quantile(start, [0.02, 0.75]))
    hidden, seen = knots[:, 1] - knots[:, 0]
    assert hidden == pytest.approx(seen, rel=0.25)


def test_a_knot_that_exit_hides_in_every_row_mirrors_the_upper_half():
    rng = np.random.default_rng(2)
    simulated = simulate(rng, 8000, 2)
    w = simulated.frame["true_productivity"].to_numpy().reshape(2, -1)
    stays = w[1] - 0.85 * w[0] > 0.15 * ndtri(0.2)
    panel = replace(simulated, frame=simulated.frame.filter(np.append(np.ones_like(stays), stays))).panel()
    model = model_of(panel, exit=True, markov_degree=1)
    with ThreadPoolExecutor(1) as pool:
        law = maximize(model, panel["true_productivity"], model.data[INVESTMENT], None, pool)[MOTION]
    np.testing.assert_allclose(law.coefficients[0, 0], 0.15 * ndtri(np.arange(1, 12) / 12), atol=0.02)
