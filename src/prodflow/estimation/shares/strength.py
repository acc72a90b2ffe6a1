"""Whether an input has variation that the timing moments can use."""

from prodflow.arrays import Array
from prodflow.estimation.base import Fit
from prodflow.estimation.moments.markov import Markov
from prodflow.estimation.moments.strength import conditional_f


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
