"""Everything about an event's regression but the outcome, as arrays with one value per row of the clean panel."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from prodflow.analysis.events.columns import EventColumns, holds_numbers, numbers
from prodflow.analysis.events.treatment import assign_treatment, event_years, on_calendar
from prodflow.arrays import Array, Index, Mask
from prodflow.config.events import ESTIMATED, Event
from prodflow.data.panel import PanelSpec
from prodflow.data.periods import Calendar
from prodflow.errors import ConfigError
from prodflow.estimation.findings import Finding
from prodflow.numerics.fixed_effects import varies_within, without_singletons
from prodflow.numerics.polynomial import Polynomial, standardize


class Rows:
    """The rows still in use, and why the others are not."""

    def __init__(self, kept: Mask) -> None:
        self.kept = kept
        self.dropped: dict[str, int] = {}

    def require(self, condition: Mask, otherwise: str) -> None:
        if lost := int(np.count_nonzero(self.kept & ~condition)):
            self.kept = self.kept & condition
            self.dropped[otherwise] = lost


@dataclass(frozen=True)
class Design:
    event: Event
    rows: Rows
    firm: Index
    industry: Index
    """Numbered from 0, in the order of their names."""
    year: Index
    period: Index
    """The year on the event's own calendar."""
    treated: Mask
    factors: list[Index]
    clusters: Index
    weights: Array
    controls: dict[str, Array]
    findings: list[Finding]
    calendar: Calendar

    @cached_property
    def by_cluster(self) -> Index:
        """The rows in an order in which sums over a cluster are quick."""
        return np.argsort(self.clusters.astype(np.min_scalar_type(self.clusters.max())), kind="stable")

    @property
    def post(self) -> Mask:
        return self.period >= self.event.first_year

    def sample(self, outcome: Array) -> Rows:
        """The rows that one outcome's regression uses."""
        rows = Rows(self.rows.kept)
        rows.require(np.isfinite(outcome), "the outcome is missing, or has no logarithm")
        if self.event.balanced:
            n_years = np.count_nonzero(np.bincount(self.year, rows.kept))
            rows.require((np.bincount(self.firm, rows.kept) == n_years)[self.firm], "the firm lacks a year")
        rows.require(without_singletons(self.factors, rows.kept), "alone in a fixed effect's group")
        return rows


def check_event(panel: pl.DataFrame | pl.LazyFrame, spec: PanelSpec, event: Event) -> list[str]:
    """Raise `ConfigError` if the event cannot be measured on this panel; else return its warnings. Fits nothing."""
    columns = EventColumns(panel, spec)
    for name in event.outcomes:
        if name not in ESTIMATED:
            numbers(columns.logged(name, "outcomes"), "outcomes")
    return [finding.text for finding in build_design(columns, event).findings]


def build_design(columns: EventColumns, event: Event) -> Design:
    if event.start_column:
        raise ConfigError("the effects of an event with `start_column` cannot be estimated yet")
    event = on_calendar(event, columns.spec.calendar)
    flag, years = columns.condition(str(event.treated), "treated"), event_years(columns, event)
    rows = Rows(np.ones(len(flag), dtype=bool))
    if event.keep:
        rows.require(columns.condition(event.keep, "keep").fill_null(False).to_numpy(), "outside the event's `keep`")
    rows.require(years.is_not_null().to_numpy(), f"`{event.date_column}` is missing")
    groups = {term: columns.groups(term, "fixed_effects") for term in event.fixed_effects}
    controls = _controls(columns, event, groups)
    clusters = columns.groups(event.cluster, "cluster")
    for name, codes in (groups | {event.cluster: clusters}).items():
        rows.require(codes > 0, f"`{name}` is missing")
    for name, values in controls.items():
        rows.require(np.isfinite(values), f"the control `{name}` is missing")
    weights = numbers(columns.plain(event.weights, "weights"), "weights") if event.weights else np.ones(len(flag))
    rows.require(weights > 0, "the weight is missing, zero or negative")
    rows.require(flag.is_not_null().to_numpy(), "`treated` is unknown, as a value in it is missing")
    if not rows.kept.any():
        raise ConfigError("no row is left: " + "; ".join(f"{why} in {n} rows" for why, n in rows.dropped.items()))

    period = years.fill_null(event.first_year).to_numpy().astype(np.intp)
    treatment = assign_treatment(columns, event, flag.fill_null(False).to_numpy(), period, rows.kept)
    if "year" not in event.cluster:
        clusters = clusters[treatment.source]  # else one mover would make a whole comparison region count as treated
    factors = list(groups.values())
    for needed in (period - period.min(), treatment.treated.astype(np.intp)):
        if all(varies_within(codes[rows.kept], needed[rows.kept]).any() for codes in factors):
            factors.append(needed)
    design = Design(
        event=event,
        rows=rows,
        firm=columns.groups("firm", "firm"),
        industry=columns.groups("industry", "industry") - 1,
        year=columns.groups("year", "year") if isinstance(event.start, date) else period,
        period=period,
        treated=treatment.treated,
        factors=factors,
        clusters=_ordered_by_data(clusters, columns.logged("output", "output")),
        weights=weights,
        controls=controls,
        calendar=columns.spec.calendar,
        findings=treatment.findings + _check_clustering(columns, event, treatment.treated, clusters, rows.kept),
    )
    _check_comparison(design, groups)
    return design


def _controls(columns: EventColumns, event: Event, groups: dict[str, Index]) -> dict[str, Array]:
    """The numeric controls. Those that name categories join `groups`."""
    controls = {}
    for name in event.controls:
        series = columns.logged(name, "controls")
        if holds_numbers(series) and name != "region":
            controls[name] = numbers(series, "controls")
        else:
            groups[name] = columns.groups(name, "controls")
    if event.input_polynomial:
        names = ("capital", *(columns.spec.labor or ("labor",)))
        inputs = np.column_stack([numbers(columns.logged(name, "input_polynomial"), name) for name in names])
        basis = Polynomial(len(names), event.input_polynomial, constant=False)
        controls |= dict(zip(basis.names(names), basis.terms(standardize(inputs)).T, strict=True))
    return controls


def _ordered_by_data(clusters: Index, output: pl.Series) -> Index:
    """Clusters renumbered by their size and contents, so that renaming them changes no random draw."""
    largest = np.full(clusters.max() + 1, -np.inf)
    np.fmax.at(largest, clusters, numbers(output, "output"))
    return np.argsort(np.lexsort((largest, np.bincount(clusters))))[clusters]


def _check_clustering(columns: EventColumns, event: Event, treated: Mask, clusters: Index, rows: Mask) -> list[Finding]:
    """Warn when whole groups were treated, yet errors are clustered within them."""
    if np.ptp(clusters[rows]) == 0:
        raise ConfigError(f"`cluster: {event.cluster}` has a single value: cluster by a column that varies")
    for series in columns.mentioned(str(event.treated)):
        if series.dtype.is_float() and series.name != "region":
            continue
        groups = columns.groups(series.name, "treated")[rows]
        is_a_place = np.count_nonzero(np.bincount(groups)) > 3 and not varies_within(groups, treated[rows]).any()
        if is_a_place and varies_within(groups, clusters[rows]).any():
            message = (
                f"Treatment goes by `{series.name}`, but errors are clustered by `{event.cluster}`. They are too small "
                f"if firms with the same `{series.name}` share other shocks."
            )
            return [Finding("fine_clusters", "doubtful", (), message, f"Try `cluster: {series.name}`.")]
    return []


def _check_comparison(design: Design, groups: dict[str, Index]) -> None:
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
        if not varies_within(codes[rows], treated & post).any():
            raise ConfigError(
                f"the fixed effect `{term}` absorbs the event, since none of its groups holds both treated and "
                "untreated rows: leave it out of `fixed_effects`"
            )
