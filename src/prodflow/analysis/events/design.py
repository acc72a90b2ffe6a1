"""Everything about an event's regression but the outcome, as arrays with one value per row of the clean panel."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from prodflow.analysis.events.columns import EventColumns, holds_numbers, numbers
from prodflow.analysis.events.treatment import assign_treatment, event_years, on_calendar
from prodflow.arrays import Array, Index, Mask
from prodflow.config.events import Event
from prodflow.errors import ConfigError
from prodflow.estimation.findings import Finding
from prodflow.estimation.thresholds import MISSING_OUTCOMES
from prodflow.numerics.fixed_effects import varies_within, without_singletons
from prodflow.numerics.polynomial import Polynomial, standardize

_NOT_KEPT = "outside the event's `keep`"


class EventSample:
    """The rows still in use, and why the others are not."""

    def __init__(self, kept: Mask) -> None:
        self.kept = kept
        self.dropped: dict[str, int] = {}

    def require(self, condition: Mask, otherwise: str) -> None:
        if lost := int(np.count_nonzero(self.kept & ~condition)):
            self.kept = self.kept & condition
            self.dropped[otherwise] = lost

    @property
    def findings(self) -> list[Finding]:
        """On the rows that lack a value. The counts stay out of the words, which an archive shows in any case."""
        if not (lost := {why: count for why, count in self.dropped.items() if why != _NOT_KEPT}):
            return []
        many = sum(lost.values()) > MISSING_OUTCOMES * (sum(lost.values()) + self.kept.sum())
        message = f"{'Many' if many else 'Some'} rows are left out because {', or '.join(lost)}."
        cure = "Fill in what is missing with `derive`, or leave those rows out with the event's `keep`."
        return [Finding("missing_outcomes", "doubtful" if many else "note", (), message, cure)]

    def refuse_if_empty(self) -> None:
        if not self.kept.any():
            raise ConfigError("no row is left: " + "; ".join(f"{why} in {n} rows" for why, n in self.dropped.items()))


class Layout:
    """What both kinds of event know of each row. Groups are numbered, and industries from 0 in their names' order."""

    year: Index
    period: Index
    """The year on the event's own calendar."""
    findings: list[Finding]

    def __init__(self, columns: EventColumns, event: Event) -> None:
        roles, survey, owner = columns.spec.columns, "sampling_weight", "enterprise"
        self.event, self.calendar, self.rows = event, columns.spec.calendar, kept_rows(columns, event)
        self.firm = columns.groups("firm", "firm")
        self.industry: Any = columns.groups("industry", "industry").astype(np.int32) - 1
        self.clusters = columns.groups(event.cluster, "cluster")
        self.enterprise = columns.groups(owner, owner) if owner in roles else None
        self.sampling_weight = columns.numbers(survey, survey) if survey in roles else None
        self.weights: Array = np.broadcast_to(1.0, len(self.firm))
        """The event's own, times the survey's unless it names these."""
        if event.weights:
            self.weights = numbers(columns.plain(event.weights, "weights"), "weights")
        if self.sampling_weight is not None and not np.array_equal(self.sampling_weight, self.weights):
            self.weights = self.weights * self.sampling_weight
        self._samples: dict[bytes, EventSample] = {}

    def count_firms(self, rows: Mask, groups: Index | int, n_groups: int) -> Index:
        """In each group, among these rows: the number of firms, or that of their enterprises if it is lower."""
        counts = []
        for codes in [self.firm] if self.enterprise is None else [self.firm, self.enterprise]:
            seen = np.zeros((n_groups, codes.max() + 1), dtype=bool)
            seen.ravel()[(groups * seen.shape[1] + codes)[rows]] = True
            counts.append(np.count_nonzero(seen, axis=1))
        return np.min(counts, axis=0)

    def share_missing(self, known: Mask) -> float:
        return np.count_nonzero(self.rows.kept & ~known) / np.count_nonzero(self.rows.kept)

    def sample(self, known: Mask) -> EventSample:
        """The rows that an outcome can use, which has a value in these. Most outcomes have the same."""
        if (key := np.packbits(known).tobytes()) not in self._samples:
            self._samples[key] = rows = EventSample(self.rows.kept)
            rows.require(known, "the outcome is missing, or has no logarithm")
            self._narrow(rows)
        return self._samples[key]

    def _narrow(self, rows: EventSample) -> None:
        if self.event.balanced:
            rows.require(in_all_years(self.firm, self.year, rows.kept), "the firm lacks a year")

    def _check_clustering(self, columns: EventColumns, places: list[pl.Series], treated: Mask | Index) -> list[Finding]:
        """Warn when whole groups of one of `places` were treated, yet errors are clustered within them."""
        rows, cluster = self.rows.kept, self.event.cluster
        if np.count_nonzero(np.bincount(self.clusters, rows)) == 1:
            raise ConfigError(f"`cluster: {cluster}` has a single value: cluster by a column that varies")
        for name in (own.name for own in places if not own.dtype.is_float() or own.name == "region"):
            groups = columns.groups(name, "treated")
            is_a_place = (
                np.count_nonzero(np.bincount(groups, rows)) > 3 and not varies_within(groups, treated, rows).any()
            )
            if is_a_place and varies_within(groups, self.clusters, rows).any():
                message = (
                    f"Treatment goes by `{name}`, but errors are clustered by `{cluster}`. They are too small if firms "
                    f"with the same `{name}` share other shocks."
                )
                return [Finding("fine_clusters", "doubtful", (), message, f"Try `cluster: {name}`.")]
        return []


def by_sample(samples: Sequence[Mask]) -> Iterator[tuple[Mask, list[int]]]:
    """Each distinct sample, with the positions at which it occurs."""
    positions: dict[bytes, list[int]] = {}
    for i, rows in enumerate(samples):
        positions.setdefault(np.packbits(rows).tobytes(), []).append(i)
    return ((samples[found[0]], found) for found in positions.values())


def in_all_years(firm: Index, year: Index, rows: Mask) -> Mask:
    """By row: its firm has one of `rows` in every year that has any."""
    return (np.bincount(firm, rows) == len(np.unique(year[rows])))[firm]


class EventDesign(Layout):
    """Of an event with one start."""

    def __init__(self, columns: EventColumns, event: Event) -> None:
        super().__init__(columns, event := on_calendar(event, columns.spec.calendar))
        rows, flag, years = self.rows, columns.condition(str(event.treated), "treated"), event_years(columns, event)
        rows.require(years.is_not_null().to_numpy(), f"`{event.date_column}` is missing")
        groups = {term: columns.groups(term, "fixed_effects") for term in event.fixed_effects}
        self.controls = read_controls(columns, event, groups) | input_polynomial(columns, event)
        for name, codes in (groups | {event.cluster: self.clusters}).items():
            rows.require(codes > 0, f"`{name}` is missing")
        for name, values in self.controls.items():
            rows.require(np.isfinite(values), f"the control `{name}` is missing")
        rows.require(self.weights > 0, "the weight is missing, zero or negative")
        rows.require(flag.is_not_null().to_numpy(), "`treated` is unknown, as a value in it is missing")
        rows.refuse_if_empty()

        self.period = period = years.fill_null(event.first_year).to_numpy().astype(np.intp)
        self.year = columns.groups("year", "year") if isinstance(event.start, date) else period
        self.post, self.periods = period >= event.first_year, np.arange(period.min(), period.max() + 1)
        self.treated, source, doubts = assign_treatment(
            columns, event, flag.fill_null(False).to_numpy(), period, rows.kept
        )
        if "year" not in event.cluster:
            # Otherwise one mover would make a whole comparison region count as treated.
            self.clusters = self.clusters[source]
        self.clusters = _ordered_by_data(self.clusters, columns.numbers("output", "output"))
        self.factors = list(groups.values())
        for needed in (period - period.min(), self.treated):
            if all(varies_within(codes, needed, rows.kept).any() for codes in self.factors):
                self.factors.append(needed.astype(np.intp))
        mentioned = columns.mentioned(str(event.treated)).get_columns()
        self.findings = rows.findings + doubts + self._check_clustering(columns, mentioned, self.treated)
        _check_comparison(self, groups)

    @cached_property
    def absorbs_industry(self) -> bool:
        return any(not varies_within(codes, self.industry).any() for codes in self.factors)

    def _narrow(self, rows: EventSample) -> None:
        super()._narrow(rows)
        rows.require(without_singletons(self.factors, rows.kept), "alone in a fixed effect's group")


def kept_rows(columns: EventColumns, event: Event) -> EventSample:
    rows = EventSample(np.ones(len(columns.groups("firm", "firm")), dtype=bool))
    if event.keep:
        rows.require(columns.condition(event.keep, "keep").fill_null(False).to_numpy(), _NOT_KEPT)
    return rows


def read_controls(columns: EventColumns, event: Event, groups: dict[str, Index]) -> dict[str, Array]:
    """The numeric controls. Those that name categories join `groups`."""
    controls = {}
    for name in event.controls:
        series = columns.logged(name, "controls")
        if holds_numbers(series) and name != "region":
            controls[name] = numbers(series, "controls")
        else:
            groups[name] = columns.groups(name, "controls")
    return controls


def input_polynomial(columns: EventColumns, event: Event) -> dict[str, Array]:
    if not event.input_polynomial:
        return {}
    names = columns.spec.capital + columns.spec.labor
    inputs = np.column_stack([columns.numbers(name, name) for name in names])
    basis = Polynomial(len(names), event.input_polynomial, constant=False)
    return dict(zip(basis.names(names), basis.terms(standardize(inputs)).T, strict=True))


def _ordered_by_data(clusters: Index, output: Array) -> Index:
    """Clusters renumbered by their size and contents, so that renaming them changes no random draw."""
    largest = np.full(clusters.max() + 1, -np.inf)
    np.fmax.at(largest, clusters, output)
    return np.argsort(np.lexsort((largest, np.bincount(clusters))))[clusters]


def _check_comparison(design: EventDesign, groups: dict[str, Index]) -> None:
    event, rows = design.event, design.rows.kept
    treated, post, period = design.treated[rows], design.post[rows], design.period[rows]
    if post.all() or not post.any():
        start, first, last = (design.calendar.label(year) for year in (event.first_year, period.min(), period.max()))
        raise ConfigError(
            f"`start` is in {start}, but the data run from {first} to {last}: an effect needs years "
            "both before and after the event"
        )
    if treated.all():
        raise ConfigError(f"`{event.treated}` holds for every firm, which leaves none to compare with")
    for group, members in (("treated", treated), ("untreated", ~treated)):
        for time, when in (("before", ~post), ("after", post)):
            if not (members & when).any():
                raise ConfigError(f"no {group} firm is observed {time} the event: check `treated` and `start`")
    if event.reference is not None and event.reference not in period[treated]:
        raise ConfigError(f"no treated firm is observed in the `reference` year, {event.reference}: choose another")
    for term, codes in groups.items():
        if not varies_within(codes, design.treated & design.post, rows).any():
            raise ConfigError(
                f"the fixed effect `{term}` absorbs the event, since none of its groups holds both treated and "
                "untreated rows: leave it out of `fixed_effects`"
            )
