"""Instruments: variables that move with productivity, each unrelated to the demand shocks of some intermediates."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from typing import Self

import numpy as np

from prodflow.arrays import Array, Mask, take_rows
from prodflow.errors import Skipped
from prodflow.estimation.sample import MIN_FIRMS
from prodflow.estimators.conditional_independence.options import (
    ADJACENT_YEARS,
    ALL_SIGNALS,
    THIRD_MOMENTS,
    IndependenceOptions,
)
from prodflow.estimators.conditional_independence.variables import Residualizer, Variables, side_by_side
from prodflow.numerics.linear import independent_columns


@dataclass(frozen=True)
class Instruments:
    values: Array
    """Rows by instruments: residuals, and zero where the instrument is missing, so that no row is lost."""
    unrelated: Mask
    """Intermediates by instruments: whether the instrument is unrelated to that intermediate's demand shock."""

    def __len__(self) -> int:
        return self.values.shape[1]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(side_by_side(*(part.values for part in parts)), np.hstack([part.unrelated for part in parts]))


@dataclass(frozen=True)
class Signal:
    name: str
    instruments: Instruments
    witnesses: Instruments
    """Those of the instruments that also tell, and test, how strongly each intermediate responds to productivity."""


def candidates(variables: Variables, options: IndependenceOptions) -> list[str]:
    """The signals to try, in order."""
    if options.signal not in (None, ALL_SIGNALS):
        return list(options.named_signals)
    allowed = {
        "investment": "investment" in variables.panel.spec.columns and "investment" not in options.controls,
        ADJACENT_YEARS: not options.measurement_error,
        THIRD_MOMENTS: options.technology == "cobb_douglas",
    }
    return [name for name, is_allowed in allowed.items() if is_allowed]


def own_instruments(variables: Variables, options: IndependenceOptions) -> Instruments:
    """One for each term of the technology: the intermediates x, and for a translog their squares and products.

    With `measurement_error`, the previous and the next year stand in for this one, or whichever of them the firm has:

        z_j = (lag(x_j) + lead(x_j)) / 2
    """
    if options.measurement_error:
        around = np.array([variables.lag(variables.intermediates, step) for step in (1, -1)])
        years = np.isfinite(around).sum(axis=0)
        own = _where_known(variables, np.nansum(around, axis=0) / np.where(years, years, np.nan), ~variables.related)
        if not _is_usable(variables, own):
            raise Skipped("`measurement_error` needs firms that are seen in adjacent years, and there are too few")
        return own
    linear = Instruments(variables.intermediates, ~variables.related)
    if variables.technology.degree == 1:
        return linear
    squares = list(combinations_with_replacement(range(len(variables.names)), 2))
    return Instruments.joined([linear, _products(variables, squares)])


def build_signal(variables: Variables, name: str) -> Signal | None:
    """None where too few firms have it."""
    count = len(variables.names)
    if name == THIRD_MOMENTS:
        instruments = _products(variables, list(combinations(range(count), 2)))
        witnesses = Instruments(instruments.values[:, :0], instruments.unrelated[:, :0])
    elif name == ADJACENT_YEARS:
        # Leads are no witnesses: their covariances with the intermediates repeat those of the lags.
        witnesses, leads = (
            _where_known(variables, variables.lag(variables.intermediates, step), ~variables.related)
            for step in (1, -1)
        )
        instruments = Instruments.joined([witnesses, leads])
    else:
        column = variables.panel[name][variables.rows, None]
        instruments = witnesses = _where_known(variables, column, np.ones((count, 1), dtype=bool))
    return Signal(name, instruments, witnesses) if _is_usable(variables, instruments) else None


def _is_usable(variables: Variables, instruments: Instruments) -> bool:
    firms = np.count_nonzero(np.bincount(variables.firm[instruments.values.any(axis=1)]))
    return bool(firms >= max(MIN_FIRMS, 2 * len(instruments)) and independent_columns(instruments.values).all())


def _products(variables: Variables, pairs: list[tuple[int, int]]) -> Instruments:
    """Without those that are related to every demand shock, and so leave no proxy for productivity."""
    first, second = np.transpose(pairs)
    unrelated = ~(variables.related[:, first] | variables.related[:, second])
    kept, x = unrelated.any(axis=0), variables.intermediates
    return Instruments(variables.net(x[:, first[kept]] * x[:, second[kept]]), unrelated[:, kept])


def _where_known(variables: Variables, columns: Array, unrelated: Mask) -> Instruments:
    known = np.flatnonzero(np.isfinite(columns).all(axis=1))
    if len(known) == variables.n:
        return Instruments(variables.net(columns), unrelated)
    values = np.zeros(columns.shape, order="F")
    if len(known):
        values[known] = Residualizer(variables.cell[known], take_rows(variables.regressors, known))(
            take_rows(columns, known)
        )
    return Instruments(values, unrelated)
