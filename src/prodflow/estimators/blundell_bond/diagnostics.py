"""The specification tests of difference and system GMM, and what each rejection means."""

from prodflow.estimation.base import Diagnostic, Fit, StatisticalTest
from prodflow.estimation.moments.assessment import assess_gmm
from prodflow.estimation.technology import Technology
from prodflow.estimation.thresholds import IDENTIFICATION_LEVEL
from prodflow.estimation.verdicts.rejections import flag_rejection
from prodflow.estimators.blundell_bond.options import BlundellBondOptions
from prodflow.estimators.blundell_bond.unrestricted import Unrestricted


def check_instruments(fit: Fit, model: Unrestricted, options: BlundellBondOptions, technology: Technology) -> None:
    layout = "One for each lag (collapsed)." if model.equations.collapsed else "One for each lag and year."
    fit.diagnostics.append(Diagnostic("instruments", model.n_instruments, message=layout))
    for order in range(1, options.min_lag + 1):
        z, p_value = model.serial_correlation(order)
        claim = f"the differenced residuals are uncorrelated at order {order}, by Arellano and Bond"
        test = StatisticalTest.of(f"serial_correlation_{order}", claim, z, None, p_value)
        fit.diagnostics.append(test)
    # Correlation below the order `min_lag` is what those instruments allow for.
    evidence = f"The differenced residuals are correlated {order} years apart, so the nearest instruments are invalid"
    flag_rejection(fit, test, "not_markov", evidence)

    fewer = "Set a lower `max_lag`." if model.equations.collapsed else "Set `collapse: true` or a lower `max_lag`."
    assess_gmm(fit, model.hansen(), (), "", model.n_instruments, fewer, former_name="hansen")
    if model.overfitted:
        return
    if options.system:
        test = StatisticalTest.of("difference_in_hansen", "the moments in levels hold", *model.difference_in_hansen())
        fit.diagnostics.append(test)
        evidence = (
            "The moments in levels are rejected: firms' growth seems related to the permanent part of their "
            "productivity, as it is among young firms"
        )
        flag_rejection(fit, test, "level_moments", evidence)
    _check_identification(fit, model, technology)


def _check_identification(fit: Fit, model: Unrestricted, technology: Technology) -> None:
    weak = []
    for column, name in enumerate(["output_lag", *technology.free_inputs]):
        claim = "the instruments fail to identify this coefficient, which should be rejected"
        test = StatisticalTest.of(f"underidentification:{name}", claim, *model.underidentification(column))
        fit.diagnostics.append(test)
        if test.p_value is None or test.p_value >= IDENTIFICATION_LEVEL:
            weak.append(name)
    if weak:
        resting = {own for name in weak for own in technology.resting_on(name)}
        fit.flag(
            "weak_instruments",
            "doubtful",
            f"The instruments do not detectably identify the coefficient of {', '.join(weak)}, so the estimate may be "
            "biased and its interval too narrow.",
            inputs=[name for name in fit.elasticities if name in resting or "output_lag" in weak],
        )
