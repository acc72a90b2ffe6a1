"""Every finding under its cause, however many industries, estimators or outcomes it concerns."""

from dataclasses import dataclass

import polars as pl

from prodflow.report.answer import Answer
from prodflow.report.estimates import distinct
from prodflow.report.marks import NO_FIT
from prodflow.report.verdicts import EFFECT_BY, GRAVEST_FIRST, SEVERITIES, listing

HEADINGS = {
    "assumption": "Assumptions that the data reject",
    "identification": "What the data do not pin down",
    "degenerate": "Signs of a degenerate fit",
    "precision": "Doubts about the standard errors",
    "markup": "Doubts about markups",
    "other": "Other findings",
}
MOST_WORDINGS = 4
"""Of causes whose messages differ in substance. The others differ in their figures, and show one example."""


@dataclass(frozen=True)
class Case:
    source: str
    """An estimator, or an event."""
    severity: str
    where: str
    message: str
    cure: str


@dataclass(frozen=True)
class CauseSection:
    title: str
    counts: dict[str, int]
    """Of fits or effects, by severity."""
    sources: str
    cases: list[Case]


def _all(answer: Answer) -> pl.DataFrame:
    """The findings of fits and of events, with the `source` and the `place` of each."""
    outcome = pl.concat_str("outcome", pl.format("({})", EFFECT_BY), separator=" ", ignore_nulls=True)
    of_fits = answer.findings.with_columns(source="estimator", place="industry", noun=pl.lit("industry"))
    of_events = answer.event_findings.with_columns(source=pl.format("event {}", "event"), place=outcome)
    rows = pl.concat([of_fits, of_events], how="diagonal")
    order = {name: i for i, name in enumerate(dict.fromkeys([*answer.estimators, *distinct(rows, "source")]))}
    rows = rows.sort(pl.col("source").replace_strict(order, return_dtype=pl.Int64), GRAVEST_FIRST, maintain_order=True)
    return rows.with_columns(severity=pl.col("code").replace_strict(NO_FIT, default=pl.col("severity")))


def _cases(rows: pl.DataFrame, several: bool) -> list[Case]:
    keys = ["source", "severity", *(["message"] if rows["kind"][0] in ("other", "untested") else [])]
    groups = rows.group_by(keys, maintain_order=True).agg(
        pl.col("noun", "cure").first(),
        example=pl.col("message").first(),
        places=pl.col("place").filter(pl.col("place") != "").unique(maintain_order=True),
        varies=pl.col("message").n_unique() > 1,
    )
    groups = groups.with_columns(
        order=pl.col("places").list.len().rank("ordinal", descending=True).over("source"), total=pl.len().over("source")
    )
    cases = []
    for row in groups.filter(pl.col("order") <= MOST_WORDINGS).to_dicts():
        places, where = row["places"], ""
        if places and (several or not row["noun"]):
            noun = "For" if not row["noun"] else "Industry" if len(places) == 1 else "Industries"
            where = f"{noun} {listing(places)}." + (" The figures are those of the first." if row["varies"] else "")
        if row["order"] == MOST_WORDINGS < row["total"]:
            where += f" The tables of findings have {row['total'] - MOST_WORDINGS:,} more of this kind."
        cases.append(Case(row["source"], row["severity"], where.strip(), row["example"], row["cure"] or ""))
    return cases


def by_cause(answer: Answer) -> tuple[dict[str, list[CauseSection]], list[Case]]:
    """Under `HEADINGS`, with the causes of most doubt first; and apart, what could not be tested."""
    rows, several = _all(answer), len(answer.industries) > 1
    sections: dict[str, list[CauseSection]] = {heading: [] for heading in HEADINGS.values()}
    untested: list[Case] = []
    for own in sorted(rows.partition_by("code"), key=lambda own: -(own["severity"] != "note").sum()):
        if own["kind"][0] == "untested":
            untested += _cases(own, several)
            continue
        found = dict(own.unique(["source", "place"], keep="first")["severity"].value_counts().rows())
        counts = {name: found[name] for name in (*SEVERITIES, *NO_FIT.values()) if name in found}
        cause = CauseSection(own["title"][0], counts, listing(distinct(own, "source"), 16), _cases(own, several))
        sections[HEADINGS[own["kind"][0]]].append(cause)
    return {heading: causes for heading, causes in sections.items() if causes}, untested
