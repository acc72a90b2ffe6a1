"""Each fit's verdict and findings, as the report and the console's summary read them."""

from collections import Counter
from collections.abc import Iterable, Sequence

import polars as pl

from prodflow.data.origin import joined
from prodflow.estimation.findings import CAUSES, VERDICTS
from prodflow.report.estimates import WORST, with_verdicts
from prodflow.report.marks import NO_FIT
from prodflow.report.results import Results

UNTESTED = "untested"
"""The state of a fit that an earlier release stored without a verdict."""
STATES = (*VERDICTS, UNTESTED, *NO_FIT.values())
FIT = ["industry", "estimator"]
_FINDING = ("code", "severity", "message", "cure")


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


def findings(results: Results) -> pl.DataFrame:
    """The table of that name, with each code's `kind` and `title`."""
    return _with_causes(results.table("findings"), (*FIT, "inputs"))


def event_findings(results: Results) -> pl.DataFrame:
    return _with_causes(results.table("did_findings"), ("event", "outcome", "estimator", "baseline"))


def _with_causes(table: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    schema = dict.fromkeys((*keys, *_FINDING), pl.String)
    table = table.select(pl.col(*schema).cast(pl.String)) if table.height else pl.DataFrame(schema=schema)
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
