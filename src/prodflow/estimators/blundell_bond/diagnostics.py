"""The specification tests of difference and system GMM, and what each rejection means."""

import math

from prodflow.estimators.base import Diagnostic, Fit
from prodflow.estimators.blundell_bond.options import BlundellBondOptions
from prodflow.estimators.blundell_bond.unrestricted import Unrestricted

LEVEL = 0.05


def record(fit: Fit, name: str, value: float, p_value: float, message: str, warning: str = "") -> None:
    """Add a test to `fit`, and `warning` if it rejects."""
    if math.isnan(value):
        fit.diagnostics.append(Diagnostic(name, message="Does not apply: too few years or instruments."))
        return
    fit.diagnostics.append(Diagnostic(name, value, p_value, message))
    if warning and p_value < LEVEL:
        fit.warnings.append(warning.format(p=f"p = {p_value:.3f}"))


def check_instruments(fit: Fit, model: Unrestricted, options: BlundellBondOptions) -> None:
    layout = "One for each lag (collapsed)." if model.equations.collapsed else "One for each lag and year."
    fit.diagnostics.append(Diagnostic("instruments", model.n_instruments, message=layout))
    for order in range(1, options.min_lag + 1):
        # Correlation below the order `min_lag` is what those instruments allow for.
        warning = (
            f"The differenced residuals are correlated {order} years apart ({{p}}), so the nearest instruments are "
            "invalid: raise `min_lag`."
        )
        message = f"Arellano-Bond test of order {order} in the differenced residuals, standard normal."
        z, p_value = model.serial_correlation(order)
        record(fit, f"serial_correlation_{order}", z, p_value, message, warning if order == options.min_lag else "")
    if model.overfitted:
        fit.diagnostics.append(Diagnostic("hansen", message="Does not apply: the instruments outnumber the firms."))
        fit.warnings.append(
            f"There are {model.n_instruments} instruments for {fit.sample.n_firms} firms, which pulls the estimates "
            "toward least squares and leaves the instruments untested. Set `collapse: true` or a lower `max_lag`."
        )
        return

    statistic, df, p_value = model.hansen()
    warning = "Hansen's test rejects the instruments ({p}): raise `min_lag`, or compare with other methods."
    record(fit, "hansen", statistic, p_value, f"Overidentifying restrictions, chi-squared({df}).", warning)
    if options.system:
        statistic, df, p_value = model.difference_in_hansen()
        warning = (
            "The moments in levels are rejected ({p}): growth seems related to the firm effect, as among young firms. "
            "Try `system: false`."
        )
        record(fit, "difference_in_hansen", statistic, p_value, f"The moments in levels, chi-squared({df}).", warning)

    weak = []
    for column, name in enumerate(["output_lag", *fit.elasticities]):
        statistic, df, p_value = model.underidentification(column)
        message = f"That the instruments do not identify this coefficient, chi-squared({df}); it should reject."
        record(fit, f"underidentification:{name}", statistic, p_value, message)
        if not p_value < LEVEL:
            weak.append(name)
    fit.unidentified = tuple(name for name in weak if name in fit.elasticities)
    if weak:
        cure = "a lower `min_lag`, if the tests allow it, or a larger sample" if options.system else "`system: true`"
        fit.warnings.append(
            f"The instruments do not detectably identify the coefficient of {', '.join(weak)}, so it may be biased "
            f"and its interval too narrow. Try {cure}."
        )
