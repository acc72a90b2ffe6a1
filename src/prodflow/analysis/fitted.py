"""One industry as an analysis sees it: the panel's rows, each estimator's results, and their sampling error."""

import weakref
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np
import polars as pl

from prodflow.analysis.rows import ALL_YEARS
from prodflow.analysis.shocks import markup_with_shock
from prodflow.arrays import Array, Index, Mask
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, PanelSpec
from prodflow.estimation.market_power import markdowns
from prodflow.estimation.market_power.markups import inputs_of
from prodflow.estimation.result import WITH_SHOCK, Estimate
from prodflow.estimation.uncertainty.sensitivity import RECORD, Sensitivity, Shift

FIT_COLUMNS = ("verdict", "markup_verdict", "markup_input", "markup_note", "markdown_verdict", "markdown_note")
"""They are the same in all firm-years of a fit. Estimates of the first release lack the verdicts."""
_MAY_USE_THE_WAGE_BILL = ("cost_share", "gnr")
Made = TypeVar("Made")


@dataclass(frozen=True)
class Quantity:
    """Something that a fit gives for each row."""

    values: Array
    """In logs; NaN where there is none."""
    shift: Shift
    verdict: str | None
    caveats: tuple[str | None, ...] = ()

    def __sub__(self, other: "Quantity") -> "Quantity":
        caveats = *self.caveats, *other.caveats
        return Quantity(self.values - other.values, self.shift - other.shift, self.verdict, caveats)

    @property
    def key(self) -> Hashable:
        """Equal for quantities that have the same numbers and the same error, or none."""
        return self.values.tobytes(), self.shift if self.shift.parts or self.shift.alternatives else None

    def of_sums(self, weights: Array) -> Array | float:
        return self.shift.of_sums(weights)

    @property
    def words(self) -> dict[str, str | None]:
        """For each number that rests on it."""
        caveats = dict.fromkeys(filter(None, (*self.caveats, *sorted(self.shift.gaps))))
        return {"verdict": self.verdict, "note": "; ".join(caveats) or None}


class Cells:
    """Some `rows` of an industry, in a cell for each year that has any and a last one for all years."""

    def __init__(self, known: Mask, industry: "Industry") -> None:
        self.rows: Index = np.flatnonzero(known)
        self.has_row: Mask = np.append(known, False)[industry.grid]
        years = self.has_row.any(axis=1)
        self.grid, self.has_row = industry.grid[years], self.has_row[years]
        """As `Industry.grid`, and whether each place has one of the `rows`."""
        self.present: Array = np.vstack([self.has_row, self.has_row.sum(axis=0)], dtype=np.float64)
        """Cells by firms: the number of rows."""
        self.years: Index = np.append(industry.years[years], ALL_YEARS)
        self.sizes: Index = self.present.sum(axis=1).astype(np.intp)
        self.starts: Index = np.cumsum(self.sizes) - self.sizes
        self.n_firms: Index = np.asarray(np.count_nonzero(self.present, axis=1))


class Industry:
    """Its rows run by firm and year. `firm` and `year` number its firms and its `years` from 0."""

    def __init__(
        self,
        frame: pl.DataFrame,
        spec: PanelSpec,
        estimates: Sequence[Estimate],
        elsewhere: pl.DataFrame | None,
        settings: Mapping[str, Any],
    ) -> None:
        firm, year = frame["firm"].rle_id().to_numpy().astype(np.intp), frame["year"].to_numpy().astype(np.intp)
        if not frame["firm"].is_sorted() or (np.diff(year) < 0)[np.diff(firm) == 0].any():
            frame = frame.sort("firm", "year")
            firm, year = frame["firm"].rle_id().to_numpy().astype(np.intp), frame["year"].to_numpy().astype(np.intp)
        self.frame, self.spec, self.settings = frame, spec, settings
        self.estimates = estimates
        """Of every estimator, after their review. Those that have numbers are also among the `fits`."""
        self.name: str = frame["industry"][0]
        self.firm: Index = firm
        self.n_firms, self.years = int(firm[-1]) + 1, np.unique(year)
        self.year: Index = np.searchsorted(self.years, year)
        self.periods: Index = spec.calendar.count(self.years)
        """For each of `years`: a number that rises by one from each period to the next."""
        self._elsewhere = elsewhere
        self._once: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """What `make` returns, kept under `key` for the industry's other fits."""
        if key not in self._once:
            self._once[key] = make()
        return cast(Made, self._once[key])

    def column(self, name: str) -> Array:
        """NaN where it is missing."""
        return self.once(("column", name), lambda: _numbers(self.frame, name))

    def level(self, name: str) -> Array:
        """Of a column in logs; zero where it is unknown."""
        return self.once(("level", name), lambda: finite(np.exp(self.column(name))))

    @cached_property
    def weight(self) -> Array:
        """How many firms each row stands for."""
        return self.column("sampling_weight") if "sampling_weight" in self.frame else np.ones(self.frame.height)

    @cached_property
    def sales(self) -> Array:
        """Of the firms that each row stands for."""
        return self.level(self.spec.sales) * self.weight

    @property
    def productivity_caveat(self) -> str | None:
        """Whatever the estimator."""
        return None if self.spec.firm_prices else "revenue productivity, which moves with the firm's price too"

    @cached_property
    def grid(self) -> Index:
        """Years by firms: the number of the row, or -1 where there is none."""
        grid = np.full((len(self.years), self.n_firms), -1)
        grid[self.year, self.firm] = np.arange(len(self.firm))
        return grid

    def on_grid(self, values: Array) -> Array:
        """Years by firms, with zero where there is no row or no finite value."""
        return np.concatenate([finite(values), [0.0]]).take(self.grid)

    def cells(self, known: Mask) -> Cells:
        """Most quantities are known in the same rows."""
        return self.once(("cells", known.tobytes()), lambda: Cells(known, self))

    @cached_property
    def follows(self) -> Mask:
        """By row: the row before it is the same firm in the previous period."""
        return np.append(False, (np.diff(self.firm) == 0) & (np.diff(self.periods[self.year]) == 1))

    @cached_property
    def elsewhere(self) -> tuple[Index, Index]:
        """The firm and period of each row that its firms have in other industries."""
        if self._elsewhere is None:
            return self.firm[:0], self.firm[:0]
        firm = self.firm[self.frame["firm"].search_sorted(self._elsewhere["firm"], side="left").to_numpy()]
        return firm, self.spec.calendar.count(self._elsewhere["year"].to_numpy().astype(np.intp))

    @cached_property
    def fits(self) -> list["Fitted"]:
        return [Fitted(self, estimate) for estimate in self.estimates if estimate.firm_years.height]


def finite(values: Array) -> Array:
    """With zero for NaN and for infinite values."""
    known = np.isfinite(values)
    return values if known.all() else np.where(known, values, 0.0)


def _numbers(frame: pl.DataFrame, name: str) -> Array:
    column = frame.get_column(name, default=None)
    if column is None:
        return np.full(frame.height, np.nan)
    return (column if column.dtype == pl.Float64 else column.cast(pl.Float64)).to_numpy()


class Fitted:
    """One estimator in one industry, row for row with it."""

    def __init__(self, industry: Industry, estimate: Estimate) -> None:
        # A proxy, since a cycle would keep every industry's arrays until the garbage collector comes by.
        self.industry: Industry = weakref.proxy(industry)
        self.estimate, self.spec = estimate, industry.spec
        self.keys = {"industry": industry.name, "estimator": estimate.estimator}
        rows, keys = estimate.firm_years, ["firm", "year"]
        first = rows.row(0, named=True)
        self.words: dict[str, Any] = {name: first.get(name) for name in FIT_COLUMNS}
        if not all(rows.get_column(key).equals(industry.frame.get_column(key)) for key in keys):
            rows = industry.frame[keys].join(rows, on=keys, how="left", maintain_order="left")
        self.values: Callable[[str], Array] = cache(partial(_numbers, rows))
        """A column of the firm-years."""
        self._log_shifts: dict[tuple[str, ...], Shift] = {}

    @cached_property
    def sensitivity(self) -> Sensitivity:
        industry, (stored,) = self.industry, self.estimate.records.get(RECORD, [None])
        # A panel that was filtered since the fit no longer lines up with the record's firms.
        if stored and (stored["n_rows"], stored["n_firms"]) != (len(industry.firm), industry.n_firms):
            stored = None
        inputs = {name: industry.column(name) for name in self.spec.inputs if stored}
        return Sensitivity(stored, inputs, self.values("productivity"), industry.year)

    @cached_property
    def has_shock(self) -> bool:
        return bool(np.isfinite(self.values("shock")).any())

    @cached_property
    def productivity(self) -> Quantity:
        caveats = self.industry.productivity_caveat, None if self.has_shock else WITH_SHOCK
        shift = self.productivity_with_shock.shift - self.sensitivity.shock
        return Quantity(self.values("productivity"), shift, self.words["verdict"], caveats)

    @cached_property
    def productivity_with_shock(self) -> Quantity:
        values = self.values("productivity") + (self.values("shock") if self.has_shock else 0.0)
        shift = self.sensitivity.productivity_with_shock()
        return Quantity(values, shift, self.words["verdict"], (self.industry.productivity_caveat,))

    def elasticity(self, inputs: Sequence[str]) -> Array:
        own = [self.values(f"elasticity_{name}") for name in inputs]
        return sum(own[1:], own[0]) if own else np.zeros(len(self.industry.firm))

    @cached_property
    def _extremes(self) -> dict[str, tuple[float, float]]:
        """Each input's least and greatest elasticity."""
        values = np.array([self.elasticity([name]) for name in self.spec.inputs])
        ends = zip(np.fmin.reduce(values, axis=1).tolist(), np.fmax.reduce(values, axis=1).tolist(), strict=True)
        return dict(zip(self.spec.inputs, ends, strict=True))

    def has_one_elasticity(self, name: str) -> bool:
        """Whether all rows have the same, or else none."""
        least, greatest = self._extremes.get(name, (np.nan, np.nan))
        return least == greatest

    def _log_shift(self, inputs: tuple[str, ...], elasticity: Array) -> Shift:
        """Of the log of these inputs' total elasticity, on which a marginal product and a markup both rest."""
        if inputs not in self._log_shifts:
            self._log_shifts[inputs] = self.sensitivity.log_elasticity(inputs, elasticity)
        return self._log_shifts[inputs]

    def _over(self, inputs: Sequence[str], log_divisor: Array, differences: bool = False) -> Quantity:
        """The inputs' total elasticity over something that is known.

        With `differences` only those between rows matter. An elasticity that all rows share then cancels with its
        error, so that every such fit gives the same values.
        """
        elasticity, verdict = self.elasticity(inputs), self.words["verdict"]
        caveat = "some elasticities not positive" if (elasticity <= 0).any() else None
        if differences and all(map(self.has_one_elasticity, inputs)):
            shift = Shift(gaps=self.sensitivity.outline(inputs).gaps)
            return Quantity(np.where(elasticity > 0, -log_divisor, np.nan), shift, verdict, (caveat,))
        shift = self._log_shift(tuple(inputs), elasticity)
        return Quantity(markdowns.log_ratio(elasticity, log_divisor), shift, verdict, (caveat,))

    def marginal_revenue_product(self, name: str) -> Quantity:
        """Up to a constant."""
        return self._over([name], self.industry.column(name) - self.industry.column(self.spec.sales), differences=True)

    @cached_property
    def markup(self) -> Quantity:
        inputs = self.markup_inputs
        shift = self.sensitivity.model_markup(self.words["markup_input"])
        shift = shift or self._log_shift(inputs, self.elasticity(inputs)) - self.sensitivity.shock
        words = self.words["markup_verdict"], (self.words["markup_note"],)
        return Quantity(markdowns.log_ratio(self.values("markup"), np.zeros(1)), shift, *words)

    @property
    def markup_inputs(self) -> tuple[str, ...]:
        return inputs_of(self.words["markup_input"] or "", self.spec)

    def with_shock(self, name: str) -> Quantity:
        """`productivity` or `markup`, with only the outline of its shift."""
        shock, said = self.values("shock") if self.has_shock else 0.0, WITH_SHOCK
        if name == "productivity":
            outline, caveats = self.sensitivity.outline(self.spec.inputs), (self.industry.productivity_caveat, said)
            return Quantity(self.values(name) + shock, outline, self.words["verdict"], caveats)
        values = markup_with_shock(markdowns.log_ratio(self.values(name), np.zeros(1)), shock)
        notes = self.words["markup_note"], said if self.has_shock else None
        return Quantity(values, self.sensitivity.outline(self.markup_inputs), self.words["markup_verdict"], notes)

    def compared(self, name: str, net_of_shock: bool) -> Quantity:
        """The quantity of this name, for a comparison across a treatment or trait: see `analysis.shocks`."""
        if net_of_shock or name not in ("productivity", "markup"):
            return cast(Quantity, getattr(self, name))
        if name == "productivity":
            return replace(self.with_shock(name), shift=self.productivity_with_shock.shift)
        shift = self._log_shift(self.markup_inputs, self.elasticity(self.markup_inputs))
        return replace(self.with_shock(name), shift=shift)

    def markups_with_shock(self, differences: bool = False) -> tuple[Quantity, Quantity]:
        """From labour and from materials. See `_over` for `differences`."""
        return (
            self._over(self.spec.labor, self.industry.column(LABOR_SHARE), differences),
            self._over(self.spec.materials, self.industry.column(MATERIALS_SHARE), differences),
        )

    @property
    def was_tested(self) -> bool:
        """Whether the markdown's verdict already allows for Raval's test. Those of earlier releases have none."""
        return bool(self.words["markdown_verdict"])

    def elasticities_differ(self) -> bool:
        """Whether that of a flexible input differs between the firms of some year."""
        return any(markdowns.differs_within(self.elasticity([n]), self.industry.year) for n in self.spec.flexible)

    @cached_property
    def markdown(self) -> Quantity:
        """All NaN where it is refused, with the reason as its caveat."""
        verdict, note = self.words["markdown_verdict"], self.words["markdown_note"]
        reason = markdowns.obstacle(self.spec)
        if not reason and verdict and np.isnan(self.values("markdown")).all():
            reason = note or "no row has positive elasticities and both costs"
        elif not reason and not verdict and self.estimate.method in _MAY_USE_THE_WAGE_BILL:
            reason = "this estimate is too old to tell whether labour's elasticity was read off the wage bill"
        if reason:
            return Quantity(np.full(len(self.industry.firm), np.nan), Shift(), "unusable", (reason,))
        labor, materials = self.markups_with_shock()
        gap = labor - materials
        return Quantity(gap.values, gap.shift, verdict or gap.verdict, (note, *gap.caveats))
