"""The clean panel: what its columns mean, and one industry of it as arrays with calendar lags.

Columns of the clean frame (`panel.parquet`); all but the first three may be absent:

    firm, industry (String), year (integer; 20013 for a third quarter, see `periods.Calendar`)
    output, revenue, output_price, capital, wage_bill, materials_cost, materials_price, investment, rd
                             in logs; null where missing, zero or negative. `revenue` is nominal.
    nominal_value_added      in logs; only where output is value added and `revenue` is not its value
    <input>                  each name in `PanelSpec.capital`, `.labor` and `.materials`, in logs
    share:<input>            log of the input's cost over the nominal value of output, the column `PanelSpec.sales`
    share:all_labor, share:all_materials      the same for a role's total
    investment_zero, rd_zero Boolean: the level was zero, as opposed to missing
    status:exits             true in a firm's last year before it exits, and null where it is idle or that cannot be
                             seen; only if some rows are idle or the role `exit` is named (see `turnover`)
    region                   as in the file
    raw:<name>               a column of the file, or a derived one, as it was
    file:<role>:<name>       the file's own firm and year, before any cleaning; they are not in `PanelSpec.columns`
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, Literal, TypeVar, cast

import numpy as np
import polars as pl

from prodflow.arrays import Array, Index, take_rows
from prodflow.config.assume import Assume
from prodflow.data.parsing.names import alternatives, fold, match
from prodflow.data.periods import Calendar, Period
from prodflow.errors import Skipped
from prodflow.groups import Groups

T = TypeVar("T")
RAW = "raw:"
SHARE = "share:"
EXITS = "status:exits"
LABOR_SHARE = "share:all_labor"
MATERIALS_SHARE = "share:all_materials"
VALUE_ADDED = "nominal_value_added"
LOGGED_ROLES = frozenset(
    {"output", "revenue", "output_price", "capital", "labor", "wage_bill", "investment", "rd"}
    | {"materials", "materials_cost", "materials_price", "materials_share", VALUE_ADDED}
)

_DUMMIES = re.compile(r"dummies\(\s*(.+?)\s*\)")
_CODE_WORDS = re.compile(
    r"(^|_)(sector|industry|ind|nace|naics|i?sic|ciiu|branch|code|id|state|province|prefecture|county|country|district"
    r"|municipality|city|zip|type|class|category|group|form)\d*($|_)"
)
_MOST_DUMMY_CELLS = 250_000_000  # 2 GB
_HOW_TO_NAME = {
    LABOR_SHARE: "labour's share of revenue (`wage_bill` and `revenue`)",
    MATERIALS_SHARE: "the materials share (`materials_share`, or `materials_cost` and `revenue`)",
    "materials_share": "the materials share under that name (it is `share:all_materials`, from `materials_share`)",
}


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
    """True when the output price is each firm's own, and not a deflator. Otherwise it is revenue data."""
    simulated: bool = False
    sources: dict[str, str] = field(default_factory=dict)
    """For messages: the file's column behind each clean column."""
    period: Period = 1
    """The years from one period to the next, or "quarter"."""
    labor_in_materials: bool = False
    """True where the layout's one variable input includes labour, as the cost of goods sold does."""
    capital: tuple[str, ...] = ("capital",)
    """The state variables, named as the labour inputs are."""
    assume: Assume = field(default_factory=Assume)
    """What the user takes to be true of every industry."""

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.period)

    @property
    def sales(self) -> str:
        return sales_column(self.columns)

    @property
    def flexible(self) -> tuple[str, ...]:
        """The inputs other than capital. Materials are no input to value added."""
        return self.labor + (self.materials if self.output_type == "gross" else ())

    @property
    def inputs(self) -> tuple[str, ...]:
        """The production function's inputs, in the order of every table."""
        return self.capital + self.flexible

    @property
    def members(self) -> dict[str, tuple[str, ...]]:
        """The inputs that the panel has in each role that may list several."""
        stocks = tuple(name for name in self.capital if name in self.columns)
        return {"capital": stocks, "labor": self.labor, "materials": self.materials}

    def resolve(self, name: str) -> str | None:
        """The column that a name in an option means: a role (in logs) if there is one, else the file's column.

        A role's name never means the file's column, which may be in levels; that one is `raw:<name>`.
        `dummies(name)` means the file's column first. Case and spacing matter only where they tell two columns apart.
        """
        if name in self.columns and not name.startswith("dummies("):
            return name
        if dummies := _DUMMIES.fullmatch(name):
            name = dummies[1]
            candidates: tuple[str, ...] = (name, RAW + name) if name == "year" else (RAW + name, name)
        else:
            candidates = (name,) if name in LOGGED_ROLES else (name, RAW + name)
        if exact := next((column for column in candidates if column in self.columns), None):
            return exact
        alike = [] if fold(name) in LOGGED_ROLES and not dummies else match(RAW + name.removeprefix(RAW), self.columns)
        return alike[0] if len(alike) == 1 else None

    def lacks(self, *names: str) -> list[str]:
        """Those of `names` that the panel does not have. `capital`, `labor` and `materials` stand for the roles."""
        roles = self.members
        return [name for name in names if not (roles[name] if name in roles else self.resolve(name))]

    def explain(self, lacking: Sequence[str]) -> str:
        """What the data lack, with the cure: a role has to be named, and any other column has to be in the file."""
        roles = [name for name in lacking if name in (*LOGGED_ROLES, "region") or name.startswith(SHARE)]
        described = (
            _HOW_TO_NAME.get(name) or (f"the cost of `{name.removeprefix(SHARE)}`" if SHARE in name else f"`{name}`")
            for name in roles
        )
        plain = len(roles) == 1 and SHARE not in roles[0]
        cure = f"name {'it' if plain else 'the missing columns'} under `columns`"
        parts = [f"the data lack {'; '.join(described)}: {cure}"] if roles else []
        if others := [_DUMMIES.sub(r"\1", name).removeprefix(RAW) for name in lacking if name not in roles]:
            known = [name.removeprefix(RAW) for name in self.columns if name.startswith(RAW)]
            parts.append(
                f"the data have no column {' or '.join(f'`{name}`' for name in others)}: correct the name, or make "
                f"the column with `derive`. {alternatives(others[0], known)}"
            )
        return "; and ".join(parts)

    def to_json(self) -> str:
        return json.dumps(vars(self) | {"assume": self.assume.model_dump()}, sort_keys=True)

    @classmethod
    def from_json(cls, text: str) -> PanelSpec:
        values: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in json.loads(text).items()}
        values["assume"] = Assume.model_validate(values.get("assume", {}))
        return cls(**values)


class Panel:
    """One industry. Rows run by firm and then by year; `panel[name]` is a read-only float array, NaN where missing.

    `firm` numbers the firms from 0. They are ordered by their data and not by their identifiers, so that renaming them
    changes no random draw. Row i is row `rows[i]` of `frame`. `year` labels each row's period, and `time` counts
    periods: take differences of `time`, and show `year`. For yearly data the two are equal.
    """

    def __init__(self, frame: pl.DataFrame, spec: PanelSpec, rows: Index, firm: Index, year: Index) -> None:
        self.frame, self.spec, self.rows, self.firm, self.year = frame, spec, rows, firm, year
        self.time = spec.calendar.count(year)
        self.n_firms = int(firm[-1]) + 1 if len(firm) else 0
        self._values: dict[str, Array] = {}
        self._lags: dict[int, Index] = {}
        self.derived: dict[str, Any] = {}
        """What has been computed from these rows alone, for all the steps of a fit to share."""

    @classmethod
    def from_frame(cls, frame: pl.DataFrame, spec: PanelSpec) -> Panel:
        """From the clean rows of one industry, in any order."""
        year = frame["year"].to_numpy().astype(np.intp)
        firm = _ranks(frame["firm"])
        by_name, counts = np.lexsort((year, firm)), np.bincount(firm)
        first = by_name[counts.cumsum() - counts]
        keys = [frame[name].to_numpy()[first] for name in (*spec.inputs, "output") if name in frame.columns]
        number = np.lexsort((*keys, counts, year[first])).argsort()
        rows = by_name[number[firm[by_name]].argsort(kind="stable")]
        panel = cls(frame, spec, rows, number[firm[rows]], year[rows])
        panel.firms_by_name = number
        return panel

    @cached_property
    def firms_by_name(self) -> Index:
        """The firms' numbers, in the order of their names."""
        firsts = self.rows[np.flatnonzero(np.diff(self.firm, prepend=-1))]
        return _ranks(self.frame["firm"][firsts]).argsort(kind="stable")

    @cached_property
    def years(self) -> Groups:
        """The rows, grouped by `year`."""
        return Groups(self.year)

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return self.spec.resolve(name) is not None

    def __getitem__(self, name: str) -> Array:
        if name not in self._values:
            series = self._series(name)
            if _DUMMIES.fullmatch(name):
                raise Skipped(f"`{name}` can stand only in a list of controls")
            if not _is_number(series):
                raise Skipped(f"column `{name}` must hold numbers, but holds {series.dtype}")
            values = series.cast(pl.Float64).to_numpy()[self.rows]
            values = self.spec.calendar.in_years(values) if name == "year" else values
            values.flags.writeable = False
            self._values[name] = values
        return self._values[name]

    def _series(self, name: str) -> pl.Series:
        column = self.spec.resolve(name)
        if column is None:
            raise Skipped(self.spec.explain([name]))
        return self.frame[column]

    def matrix(self, names: Sequence[str]) -> Array:
        """Rows by names; no columns for no names. Each column is contiguous, which makes sums and tests quick."""
        return np.array([self[name] for name in names]).T if names else np.empty((len(self), 0))

    def controls(self, names: Sequence[str], year_effects: bool = False) -> tuple[Array, list[str]]:
        """Regressors and their names. `dummies(name)`, text, `region` and years give dummies, less their first level.

        On a subsample some may be redundant: see `numerics.linear.independent_columns`.
        """
        blocks: list[Array] = [np.empty((len(self), 0))]
        terms: list[str] = []
        categories = []
        for name in names:
            if self._is_slope(name):
                blocks.append(self[name][:, None])
                terms.append(name)
            else:
                # Where industries are pooled, the role has one level, and the file's column of that name is meant.
                pooled = name == "industry" and RAW + name in self.frame.columns and self.frame[name][0] == "all"
                series = self._series(RAW + name if pooled else name)
                if series.dtype == pl.String and not _DUMMIES.fullmatch(name) and name not in ("firm", "industry"):
                    _refuse_spoilt_numbers(name, series)
                categories.append((_DUMMIES.sub(r"\1", name), series.gather(self.rows)))
        if year_effects:
            categories.append(("year", pl.Series(self.year)))
        for name, series in categories:
            levels = series.drop_nulls().unique().sort()
            if len(levels) * len(self) > _MOST_DUMMY_CELLS:
                raise Skipped(f"`{name}` has {len(levels):,} values, too many for dummies: group them with `derive`")
            code = series.rank("dense").cast(pl.Float64).to_numpy()[:, None]
            blocks.append(np.where(np.isnan(code), np.nan, code == np.arange(2, len(levels) + 1)))
            terms += [f"{name}={level}" for level in levels[1:]]
        return np.hstack(blocks), terms

    def codes(self, name: str) -> Array:
        """A number from 1 for each value that `dummies(name)` would tell apart, and NaN where it is missing."""
        series = self._series(name if _DUMMIES.fullmatch(name) else f"dummies({name})")
        return series.rank("dense").cast(pl.Float64).to_numpy()[self.rows]

    def _is_slope(self, name: str) -> bool:
        return _is_number(self._series(name)) and name != "region" and not _DUMMIES.fullmatch(name)

    def looks_like_codes(self, name: str) -> bool:
        """Whether a control that gets one slope seems to hold codes, for which `dummies(name)` would be right."""
        if not self._is_slope(name) or not self._series(name).name.startswith(RAW):
            return False
        values = self[name]
        levels = np.unique(values[np.isfinite(values)])
        if len(levels) < 3 or (levels != np.round(levels)).any():
            return False
        if _CODE_WORDS.search(fold(name)):
            return True
        changes = values - self.lag(values)
        changes = changes[np.isfinite(changes)]
        founded = levels[0] > 1700 and levels[-1] < 2100
        return bool(len(changes) and (changes == 0).mean() > 0.95 and len(levels) < self.n_firms / 3 and not founded)

    def lag_index(self, periods: int = 1) -> Index:
        """For each row, the row of the same firm that many periods earlier (later if negative), or -1."""
        if periods not in self._lags:
            key = self.firm * (np.ptp(self.time) + abs(periods) + 1) + self.time
            found = np.minimum(np.searchsorted(key, key - periods), len(key) - 1)
            self._lags[periods] = np.where(key[found] == key - periods, found, -1)
        return self._lags[periods]

    def lag(self, values: Array, periods: int = 1) -> Array:
        """`values` (a vector, or rows by columns) of that many periods earlier; NaN where the firm has none."""
        index = self.lag_index(periods)
        lagged = take_rows(values, index).astype(np.float64, copy=False)
        lagged[(index < 0).nonzero()[0]] = np.nan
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


def once_per_panel(compute: Callable[[Panel], T]) -> Callable[[Panel], T]:
    """For what depends on the panel alone and several steps of a fit ask for. They must not change the result."""

    @wraps(compute)
    def kept(panel: Panel) -> T:
        if (name := f"{compute.__module__}.{compute.__name__}") not in panel.derived:
            panel.derived[name] = compute(panel)
        return cast(T, panel.derived[name])

    return kept


def sales_column(columns: Collection[str]) -> str:
    """The column of output's nominal value, which shares are shares of and firms are weighted by.

    Where the data have no nominal value, output itself stands in as a weight.
    """
    return next((name for name in (VALUE_ADDED, "revenue") if name in columns), "output")


def _ranks(names: pl.Series) -> Index:
    """From 0, in sorted order. Polars' own `rank` is a query, which takes longer to start than a regression to run."""
    starts_run = np.ones(len(names), dtype=bool)
    starts_run[1:] = (names[1:] != names[:-1]).to_numpy()
    runs = names[starts_run.nonzero()[0]].to_list()
    rank = {name: place for place, name in enumerate(sorted(set(runs)))}
    return np.array([rank[name] for name in runs], dtype=np.intp)[starts_run.cumsum() - 1]


def _refuse_spoilt_numbers(name: str, text: pl.Series) -> None:
    """One stray word makes a column of amounts text, which would then get a dummy for each value."""
    levels = text.drop_nulls().unique().sort()
    words = levels.filter(levels.cast(pl.Float64, strict=False).is_null())
    mostly_numbers = levels.str.contains(r"^-?[\d.,]+( \(\?\))?$").sum() > max(0.9 * len(levels), len(text) / 2)
    if len(words) and mostly_numbers:
        raise Skipped(
            f"the control `{name}` holds numbers, and also {words[0]!r}: say what that means with `missing` or "
            f"`decimal` under `read`, or write `dummies({name})` if these are codes"
        )


def _is_number(series: pl.Series) -> bool:
    return (kind := series.dtype).is_numeric() or kind in (pl.Boolean, pl.Null)
