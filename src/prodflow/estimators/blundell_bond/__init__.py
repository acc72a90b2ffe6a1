"""Difference and system GMM for a Cobb-Douglas technology with a firm effect and AR(1) productivity."""

import numpy as np

from prodflow.data.panel import Panel
from prodflow.estimation.base import Assumption, Context, Fit, Method, StatisticalTest
from prodflow.estimation.technology import Technology
from prodflow.estimation.uncertainty.sampling import Sampling
from prodflow.estimation.verdicts.cures import Remedy
from prodflow.estimation.verdicts.rejections import flag_rejection
from prodflow.estimators.blundell_bond.common_factor import Restricted, restrict
from prodflow.estimators.blundell_bond.diagnostics import check_instruments
from prodflow.estimators.blundell_bond.options import BlundellBondOptions
from prodflow.estimators.blundell_bond.unrestricted import Unrestricted
from prodflow.numerics.inference import chi2_p_value


class BlundellBond:
    def __init__(self, panel: Panel, options: BlundellBondOptions, whole: Restricted | None = None) -> None:
        from prodflow.estimators.blundell_bond.equations import build_equations  # scipy.sparse is slow to import

        self.technology = technology = Technology(panel, "cobb_douglas", scale=options.returns_to_scale)
        self.equations = equations = build_equations(technology, options)
        self.model = Unrestricted(equations, options)
        n_terms = len(equations.names)
        terms, terms_influence = self.model.coefficients[:n_terms], self.model.influence[:, :n_terms]
        self.restricted = restrict(terms, terms_influence, technology, whole)
        if options.common_factor:
            theta, influence = self.restricted.theta, self.restricted.influence
        else:
            current = [*range(1, len(technology.names) + 1), 0]
            theta, influence = terms[current], terms_influence[:, current]
        self.fit = Fit(
            sample=equations.sample,
            elasticities=technology.elasticities(theta[:-1]),
            productivity=technology.residual(theta[:-1]),
            coefficients=dict(zip([*equations.names, "persistence"], [*terms.tolist(), float(theta[-1])], strict=True)),
            persistence=float(theta[-1]),
        )
        self.fit.set_sampling(Sampling(technology.dependence(influence[:, :-1])))
        self.fit.set_coefficient_errors(self.fit.coefficients, np.column_stack([terms_influence, influence[:, -1]]))


def fit(panel: Panel, options: BlundellBondOptions, context: Context) -> Fit:
    estimation = BlundellBond(panel, options)
    result, restricted = estimation.fit, estimation.restricted
    result.add_assumptions(Assumption("timing"))
    # A bootstrap draw keeps the full sample's instruments, even if its own count would decide otherwise.
    settled = options.model_copy(update={"collapse": estimation.equations.collapsed})
    result.bootstrap.redraw = lambda resampled: BlundellBond(resampled, settled, restricted).fit
    if options.common_factor and restricted.choice:
        restricted.choice.report(result)
    if options.collapse is None and estimation.equations.collapsed:
        message = f"One instrument for each lag and year would be too many for {result.sample.n_firms} firms."
        result.flag("many_instruments", "note", f"{message} They are collapsed to {estimation.model.n_instruments}.")
    check_instruments(result, estimation.model, options, estimation.technology)
    df, claim = (
        len(restricted.theta) - 1,
        "each lagged input's coefficient is minus persistence times the current one's",
    )
    test = StatisticalTest.of("common_factor", claim, restricted.distance, df, chi2_p_value(restricted.distance, df))
    result.diagnostics.append(test)
    evidence = (
        "The common-factor restriction is rejected: the lagged inputs' coefficients are not minus persistence times "
        "the current ones. Either productivity is not AR(1), or the instruments are invalid"
    )
    flag_rejection(result, test, "not_markov", evidence)
    return result


def _remedies(fit: Fit, options: BlundellBondOptions) -> list[Remedy]:
    codes = {finding.code for finding in fit.findings if finding.severity != "note"}
    remedies: list[Remedy] = []
    if codes & {"not_markov", "overidentification"} and options.min_lag != options.max_lag:
        remedies.append({"min_lag": options.min_lag + 1})
    if ("level_moments" if options.system else "weak_instruments") in codes:
        remedies.append({"system": not options.system})
    return remedies


METHOD = Method(
    title="Blundell and Bond",
    assumptions="Productivity is a permanent firm effect plus an AR(1) process, and inputs adjust slowly enough for "
    "their distant lags to predict them. The system also needs firms' growth to be unrelated to that effect. With "
    "very persistent inputs the differenced equation alone is weak, and its elasticities come out too low.",
    options=BlundellBondOptions,
    fit=fit,
    needs=lambda spec, options: options.controls,
    needs_labor=False,
    plain_markov=True,
    several_stocks=True,
    cost=0.3,
    remedies=_remedies,
)
