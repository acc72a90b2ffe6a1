"""Instruments: variables that move with productivity, each unrelated to the demand shocks of some intermediates."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from typing import Self

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.errors import Skipped
from prodflow.estimation.sample import MIN_FIRMS
from prodflow.estimators.conditional_independence.options import (
    ADJACENT_YEARS,
    ALL_SIGNALS,
    THIRD_MOMENTS,
    IndependenceOptions,
)
from prodflow.estimators.conditional_independence.variables import Residualizer, Variables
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
        return cls(np.hstack([part.values for part in parts]), np.hstack([part.unrelated for part in parts]))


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
    """One for each term of the technology: the intermediates, and for a translog their squares and products.

    With `measurement_error`, each intermediate's mean over the previous and the next year stands in for it.
    """
    if options.measurement_error:
        around = np.array([variables.lag(variables.intermediates, step) for step in (1, -1)])
        years = np.isfinite(around).sum(axis=0)
        own = _where_known(variables, np.nansum(around, axis=0) / np.where(years, years, np.nan), ~variables.related)
        if not _is_usable(variables, own):
            raise Skipped("`measurement_error` needs firms that are seen in adjacent years, and there are too few")
        return own
    inputs = range(len(variables.names))
    terms = [term for d in range(variables.technology.degree) for term in combinations_with_replacement(inputs, d + 1)]
    return _products(variables, terms)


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


def _products(variables: Variables, terms: list[tuple[int, ...]]) -> Instruments:
    """Without those that are related to every demand shock, and so leave no proxy for productivity."""
    values = np.column_stack([variables.intermediates[:, term].prod(axis=1) for term in terms])
    unrelated = np.column_stack([~variables.related[:, term].any(axis=1) for term in terms])
    kept = unrelated.any(axis=0)
    return Instruments(variables.net(values[:, kept]), unrelated[:, kept])


def _where_known(variables: Variables, columns: Array, unrelated: Mask) -> Instruments:
    known = np.isfinite(columns).all(axis=1)
    values = np.zeros_like(columns)
    if known.any():
        values[known] = Residualizer(variables.cell[known], variables.regressors[known])(columns[known])
    return Instruments(values, unrelated)
