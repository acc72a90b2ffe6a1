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
from prodflow.estimation.result import ERROR_COLUMNS, WITH_SHOCK, Estimate
from prodflow.estimation.uncertainty.sensitivity import RECORD, Sensitivity, Shift, shift_by_year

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

    def of_sums(self, weights: Array) -> Array | float:
        return self.shift.of_sums(weights)

    @property
    def words(self) -> dict[str, str | None]:
        """For each number that rests on it."""
        caveats = dict.fromkeys(filter(None, (*self.caveats, *sorted(self.shift.gaps))))
        return {"verdict": self.verdict, "note": "; ".join(caveats) or None}


class Stretches:
    """Some `rows` of an industry, laid out as a stretch for each year and a last one for all years."""

    def __init__(self, rows: Index, industry: "Industry") -> None:
        self.rows, self.year = rows, industry.year[rows]
        self._short_year, shape = self.year.astype(np.int16), (len(industry.years), industry.n_firms)
        present = np.bincount(self.year * shape[1] + industry.firm[rows], minlength=shape[0] * shape[1]).reshape(shape)
        years = present.any(axis=1)
        self.present: Index = np.vstack([present[years], present.sum(axis=0)])
        """Stretches by firms: the number of rows."""
        self.years: Index = np.append(industry.years[years], ALL_YEARS)
        self.sizes: Index = self.present.sum(axis=1)
        self.starts: Index = np.cumsum(self.sizes) - self.sizes
        self.n_firms: Index = np.asarray(np.count_nonzero(self.present, axis=1))

    def ranked(self, values: Array) -> tuple[Index, Array]:
        """From the values of `rows`: the stretches' rows and values, each in rising order."""
        pooled = values.argsort()
        order = np.concatenate([pooled.take(self._short_year.take(pooled).argsort(kind="stable")), pooled])
        return self.rows.take(order), values.take(order)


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
        self.frame, self.spec, self.settings = frame, spec, settings
        self.estimates = estimates
        """Of every estimator, after their review. Those that have numbers are also among the `fits`."""
        self.name: str = frame["industry"][0]
        self.firm: Index = frame["firm"].rle_id().to_numpy().astype(np.intp)
        self.n_firms = int(self.firm[-1]) + 1
        self.years, self.year = np.unique(frame["year"].to_numpy().astype(np.intp), return_inverse=True)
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
        return self.once(("level", name), lambda: np.nan_to_num(np.exp(self.column(name)), posinf=0.0))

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

    def by_year(self, *terms: Array | Mask) -> Array:
        """Terms by years: their sums."""
        return np.array([np.bincount(self.year, term, len(self.years)) for term in terms], dtype=np.float64)

    def stretches(self, known: Mask) -> Stretches:
        """Most quantities are known in the same rows."""
        return self.once(("stretches", known.tobytes()), lambda: Stretches(np.flatnonzero(known), self))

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


def _numbers(frame: pl.DataFrame, name: str) -> Array:
    column = frame.get_column(name, default=None)
    return np.full(frame.height, np.nan) if column is None else column.cast(pl.Float64).to_numpy()


class Fitted:
    """One estimator in one industry, row for row with it."""

    def __init__(self, industry: Industry, estimate: Estimate) -> None:
        # A proxy, since a cycle would keep every industry's arrays until the garbage collector comes by.
        self.industry: Industry = weakref.proxy(industry)
        self.estimate, self.spec = estimate, industry.spec
        self.keys = {"industry": industry.name, "estimator": estimate.estimator}
        rows, keys = estimate.firm_years, ["firm", "year"]
        self.words: dict[str, Any] = {name: rows[name][0] if name in rows else None for name in FIT_COLUMNS}
        if not all(rows[key].equals(industry.frame[key]) for key in keys):
            rows = industry.frame[keys].join(rows, on=keys, how="left", maintain_order="left")
        self.values: Callable[[str], Array] = cache(partial(_numbers, rows))
        """A column of the firm-years."""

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
        return Quantity(self.values("productivity"), self.sensitivity.productivity(), self.words["verdict"], caveats)

    @cached_property
    def productivity_with_shock(self) -> Quantity:
        values = self.values("productivity") + (self.values("shock") if self.has_shock else 0.0)
        shift = self.sensitivity.productivity_with_shock()
        return Quantity(values, shift, self.words["verdict"], (self.industry.productivity_caveat,))

    def elasticity(self, inputs: Sequence[str]) -> Array:
        return sum((self.values(f"elasticity_{name}") for name in inputs), np.zeros(len(self.industry.firm)))

    def _over(self, inputs: Sequence[str], log_divisor: Array, verdict: str | None) -> Quantity:
        """The inputs' total elasticity over something that is known."""
        elasticity = self.elasticity(inputs)
        caveat = "some elasticities not positive" if (elasticity <= 0).any() else None
        shift = self.sensitivity.log_elasticity(inputs, elasticity)
        return Quantity(markdowns.log_ratio(elasticity, log_divisor), shift, verdict, (caveat,))

    def marginal_revenue_product(self, name: str) -> Quantity:
        column = self.industry.column
        return self._over([name], column(name) - column(self.spec.sales), self.words["verdict"])

    def has_one_elasticity(self, name: str) -> bool:
        """Whether all rows have the same, or else none."""
        values = self.values(f"elasticity_{name}")
        return bool(np.fmin.reduce(values) == np.fmax.reduce(values))

    @cached_property
    def markup(self) -> Quantity:
        inputs = self.markup_inputs
        shift = self.sensitivity.model_markup(self.words["markup_input"])
        shift = shift or self.sensitivity.log_elasticity(inputs, self.elasticity(inputs)) - self.sensitivity.shock()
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
        shift = self.sensitivity.log_elasticity(self.markup_inputs, self.elasticity(self.markup_inputs))
        return replace(self.with_shock(name), shift=shift)

    @cached_property
    def markup_level(self) -> Quantity:
        """For means within years. It is not in logs, so that it keeps the rows whose elasticity is not positive.

        In such means the errors of the elasticity and the shock may all but cancel, and what the record leaves out of
        each would swamp the rest. So a year's markups move together, by the exact error of their sales-weighted mean.
        """
        level, industry = self.values("markup"), self.industry
        shift = shift_by_year(industry.firm, industry.year, *map(self.values, ERROR_COLUMNS))
        return replace(self.markup, values=level, shift=shift.times(np.nan_to_num(level, posinf=0.0, neginf=0.0)))

    @cached_property
    def markups_with_shock(self) -> tuple[Quantity, Quantity]:
        """From labour and from materials."""
        verdict, spec = self.words["verdict"], self.spec
        return (
            self._over(spec.labor, self.industry.column(LABOR_SHARE), verdict),
            self._over(spec.materials, self.industry.column(MATERIALS_SHARE), verdict),
        )

    @cached_property
    def markups_net_of_shock(self) -> tuple[Quantity, Quantity]:
        if not self.has_shock:
            return self.markups_with_shock
        shock, shift = self.values("shock"), self.sensitivity.shock()
        labor, materials = (replace(q, values=q.values - shock, shift=q.shift - shift) for q in self.markups_with_shock)
        return labor, materials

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
        labor, materials = self.markups_with_shock
        caveats = note, *labor.caveats, *materials.caveats
        return Quantity(
            labor.values - materials.values, labor.shift - materials.shift, verdict or labor.verdict, caveats
        )
