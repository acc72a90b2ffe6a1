"""The findings that take all the fits of one industry: two numbers that contradict each other cannot both pass."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from prodflow.estimation.findings import MARKUP, Finding
from prodflow.estimation.result import Estimate, Record
from prodflow.estimation.thresholds import MARGIN

_QUANTITIES = {"elasticities": ("estimate", "", "elasticity of"), "markups": ("mean_log", MARKUP, "log markup from")}
"""By table: the column of the number, what its `input` begins with among a finding's inputs, and its name."""


def review(estimates: Sequence[Estimate]) -> list[Estimate]:
    """The same estimates, with the finding `contradicted` and its verdicts wherever it applies."""
    reviewed = list(estimates)
    # Elasticities first, since a markup whose fit has just failed contradicts nothing.
    for table in _QUANTITIES:
        found = [_contradictions(estimate, reviewed, table) for estimate in reviewed]
        reviewed = [_doubted(each, own) if own else each for each, own in zip(reviewed, found, strict=True)]
    return reviewed


def _passed(estimate: Estimate, table: str) -> list[Record]:
    """The centre of a range claims nothing, so `bounds` takes no part."""
    if any(row.get("interval") == "bounds" and row["estimate"] is not None for row in estimate.records["elasticities"]):
        return []
    column = _QUANTITIES[table][0]
    return [row for row in estimate.records[table] if row["verdict"] == "passed" and row[column] is not None]


def _contradict(first: Record, second: Record, column: str) -> bool:
    """Whether their 95% intervals are disjoint, and they differ by more than a trifle."""
    low, high = sorted((first, second), key=lambda row: row[column])
    if high[column] - low[column] <= MARGIN or low["ci_high"] is None or high["ci_low"] is None:
        return False
    return bool(low["ci_high"] < high["ci_low"])


def _is_outside(estimate: Estimate) -> bool:
    """Of the bounds, by so little that it may still pass."""
    return any(row["code"] == "outside_bounds" and row["severity"] == "note" for row in estimate.records["findings"])


def _contradictions(estimate: Estimate, everyone: Sequence[Estimate], table: str) -> list[Finding]:
    column, prefix, quantity = _QUANTITIES[table]
    findings = []
    if not _is_outside(estimate):
        # The bounds then say which of the two is off, and only that one loses its pass.
        everyone = [other for other in everyone if not _is_outside(other)]
    for row in _passed(estimate, table):
        rivals = [
            (abs(theirs[column] - row[column]), other.estimator, theirs[column])
            for other in everyone
            for theirs in _passed(other, table)
            if theirs["input"] == row["input"] and _contradict(row, theirs, column)
        ]
        if rivals:
            gap, label, value = max(rivals)
            message = (
                f"The {quantity} {row['input']} is {row[column]:.3f}, but `{label}` gives {value:.3f} and meets its "
                f"own checks as well. Their intervals do not overlap, so one of them is wrong, by up to {gap:.2f}."
            )
            cure = "Report both, with the range from `bounds`."
            findings.append(Finding("contradicted", "doubtful", (prefix + row["input"],), message, cure))
    return findings


def _doubted(estimate: Estimate, findings: Sequence[Finding]) -> Estimate:
    """A doubt about an elasticity reaches all that rests on the fit. One about a markup reaches that markup."""
    named = {name for finding in findings for name in finding.inputs}
    inputs = {row["input"] for row in estimate.records["elasticities"]}
    whole = not named.isdisjoint(inputs)
    message = " ".join(filter(None, [estimate.message, *(finding.text for finding in findings)]))

    def lowered(row: Record, concerned: bool) -> Record:
        return row | {"verdict": "doubtful"} if concerned and row.get("verdict") == "passed" else row

    old = estimate.records
    records = old | {
        "elasticities": [
            lowered(row, row["input"] in named) | {"status": "warning", "message": message}
            for row in old["elasticities"]
        ],
        "coefficients": [lowered(row, whole and row["term"] not in inputs - named) for row in old["coefficients"]],
        "findings": [*old["findings"], *(vars(finding) | {"inputs": finding.inputs[0]} for finding in findings)],
        "diagnostics": [*({"name": "warning", "message": finding.text} for finding in findings), *old["diagnostics"]],
    }
    for table in ("markups", "markups_by_year"):
        records[table] = [lowered(row, whole or MARKUP + row["input"] in named) for row in old[table]]
    own = {name: [lowered(row, whole) for row in rows] for name, rows in estimate.method_records.items()}

    rows = estimate.firm_years
    reached = {"verdict": pl.lit(whole), "markdown_verdict": pl.lit(whole)}
    reached["markup_verdict"] = pl.lit(whole) | (MARKUP + pl.col("markup_input")).is_in(named)
    rows = rows.with_columns(
        pl.when(concerned & (pl.col(name) == "passed")).then(pl.lit("doubtful")).otherwise(name).alias(name)
        for name, concerned in reached.items()
        if name in rows.columns
    )
    return replace(estimate, status="warning", message=message, records=records, method_records=own, firm_years=rows)
