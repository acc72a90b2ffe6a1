"""Difference and system GMM for a Cobb-Douglas technology with a firm effect and AR(1) productivity."""

import numpy as np

from prodflow.data.panel import Panel
from prodflow.estimators.base import Context, Fit, Method
from prodflow.estimators.blundell_bond.common_factor import restrict
from prodflow.estimators.blundell_bond.diagnostics import check_instruments, record
from prodflow.estimators.blundell_bond.options import BlundellBondOptions
from prodflow.estimators.blundell_bond.unrestricted import Unrestricted
from prodflow.estimators.technology import Technology
from prodflow.numerics.inference import chi2_p_value, normal_p_value, std_errors


def fit(panel: Panel, options: BlundellBondOptions, context: Context) -> Fit:
    from prodflow.estimators.blundell_bond.equations import build_equations  # scipy.sparse is slow to import

    if context.start is not None:
        # A bootstrap draw keeps the full sample's instruments, even if its own count would decide otherwise.
        options = options.model_copy(update={"collapse": bool(context.start[0])})
    equations = build_equations(panel, options)
    model = Unrestricted(equations, options)
    inputs, n_terms = panel.spec.inputs, len(equations.names)
    terms, terms_influence = model.coefficients[:n_terms], model.influence[:, :n_terms]
    restricted = restrict(terms, terms_influence, inputs, context.start)
    if options.common_factor:
        theta, influence = restricted.theta, restricted.influence
    else:
        current = [*range(1, len(inputs) + 1), 0]
        theta, influence = terms[current], terms_influence[:, current]

    technology = Technology(panel, "cobb_douglas")
    slopes, scale, scale_influence = theta[:-1], theta[:-1].sum(), influence[:, :-1].sum(axis=1)
    names = [*equations.names, "persistence", "returns_to_scale"]
    errors = std_errors(np.column_stack([terms_influence, influence[:, -1], scale_influence]))
    result = Fit(
        sample=equations.sample,
        elasticities=technology.elasticities(slopes),
        productivity=panel["output"] - technology.terms @ slopes,
        std_errors=technology.std_errors(slopes, influence[:, :-1]),
        coefficients=dict(zip(names, np.append(terms, [theta[-1], scale]).tolist(), strict=True)),
        coefficient_errors=dict(zip(names, errors.tolist(), strict=True)),
        parameters=np.append(equations.collapsed, restricted.theta),
    )
    if context.start is not None:
        return result

    if options.common_factor:
        result.solutions, result.warnings = restricted.solutions, restricted.warnings
    check_instruments(result, model, options)
    record(
        result,
        "common_factor",
        restricted.distance,
        chi2_p_value(restricted.distance, len(inputs)),
        f"Each lagged input's coefficient is minus persistence times the current one's, chi-squared({len(inputs)}).",
        "The common-factor restriction is rejected ({p}), so the dynamics are not those of AR(1) productivity, or the "
        "instruments are invalid. Raise `min_lag`, or compare with other methods.",
    )
    z = float((scale - 1) / errors[-1])
    record(result, "constant_returns", z, normal_p_value(z), "The elasticities sum to one, standard normal.")
    return result


METHOD = Method(
    title="Blundell and Bond",
    assumptions="Productivity is a permanent firm effect plus an AR(1) process, and inputs adjust slowly enough for "
    "their distant lags to predict them. The system also needs firms' growth to be unrelated to that effect. With "
    "very persistent inputs the differenced equation alone is weak, and its elasticities come out too low.",
    options=BlundellBondOptions,
    fit=fit,
    needs=lambda spec, options: options.controls,
    needs_labor=False,
    cost=0.3,
)
