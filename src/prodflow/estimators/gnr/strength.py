"""Whether an input has variation that the timing moments can use."""

from collections.abc import Sequence

import numpy as np

from prodflow.arrays import Array
from prodflow.estimators.base import Diagnostic, Fit
from prodflow.estimators.proxy.markov import Markov
from prodflow.numerics.inference import std_errors
from prodflow.numerics.linear import independent_columns, regress

WEAK_F = 10.0
WIDE_ERROR = 0.25
"""Two standard errors of this size on each side span every admissible elasticity."""


def own_instrument_f(
    fit: Fit, markov: Markov, theta: Array, current: Array, previous: Array, instruments: Array
) -> list[float]:
    """For each column of `current`, the clustered F statistic of its own instrument, given the others.

    A coefficient moves the innovation by its variable less g' times that variable's lag, so this is what an instrument
    must predict. Merely predicting the variable is not enough: lagged materials do that when prices never vary.
    """
    law = markov.law(theta, instruments)
    targets = markov.law(theta, current - law.slope[:, None] * previous).instruments
    varies = law.instruments.std(axis=0) > 1e-6 * instruments.std(axis=0)
    kept = varies & independent_columns(law.instruments * varies)
    statistics = [0.0] * len(kept)
    for position, j in enumerate(np.flatnonzero(kept)):
        regression = regress(targets[:, j], law.instruments[:, kept], [""] * kept.sum())
        error = std_errors(regression.influence(fit.sample.firm, fit.sample.panel.n_firms))[position]
        statistics[j] = float((regression.coefficients[position] / max(error, 1e-12)) ** 2)
    return statistics


def report_strength(fit: Fit, name: str, statistic: float, inputs: Sequence[str], cure: str) -> None:
    """Record one variable's F, and mark the `inputs` that rest on it if it is weak."""
    fit.diagnostics.append(Diagnostic(f"instrument_f:{name}", statistic, message=f"weak below {WEAK_F:g}"))
    if statistic < WEAK_F:
        fit.unidentified = tuple(dict.fromkeys((*fit.unidentified, *inputs)))
        fit.warnings.append(
            f"The instrument for {name} is weak (F = {statistic:.1f}), so the estimates and errors for "
            f"{', '.join(inputs)} are unreliable. {cure}"
        )


def report_imprecision(fit: Fit) -> None:
    """Mark the inputs about which the estimate says next to nothing, whatever the cause."""
    vague = [name for name, error in fit.std_errors.items() if not error < WIDE_ERROR and name not in fit.unidentified]
    if vague:
        fit.unidentified += tuple(vague)
        fit.warnings.append(
            f"The data hardly identify the elasticity of {', '.join(vague)}: its standard error is above "
            f"{WIDE_ERROR:g} or does not exist. Try a simpler specification, or pool industries."
        )
