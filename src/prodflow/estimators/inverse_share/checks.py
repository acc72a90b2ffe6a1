"""Tests of the specification, and warnings about what the data cannot tell."""

from functools import partial

import numpy as np

from prodflow.arrays import Array
from prodflow.estimation.base import Context, Diagnostic, Fit, StatisticalTest
from prodflow.estimation.checks.markov import innovation_test
from prodflow.estimation.moments.assessment import Strength, assess_gmm, overidentification
from prodflow.estimation.shares.checks import check_share_equation
from prodflow.estimation.shares.strength import timing_f
from prodflow.estimation.verdicts.rejections import flag_rejection
from prodflow.estimators.inverse_share.moments import Moments
from prodflow.numerics.inference import normal_p_value, std_errors, wald
from prodflow.numerics.linear import regress


def check(
    fit: Fit, moments: Moments, parameters: Array, jacobian: Array, scores: Array, influence: Array, context: Context
) -> None:
    _check_data(fit, moments)
    if not moments.options.firm_markups:
        _test_cobb_douglas(fit, moments)
    if moments.options.scale_sets_markups:
        # The other moments do not depend on the scale, so they say nothing about the one direction that changes it.
        directions = np.linalg.svd(jacobian[-1:])[2][1:].T
        jacobian, scores = jacobian[:-1] @ directions, scores[:, :-1]
    test = overidentification(jacobian, scores)
    strengths = instrument_strengths(fit, moments, parameters)
    assess_gmm(fit, test if test.applies else None, strengths, "", scores.shape[1], former_name="hansen_j")
    markov, earlier = (
        moments.markov(moments.unobserved(parameters).productivity),
        partial(moments.auxiliary_scores, parameters),
    )
    spare = partial(innovation_test, fit.sample, markov, 0 * parameters, influence, earlier_stages=earlier)
    check_share_equation(fit, moments.coordinates, spare, moments.options.market == "price_taking", context)


def _check_data(fit: Fit, moments: Moments) -> None:
    options = moments.options
    if options.market != "price_taking" and not options.revenue_data and not moments.panel.spec.firm_prices:
        fit.flag(
            "specification",
            "doubtful",
            f"`market: {options.market}` needs quantities, but output has no firm-level price. If it is deflated "
            "revenue, these are revenue elasticities and the markups mean nothing.",
            f"Use `market: revenue_{options.market}`."
            if "investment" in moments.panel
            else "Use `market: price_taking`.",
        )
    if options.imposed_scale and not options.returns_to_scale:
        fit.flag(
            "not_identified",
            "doubtful",
            "Revenue data do not identify returns to scale apart from the level of markups. Constant returns were "
            "assumed, and every elasticity and markup is proportional to that.",
            "Set `returns_to_scale` to your own value.",
        )
    if fit.coefficients.get("delta", 0.0) >= 1:
        fit.flag(
            "functional_form",
            "unusable",
            "The CES exponent is at least 1, so the isoquants are not convex and the first-order conditions describe "
            "no cost minimum.",
        )


def _test_cobb_douglas(fit: Fit, moments: Moments) -> None:
    """Section 5: under Cobb-Douglas, neither the inputs nor its own past predict the inverse share."""
    market, inputs = moments.market, list(moments.panel.spec.inputs)
    share, x = (v - market.project(v) for v in (market.inverse_share, moments.x))
    share, x = share - share.mean(), x - x.mean(axis=0)
    if share.std() < 1e-9:
        return
    on_inputs = regress(share, x, inputs)
    influence = on_inputs.influence(market.firm, market.n_firms)
    statistic, p_value = wald(on_inputs.coefficients, influence.T @ influence)
    on_lag = regress(share[moments.now], share[moments.before, None], ["lagged share"])
    persistence = float(on_lag.coefficients[0])
    error = float(std_errors(on_lag.influence(fit.sample.firm, market.n_firms))[0])
    test = StatisticalTest.of(
        "cobb_douglas_test", "the inputs do not predict the share", statistic, len(inputs), p_value
    )
    lasting = normal_p_value(persistence / max(error, 1e-12))
    fit.diagnostics += [test, Diagnostic("share_persistence", persistence, lasting, "zero under Cobb-Douglas")]
    if moments.options.technology == "cobb_douglas":
        evidence = "The inputs predict the materials share, which rejects Cobb-Douglas"
        flag_rejection(fit, test, "functional_form", evidence)


def instrument_strengths(fit: Fit, moments: Moments, parameters: Array) -> list[Strength]:
    """For each variable whose coefficient rests on the timing moments."""
    strengths = []
    options, coordinates, inputs = moments.options, moments.coordinates, list(fit.elasticities)
    needed = coordinates.timed[:1] if options.shares_give_weights else coordinates.timed
    if options.market in ("common_markup", "firm_markups"):
        needed = [*needed, *coordinates.shares]
    now, before = moments.z[moments.now][:, needed], moments.z[moments.before][:, needed]
    instruments = np.where(np.isin(needed, [*coordinates.lagged, *coordinates.shares]), before, now)
    markov = moments.markov(moments.unobserved(parameters).productivity)
    statistics = timing_f(fit, markov, np.zeros(len(parameters)), now, before, instruments)
    for j, statistic in zip(needed, statistics, strict=True):
        behind = [inputs[i] for i in coordinates.inputs_behind(j)]
        if j in coordinates.shares:
            behind, cure = inputs, "The level of markups needs lasting differences in demand or in input prices."
        else:
            cure = (
                "The inputs vary too little once last year's productivity is allowed for: pool industries, or "
                "simplify the model."
            )
        strengths.append(Strength(coordinates.names[j], statistic, behind, cure))
    return strengths
