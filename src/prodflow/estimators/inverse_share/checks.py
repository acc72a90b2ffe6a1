"""Tests of the specification, and warnings about what the data cannot tell."""

import numpy as np

from prodflow.arrays import Array
from prodflow.estimators.base import Diagnostic, Fit
from prodflow.estimators.gnr.strength import report_f, report_imprecision, timing_f
from prodflow.estimators.inverse_share.moments import Moments
from prodflow.numerics.gmm import overidentification_test
from prodflow.numerics.inference import normal_p_value, std_errors, wald
from prodflow.numerics.linear import regress

WARNING_LEVEL = 0.01
"""Stricter than 5%, so that a census does not warn about dozens of well-specified industries."""


def check(fit: Fit, moments: Moments, parameters: Array, jacobian: Array, scores: Array) -> None:
    _check_data(fit, moments)
    if not moments.options.firm_markups:
        _test_cobb_douglas(fit, moments)
    if moments.options.imposed_scale:
        # The other moments do not depend on the scale, so they say nothing about the one direction that changes it.
        directions = np.linalg.svd(jacobian[-1:])[2][1:].T
        jacobian, scores = jacobian[:-1] @ directions, scores[:, :-1]
    _test_overidentification(fit, jacobian, scores)
    _check_instruments(fit, moments, parameters)
    report_imprecision(fit)


def _check_data(fit: Fit, moments: Moments) -> None:
    options = moments.options
    if options.market != "price_taking" and not options.revenue_data and not moments.panel.spec.firm_prices:
        fit.warnings.append(
            f"`market: {options.market}` needs quantities, but output has no firm-level price. If it is deflated "
            f"revenue, these are revenue elasticities and the markups mean nothing: use `revenue_{options.market}`."
        )
    if options.imposed_scale and not options.returns_to_scale:
        fit.warnings.append(
            "Revenue data do not identify returns to scale apart from the level of markups. Constant returns were "
            "assumed; every elasticity and markup is proportional to that. Set `returns_to_scale` to your own value."
        )
    if fit.coefficients.get("delta", 0.0) >= 1:
        fit.warnings.append(
            "The CES exponent is at least 1, so the isoquants are not convex and the first-order conditions describe "
            "no cost minimum. Try `technology: translog`, or `gnr`."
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
    fit.diagnostics += [
        Diagnostic("cobb_douglas_test", statistic, p_value, f"Wald, {len(inputs)} df: inputs do not predict the share"),
        Diagnostic(
            "share_persistence", persistence, normal_p_value(persistence / max(error, 1e-12)), "zero under Cobb-Douglas"
        ),
    ]
    if moments.options.technology == "cobb_douglas" and p_value < WARNING_LEVEL:
        fit.warnings.append(
            f"The inputs predict the materials share, which rejects Cobb-Douglas (p = {p_value:.2g}). "
            "Use `technology: ces` or `translog`."
        )


def _test_overidentification(fit: Fit, jacobian: Array, scores: Array) -> None:
    statistic, df, p_value = overidentification_test(jacobian, scores)
    if not df:
        return
    fit.diagnostics.append(Diagnostic("hansen_j", statistic, p_value, f"{df} df"))
    if p_value < WARNING_LEVEL:
        fit.warnings.append(
            f"Hansen's test rejects the model (p = {p_value:.2g}), so read the estimate as an approximation. "
            "Compare it with another `technology` or `market`, or with `gnr`."
        )


def _check_instruments(fit: Fit, moments: Moments, parameters: Array) -> None:
    """For each variable whose coefficient rests on the timing moments."""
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
            cure = "Net of the law of motion there is too little variation: pool industries, or simplify the model."
        report_f(fit, coordinates.names[j], statistic, behind, cure)
