"""How the fits and the events fared, in plain sentences for the report, the console and the notebook."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from typing import Any

import polars as pl

from prodflow.data.origin import counted
from prodflow.estimation.verdicts.cures import USE_BOUNDS
from prodflow.estimation.verdicts.recommendation import BOUNDS
from prodflow.report import conclusions, estimates, verdicts
from prodflow.report.marks import NO_FIT
from prodflow.report.results import Results
from prodflow.report.tables import signed
from prodflow.report.verdicts import FIT, listing, tally

MOST_PROBLEMS, MOST_CURES, MOST_PREMIA = 4, 3, 4
_REASONS = (
    "rejected by a test or by the bounds",
    "weakly identified, imprecise or implausible",
    "only because an assumption could not be tested",
)


def _reason(state: str, kinds: list[str] | None) -> str | None:
    """Why a fit with doubts of these kinds did not pass."""
    if state == "passed":
        return None
    return _REASONS[0 if "assumption" in (kinds or ()) else 2 if set(kinds or ()) == {"untested"} else 1]


class Answer:
    def __init__(self, results: Results) -> None:
        self.results = results
        self.fits, self.findings = verdicts.fits(results), verdicts.findings(results)
        self.event_findings = verdicts.findings(results, "did_findings")
        self.doubts = verdicts.doubts(self.findings)
        self.elasticities, self.markups = estimates.elasticities(results), estimates.markups(results)
        self.industries = estimates.distinct(self.fits, "industry")
        self.estimators = estimates.estimators_in(self.fits, results)
        self._bounds = [label for label, method in results.methods.items() if method == BOUNDS]
        self._passed = self.fits.filter(~pl.col("estimator").is_in(self._bounds), state="passed")
        self._ran = self.fits.filter(~pl.col("state").is_in(list(NO_FIT.values())))

    @property
    def nothing_ran(self) -> bool:
        return self.fits.height > 0 and self.fits["state"].is_in([NO_FIT["skipped"], NO_FIT["failed"]]).all()

    @property
    def headline(self) -> str:
        """How the fits fared. `bounds` is not counted among them."""
        if self.nothing_ran:
            return "No estimator could run on these data."
        if self._ran.is_empty():
            return "Every estimate is withheld."
        if (self._ran["state"] == verdicts.UNTESTED).all():
            return "These estimates were stored without verdicts. Run them again to test their assumptions."
        fits = self._ran.filter(~pl.col("estimator").is_in(self._bounds))
        if fits.is_empty():
            return "No estimator that assumes more has an estimate."
        kinds = self.doubts.group_by(FIT).agg("kind")
        counts = Counter(_reason(*row) for row in fits.join(kinds, on=FIT, how="left")["state", "kind"].rows())
        who = f" ({self._who(self._passed)})" if self._passed.height else ""
        reasons = [f"{counts[reason]:,} {reason}" for reason in _REASONS if counts[reason]]
        subject = counted(fits.height, "fit") + (" with further assumptions" if self._bounds else "")
        rest = f" Not passed: {'; '.join(reasons)}." if reasons else ""
        return f"Of {subject}, {f'{self._passed.height:,}' if who else 'none'} passed{who}.{rest}"

    @cached_property
    def _left_over(self) -> list[str]:
        """The industries in which some estimator ran and none but `bounds` passed."""
        passed = set(self._passed["industry"])
        return [name for name in estimates.distinct(self._ran, "industry") if name not in passed]

    def _where(self, count: int) -> str:
        total = len(self.industries)
        if count == total:
            return "in both industries" if total == 2 else f"in all {total:,} industries"
        return f"in {count:,} of {total:,} industries"

    def _who(self, rows: pl.DataFrame, most_counts: int = 3) -> str:
        """Such as "`op` and `lp` in 9 of 11 industries, and `acf` in 2"."""
        counts = dict(rows.group_by("estimator").agg(pl.col("industry").n_unique()).rows())
        labels = sorted((label for label in self.estimators if label in counts), key=lambda label: -counts[label])
        if len(labels) == self._ran["estimator"].n_unique() > 3 and len(set(counts.values())) == 1:
            return "every estimator" + (f" {self._where(counts[labels[0]])}" if len(self.industries) > 1 else "")
        if len(self.industries) == 1:
            return _labels(labels, 16)
        groups = [(count, list(alike)) for count, alike in groupby(labels, counts.__getitem__)]
        parts = [f"{_labels(own)} {f'in {n:,}' if i else self._where(n)}" for i, (n, own) in enumerate(groups)]
        if len(parts) > most_counts + 1:
            parts[most_counts:] = [f"{sum(len(own) for _, own in groups[most_counts:])} others in fewer"]
        return ", and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))

    def _by_cause(self, rows: pl.DataFrame) -> list[str]:
        """The cause that concerns most fits comes first."""
        causes = sorted(rows.partition_by("code"), key=lambda own: -own.n_unique(FIT))
        return [f"{own['title'][0]} (for {self._who(own)})." for own in causes]

    @property
    def rejected(self) -> list[str]:
        """The assumptions that the data reject by enough to matter."""
        return self._by_cause(self.doubts.filter(kind="assumption"))

    @property
    def problems(self) -> list[str]:
        """The commonest other reasons for doubt."""
        return self._by_cause(self.doubts.filter(~pl.col("kind").is_in(["assumption", "untested"])))[:MOST_PROBLEMS]

    @property
    def about_markups(self) -> list[str]:
        return self._by_cause(self.findings.filter(kind="markup"))

    @property
    def untested(self) -> list[str]:
        """The assumptions that matter, that no test had the power to judge, and that are not declared."""
        rows = self.doubts.filter(kind="untested").with_columns(pl.col("message").str.extract("^(.*?): "))
        alike = rows.drop_nulls("message").partition_by("message")
        return [f"{own['message'][0]} (for {self._who(own)})." for own in alike]

    @property
    def not_run(self) -> list[str]:
        """Why estimators gave nothing in any industry. The reasons say what to do."""
        ran = set(self._ran["estimator"])
        idle = self.fits.filter(~pl.col("estimator").is_in(ran)).drop_nulls("message")
        reasons = idle.unique("estimator", keep="first", maintain_order=True).partition_by("state", "message")
        verbs = {NO_FIT["skipped"]: "did not run", NO_FIT["failed"]: "failed"}
        return [
            f"{_labels(own['estimator'], 16)} {verbs[own['state'][0]]}: {own['message'][0].rstrip('.')}."
            for own in reasons
        ]

    @property
    def cures(self) -> list[str]:
        """For the industries in which nothing passed: first what ails the fits that are closest to passing."""
        rows = self.doubts.filter(pl.col("industry").is_in(self._left_over)).filter(pl.col("cure") != USE_BOUNDS)
        # A trial has figures of its own in each industry.
        rows = rows.with_columns(pl.col("cure").str.replace(r" In a trial .*", ""))
        rows = rows.with_columns(weight=1 / pl.col("code").n_unique().over(FIT))
        cures = rows.group_by("title", "cure", maintain_order=True).agg(
            pl.sum("weight"), pl.col("estimator").unique(maintain_order=True)
        )
        best = cures.sort("weight", descending=True, maintain_order=True).unique(
            "title", keep="first", maintain_order=True
        )
        return [f"{row['title']} ({_labels(row['estimator'])}). {row['cure']}" for row in best[:MOST_CURES].to_dicts()]

    def effect_sentences(self) -> Iterator[str]:
        """On each event, and then on premia and growth."""
        yield from self._event_sentences()
        premia = conclusions.of_premia(self.results)
        yield from (conclusion.sentence for conclusion in premia[:MOST_PREMIA])
        if len(premia) > MOST_PREMIA:
            kept, rest = sum(own.keeps_sign for own in premia[MOST_PREMIA:]), len(premia) - MOST_PREMIA
            yield f"Of the other premia in `premia_ranges.csv`, {kept} of {rest} keep their sign throughout."
        yield from (conclusion.sentence for conclusion in conclusions.of_growth(self.results))

    def _event_sentences(self) -> Iterator[str]:
        effects = estimates.event_effects(self.results)
        for event in estimates.distinct(effects, "event"):
            terms, ranged = effects.filter(event=event), conclusions.of_event(self.results, event)
            rows, design = terms.filter(term="post").drop_nulls("estimate"), staggered_design(terms)
            for outcome in dict.fromkeys([*estimates.distinct(rows, "outcome"), *ranged]):
                if outcome in ranged:
                    yield ranged[outcome].sentence
                else:
                    yield f"The effect of `{event}` on {outcome} is {_effect(rows.filter(outcome=outcome))}."
            if design:
                yield f"The event {event} is staggered. {design}"
            if rows.is_empty() and not ranged:
                yield f"The event {event} has no estimate."
            own = self.event_findings.filter(pl.col("severity") != "note", pl.col("baseline").is_null(), event=event)
            for cause in own.filter(pl.col("code") != "doubtful_estimates").partition_by("code"):
                outcomes = listing(estimates.distinct(cause.drop_nulls("outcome"), "outcome"))
                about = f"{event} ({outcomes})" if outcomes else event
                if cause["code"][0] in ("skipped", "failed") and cause["estimator"].count():
                    labels = _labels(filter(None, estimates.distinct(cause, "estimator")))
                    yield f"No effect of {about} is estimated for {labels}; `did_findings.csv` says why."
                else:
                    yield f"Doubt about {about}: {cause['title'][0]}."

    def states(self, estimator: str) -> dict[str, int]:
        return tally(self.fits.filter(estimator=estimator)["state"])


def staggered_design(effects: pl.DataFrame) -> str | None:
    """What one event's rows of `did` say of its cohorts, if it has any."""
    cohorts = effects.filter(pl.col("term").str.starts_with("cohort:"))
    if cohorts.is_empty():
        return None
    group = effects["control_group"].drop_nulls().first()
    against = f", against the {str(group).replace('_', ' ')}" if group else ""
    return (
        f"Effects are averages over the treated firm-years of {counted(cohorts['term'].n_unique(), 'cohort')}{against}."
    )


def _effect(rows: pl.DataFrame) -> str:
    """Of an outcome that has no range: its one estimate, or those of the estimators with the best verdict."""
    rank = estimates.RANK.fill_null(1)
    rows = rows.filter(rank == rank.min())
    least, most, low, high = rows.select(
        a=pl.min("estimate"), b=pl.max("estimate"), c=pl.min("low"), d=pl.max("high")
    ).row(0)
    source = f" by {_labels(rows['estimator'])}" if rows["estimator"].count() else ""
    intervals = "a 95% interval of" if rows.height == 1 else "95% intervals from"
    interval = "" if low is None else f", with {intervals} {_span(low, high)}"
    verdict = "" if rows["verdict"][0] == "passed" else f" ({rows['verdict'][0] or verdicts.UNTESTED})"
    return f"{_span(least, most)}{source}{interval}{verdict}"


def _labels(labels: Any, most: int = 8) -> str:
    return listing([f"`{label}`" for label in labels], most)


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(map(signed, (low, high))))
