"""An event's outcomes, row for row with the clean panel."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from prodflow.analysis.batches import Fits
from prodflow.analysis.events.columns import EventColumns, numbers
from prodflow.analysis.events.fit_errors import FitErrors, IndustryError, Rows
from prodflow.analysis.fitted import Fitted, Industry, Quantity
from prodflow.analysis.pooling import merge_notes, names_any
from prodflow.analysis.ranges import OpenSet, central
from prodflow.arrays import Array, Index
from prodflow.config.events import ESTIMATED, Event
from prodflow.data.panel import SHARE, VALUE_ADDED
from prodflow.estimation.findings import CAUSES, MARKUP, worst
from prodflow.estimation.result import Record
from prodflow.estimation.uncertainty.sensitivity import RECORD, Shift, shift_over_set

_MONEY = ("revenue", VALUE_ADDED, "wage_bill", "materials_cost", "investment", "rd")
_ROW = ":row"


@dataclass
class Outcome:
    name: str
    estimator: str | None
    values: Array
    money: Array | None = None
    """The log of the amount that moves in proportion to the outcome, if there is one."""
    note: str | None = None
    """What the numbers mean, where that is not plain."""
    in_logs: bool = True
    verdicts: pl.Series | None = None
    """For an estimator's outcome, on each industry's production function, in the order of their names."""
    errors: FitErrors = field(default_factory=FitErrors)
    shock: Any = None
    """The estimator's output shock, if it separates one; zero where it is unknown."""


@dataclass
class Outcomes:
    listed: list[Outcome]
    """In the order of the event's `outcomes`, and within each in that of the estimators."""
    central: list[Outcome] = field(default_factory=list)
    """Productivity and markups at the centre of the bounds."""
    open_sets: dict[int, OpenSet] = field(default_factory=dict)
    """By industry."""
    mean_markups: dict[str, Array] = field(default_factory=dict)
    """By estimator and industry: those that its mean elasticities imply, on the scale of `OpenSet.markups`."""


def read_outcomes(
    columns: EventColumns,
    event: Event,
    fits: Fits | None,
    estimators: Sequence[str],
    findings: pl.DataFrame | None,
    open_sets: Mapping[str, OpenSet] | None,
) -> Outcomes:
    """`findings` stand in for those of fits that come as bare firm-years."""
    spec, names = columns.spec, dict.fromkeys(event.outcomes)
    # At given inputs, a loss of productivity is the same proportional loss of output.
    sales = numbers(columns.logged(spec.sales, "outcomes"), "outcomes")
    found = Outcomes([])
    if fits is not None and event.needs_estimates:
        found = _Reader(columns, event, estimators, findings, sales).read(fits, open_sets)
    for name in [name for name in names if name not in ESTIMATED]:
        values = numbers(columns.logged(name, "outcomes"), "outcomes")
        is_role = name in spec.columns
        money = sales if name == "output" else values if is_role and name in (*_MONEY, *spec.capital) else None
        note = None if is_role else "as in the file, with no logarithm taken"
        found.listed.append(Outcome(name, None, values, money, note, is_role))
    found.listed.sort(key=lambda outcome: list(names).index(outcome.name))
    return found


class _Gathered:
    """One outcome of one estimator, as its industries come in."""

    def __init__(self, n_rows: int, n_industries: int) -> None:
        self.values = np.full(n_rows, np.nan)
        self.verdicts: list[str | None] = [None] * n_industries
        self.errors: list[IndustryError] = []
        self.notes: set[str | None] = set()
        self.gaps: frozenset[str] = frozenset()
        self.kinds: set[str] = set()
        self.weak = 0

    def add(self, quantity: Quantity, error: IndustryError) -> None:
        self.values[error.rows], self.verdicts[error.industry] = quantity.values, quantity.verdict
        if np.isfinite(quantity.values).any():
            self.notes.update(quantity.caveats)
            self.gaps |= quantity.shift.gaps
            if error.shift is not Shift:
                self.errors.append(error)
            if (others := quantity.shift.alternatives) and (others.is_set or not error.is_level):
                self.kinds.add("bounds" if others.is_set else "widened")

    def outcome(self, name: str, label: str | None, money: Array | None, shock: Array | None) -> Outcome:
        fitted = len(self.verdicts) - self.verdicts.count(None)
        weak = f"an elasticity is weakly identified in {self.weak} of {fitted} industries" if self.weak else None
        note, verdicts = merge_notes([*self.notes, *self.gaps, weak]), pl.Series(self.verdicts, dtype=pl.String)
        errors = FitErrors(self.errors, self.gaps, min(self.kinds, default="wald"))
        return Outcome(name, label, self.values, money, note, True, verdicts, errors, shock)


class _Reader:
    def __init__(
        self, columns: EventColumns, event: Event, labels: Sequence[str], findings: pl.DataFrame | None, sales: Array
    ) -> None:
        self._columns, self._net, self._labels, self._sales = columns, event.net_of_shock, labels, sales
        self._names = [name for name in ESTIMATED if name in event.outcomes]
        self._industry = columns.groups("industry", "industry") - 1
        sizes = len(self._industry), int(self._industry.max()) + 1
        self._gathered = {(name, label): _Gathered(*sizes) for name in self._names for label in (*labels, None)}
        self._shocks: dict[str | None, Array] = {}
        self._found = Outcomes([], mean_markups={label: np.full(sizes[1], np.nan) for label in labels})
        self._findings: dict[tuple[str, str], list[Record]] = {}
        for row in [] if findings is None else findings.cast(pl.String).to_dicts():
            self._findings.setdefault((row["industry"], row["estimator"]), []).append(row)
        self._knows_findings = findings is not None

    def read(self, fits: Fits, open_sets: Mapping[str, OpenSet] | None) -> Outcomes:
        self._open_sets = open_sets
        for industry in self._industries(fits):
            rows = industry.frame[_ROW].to_numpy().astype(np.intp)
            firsts = rows[np.flatnonzero(np.diff(industry.firm, prepend=-1))]
            own: Rows = slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows
            place = partial(IndustryError, int(self._industry[rows[0]]), own, firsts)
            self._add_central(industry, place)
            for fit in industry.fits:
                if fit.estimate.estimator in self._labels:
                    self._add(fit, place)
        for (name, label), own_rows in self._gathered.items():
            outcome = own_rows.outcome(
                name, label, self._sales if name == "productivity" else None, self._shocks.get(label)
            )
            (self._found.listed if label else self._found.central).append(outcome)
        return self._found

    def _industries(self, fits: Fits) -> Iterator[Industry]:
        spec = self._columns.spec
        wanted = {"firm", "year", "industry", "output", spec.sales, "sampling_weight", *spec.inputs}
        names = [name for name in spec.columns if name in wanted or name.startswith(SHARE)]
        panel = self._columns.panel.select(names).with_row_index(_ROW).collect()
        return (industry for batch in replace(fits, panel=panel).industries() for industry in batch)

    def _add_central(self, industry: Industry, place: Callable[..., IndustryError]) -> None:
        if own := central(industry, self._open_sets):
            for name in own.outcomes.keys() & self._names:
                again = partial(shift_over_set, _held_inputs(industry).values(), industry.n_firms, own.open.vertices[0])
                error = place(again if name == "productivity" else Shift)
                self._gathered[name, None].add(own.outcomes[name], error)
                self._found.open_sets[error.industry] = own.open

    def _add(self, fit: Fitted, place: Callable[..., IndustryError]) -> None:
        label = fit.estimate.estimator
        findings = fit.estimate.records.get("findings")
        if findings is None and self._knows_findings:
            findings = self._findings.get((fit.industry.name, label), [])
        for name in self._names:
            quantity = getattr(fit, name) if self._net else fit.with_shock(name)
            error = place(_rebuilder(fit, name, quantity, self._net))
            if name == "markup":
                error = error._replace(is_level=not self._net and all(map(fit.has_one_elasticity, fit.markup_inputs)))
                quantity = replace(quantity, verdict=_on_changes(fit, findings))
            else:
                causes = (CAUSES.get(row["code"]) for row in findings or () if row["severity"] != "note")
                self._gathered[name, label].weak += any(own and own.kind == "identification" for own in causes)
            self._gathered[name, label].add(quantity, error)
        if fit.has_shock:
            if label not in self._shocks:
                self._shocks[label] = np.zeros(len(self._sales), np.float32)
            self._shocks[label][error.rows] = np.nan_to_num(fit.values("shock"))
        if (own := self._found.open_sets.get(error.industry)) and own.per_markup is not None:
            self._found.mean_markups[label][error.industry] = _mean_markup(fit, own.per_markup)


def _mean_markup(fit: Fitted, per_markup: Array) -> float:
    used: Index = np.flatnonzero(per_markup)
    total = sum(fit.values(f"elasticity_{fit.spec.inputs[j]}") * per_markup[j] for j in used)
    return float(np.nanmean(total)) if np.isfinite(total).any() else np.nan


def _held_inputs(industry: Industry) -> dict[str, Any]:
    """In half the memory. They serve only for errors and ranges, whose seventh digit does not matter."""
    names = industry.spec.inputs
    return industry.once("held inputs", lambda: {name: industry.column(name).astype(np.float32) for name in names})


def _rebuilder(fit: Fitted, name: str, quantity: Quantity, net_of_shock: bool) -> Callable[[], Shift]:
    """It keeps the fit's stored record and the inputs, which all estimators share, and not what follows from them."""
    if not fit.estimate.records.get(RECORD):
        return Shift
    if net_of_shock:
        shift = quantity.shift
        return lambda: shift
    industry = fit.industry
    year = industry.once("held years", partial(industry.year.astype, np.int16))
    again = fit.sensitivity.without_shock(_held_inputs(industry), year)
    if name == "productivity":
        return lambda: again().productivity_with_shock()
    inputs = fit.markup_inputs
    elasticity: Any = fit.elasticity(inputs).astype(np.float32)
    if all(map(fit.has_one_elasticity, inputs)):
        elasticity = np.broadcast_to(np.fmax.reduce(elasticity), elasticity.shape)
    return lambda: again().log_elasticity(inputs, elasticity)


def _on_changes(fit: Fitted, findings: Sequence[Record] | None) -> str | None:
    """The verdict on changes in a fit's log markups.

    What only puts their level in doubt, as revenue data do, cancels out of a change. A method that assumes the level
    may assume the change away too, so that doubt stays. So do all doubts about the elasticities, and a rejection by
    Raval's test, which is about how markups differ between firms.
    """
    verdict, label = fit.words["markup_verdict"], fit.words["markup_input"]
    if findings is None or not (verdict and label):
        return str(verdict) if verdict else None
    own = [row for row in findings if names_any(row["inputs"], [*fit.markup_inputs, MARKUP + label])]
    doubts = [row["severity"] for row in own if row["severity"] != "note" and CAUSES[row["code"]].kind != "markup"]
    if any(row["code"] in ("assumed_markup", "markups_disagree") for row in own):
        doubts.append("doubtful")
    return worst(doubts)


def money_per_year(effect: float, amounts: Array, n_years: float) -> float:
    """What the treated had, less what they would have had without an effect of that many log points."""
    return float(amounts.sum() * -np.expm1(-effect) / n_years)
