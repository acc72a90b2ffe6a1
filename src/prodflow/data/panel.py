"""The clean panel: what its columns mean, and one industry of it as arrays with calendar lags.

Columns of the clean frame (`panel.parquet`); all but the first three may be absent:

    firm, industry (String), year (integer)
    output, revenue, output_price, capital, wage_bill, materials_cost, materials_price, investment, rd
                             in logs; null where missing, zero or negative. `revenue` is nominal.
    <input>                  each name in `PanelSpec.labor` and `.materials`, in logs
    share:<input>            log of the input's nominal share of revenue
    share:all_labor, share:all_materials      the same for a role's total
    investment_zero, rd_zero Boolean: the level was zero, as opposed to missing
    region                   as in the file
    raw:<name>               a column of the file, or a derived one, as it was
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np
import polars as pl

from prodflow.arrays import Array, Index
from prodflow.errors import Skipped

RAW = "raw:"
SHARE = "share:"
LABOR_SHARE = "share:all_labor"
MATERIALS_SHARE = "share:all_materials"
LOGGED_ROLES = frozenset(
    {"output", "revenue", "output_price", "capital", "labor", "wage_bill", "investment", "rd"}
    | {"materials", "materials_cost", "materials_price", "materials_share"}
)


@dataclass(frozen=True)
class PanelSpec:
    """What a clean frame holds, beyond its values."""

    columns: tuple[str, ...]
    """Every column of the clean frame."""
    labor: tuple[str, ...] = ()
    """The labour inputs: ("labor",), or the columns' own names where the role lists several."""
    materials: tuple[str, ...] = ()
    output_type: Literal["gross", "value_added"] = "gross"
    physical_output: bool = False
    """True when `output` was given as such or deflated; False when it is bare revenue."""
    firm_prices: bool = False
    """True when the output price differs between firms of one industry and year. Otherwise it is revenue data."""
    simulated: bool = False
    sources: dict[str, str] = field(default_factory=dict)
    """For messages: the file's column behind each clean column."""

    @property
    def flexible(self) -> tuple[str, ...]:
        """The inputs other than capital. Materials are no input to value added."""
        return self.labor + (self.materials if self.output_type == "gross" else ())

    @property
    def inputs(self) -> tuple[str, ...]:
        """The production function's inputs, in the order of every table."""
        return ("capital", *self.flexible)

    def resolve(self, name: str) -> str | None:
        """The column that a name in an option means: a role (in logs) if there is one, else the file's column.

        A role's name never means the file's column, which may be in levels; that one is `raw:<name>`.
        """
        candidates = (name,) if name in LOGGED_ROLES else (name, RAW + name)
        return next((column for column in candidates if column in self.columns), None)

    def lacks(self, *names: str) -> list[str]:
        """Those of `names` that the panel does not have. `labor` and `materials` stand for the roles."""
        roles = {"labor": self.labor, "materials": self.materials}
        return [name for name in names if not (roles[name] if name in roles else self.resolve(name))]

    def to_json(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    @classmethod
    def from_json(cls, text: str) -> PanelSpec:
        values: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in json.loads(text).items()}
        return cls(**values)


class Panel:
    """One industry. Rows run by firm and then by year; `panel[name]` is a read-only float array, NaN where missing.

    `firm` numbers the firms from 0. They are ordered by their data and not by their identifiers, so that renaming them
    changes no random draw. Row i is row `rows[i]` of `frame`.
    """

    def __init__(self, frame: pl.DataFrame, spec: PanelSpec, rows: Index, firm: Index, year: Index) -> None:
        self.frame, self.spec, self.rows, self.firm, self.year = frame, spec, rows, firm, year
        self.n_firms = int(firm[-1]) + 1 if len(firm) else 0
        self._values: dict[str, Array] = {}
        self._lags: dict[int, Index] = {}

    @classmethod
    def from_frame(cls, frame: pl.DataFrame, spec: PanelSpec) -> Panel:
        """From the clean rows of one industry, in any order."""
        year = frame["year"].to_numpy().astype(np.intp)
        firm = frame["firm"].rank("dense").to_numpy().astype(np.intp) - 1
        by_name = np.lexsort((year, firm))
        first = by_name[np.flatnonzero(np.diff(firm[by_name], prepend=-1))]
        keys = [frame[name].to_numpy()[first] for name in (*spec.inputs, "output") if name in frame.columns]
        firm = np.argsort(np.lexsort((*keys, np.bincount(firm), year[first])))[firm]
        rows = np.lexsort((year, firm))
        return cls(frame, spec, rows, firm[rows], year[rows])

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return self.spec.resolve(name) is not None

    def __getitem__(self, name: str) -> Array:
        if name not in self._values:
            series = self._series(name)
            if not _is_number(series):
                raise Skipped(f"column `{name}` must hold numbers, but holds {series.dtype}")
            values = series.cast(pl.Float64).to_numpy()[self.rows]
            values.flags.writeable = False
            self._values[name] = values
        return self._values[name]

    def _series(self, name: str) -> pl.Series:
        column = self.spec.resolve(name)
        if column is None:
            raise Skipped(f"needs the column `{name}`, which the data lack")
        return self.frame[column]

    def matrix(self, names: Sequence[str]) -> Array:
        """Rows by names; no columns for no names."""
        return np.column_stack([self[name] for name in names]) if names else np.empty((len(self), 0))

    def controls(self, names: Sequence[str], year_effects: bool = False) -> tuple[Array, list[str]]:
        """Regressors and their names. Text columns, `region` and years become dummies, less their first level.

        On a subsample some may be redundant: see `numerics.linear.independent_columns`.
        """
        blocks: list[Array] = [np.empty((len(self), 0))]
        terms: list[str] = []
        categories = []
        for name in names:
            series = self._series(name)
            if _is_number(series) and name != "region":
                blocks.append(self[name][:, None])
                terms.append(name)
            else:
                categories.append((name, series.gather(self.rows)))
        if year_effects:
            categories.append(("year", pl.Series(self.year)))
        for name, series in categories:
            levels = series.drop_nulls().unique().sort()
            code = series.rank("dense").cast(pl.Float64).to_numpy()[:, None]
            blocks.append(np.where(np.isnan(code), np.nan, code == np.arange(2, len(levels) + 1)))
            terms += [f"{name}={level}" for level in levels[1:]]
        return np.hstack(blocks), terms

    def lag_index(self, periods: int = 1) -> Index:
        """For each row, the row of the same firm `periods` calendar years earlier (later if negative), or -1."""
        if periods not in self._lags:
            key = self.firm * (np.ptp(self.year) + abs(periods) + 1) + self.year
            found = np.minimum(np.searchsorted(key, key - periods), len(key) - 1)
            self._lags[periods] = np.where(key[found] == key - periods, found, -1)
        return self._lags[periods]

    def lag(self, values: Array, periods: int = 1) -> Array:
        """`values` (a vector, or rows by columns) of that many years earlier; NaN where the firm has no such year."""
        index = self.lag_index(periods)
        lagged = values[index].astype(np.float64, copy=False)
        lagged[index < 0] = np.nan
        return lagged

    def resample(self, counts: Index) -> Panel:
        """A bootstrap sample with `counts[f]` copies of firm f, each a firm of its own."""
        sizes = np.bincount(self.firm, minlength=self.n_firms)
        drawn = np.repeat(np.arange(self.n_firms), counts)
        lengths = sizes[drawn]
        firm = np.repeat(np.arange(len(drawn)), lengths)
        offset = (np.cumsum(sizes) - sizes)[drawn] - (np.cumsum(lengths) - lengths)
        picked = np.arange(len(firm)) + offset[firm]
        return Panel(self.frame, self.spec, self.rows[picked], firm, self.year[picked])

    def identifiers(self) -> pl.DataFrame:
        """The columns firm, year and industry, row for row."""
        return self.frame.select("firm", "year", "industry")[self.rows]


def _is_number(series: pl.Series) -> bool:
    return series.dtype.is_numeric() or series.dtype in (pl.Boolean, pl.Null)
