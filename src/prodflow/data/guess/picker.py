"""Choosing among the columns that bear a role's name."""

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.data.cleaning.scale import ENOUGH_ROWS
from prodflow.data.guess.draft import Draft, either
from prodflow.data.guess.measures import Measures, correlation

_SAME_VARIABLE = 0.85
GROWS_WITH_SIZE = 0.2
"""The least correlation of an input with output, in logs."""


class Picker:
    """Fills the draft's roles with the file's own columns, whether these are in levels or in logs."""

    def __init__(self, draft: Draft, measures: Measures) -> None:
        self.draft, self.logs, self.readings = draft, measures, draft.readings
        self.size: Array | None = None
        """Log output, once it is known."""

    def of(self, role: str) -> list[str]:
        names = self.draft.columns.get(role, [])
        return [names] if isinstance(names, str) else names

    @property
    def materials(self) -> list[str]:
        return self.of("materials") or self.of("materials_cost")

    def take(self, role: str, name: str, remark: str = "") -> None:
        self.draft.assign(role, name, "; ".join(filter(None, [self.readings[name].why, remark])))

    def candidates(self, *concepts: str) -> list[str]:
        """Numeric columns so called. A symbol must grow with output, and the `l` of `lsales` must mean logs."""
        found = []
        for name in (name for name in self.draft.named(*concepts) if name in self.logs.values):
            reading = self.readings[name]
            is_size = not reading.concept.endswith(("_price", "_share"))
            if reading.bare_l and not self.logs.in_logs(name):
                continue
            to_test = is_size and not reading.sure
            if to_test and self.size is not None and correlation(self.logs[name], self.size) < GROWS_WITH_SIZE:
                continue
            if not is_size or len(self.logs.values[name]) < ENOUGH_ROWS or self.logs.values[name].n_unique() > 3:
                found.append(name)
        return found

    def best(self, *concepts: str, real: bool | None = None, optional: bool = False) -> str | None:
        """Real amounts go before others, unless `real` asks for one kind. Rivals that differ much raise a question."""
        names = [name for name in self.candidates(*concepts) if real in (None, self.readings[name].real)]
        if not names:
            return None
        fullest = max(map(self.logs.coverage, names))
        names = [name for name in names if self.logs.coverage(name) >= 0.7 * fullest]
        best, *rivals = sorted(names, key=lambda name: (not self.readings[name].sure, not self.readings[name].real))
        own = self.readings[best]
        equals = [n for n in rivals if (self.readings[n].concept, self.readings[n].sure) == (own.concept, own.sure)]
        unlike = [name for name in equals if correlation(self.logs[name], self.logs[best]) < _SAME_VARIABLE]
        unlike = [name for name in unlike if not self.seldom_changes(name)]
        if unlike and not optional:
            self.draft.ask(
                f"choice of {own.concept.replace('_', ' ')}",
                f"`{best}` was taken, but {either(unlike)} has a similar name and different values. Which is meant?",
                [best, *unlike],
            )
        return best

    def is_index(self, logs: Array) -> bool:
        """Whether the values are the same for all firms of an industry and year, but not for all years."""
        keys = [name for role in ("industry", "year") for name in self.of(role) if name in self.draft.frame.columns]
        rows = self.draft.frame.select(keys).with_columns(_value=pl.Series(logs).fill_nan(None)) if keys else None
        if rows is None or not (rows["_value"].std() or 0) > 1e-3:  # type: ignore[operator]
            return False
        return bool(rows.group_by(keys).agg(pl.std("_value")).select(pl.median("_value") < 1e-3).item())

    def previous(self, values: Array) -> Array:
        """Each row's value in the same firm's preceding row, and NaN where there is none."""
        if not (self.of("firm") and self.of("year")):
            return np.full(len(values), np.nan)
        frame = self.draft.frame
        rows = pl.DataFrame({role: frame[self.of(role)[0]] for role in ("firm", "year", "quarter") if self.of(role)})
        shifted = pl.col("value").shift().over("firm", order_by=rows.columns[1:])
        return rows.with_columns(value=values).select(shifted).to_series().to_numpy()

    def seldom_changes(self, name: str) -> bool:
        """As the owners' share capital does. A stock of assets wears out, though quarterly files may repeat it."""
        steps = self.logs[name] - self.previous(self.logs[name])
        steps = steps[np.isfinite(steps)]
        yearly = self.draft.settings.get("period") != "quarter"
        return bool(yearly and len(steps) >= ENOUGH_ROWS and (steps == 0).mean() > 0.6)
