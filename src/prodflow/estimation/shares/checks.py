"""The two tests of a method that starts from a share equation."""

from collections.abc import Callable

from prodflow.estimation.base import Context, Fit, StatisticalTest
from prodflow.estimation.checks.markov import check_markov, past_inputs
from prodflow.estimation.checks.timing import SHARES, check_shares
from prodflow.estimation.shares.coordinates import Coordinates
from prodflow.estimation.verdicts.cures import stop_at_fault

InnovationTest = Callable[..., StatisticalTest]
"""`innovation_test`, which lacks only its `blocks`."""
RESTRICTION_WEIGHT = 1e3
"""On the moment that imposes returns to scale: enough to make it hold to about six digits."""


def check_share_equation(
    fit: Fit, coordinates: Coordinates, test: InnovationTest, price_taking: bool, context: Context
) -> None:
    """Under `price_taking`, the static inputs' elasticities owe nothing to the timing moments."""
    stop_at_fault(fit, context)
    inputs, (lagged, earlier) = list(fit.elasticities), past_inputs(fit.sample, (1, 2))
    if price_taking:
        fit.identification.from_shares = tuple(
            inputs[i] for j in coordinates.shares for i in coordinates.inputs_behind(j)
        )
        claim = "the innovation to productivity is unrelated to the lags of the inputs that have a share equation"
        check_shares(fit, test([lagged[:, list(coordinates.shares)]], name=SHARES, claim=claim))
        stop_at_fault(fit, context)
        lagged = lagged[:, coordinates.timed]
    # A wrong share equation also makes this test reject, so a rejection clears no input.
    check_markov(fit, test([lagged, earlier]))
