"""Whether the demands rise with productivity, which is how the paper tells productivity from other shocks.

Its assumption 3.3 holds if investment rises with productivity. A factor with which the flexible inputs fall is what
errors in measuring them leave in output's residual: too high a record of materials looks like low productivity.
"""

from prodflow.estimation.base import Fit, StatisticalTest
from prodflow.estimators.doty.approximation.gaussian import GaussianFit
from prodflow.estimators.doty.equations.model import INVESTMENT, LEAST_RESPONSE, Model
from prodflow.estimators.doty.reporting.summary import response
from prodflow.numerics.inference import wald

TEST = "inputs_rise"


def check_responses(fit: Fit, approximation: GaussianFit) -> None:
    """Flag a fit in which a demand falls with productivity, or would if it were not held.

    The test of the held slopes is our own. With S for the sum of their scores in the Gaussian approximation, and V for
    its covariance clustered by firm,

        S' inv(V) S is chi-squared, with a degree of freedom for each held slope
    """
    model = approximation.gaussian.model
    slopes = {name: fit.coefficients[response(name)] for name in (*model.demands, INVESTMENT)}
    if falling := [f"{name} ({slope:.2f})" for name, slope in slopes.items() if slope <= 0]:
        message = (
            f"What this fit calls productivity lowers the demand for {' and '.join(falling)}. It may be an error in "
            "measuring the inputs, which would bias the elasticities and every effect of productivity."
        )
        fit.flag("inputs_fall", "doubtful", message, "Leave `monotone` and `measurement_error` at their defaults.")
    if not approximation.held:
        if model.rising:
            fit.diagnostics.append(StatisticalTest.not_applicable(TEST, "the demands rise without being held to it"))
        return

    # The score test of the held values, clustered by firm. It is two-sided, so it rejects less often than its level.
    scores = approximation.held_scores()
    spread = scores - scores.mean(axis=0)
    statistic, p_value = wald(scores.sum(axis=0), spread.T @ spread)
    claim = "the demands that are held do rise with productivity"
    fit.diagnostics.append(test := StatisticalTest.of(TEST, claim, statistic, scores.shape[1], p_value))
    held = list(dict.fromkeys(model.equations[name].response for name in approximation.held))
    message = (
        f"The data do not show the demand for {' or '.join(held)} to rise with productivity, so its slope is held at "
        f"{LEAST_RESPONSE:g}{_where(model, approximation.held)}. They {'reject' if test.rejects else 'do not reject'} "
        f"that ({test.p})."
    )
    # Investment is only a signal of productivity. Holding an input's response moves that input's elasticity.
    if held == [INVESTMENT] and not test.rejects:
        fit.flag("inputs_fall", "note", message)
    else:
        message += " The elasticities and productivity rest on this restriction."
        fit.flag("inputs_fall", "doubtful", message)


def _where(model: Model, held: dict[str, int]) -> str:
    """Nothing if a variable's main equation is held. The others are those of the years without a lag."""
    return "" if any(model.equations[name].response == name for name in held) else " in the years that have no lag"
