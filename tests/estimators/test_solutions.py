from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest

from prodflow.errors import Failed
from prodflow.estimation.base import Context, Fit
from prodflow.estimation.checks.paid_inputs import check_paid_inputs
from prodflow.estimation.moments.starts import SCALES, Spread, along_persistence
from prodflow.estimation.proxy.two_stage import TwoStage
from prodflow.estimation.runner import fit_method
from prodflow.estimation.sample import Sample
from prodflow.estimation.solutions import choose, search
from prodflow.estimators.registry import get_method, parse_options
from prodflow.numerics import gmm
from prodflow.numerics.search import Minimum, find_minima
from prodflow.simulate.base import Simulated
from prodflow.simulate.proxy import simulate_cost_minimizers


def pick(*minima, exact=False):
    found = [Minimum(np.array([value]), objective, True) for value, objective in minima]
    return choose(found, lambda theta: {"labor": theta[0]}, exact)


def test_a_lower_inadmissible_minimum_is_listed_and_not_chosen():
    choice = pick((1.7, 0.1), (0.4, 0.2))
    assert [(s.elasticities["labor"], s.admissible, s.chosen) for s in choice.solutions] == [
        (0.4, True, True),
        (1.7, False, False),
    ]
    assert choice.warnings == []


def test_rounding_does_not_choose_between_roots():
    for objectives in ((1e-30, 1e-29), (1e-29, 1e-30)):
        choice = pick(*zip((0.99, 0.6), objectives, strict=True), exact=True)
        assert choice.minimum.parameters[0] == 0.6
        assert "cannot choose" in choice.warnings[0]


@pytest.mark.parametrize(
    ("minima", "words"),
    [([(1.7, 0)], "No solution"), ([(0.5, 1e-4)], "no root"), ([(3, 0), (0.5, 1e-4)], "no admissible root")],
)
def test_each_kind_of_trouble_is_named(minima, words):
    assert words in " ".join(pick(*minima, exact=True).warnings)


def test_no_minimum_is_a_failure():
    with pytest.raises(Failed, match="no convergence"):
        pick()


def technologies(*minima, **keywords):
    found = [Minimum(np.array(values), objective, True) for values, objective in minima]
    return choose(found, lambda theta: dict(zip("klm", theta, strict=False)), **keywords)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        (((0.03, 0.08, 0.86), 0), ((0.15, 0.86, 0.31), 0)),
        (((-0.005, 0.27, 0.8), 0), ((0.1, 0.3, 0.6), 1e-6)),
        (((0.3, 0.6), 0), ((0.0, 1.0), 0)),
    ],
)
def test_the_plausible_root_is_chosen(right, wrong):
    assert tuple(technologies(wrong, right, exactly_identified=True).minimum.parameters) == right[0]


def test_constant_productivity_is_passed_over_and_is_no_rival():
    choice = technologies(((0.3, 0.7), 0), ((0.2, 0.6), 0), exactly_identified=True, is_constant=lambda t: t[0] == 0.3)
    assert choice.minimum.parameters[0] == 0.2 and not choice.rivals


def test_a_rival_is_a_solution_that_the_data_cannot_reject():
    minima = ((0.3, 0.7), 1.0), ((0.5, 0.5), 3.0), ((0.1, 0.9), 9.0), ((0.1, 0.1), 0.5)
    choice = technologies(*minima, exactly_identified=False, misfit=lambda minimum: minimum.objective)
    assert choice.minimum.objective == 1.0
    assert sorted(minimum.objective for minimum, _ in choice.rivals) == [0.5, 3.0]


def leontief(seed, scale, firms=150, years=8):
    """The design of Ackerberg, Caves and Frazer: labour from its first-order condition, and materials that keep pace
    with planned output. A labour elasticity of one, with none for capital, solves the timing moments exactly."""
    rng, truth = np.random.default_rng(seed), {"capital": 0.4 * scale, "labor": 0.6 * scale}
    (productivity, wage, capital), size, rows = np.zeros((3, firms)), rng.normal(0, 1, firms), []
    for year in range(-20, years):
        capital = 0.8 * capital + 0.2 * (size + 1.5 * productivity) + rng.normal(0, 0.1, firms)
        productivity, wage = 0.7 * productivity + rng.normal(0, 0.2, firms), 0.2 * wage + rng.normal(0, 0.2, firms)
        labor = (truth["capital"] * capital + productivity - wage) / (1 - truth["labor"]) + rng.normal(0, 0.05, firms)
        planned = truth["capital"] * capital + truth["labor"] * labor + productivity
        row = {"firm": np.arange(firms), "year": 2001 + year, "output": planned + rng.normal(0, 0.1, firms)}
        rows.append(pl.DataFrame(row | {"capital": capital, "labor": labor, "materials": planned}))
    return Simulated(pl.concat(rows[20:]), {name: name for name in rows[0].columns}, truth, "logs", "value_added")


def fit(panel, method, **options):
    return fit_method(panel, get_method(method), parse_options(method, {"bootstrap": 0} | options), Context())


def doubts(result, code):
    return {(finding.severity, finding.inputs) for finding in result.findings if finding.code == code}


@pytest.mark.parametrize("scale", [0.8, 1.15])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("acf", {}),
        ("acf", {"extra_instruments": ["lag(capital)"]}),
        ("acf", {"orthogonal": True}),
        ("dlw", {}),
        ("brand", {"distributions": False}),
    ],
)
def test_the_false_root_is_passed_over_whatever_the_returns_to_scale(method, options, scale):
    set_aside = 0
    for seed in range(4):
        data = leontief(seed, scale)
        result = fit(data.panel(), method, **options)
        assert result.mean_elasticities()["labor"] == pytest.approx(data.truth["labor"], abs=0.2)
        set_aside += all(abs(rival.elasticities["labor"] - 1) > 0.05 for rival in result.rivals)
    assert set_aside >= 3


def test_the_curve_of_persistence_leads_to_both_roots_without_any_spread_of_starts():
    data = leontief(0, 1.15)
    markov = TwoStage(data.panel(), parse_options("acf", {}), (), False).markov
    weight = gmm.one_step_whitener(markov.instruments)
    objective = gmm.weighted(markov.moments, weight)
    roots = [m.parameters for m in find_minima(objective, along_persistence(markov, weight, objective)) if m.is_root]
    for expected in (list(data.truth.values()), [0, 1]):
        assert min(np.abs(root - expected).max() for root in roots) < 0.1


def test_starts_are_spread_evenly_over_returns_to_scale():
    panel = leontief(0, 1).panel()
    sums = Spread(panel, None).points(["capital", "labor"], 2, 44).sum(axis=1)
    assert set(np.histogram(sums, bins=4, range=SCALES)[0]) <= {10, 11, 12}
    np.testing.assert_allclose(Spread(panel, 1.2, {"labor": 0.7}).points(["capital"], 1, 3), 0.5)


@cache
def with_shares():
    """Materials take 0.42 of revenue and labour 0.25. The elasticities are 0.2, 0.3 and 0.5."""
    return simulate_cost_minimizers(np.random.default_rng(0), 200, 4).panel()


def among(*minima, **keywords):
    found = [Minimum(np.array(values), objective, True) for values, objective in minima]
    panel, exact = with_shares(), not any(objective for _, objective in minima)
    return choose(found, lambda theta: dict(zip(panel.spec.inputs, theta, strict=True)), exact, panel=panel, **keywords)


def reported(choice, error):
    panel = with_shares()
    result = Fit(Sample(panel), {}, panel["output"], std_errors=dict.fromkeys(panel.spec.inputs, error))
    choice.report(result)
    return result


@pytest.mark.parametrize(
    ("wrong", "words"), [((0.3, 0.5, 0.2), "outside the bounds"), ((0.02, 0.01, 0.97), "would not matter")]
)
def test_economics_decides_between_roots_before_constant_returns_do(wrong, words):
    choice = among((wrong, 0), ((0.1, 0.3, 0.5), 0))
    assert tuple(choice.minimum.parameters) == (0.1, 0.3, 0.5)
    result = reported(choice, 0.01)
    assert not result.search.rivals and words in result.findings[0].message and result.findings[0].severity == "note"


def test_a_rival_stays_if_its_interval_reaches_the_bounds_or_only_capital_is_idle():
    assert reported(among(((0.3, 0.5, 0.2), 0), ((0.1, 0.3, 0.5), 0)), 0.15).rivals
    choice = among(((0.0, 0.4, 0.6), 0), ((0.1, 0.3, 0.5), 0))
    assert choice.minimum.parameters[0] == 0.1 and reported(choice, 0.01).rivals


@pytest.mark.parametrize(("misfit", "materials"), [(12.0, 0.5), (60.0, 0.97)])
def test_the_false_solution_gives_way_unless_the_other_is_rejected_decisively(misfit, materials):
    choice = among(((0.02, 0.01, 0.97), 1.0), ((0.1, 0.3, 0.5), misfit), misfit=lambda minimum: minimum.objective)
    assert choice.minimum.parameters[2] == materials


@pytest.mark.parametrize(("first", "searches_on"), [((0.1, 0.3, 0.5), False), ((0.02, 0.01, 0.97), True)])
def test_the_search_goes_on_while_something_can_be_said_against_every_root(first, searches_on):
    panel, roots = with_shares(), np.array([first, (0.2, 0.3, 0.45)])

    def residuals(theta):
        return theta - roots[np.abs(theta - roots).sum(axis=1).argmin()], np.eye(3)

    def elasticities(theta):
        return dict(zip(panel.spec.inputs, theta, strict=True))

    assert len(search(residuals, roots[:1], lambda: roots[1:], elasticities, panel, True)) == 1 + searches_on


def test_a_labour_elasticity_of_zero_does_not_pass_even_without_a_wage_bill():
    result = fit(leontief(0, 1).panel(), "lp")
    assert abs(result.mean_elasticities()["labor"]) < 0.02
    assert {inputs for _, inputs in doubts(result, "zero_elasticity")} == {("labor",), ("capital",)}


@pytest.mark.parametrize(
    ("elasticities", "labor_share", "expected"),
    [
        ((0.1, 0.3, 0.6), 0.25, set()),
        ((0.1, 0.03, 0.8), 0.03, set()),
        ((0.1, 0.04, 0.8), 0.25, {("doubtful", ("labor",)), ("doubtful", ("capital", "materials"))}),
        ((0.01, 0.3, 0.6), 0.25, {("doubtful", ("capital",))}),
        ((0.004, 0.001, 0.994), 0.25, {("unusable", ())}),
    ],
)
def test_an_elasticity_counts_as_zero_beside_what_the_input_costs(elasticities, labor_share, expected):
    data = simulate_cost_minimizers(np.random.default_rng(0), 20, 2)
    panel = replace(data, frame=data.frame.with_columns(wage_bill=labor_share * pl.col("revenue"))).panel()
    rows = {name: np.full(len(panel), value) for name, value in zip(panel.spec.inputs, elasticities, strict=True)}
    result = Fit(Sample(panel), rows, panel["output"], std_errors=dict.fromkeys(rows, 0.01))
    check_paid_inputs(result)
    assert doubts(result, "zero_elasticity") == expected
