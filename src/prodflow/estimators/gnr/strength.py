"""Whether an input has variation that the timing moments can use."""

from collections.abc import Sequence

from prodflow.arrays import Array
from prodflow.estimators.base import Fit
from prodflow.estimators.proxy.markov import Markov
from prodflow.estimators.proxy.strength import conditional_f, report_strength, weak_warning

WIDE_ERROR = 0.25
"""Two standard errors of this size on each side span every admissible elasticity."""


def timing_f(
    fit: Fit, markov: Markov, theta: Array, current: Array, previous: Array, instruments: Array
) -> list[float]:
    """The conditional F statistic of each column of `current`.

    A coefficient moves the innovation by its variable less g' times that variable's lag, so this is what an instrument
    must predict. Merely predicting the variable is not enough: lagged materials do that when prices never vary.
    """
    law = markov.law(theta, instruments)
    regressors = markov.law(theta, current - law.slope[:, None] * previous).instruments
    return conditional_f(regressors, law.instruments, fit.sample.firm, fit.sample.panel.n_firms, current.shape[1])


def report_f(fit: Fit, name: str, statistic: float, inputs: Sequence[str], cure: str) -> None:
    """Record one variable's F, and mark the `inputs` that rest on it if it is weak."""
    diagnostics, weak = report_strength([name], [statistic])
    fit.diagnostics += diagnostics
    if weak:
        fit.unidentified = tuple(dict.fromkeys((*fit.unidentified, *inputs)))
        fit.warnings.append(weak_warning(weak, cure))


def report_imprecision(fit: Fit) -> None:
    """Mark the inputs about which the estimate says next to nothing, whatever the cause."""
    vague = [name for name, error in fit.std_errors.items() if not error < WIDE_ERROR and name not in fit.unidentified]
    if vague:
        fit.unidentified += tuple(vague)
        fit.warnings.append(
            f"The data hardly identify the elasticity of {', '.join(vague)}: its standard error is above "
            f"{WIDE_ERROR:g} or does not exist. Try a simpler specification, or pool industries."
        )
