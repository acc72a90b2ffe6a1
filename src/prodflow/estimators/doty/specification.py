"""From a panel and the options to the model: its rows, spells and equations (the paper's section 4)."""

from itertools import product

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.data.panel import Panel
from prodflow.errors import Skipped
from prodflow.estimators.doty.model import (
    EXIT,
    INITIAL,
    INVESTMENT,
    MOTION,
    OUTPUT,
    PERFORMS,
    RD,
    RD_MOTION,
    Equation,
    Kind,
    Model,
    initial,
    lagged,
)
from prodflow.estimators.doty.options import DotyOptions
from prodflow.estimators.proxy.survival import exits
from prodflow.estimators.sample import Sample
from prodflow.numerics.linear import require_full_rank
from prodflow.numerics.polynomial import Polynomial

ROWS_PER_COEFFICIENT = 5
MIN_EVENTS = 10
TOLERATED_LOST_LINKS = 0.05
# Zeros are censored at this quantile of positive investment, as is all below it: a minimum would follow one outlier.
CENSORING_QUANTILE = 0.01


def specify(panel: Panel, options: DotyOptions) -> tuple[Model, Sample, list[str]]:
    """The model, its sample, and a warning for each part that the data cannot support."""
    spec = panel.spec
    sample = Sample(panel)
    demands = spec.labor + spec.materials
    mask = sample.require_columns(OUTPUT, "capital", *demands)
    sample.require_size(len(Polynomial(len(spec.inputs), options.output_degree)))
    data = {name: panel[name][mask] for name in (OUTPUT, "capital", *demands, INVESTMENT, *[RD] * options.rd)}
    firm = np.cumsum(np.diff(sample.firm, prepend=-1) != 0) - 1
    first = (np.diff(firm, prepend=-1) != 0) | (np.diff(panel.year[mask], prepend=0) != 1)

    centers = {}
    for name, values in data.items():
        if not np.isfinite(values).any():
            raise Skipped(f"no row has a positive `{name}`")
        centers[name] = float(np.nanmean(values))
        data[name] = values - centers[name]
    observed = ("capital", *demands, OUTPUT)
    require_full_rank(np.column_stack([np.ones(len(firm)), *(data[n] for n in observed)]), ("constant", *observed))

    censored = _zeros(panel, INVESTMENT)[mask]
    if censored.any():
        threshold = np.nanquantile(data[INVESTMENT], CENSORING_QUANTILE)
        censored |= data[INVESTMENT] <= threshold
        data[INVESTMENT][censored] = threshold

    warnings: list[str] = []
    if options.rd:
        links = np.sum(~first)
        first, laws = _rd_equations(data, first, _zeros(panel, RD)[mask], options)
        lost = links - np.sum(~first)
        if lost > TOLERATED_LOST_LINKS * links:
            warnings.append(
                f"The law of motion leaves out {lost} of {links} pairs of years, whose R&D is missing, or zero too "
                "rarely to fit, so it describes the other firms only. If a blank means no R&D, fill in zeros with "
                "`derive`."
            )
    else:
        laws = [Equation(MOTION, Kind.LAW, "", (), _tensor(0, 0), options.markov_degree, ~first)]
    everywhere = np.ones(len(firm), dtype=bool)
    translog = Polynomial(len(spec.inputs), options.output_degree).exponents
    equations = [
        Equation(OUTPUT, Kind.QUANTILE, OUTPUT, spec.inputs, translog, 1, everywhere),
        *_demands(data, first, spec.labor, demands, options),
        _demand(INVESTMENT, INVESTMENT, ("capital",), options.investment_degree, np.isfinite(data[INVESTMENT])),
        Equation(INITIAL, Kind.LAW, "", ("capital",), _tensor(1, options.initial_degree), 0, first),
        *laws,
    ]
    if options.exit:
        at_risk = (panel.year < panel.year.max())[mask]
        data[EXIT] = exits(panel)[mask].astype(float)
        if _varies(data[EXIT][at_risk]):
            equations.append(Equation(EXIT, Kind.PROBIT, EXIT, ("capital",), _tensor(1, 2), 2, at_risk, total_degree=2))
        else:
            warnings.append(f"Fewer than {MIN_EVENTS} firms exit, so exit is not corrected for. Set `exit: false`.")

    for equation in equations:
        needed = _rows_needed(equation, options)
        if len(equation.rows) < needed:
            raise Skipped(
                f"too few rows: the equation for {equation.name} has {len(equation.rows)} and needs {needed}; pool "
                "industries, or lower the degrees and `knots`"
            )
    by_name = {equation.name: equation for equation in equations}
    return Model(by_name, data, centers, spec.inputs, demands, firm, first, censored, options.knots), sample, warnings


def _zeros(panel: Panel, name: str) -> Mask:
    flag = f"{name}_zero"
    return panel[flag] == 1 if flag in panel else np.zeros(len(panel), dtype=bool)


def _varies(events: Array) -> bool:
    return MIN_EVENTS <= events.sum() <= len(events) - MIN_EVENTS


def _rows_needed(equation: Equation, options: DotyOptions) -> int:
    return max(ROWS_PER_COEFFICIENT * len(equation.columns[0]), 2 * (options.knots + 1))


def _tensor(n_variables: int, degree: int) -> Index:
    """Every power up to `degree` of each variable. Past two variables, terms of over twice that degree are left out."""
    powers = [each for each in product(range(degree + 1), repeat=n_variables) if sum(each) <= 2 * degree]
    return np.array(powers, dtype=np.intp).reshape(len(powers), n_variables)


def _lag(values: Array, first: Mask) -> Array:
    return np.where(first, 0.0, np.roll(values, 1))


def _demand(name: str, response: str, variables: tuple[str, ...], degree: int, applies: Mask) -> Equation:
    return Equation(name, Kind.QUANTILE, response, variables, _tensor(len(variables), degree), degree, applies)


def _demands(
    data: dict[str, Array], first: Mask, labor: tuple[str, ...], demands: tuple[str, ...], options: DotyOptions
) -> list[Equation]:
    """Each flexible input given capital, productivity and the inputs before it. Adds the lags it needs to `data`."""
    equations = []
    for position, name in enumerate(demands):
        given = ("capital", *demands[:position])
        degree = options.materials_degree if position else options.labor_degree
        if options.dynamic_labor and name in labor:
            data[lagged(name)] = _lag(data[name], first)
            equations.append(_demand(name, name, (*given, lagged(name)), options.materials_degree, ~first))
            equations.append(_demand(initial(name), name, given, min(degree, options.materials_degree), first))
        else:
            equations.append(_demand(name, name, given, degree, np.ones(len(first), dtype=bool)))
    return equations


def _rd_equations(data: dict[str, Array], first: Mask, zero: Mask, options: DotyOptions) -> tuple[Mask, list[Equation]]:
    """The spells, the two laws of motion of eq. 21, and the choice of R&D. Adds their variables to `data`.

    Productive firms do more R&D, so R&D is itself a signal of productivity. Without its own equations that signal
    would be credited to R&D as a return.
    """
    performs = np.isfinite(data[RD])
    after_rd, after_none = ~first & np.roll(performs, 1), ~first & np.roll(zero, 1)
    without = Equation(MOTION, Kind.LAW, "", (), _tensor(0, 0), options.markov_degree, after_none)
    equations = [without] if len(without.rows) >= _rows_needed(without, options) else []
    first = ~(after_rd | after_none) if equations else ~after_rd
    data[RD] = np.where(performs, data[RD], 0.0)
    data[PERFORMS] = performs.astype(float)
    data[lagged(RD)], data[lagged(PERFORMS)] = _lag(data[RD], first), _lag(data[PERFORMS], first)
    data["first year"] = first.astype(float)
    powers = _tensor(1, options.rd_degree)
    total = max(options.markov_degree, options.rd_degree, 2)
    equations.append(Equation(RD_MOTION, Kind.LAW, "", (lagged(RD),), powers, options.markov_degree, after_rd, total))

    history = ("capital", "first year", lagged(PERFORMS), lagged(RD))
    # The last term lets capital matter more in a spell's first year, when past R&D is unknown.
    linear = np.vstack([Polynomial(len(history), 1).exponents, [1, 1, 0, 0]])
    equations.append(Equation(RD, Kind.QUANTILE, RD, history, linear, 1, performs))
    choice = Equation(PERFORMS, Kind.PROBIT, PERFORMS, history, linear, 1, performs | zero)
    return first, [*equations, choice] if _varies(data[PERFORMS][choice.rows]) else equations
