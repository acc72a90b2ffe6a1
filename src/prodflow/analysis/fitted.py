"""The fits of a run, one industry at a time: the panel's rows, an estimator's results, and their sampling error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import polars as pl

from prodflow.analysis.firm_years import FirmYears, Source
from prodflow.analysis.rows import ALL_YEARS
from prodflow.arrays import Array, Index, Mask
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, PanelSpec
from prodflow.estimation import markdowns
from prodflow.estimation.markups import inputs_of
from prodflow.estimation.result import Estimate
from prodflow.estimation.sensitivity import RECORD, Sensitivity, Shift

_MAY_USE_THE_WAGE_BILL = ("cost_share", "gnr")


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

    def __init__(self, rows: Index, fit: "Fitted") -> None:
        self.rows, self.year = rows, fit.year[rows]
        self._short_year, shape = self.year.astype(np.int16), (len(fit.years), fit.n_firms)
        present = np.bincount(self.year * fit.n_firms + fit.firm[rows], minlength=shape[0] * shape[1]).reshape(shape)
        years = present.any(axis=1)
        self.present: Index = np.vstack([present[years], present.sum(axis=0)])
        """Stretches by firms: the number of rows."""
        self.years: Index = np.append(fit.years[years], ALL_YEARS)
        self.sizes: Index = self.present.sum(axis=1)
        self.starts: Index = np.cumsum(self.sizes) - self.sizes
        self.n_firms: Index = np.asarray(np.count_nonzero(self.present, axis=1))

    def ranked(self, values: Array) -> tuple[Index, Array]:
        """From the values of `rows`: the stretches' rows and values, each in rising order."""
        pooled = values.argsort()
        order = np.concatenate([pooled.take(self._short_year.take(pooled).argsort(kind="stable")), pooled])
        return self.rows.take(order), values.take(order)


class Fits:
    """Rows run by industry, firm and year."""

    def __init__(self, panel: pl.DataFrame | pl.LazyFrame, spec: PanelSpec, source: Source) -> None:
        self.panel, self.spec = panel.lazy(), spec
        keys = self.panel.select("firm", "year", "industry").collect()
        firm, year, industry = pl.col("firm"), pl.col("year"), pl.col("industry")
        backwards = (firm < firm.shift()) | ((firm == firm.shift()) & (year < year.shift()))
        scattered = industry.rle().struct.field("value").is_duplicated().any()
        if keys.select(scattered | (backwards & (industry == industry.shift())).any()).item():
            self.panel, keys = self.panel.sort("industry", "firm", "year"), keys.sort("industry", "firm", "year")
        self.firm_years = FirmYears(keys, source)
        self.year: Index = keys["year"].to_numpy().astype(np.intp)
        self.firm: Index = keys["firm"].rle_id().to_numpy().astype(np.intp)
        starts = np.flatnonzero(np.diff(self.firm_years.industry, prepend=-1)).tolist()
        self._rows = {self.firm_years.industry[a]: slice(a, b) for a, b in pairwise([*starts, keys.height])}
        self._columns: dict[str, Array] = {}

    def column(self, name: str) -> Array:
        if name not in self._columns:
            self._columns[name] = self.panel.select(pl.col(name).cast(pl.Float64)).collect().to_series().to_numpy()
        return self._columns[name]

    @cached_property
    def sales(self) -> Array:
        """In levels; zero where unknown."""
        return np.nan_to_num(np.exp(self.column(self.spec.sales)), posinf=0.0)

    @cached_property
    def sales_shares(self) -> dict[str, float]:
        """Of each industry, in all years together."""
        totals = np.bincount(self.firm_years.industry, self.sales)
        return dict(zip(self.firm_years.industries, (totals / (totals.sum() or 1)).tolist(), strict=True))

    def tabulate(self, *tables: "Tabulation") -> list[pl.DataFrame]:
        """In one pass, so that each fit is read, and its errors are rebuilt, once for all tables."""
        for estimator in self.firm_years.estimators:
            self._add(estimator, tables)
        return [table.finish() for table in tables]

    def _add(self, estimator: str, tables: Sequence["Tabulation"]) -> None:
        """Its rows are freed on return, before the next estimator's are read."""
        columns = ["productivity", "shock", "markup", "markdown", *(f"elasticity_{name}" for name in self.spec.inputs)]
        own, estimates = self.firm_years.read(estimator, columns), self.firm_years.estimates(estimator)
        for number, words in enumerate(own.fits.to_dicts()):
            if words["fitted"]:
                rows = self._rows[number]
                values = {name: column[rows] for name, column in own.values.items()}
                fit = Fitted(self, estimator, rows, values, words, estimates.pop(words["industry"], None))
                for table in tables:
                    table.add(fit)


class Tabulation(Protocol):
    def add(self, fit: "Fitted") -> None: ...

    def finish(self) -> pl.DataFrame: ...


class Fitted:
    """One estimator in one industry. `firm` and `year` number the industry's firms and `years` from 0."""

    def __init__(
        self,
        fits: Fits,
        estimator: str,
        rows: slice,
        values: dict[str, Array],
        words: dict[str, Any],
        estimate: Estimate | None,
    ) -> None:
        self._fits, self._values, self._words = fits, values, words
        self.spec, self.rows = fits.spec, rows
        self.keys = {"industry": words["industry"], "estimator": estimator}
        self._method = estimate.method if estimate else estimator
        self.firm: Index = fits.firm[rows] - fits.firm[rows.start]
        self.n_firms = int(self.firm[-1]) + 1
        first = fits.year[rows].min()
        present = np.bincount(fits.year[rows] - first) > 0
        self.years: Index = np.flatnonzero(present) + first
        self.year: Index = (np.cumsum(present) - 1)[fits.year[rows] - first]
        (stored,) = estimate.records.get(RECORD, [None]) if estimate else [None]
        # A panel that was filtered since the fit no longer lines up with the record's firms.
        if stored and (stored["n_rows"], stored["n_firms"]) != (len(self.firm), self.n_firms):
            stored = None
        inputs = {name: self.column(name) for name in self.spec.inputs if stored}
        self._sensitivity = Sensitivity(stored, inputs, values["productivity"], self.year)
        self._stretches: dict[bytes, Stretches] = {}

    def column(self, name: str) -> Array:
        return self._fits.column(name)[self.rows]

    @property
    def sales(self) -> Array:
        return self._fits.sales[self.rows]

    def stretches(self, known: Mask) -> Stretches:
        """Most quantities are known in the same rows."""
        if (key := known.tobytes()) not in self._stretches:
            self._stretches[key] = Stretches(np.flatnonzero(known), self)
        return self._stretches[key]

    @cached_property
    def has_shock(self) -> bool:
        return bool(np.isfinite(self._values["shock"]).any())

    @cached_property
    def productivity(self) -> Quantity:
        caveats = self._revenue_productivity, None if self.has_shock else "includes output shock"
        return Quantity(self._values["productivity"], self._sensitivity.productivity(), self._words["verdict"], caveats)

    @cached_property
    def productivity_with_shock(self) -> Quantity:
        values = self._values["productivity"] + (self._values["shock"] if self.has_shock else 0.0)
        shift = self._sensitivity.productivity_with_shock()
        return Quantity(values, shift, self._words["verdict"], (self._revenue_productivity,))

    @property
    def _revenue_productivity(self) -> str | None:
        return None if self.spec.firm_prices else "revenue productivity, which moves with the firm's price too"

    def _over(self, inputs: Sequence[str], log_divisor: Array, verdict: str | None) -> Quantity:
        """The inputs' total elasticity over something that is known."""
        elasticity = sum((self._values[f"elasticity_{name}"] for name in inputs), np.zeros(len(self.firm)))
        caveat = "some elasticities not positive" if (elasticity <= 0).any() else None
        shift = self._sensitivity.log_elasticity(inputs, elasticity)
        return Quantity(markdowns.log_ratio(elasticity, log_divisor), shift, verdict, (caveat,))

    def marginal_revenue_product(self, name: str) -> Quantity:
        return self._over([name], self.column(name) - self.column(self.spec.sales), self._words["verdict"])

    def has_one_elasticity(self, name: str) -> bool:
        """Whether all rows have the same, or else none."""
        values = self._values[f"elasticity_{name}"]
        return bool(np.fmin.reduce(values) == np.fmax.reduce(values))

    @cached_property
    def markup(self) -> Quantity:
        level, label = self._values["markup"], self._words["markup_input"]
        shift = self._over(inputs_of(label or "", self.spec), 0 * level, None).shift - self._sensitivity.shock()
        words = self._words["markup_verdict"], (self._words["markup_note"],)
        return Quantity(markdowns.log_ratio(level, np.zeros(1)), shift, *words)

    @cached_property
    def markups_with_shock(self) -> tuple[Quantity, Quantity]:
        """From labour and from materials."""
        verdict, spec = self._words["verdict"], self.spec
        return (
            self._over(spec.labor, self.column(LABOR_SHARE), verdict),
            self._over(spec.materials, self.column(MATERIALS_SHARE), verdict),
        )

    @cached_property
    def markups_net_of_shock(self) -> tuple[Quantity, Quantity]:
        if not self.has_shock:
            return self.markups_with_shock
        shock, shift = self._values["shock"], self._sensitivity.shock()
        labor, materials = (replace(q, values=q.values - shock, shift=q.shift - shift) for q in self.markups_with_shock)
        return labor, materials

    @property
    def was_tested(self) -> bool:
        """Whether the markdown's verdict already allows for Raval's test. Those of earlier releases have none."""
        return bool(self._words["markdown_verdict"])

    def elasticities_differ(self) -> bool:
        """Whether that of a flexible input differs between the firms of some year."""
        return any(markdowns.differs_within(self._values[f"elasticity_{n}"], self.year) for n in self.spec.flexible)

    @cached_property
    def markdown(self) -> Quantity:
        """All NaN where it is refused, with the reason as its caveat."""
        verdict, note = self._words["markdown_verdict"], self._words["markdown_note"]
        reason = markdowns.obstacle(self.spec)
        if not reason and verdict and np.isnan(self._values["markdown"]).all():
            reason = note or "no row has positive elasticities and both costs"
        elif not reason and not verdict and self._method in _MAY_USE_THE_WAGE_BILL:
            reason = "this estimate is too old to tell whether labour's elasticity was read off the wage bill"
        if reason:
            return Quantity(np.full(len(self.firm), np.nan), Shift(), "unusable", (reason,))
        labor, materials = self.markups_with_shock
        caveats = note, *labor.caveats, *materials.caveats
        return Quantity(
            labor.values - materials.values, labor.shift - materials.shift, verdict or labor.verdict, caveats
        )
