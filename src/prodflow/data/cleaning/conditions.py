"""The settings `derive` and `keep`, with a count of the rows that meet each condition."""

import polars as pl

from prodflow.config.columns import KEY_ROLES, Columns
from prodflow.config.source import Cleaning
from prodflow.data.cleaning.keys import calendar_years
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.formats.cells import widen
from prodflow.data.origin import counted
from prodflow.data.parsing.columns import find_column
from prodflow.data.parsing.dialects import clauses
from prodflow.data.parsing.expressions import as_written, condition, evaluate, parse, writes_full_years
from prodflow.data.parsing.names import match


def derive_columns(frame: pl.DataFrame, columns: Columns, settings: Cleaning, ledger: Ledger) -> pl.DataFrame:
    for name, sql in settings.derive.items():
        setting = f"derive.{name}"
        values = widen(evaluate(_with_keys(frame, columns, settings, sql, setting), sql, setting)).alias(name)
        if values.dtype == pl.Boolean:
            ledger.count(setting, sql, values)
        frame = frame.drop(find_column(frame, name) or []).with_columns(values)
    return frame


def rows_to_keep(frame: pl.DataFrame, columns: Columns, settings: Cleaning, keep: str, ledger: Ledger) -> pl.Series:
    known = _with_keys(frame, columns, settings, keep, "keep")
    kept = condition(known, keep, "keep")
    ledger.count("keep", keep, kept)
    if len(parts := clauses(keep)) > 1:
        for part in parts:
            ledger.count("keep", part, condition(known, f"({part}) AND TRUE", "keep"))
    if kept.has_nulls():
        ledger.warn(
            f"`keep` dropped {counted(kept.null_count(), 'row')} in which a value that it needs is missing. Stata "
            "would take such a value for the largest number. To keep them, add `| missing(x)` to the condition"
        )
    return kept


def _with_keys(frame: pl.DataFrame, columns: Columns, settings: Cleaning, sql: str, setting: str) -> pl.DataFrame:
    """`year >= 2000` should work whatever the file calls its years."""
    used = parse(sql, setting).meta.root_names()
    absent = [role for role in KEY_ROLES if match(role, used) and not match(role, frame.columns)]
    keys = {role: find_column(frame, *columns.of(role)) for role in absent}
    known = frame.with_columns(frame[name].alias(role) for role, name in keys.items() if name)
    year = find_column(frame, *columns.of("year"))
    if year and writes_full_years(sql):
        name = find_column(frame, "year") or "year"
        if name == year or name not in frame.columns:
            known = known.with_columns(
                as_written(calendar_years(frame, columns, settings.period, year), sql).alias(name)
            )
    return known
