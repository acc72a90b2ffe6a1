"""The numeric columns of a file as logs, whichever way they are stored, and the comparisons between them."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.config.columns import Columns
from prodflow.config.validation import validate
from prodflow.data.cleaning.scale import ENOUGH_ROWS, LARGEST_LOG, looks_like_logs, stored_as_negatives
from prodflow.data.formats.cells import UNSURE
from prodflow.data.guess.draft import Draft, either
from prodflow.data.guess.headers import states_unit
from prodflow.data.guess.vocabulary import GROSS, MATERIALS
from prodflow.data.origin import own_columns
from prodflow.errors import DataError

_PRICES_AND_SHARES = ("output_price", "materials_price", "materials_share")
_MAIN_SIZES = {*GROSS, *MATERIALS, "value_added", "capital", "labor", "wage_bill", "materials_cost", "cogs"}
_COSTS = (*MATERIALS, "materials_cost", "cogs", "other_input_cost", "wage_bill", "investment", "rd")


def _numbers(values: pl.Series) -> pl.Series | None:
    """A few stray words do not count against a column: cleaning will point at them."""
    if values.dtype == pl.String:
        text = values.str.strip_suffix(UNSURE)
        if text.str.contains(r"^-?[\d.,]+$").sum() <= values.count() / 2:
            return None
        return text.cast(pl.Float64, strict=False)
    return values.cast(pl.Float64).fill_nan(None) if values.dtype.is_numeric() and values.count() else None


class Measures:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        amounts = validate(Columns, draft.columns).measures()
        keys = draft.used - amounts.keys()
        found = {name: _numbers(draft.frame[name]) for name in own_columns(draft.frame) if name not in keys}
        self.values = {name: values for name, values in found.items() if values is not None}
        if lacking := [name for name in amounts if name not in self.values]:
            raise DataError(f"the role `{amounts[lacking[0]]}` needs numbers, and not {draft.describe(lacking[0])}")
        self.negated = {
            name for name, values in self.values.items() if self._is_cost(name) and stored_as_negatives(values)
        }
        """The costs that the file gives with a minus sign."""
        self.values |= {name: self.values[name].abs() for name in self.negated}
        self._logs: dict[str, Array] = {}
        self._in_logs: dict[str, bool] = {}

    def _concept(self, name: str) -> str | None:
        return self._draft.readings[name].concept if name in self._draft.readings else None

    def _is_cost(self, name: str) -> bool:
        return self._concept(name) in (*_COSTS, None)

    def cannot_be_logs(self, name: str) -> bool:
        values = self.values[name].filter(self.values[name].is_finite())
        if len(values) >= ENOUGH_ROWS and (values == values.round()).all():
            return True
        # A few codes for missing values, such as -999, do not count.
        return bool((values.abs() > LARGEST_LOG).sum() > 0.02 * len(values) or (values > LARGEST_LOG).any())

    def _own_evidence(self, name: str) -> bool | None:
        reading = self._draft.readings.get(name)
        if self.cannot_be_logs(name):
            return False
        if reading and reading.logged:
            return True
        if looks_like_logs(self.values[name]):
            return not states_unit(f"{name} {self._draft.labels.get(name, '')}")
        return False if (self.values[name].skew() or 0) > 1.5 and (self.values[name] >= 0).all() else None

    @cached_property
    def _votes(self) -> list[bool]:
        sizes = [name for name in self.values if self._concept(name) in _MAIN_SIZES]
        if len(sizes) < 3:  # one or two columns may be small by chance, so those of unknown meaning have a say
            sizes += [
                name for name, own in self.values.items() if not self._concept(name) and (own != own.round()).any()
            ]
        return [vote for vote in map(self._own_evidence, sizes) if vote is not None]

    @property
    def mostly_logs(self) -> bool:
        return sum(self._votes) > len(self._votes) / 2

    def in_logs(self, name: str) -> bool:
        if name not in self._in_logs:
            self._in_logs[name] = self._judge_scale(name)
        return self._in_logs[name]

    def _judge_scale(self, name: str) -> bool:
        """A column that shows no sign either way is taken to be like the others."""
        reading, values = self._draft.readings.get(name), self.values[name]
        if self.cannot_be_logs(name):
            return False
        if reading and reading.logged:
            return True
        if "scale" in self._draft.answers.settings:
            return bool(self._draft.settings["scale"] == "logs")
        if self._concept(name) in _PRICES_AND_SHARES:
            has_negatives = (values < 0).sum() > 0.01 * values.count()
            is_share = self._concept(name) == "materials_share"
            return bool(has_negatives or (not is_share and self.mostly_logs and (values == 0).any()))
        evidence = self._own_evidence(name)
        if evidence and self._concept(name) == "labor" and not (reading and reading.bare_l):
            return self.mostly_logs  # small firms' workers are as few and as symmetric as logs
        return self.mostly_logs if evidence is None or (self.mostly_logs and evidence is False) else evidence

    def ask_about_scale(self, names: Sequence[str]) -> None:
        """Where the names and the values of the chosen columns disagree, or neither tells."""
        readings, draft = self._draft.readings, self._draft
        sizes = [name for name in names if self._concept(name) not in _PRICES_AND_SHARES]
        unclear = [name for name in sizes if readings[name].logged and self.cannot_be_logs(name)]
        if not self.mostly_logs:
            said = [name for name in sizes if readings[name].logged or readings[name].bare_l]
            unclear += [name for name in sizes if self._own_evidence(name) and name not in said]
        if unclear or (not self._votes and draft.frame.height >= ENOUGH_ROWS):
            draft.ask(
                "logs",
                f"Is {either(unclear or sizes)} in levels or in natural logs? The names and values do not settle it. "
                "Correct `scale` and `derive` where needed.",
            )

    def __getitem__(self, name: str) -> Array:
        """In logs, and NaN where there is none."""
        if name not in self._logs:
            values = self.values[name] if self.in_logs(name) else self.values[name].log()
            logs = values.to_numpy()
            self._logs[name] = np.where(np.isfinite(logs), logs, np.nan)
        return self._logs[name]

    def total(self, names: Sequence[str]) -> Array:
        return np.log(np.sum([np.exp(self[name]) for name in names], axis=0)) if len(names) > 1 else self[names[0]]

    def coverage(self, name: str) -> float:
        return float(np.isfinite(self[name]).mean())


def _complete(*columns: Array) -> Array:
    rows = np.column_stack(columns)
    return rows[np.isfinite(rows).all(axis=1)]


def correlation(a: Array, b: Array) -> float:
    """NaN, which fails every comparison, where there are too few rows or no variation."""
    rows = _complete(a, b)
    if len(rows) < ENOUGH_ROWS or not (np.ptp(rows, axis=0) > 0).all():
        return math.nan
    return float(np.asarray(np.corrcoef(rows.T))[0, 1])


def median_ratio(numerator: Array, denominator: Array) -> float:
    """In levels, from logs."""
    gaps = _complete(numerator - denominator)
    return math.exp(min(np.median(gaps), LARGEST_LOG)) if len(gaps) else math.nan


def elasticities(output: Array, inputs: Sequence[Array]) -> Array:
    """By least squares over the whole file; NaN where there are too few rows."""
    rows = _complete(output, *inputs)
    if len(rows) < 2 * ENOUGH_ROWS:
        return np.full(len(inputs), np.nan)
    rows -= rows.mean(axis=0)
    return np.asarray(np.linalg.lstsq(rows[:, 1:], rows[:, 0], rcond=None)[0], dtype=np.float64)
