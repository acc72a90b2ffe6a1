"""Each fit's verdict and findings, as the report and the console's summary read them."""

from collections import Counter
from collections.abc import Iterable, Sequence

import polars as pl

from prodflow.data.origin import joined
from prodflow.estimation.findings import CAUSES, VERDICTS
from prodflow.report.estimates import WORST, as_declared, with_verdicts
from prodflow.report.marks import NO_FIT
from prodflow.report.results import Results

UNTESTED = "untested"
"""The state of a fit that an earlier release stored without a verdict."""
STATES = (*VERDICTS, UNTESTED, *NO_FIT.values())
FIT = ["industry", "estimator"]
SEVERITIES = ("unusable", "doubtful", "note")
GRAVEST_FIRST = pl.col("severity").cast(pl.Enum(SEVERITIES))
EFFECT_BY = pl.concat_str("estimator", "baseline", separator=" less ", ignore_nulls=True).replace("", None)
"""The estimator, or the difference between two, that a finding about an event concerns."""


def fits(results: Results) -> pl.DataFrame:
    """One row for each industry and estimator: its `state`, the worst over its inputs, and its size and message."""
    table = with_verdicts(results.table("elasticities"))
    if table.is_empty():
        return pl.DataFrame(schema=dict.fromkeys((*FIT, "state", "message", "n_obs", "n_firms"), pl.String))
    no_fit = pl.col("status").first().cast(pl.String).replace_strict(NO_FIT, default=None)
    return table.group_by(FIT, maintain_order=True).agg(
        pl.selectors.by_name("message", "n_obs", "n_firms", require_all=False).first(),
        state=pl.coalesce(no_fit, WORST, pl.lit(UNTESTED)),
    )


def findings(results: Results, name: str = "findings") -> pl.DataFrame:
    """That table or `did_findings`, with each code's `kind` and `title`."""
    table = as_declared(name, results.table(name))
    codes = {*CAUSES, *table["code"].drop_nulls().unique()}
    causes = pl.DataFrame([{"code": code, **vars(CAUSES[code])} for code in codes])
    return table.drop_nulls("severity").join(causes, on="code", maintain_order="left")


def doubts(found: pl.DataFrame) -> pl.DataFrame:
    """The findings that lower a fit's verdict."""
    return found.filter(pl.col("severity") != "note", pl.col("kind") != "markup", ~pl.col("code").is_in(list(NO_FIT)))


def tally(states: Iterable[str]) -> dict[str, int]:
    counts = Counter(states)
    return {state: counts[state] for state in STATES if counts[state]}


def listing(names: Sequence[str], most: int = 8) -> str:
    """Such as "a, b and c", or "a, b and 5 more"."""
    shown = [*names[: most - 1], f"{len(names) - most + 1:,} more"] if len(names) > most else list(names)
    return joined(shown)
