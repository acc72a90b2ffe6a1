"""Everything about a staggered event but the outcome, as arrays with one value per row of the clean panel."""

import numpy as np

from prodflow.analysis.events.columns import EventColumns
from prodflow.analysis.events.design import Layout, input_polynomial, read_controls
from prodflow.analysis.events.starts import NEVER, Starts, read_starts
from prodflow.analysis.events.treatment import last_before_start
from prodflow.arrays import Array, Index, Mask
from prodflow.config.events import Event
from prodflow.data.origin import counted, listing
from prodflow.errors import ConfigError
from prodflow.estimation.findings import Finding
from prodflow.numerics.fixed_effects import varies_within

NEVER_TREATED, NOT_YET_TREATED = "never_treated", "not_yet_treated"


class CohortDesign(Layout):
    def __init__(self, columns: EventColumns, event: Event) -> None:
        super().__init__(columns, event)
        firm, rows, calendar, starts = self.firm, self.rows, self.calendar, read_starts(columns, event)
        within, across = _split_fixed_effects(event)
        if "year" in _names(event.cluster):
            raise ConfigError(
                f"with `start_column`, `cluster: {event.cluster}` would split each firm: leave out `year`"
            )
        self.units = columns.groups("^".join(within), "fixed_effects")
        """Changes are taken between rows of one unit: the firm, or a spell of it such as `firm^industry`."""
        self.inputs = list(input_polynomial(columns, event).values())
        """The terms of `input_polynomial`, whose changes are controlled for."""
        rows.require(self.units > 0, f"`{'^'.join(within)}` is missing")
        rows.require(self.clusters > 0, f"`{event.cluster}` is missing")
        rows.require(_complete(self.inputs, len(firm)), "an input of `input_polynomial` is missing")
        rows.refuse_if_empty()
        self.findings = starts.findings + rows.findings + _check_starts(event, starts, firm, rows.kept)

        self.period = columns.plain("year", "year").to_numpy().astype(np.intp)
        time = calendar.count(self.period)
        self.year = time - time.min()
        """The period, counted from 0 so that it rises by one."""
        self.start = np.where(starts.first < NEVER, calendar.count(starts.first) - time.min(), NEVER)
        """The firm's first treated period on that count, or `NEVER`."""
        self.ever_treated = starts.first <= self.period[rows.kept].max()
        self._leave_out_always_treated(starts.first)
        self.control_group = _control_group(event, starts.first[rows.kept], self.ever_treated[rows.kept], self.findings)

        categories: dict[str, Index] = {}
        self.controls = list(read_controls(columns, event, categories).values())
        """Read in the base period."""
        names = "^".join(dict.fromkeys([*across, *categories]))
        self.strata = columns.groups(names, "fixed_effects") if names else np.ones(len(firm), dtype=np.intp)
        """Firms are compared within these groups."""
        self.can_be_base = (self.strata > 0) & (self.weights > 0) & _complete(self.controls, len(firm))
        if not (self.can_be_base & rows.kept).any():
            raise ConfigError(
                "no row has all of `fixed_effects`, `controls` and a positive weight: check those columns"
            )
        cohort = np.where(self.ever_treated, self.start, NEVER)
        if names and not varies_within(self.strata, cohort, rows.kept)[1:].any():
            raise ConfigError(
                f"firms with the same `{names}` all start together, which leaves none to compare with: leave it out of "
                "`fixed_effects` and `controls`, as in `fixed_effects: [firm, year]`"
            )
        since_start = self.year - np.where(self.start < NEVER, self.start, 0)
        self.clusters = _one_cluster_a_firm(self.clusters, firm, since_start, rows.kept)
        places = [columns.plain(name, "cluster") for name in ("region", "industry") if name in columns.spec.columns]
        self.findings += self._check_clustering(columns, places, self.start)

    def _leave_out_always_treated(self, first: Index) -> None:
        kept, period, label = self.rows.kept, self.period, self.calendar.label
        seen_untreated = (np.bincount(self.firm, kept & (period < first)) > 0)[self.firm]
        if not (kept & self.ever_treated & seen_untreated).any():
            given = [label(own) for own in np.unique(first[kept]) if own != NEVER]
            raise ConfigError(
                "no firm is observed before a start that falls within the data, which run from "
                f"{label(period[kept].min())} to {label(period[kept].max())}. The starts in "
                f"`{self.event.start_column}` are: {listing(given) if given else 'none'}"
            )
        for text, rows in (
            ("Firms that are treated from their first row on are left out", ~seen_untreated),
            (
                "Firms whose treatment starts after the last year count as never treated",
                ~self.ever_treated & (first < NEVER),
            ),
        ):
            if count := len(np.unique(self.firm[kept & rows])):
                self.findings.append(Finding("specification", "note", (), f"{text} ({counted(count, 'firm')})."))
        self.rows.require(seen_untreated, "the firm is treated from its first row on")

    def cohort_label(self, start: int) -> int:
        return int(self.calendar.shift(int(self.period[0]), start - int(self.year[0])))

    @property
    def summary(self) -> str:
        kept = np.flatnonzero(self.rows.kept)
        firms = kept[np.unique(self.firm[kept], return_index=True)[1]]
        starts, sizes = np.unique(self.start[firms[self.ever_treated[firms]]], return_counts=True)
        span = " to ".join(dict.fromkeys(self.calendar.label(self.cohort_label(starts[i])) for i in (0, -1)))
        return (
            f"{counted(int(sizes.sum()), 'treated firm')} in {counted(len(sizes), 'cohort')} ({span}; the smallest has "
            f"{sizes.min():,}), and {len(firms) - sizes.sum():,} never treated. Each cohort is compared with the "
            f"{self.control_group.replace('_', ' ')}."
        )


def _names(term: str) -> list[str]:
    return [name.strip() for name in term.split("^")]


def _complete(columns: list[Array], n_rows: int) -> Mask:
    return np.logical_and.reduce([np.ones(n_rows, dtype=bool), *map(np.isfinite, columns)])


def _split_fixed_effects(event: Event) -> tuple[list[str], list[str]]:
    """The columns whose effects a change within the firm removes, and those that have year effects of their own."""
    terms = [_names(term) for term in event.fixed_effects]
    within = [name for names in terms if "year" not in names for name in names]
    if "firm" not in within:
        raise ConfigError("a staggered event compares changes within firms: add `firm` to `fixed_effects`")
    across = [name for names in terms if "year" in names for name in names if name != "year"]
    return list(dict.fromkeys(within)), across


def _check_starts(event: Event, starts: Starts, firm: Index, rows: Mask) -> list[Finding]:
    if n_ambiguous := len(np.unique(firm[rows & starts.ambiguous])):
        raise ConfigError(
            f"`{event.start_column}` names more than one start for {counted(n_ambiguous, 'firm')}, but a firm is "
            "treated once. Leave them out with `keep`, or take the earliest with `derive`, as in "
            f'`min(nullif("{event.start_column}", 0)) OVER (PARTITION BY id)` if `id` identifies firms'
        )
    if not (n_reverting := len(np.unique(firm[rows & starts.reverts]))):
        return []
    message = (
        f"For {counted(n_reverting, 'firm')}, `{event.start_column}` goes back to 0 after the start. They count as "
        "treated in all later years."
    )
    cure = "If their treatment ended, leave them out with `keep`. If not, give the start in all their rows."
    return [Finding("unclear_treatment", "doubtful", (), message, cure)]


def _control_group(event: Event, first: Index, ever_treated: Mask, findings: list[Finding]) -> str:
    if not ever_treated.all():
        return event.control_group or NEVER_TREATED
    if np.ptp(first) == 0:
        raise ConfigError(f"`{event.start_column}` gives every firm the same start, which leaves none to compare with")
    if event.control_group == NEVER_TREATED:
        raise ConfigError("every firm is treated by the last year: set `control_group: not_yet_treated`")
    message = (
        "Every firm is treated in the end, so each cohort is compared with those not yet treated. There is no effect "
        "for the last cohort, or for any year from its start on."
    )
    findings.append(Finding("specification", "note", (), message))
    return NOT_YET_TREATED


def _one_cluster_a_firm(clusters: Index, firm: Index, since_start: Index, rows: Mask) -> Index:
    """A firm that moves stays in the cluster in which its treatment found it, or else in its first."""
    movers = np.flatnonzero(rows & varies_within(firm, clusters, rows)[firm])
    settled = clusters.copy()
    settled[movers] = clusters[last_before_start(movers, firm, since_start)]
    return settled
