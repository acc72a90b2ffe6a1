"""An event's outcomes, row for row with the clean panel. Their values are read when needed, and few are held."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import numpy as np
import polars as pl
from pydantic_core import from_json

from prodflow.analysis.batches import Fits, measure
from prodflow.analysis.event_outcomes import ANALYSIS, FINDINGS, NET_OF_SHOCK, part
from prodflow.analysis.events.columns import EventColumns
from prodflow.analysis.events.fit_errors import NO_ERRORS, ElasticityErrors, IndustryShift
from prodflow.analysis.parts import Parts
from prodflow.analysis.pooling import merge_notes
from prodflow.analysis.ranges import OpenSet
from prodflow.arrays import Array, Mask
from prodflow.config.events import ESTIMATED, Event
from prodflow.data.panel import VALUE_ADDED
from prodflow.estimation.market_power.markups import inputs_of
from prodflow.estimation.result import Record
from prodflow.estimation.uncertainty.sensitivity import Sensitivity, shift_over_set
from prodflow.numerics.fixed_effects import renumber

_MONEY = ("revenue", VALUE_ADDED, "wage_bill", "materials_cost", "investment", "rd")


@dataclass(eq=False)
class EventOutcome:
    name: str
    estimator: str | None
    values: Callable[[], Array]
    known: Mask
    money: Callable[[], Array] | None = None
    """The log of the amount that moves in proportion to the outcome, if there is one."""
    note: str | None = None
    """What the numbers mean, where that is not plain."""
    in_logs: bool = True
    verdicts: pl.Series | None = None
    """For an estimator's outcome, on each industry's production function, in the order of their names."""
    mean_markups: Array | None = None
    """Likewise: those that its mean elasticities imply, on the scale of `OpenSet.markups`."""
    errors: ElasticityErrors = NO_ERRORS
    shock: Callable[[], Array] | None = None
    """The estimator's output shock, if it separates one; zero where it is unknown."""
    open_sets: Mapping[int, OpenSet] = field(default_factory=dict)
    """By industry, for an outcome at the centre of the bounds."""


def measure_fits(fits: Fits, event: Event, findings: pl.DataFrame | None) -> Parts:
    """What the workflow keeps for an event. `findings` stand in for those of fits that come as bare firm-years."""
    settings: dict[str, Any] = {NET_OF_SHOCK: [event.net_of_shock]}
    if findings is not None:
        settings[FINDINGS] = defaultdict(list)
        for row in findings.cast(pl.String).to_dicts():
            settings[FINDINGS][row["industry"], row["estimator"]].append(row)
    return Parts([measure(batch, [ANALYSIS]) for batch in fits.industries(settings)])


def read_outcomes(
    columns: EventColumns, event: Event, parts: Parts | None, labels: Sequence[str]
) -> tuple[list[EventOutcome], list[EventOutcome]]:
    """The event's, by name and then by estimator; and productivity and markups at the centre of the bounds."""
    spec, listed, reader = columns.spec, [], parts and _Reader(columns, parts, event.net_of_shock)
    # An outcome is followed by its difference from the baseline, which needs both again.
    recent: Any = reader and lru_cache(2)(reader.column)
    # At given inputs, a loss of productivity is the same proportional loss of output.
    sales = cache(partial(columns.numbers, spec.sales, "outcomes"))
    for name in dict.fromkeys(event.outcomes):
        money: Callable[[], Array] | None = sales if name in ("output", "productivity") else None
        if name not in ESTIMATED:
            values, is_role = partial(columns.numbers, name, "outcomes"), name in spec.columns
            money = money or (cache(values) if is_role and name in (*_MONEY, *spec.capital) else None)
            note = None if is_role else "as in the file, with no logarithm taken"
            listed.append(EventOutcome(name, None, values, np.isfinite(values()), money, note, is_role))
        elif reader:
            listed += [replace(reader.outcome(name, label, recent), money=money) for label in labels]
    return listed, [reader.outcome(name, None, recent) for name in ESTIMATED if reader and name in event.outcomes]


class _Reader:
    """Lays the industries' parts along the panel, which runs by industry, firm and year as they do."""

    def __init__(self, columns: EventColumns, parts: Parts, net_of_shock: bool) -> None:
        self.columns, self._parts, self._net = columns, parts, net_of_shock
        lengths, names = columns.plain("industry", "industry").rle().struct.unnest()
        runs = zip(names, lengths.cum_sum(), lengths, strict=True)
        self._places = {name: (i, slice(end - length, end)) for i, (name, end, length) in enumerate(runs)}
        self._year: Any = columns.groups("year", "year").astype(np.int16)
        for _, rows in self._places.values():
            self._year[rows] = renumber(self._year[rows])
        self._words, self._masks = defaultdict(list), dict[bytes, Mask]()
        for industry, rows, words in self._records("words"):
            self._words[words["name"], words["estimator"]].append((industry, rows, words))
        sets = {industry: OpenSet.from_record(row) for industry, _, row in self._records("set")}
        self._open_sets = dict(sorted(sets.items()))

    def _records(self, kind: str, label: str | None = None) -> Iterator[tuple[int, slice, Record]]:
        """Each with the number of its industry, and the panel's rows."""
        return ((*self._places[row["industry"]], row) for row in self._parts.records(part(self._net, kind, label)))

    def column(self, kind: str, label: str | None, stored_as: type = np.float64, unknown: float = np.nan) -> Array:
        values = np.full(len(self._year), unknown)
        for _, rows, row in self._records(kind, label):
            values[rows] = np.frombuffer(row["values"], stored_as)
        return values

    @cached_property
    def _inputs(self) -> dict[str, Any]:
        """In half the memory. They serve only for errors and ranges, whose seventh digit does not matter."""
        return {name: self.columns.numbers(name, name).astype(np.float32) for name in self.columns.spec.inputs}

    def outcome(self, name: str, label: str | None, recent: Callable[[str, str | None], Array]) -> EventOutcome:
        fitted, count = self._words[name, label], len(self._places)
        known, verdicts, markups = np.zeros(len(self._year), dtype=bool), [None] * count, np.full(count, np.nan)
        found: dict[int, Record] = {}
        for industry, rows, words in fitted:
            verdicts[industry], markups[industry] = words["verdict"], words.get("mean_markup")
            if words.get("known"):
                known[rows] = np.unpackbits(np.frombuffer(words["known"], np.uint8), count=rows.stop - rows.start)
                found[industry] = words
        notes = {words.get("note") for words in found.values()}
        if n_weak := sum(bool(words.get("weak")) for *_, words in fitted):
            notes.add(f"an elasticity is weakly identified in {n_weak} of {len(fitted)} industries")
        errors = ElasticityErrors(
            partial(self._shifts, name, label) if label else self._central_shifts,
            {industry: words["is_level"] for industry, words in found.items() if words["has_error"]},
            min(filter(None, (words.get("interval") for words in found.values())), default="wald"),
            not any(words["lacks_error"] for words in found.values()),
        )
        has_shock = part(self._net, "shock", label) in self._parts.names
        return EventOutcome(
            name,
            label,
            partial(recent, name, label),
            self._masks.setdefault(np.packbits(known).tobytes(), known),  # most outcomes have the same
            note=merge_notes(notes),
            verdicts=pl.Series(verdicts, dtype=pl.String),
            mean_markups=markups,
            errors=errors,
            open_sets=self._open_sets,
            shock=partial(self.column, "shock", label, np.float32, 0.0) if has_shock else None,
        )

    def _central_shifts(self, wanted: set[int]) -> Iterator[IndustryShift]:
        for industry, rows in (place for place in self._places.values() if place[0] in wanted):
            inputs = (own[rows] for own in self._inputs.values())
            yield industry, rows, shift_over_set(inputs, self._open_sets[industry].vertices[0])

    def _shifts(self, name: str, label: str, wanted: set[int]) -> Iterator[IndustryShift]:
        """Made again from the fits' records, since those of a whole census would not fit in memory."""
        for industry, rows, row in (own for own in self._records("error", label) if own[0] in wanted):
            inputs, year = {name: own[rows] for name, own in self._inputs.items()}, self._year[rows]
            productivity, elasticity = (
                np.frombuffer(row[key], np.float32) + np.zeros(len(year)) for key in ("productivity", "elasticity")
            )
            fit = Sensitivity(from_json(row["record"]) | {"influence": row["influence"]}, inputs, productivity, year)
            if name == "productivity":
                yield industry, rows, fit.productivity() if self._net else fit.productivity_with_shock()
            else:
                shift = fit.log_elasticity(inputs_of(row["markup_input"], self.columns.spec), elasticity)
                if self._net:
                    shift = fit.model_markup(row["markup_input"]) or shift - fit.shock
                yield industry, rows, shift
