"""The headline figures of one set of parameters: averages over rows and over the ranks of each shock."""

import numpy as np

from prodflow.arrays import Array
from prodflow.estimators.doty.equations.model import INVESTMENT, OUTPUT, PAST, RD, Equation, Model, lagged
from prodflow.estimators.doty.equations.parameters import Parameters
from prodflow.numerics.quantile_spline import variance

PERSISTENCE, INNOVATION_SD, RD_RETURN = "persistence", "innovation_sd", "rd_return"
ROWS = 2000


def interaction(name: str) -> str:
    return f"{name}*productivity"


def response(name: str) -> str:
    return f"{name}_response"


def shock_persistence(name: str) -> str:
    return f"{name}_shock_persistence"


def periods(model: Model) -> dict[str, list[Equation]]:
    """The laws of motion, by the ending of their figures' names: all of them, and then those of each period."""
    laws = model.laws_of_motion
    return {"": laws} | {f":{law.period}": [x for x in laws if x.period == law.period] for law in laws if law.period}


def elasticities(model: Model, parameters: Parameters, productivity: Array) -> dict[str, Array]:
    """For each row, over the ranks of output."""
    mean = parameters[OUTPUT].over_ranks
    return {name: mean.knots(terms, productivity)[:, 0] for name, terms in model.elasticity_terms.items()}


def summarize(model: Model, parameters: Parameters, productivity: Array) -> dict[str, float]:
    """The mean elasticities by input, and then the figures that are reported as coefficients.

    Each is a mean over rows and ranks. With x for an input, w for productivity and Q for a quantile function,

        elasticity = mean of dQ_output / dx
        interaction = mean of d^2 Q_output / (dx dw)
        persistence = mean of dQ_w / d lag(w)
        response = mean of dQ_x / dw

    The first two average eqs. 17 and 18 of Doty (2022). The last two use at most about `ROWS` rows.
    """

    def mean_slope(equation: Equation, variable: str | None = None) -> float:
        """In a variable, or else in the productivity that the equation conditions on."""
        rows = model.some_rows(equation, productivity, ROWS, variable)
        return parameters[equation.name].over_ranks.knots(*rows, slope=not variable).mean()

    def over(laws: list[Equation], values: dict[str, float]) -> float:
        return float(np.average([values[law.name] for law in laws], weights=[len(law.rows) for law in laws]))

    output = parameters[OUTPUT].over_ranks.coefficients[:, :, 0]
    loadings = {name: model.elasticity_loadings((name,), productivity) for name in model.inputs}
    figures = {name: float(np.sum(each * output)) for name, each in loadings.items()}
    figures |= {interaction(name): float(each[:, 0] @ output[:, 1]) for name, each in loadings.items()}
    slopes, variances = {}, {}
    for law in model.laws_of_motion:
        curve = parameters[law.name]
        slopes[law.name] = mean_slope(law)
        variances[law.name] = variance(curve.knots(*model.some_rows(law, productivity, ROWS)), curve.rates).mean()
    for ending, laws in periods(model).items():
        figures[PERSISTENCE + ending] = over(laws, slopes)
        figures[INNOVATION_SD + ending] = np.sqrt(over(laws, variances))
    if with_rd := [law for law in model.laws_of_motion if lagged(RD) in law.variables]:
        figures[RD_RETURN] = over(with_rd, {law.name: mean_slope(law, lagged(RD)) for law in with_rd})

    for name in (*model.demands, INVESTMENT):
        equation = model.equations[name]
        figures[response(name)] = mean_slope(equation)
        if lagged(name) not in equation.variables:
            continue
        mean = parameters[name].over_ranks.coefficients[:, 0, 0]
        if name not in model.dynamic_inputs:
            figures[shock_persistence(name)] = mean[equation.term(lagged(name))]
            continue
        figures[f"{name}_inertia"] = mean_slope(equation, lagged(name))
        if equation.remembers:
            # The own lag's slope is inertia plus the shock's persistence, and only that undoes the other lags.
            capital = model.data["capital"]
            now = mean_slope(equation, "capital") * capital + mean_slope(equation) * productivity
            past = mean[equation.term(lagged("capital"))] * capital + mean[equation.term(PAST)] * productivity
            figures[shock_persistence(name)] = -(now @ past) / (now @ now)
            figures[f"{name}_inertia"] -= figures[shock_persistence(name)]
    return {name: float(value) for name, value in figures.items()}
