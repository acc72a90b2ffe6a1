"""Coefficients on variables that mark a few firms. That on a dummy for one firm is the firm's own residual."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from prodflow.estimation.findings import LONG_RUN, MOTION
from prodflow.estimation.result import IN_SAMPLE
from prodflow.report.replication.isolation import PublishedSums
from prodflow.report.replication.support import FirmGroup, Support

CONSTANT = "constant"
_LAGGED = re.compile(r"lag(\d*)\((.+)\)")


class Variable(NamedTuple):
    column: str
    lag: int
    is_category: bool


def variable_of(term: str, support: Support) -> Variable | None:
    """For a term such as `owner=state` or `motion:lag(rd>0)`. None if it names no column, or names an input."""
    name, lag = term.removeprefix(MOTION).removeprefix(LONG_RUN).removesuffix("*productivity"), 0
    if lagged := _LAGGED.match(name):
        name, lag = lagged[2] + name[lagged.end() :], int(lagged[1] or 1)
    if column := support.spec.resolve(name) or support.spec.resolve(re.sub(r">0$", "_zero", name)):
        return None if column in support.spec.inputs else Variable(column, lag, False)
    for sign in re.finditer("=", name):
        own = re.sub(r"^dummies\((.+)\)$", r"\1", name[: sign.start()])
        if column := support.spec.resolve(f"dummies({own})"):
            return Variable(column, lag, True)
    return None


def firms_behind_terms(table: pl.DataFrame, key: str, support: Support) -> pl.Series:
    """For each row, the firms in the smallest group of the variable that `key` names. The base group counts too."""
    counts: dict[tuple[str, str], dict[int, int]] = {}
    rows = table.select(pl.col("industry", "estimator", key).cast(pl.String)).fill_null("")
    for estimator, term in rows.select("estimator", key).unique().rows():
        # The terms of the production function itself are judged together, as `shifters`.
        if (variable := variable_of(term, support)) and (term.startswith((MOTION, LONG_RUN)) or "covariate" in table):
            counts[estimator, term] = _smallest_groups(estimator, variable, support)
    found = [counts.get((own, term), {}).get(support.industries[industry]) for industry, own, term in rows.rows()]
    return pl.Series(found, dtype=pl.Int64)


def _smallest_groups(estimator: str, variable: Variable, support: Support) -> dict[int, int]:
    """By industry, both in the last stage's rows and in all that have a result."""
    groups, parts = support.groups(variable.column, variable.is_category), []
    for having in (IN_SAMPLE, "productivity"):
        rows = support.selections[support.selection(estimator, having)]
        rows = support.before(rows, variable.lag) if variable.lag else rows
        for owner in support.owners:
            own = pl.DataFrame({"industry": support.industry, "group": groups, "owner": owner}).filter(
                rows & (groups > 0)
            )
            parts.append(own.group_by("industry", "group").agg(pl.n_unique("owner")))
    return dict(pl.concat(parts).group_by("industry").agg(pl.min("owner")).rows())


class Shifters(NamedTuple):
    """One fit's constant and dummies. With its residuals' sum of zero, they give each group's sum of productivity."""

    estimator: str
    rows: list[int]
    """Of the table of coefficients."""
    cells: list[FirmGroup]
    has_constant: bool


def shifters(coefficients: pl.DataFrame, support: Support) -> Iterator[Shifters]:
    terms = coefficients.with_row_index("row").drop_nulls("estimate")
    terms = terms.filter(~pl.col("term").str.starts_with(MOTION), ~pl.col("term").str.starts_with(LONG_RUN))
    variables = {term: variable_of(term, support) for term in terms["term"].unique()}
    varies = {}
    for term, variable in variables.items():
        if variable:
            groups = support.groups(variable.column, variable.is_category)
            known = pl.DataFrame({"industry": support.industry, "group": groups}).filter(groups > 0)
            varies[term] = dict(known.group_by("industry").agg(pl.n_unique("group") > 1).rows())
    fits = terms.group_by("industry", "estimator", maintain_order=True).agg("row", "term")
    for name, estimator, rows, names in fits.rows():
        industry, sample = support.industries[str(name)], support.selection(estimator, IN_SAMPLE)
        splits = {term: own.column for term in names if (own := variables[term]) and varies[term].get(industry)}
        if CONSTANT in names:
            splits[CONSTANT] = ""
        if splits:
            cells = [FirmGroup(sample, industry, split=column) for column in dict.fromkeys(splits.values())]
            own_rows = [row for row, term in zip(rows, names, strict=True) if term in splits]
            yield Shifters(estimator, own_rows, cells, CONSTANT in names)


def changes_isolate(fit: Shifters, support: Support, least: int) -> bool:
    """Beside firm effects, a dummy's coefficient rests only on the firms in which the dummy changes."""
    rows = np.flatnonzero(support.selections[fit.cells[0].selection] & (support.industry == fit.cells[0].industry))
    changes = np.flatnonzero(np.diff(support.owners[0][rows]) == 0)
    groups = np.column_stack([support.groups(cell.split)[rows] for cell in fit.cells])
    # A block holds the changes from the same groups to the same groups.
    kinds, block = np.unique(np.hstack([groups[changes], groups[changes + 1]]), axis=0, return_inverse=True)
    vectors = []
    for before, after in zip(*np.split(kinds.T, 2), strict=True):
        for group in np.union1d(before, after):
            change = (after == group) * 1.0 - (before == group)
            vectors.append({int(kind): float(change[kind]) for kind in np.flatnonzero(change)})
    return not PublishedSums(block.ravel(), [owner[rows[changes + 1]] for owner in support.owners], least).admit(
        vectors
    )
