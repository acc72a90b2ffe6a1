"""Which rows are those of a firm in business, and which is a firm's last before it exits."""

import math

import polars as pl

from prodflow.config.columns import Columns
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.origin import counted
from prodflow.data.panel import EXITS, RAW, PanelSpec
from prodflow.data.parsing.columns import bad_values
from prodflow.data.parsing.labels import to_labels

_ANSWERS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def exit_flags(frame: pl.DataFrame, name: str) -> pl.Series:
    """The column in the role `exit` as true and false. A blank is false."""
    labels = to_labels(frame[name]).str.to_lowercase()
    flags = labels.replace_strict(_ANSWERS, default=None, return_dtype=pl.Boolean)
    if (bad := flags.is_null() & labels.is_not_null()).any():
        cure = f'The role `exit` takes 1 or 0. Make such a column with `derive`, as in `{{closes: "{name} == 2"}}`'
        raise bad_values(frame, name, bad, "is neither 1 nor 0", cure)
    return flags.fill_null(False)


def idle_rows(clean: pl.DataFrame, spec: PanelSpec, columns: Columns, scale: str) -> pl.Series:
    """Rows with an output of zero, or with neither output nor a variable input. Registers keep closed firms so.

    Capital does not count, since it stays on the books. A row that only lacks its output is still in business.
    """
    zero = 0 if scale == "levels" else -math.inf
    outputs = [name for role in ("output", "revenue", "nominal_value_added") for name in columns.of(role)]
    others = [name for name in (*spec.labor, *spec.materials, "wage_bill") if name in clean.columns]
    none = pl.any_horizontal(pl.col(RAW + name) == zero for name in outputs).fill_null(False)
    blank = pl.all_horizontal(pl.col(name).is_null() for name in (*(RAW + name for name in outputs), *others))
    return clean.select(pl.col("output").is_null() & (none | blank)).to_series()


def mark_exits(clean: pl.DataFrame, columns: Columns, idle: pl.Series, ledger: Ledger) -> pl.DataFrame:
    """With the column `EXITS`, where a firm's last row does not tell: for idle rows, or with the role `exit`.

    The flag may stand in a firm's last year in business, in the idle rows after it, or in all of its rows.
    """
    if not columns.year or not (columns.exit or idle.any()):
        return clean
    flag = exit_flags(clean, RAW + columns.exit) if columns.exit else None
    rows = clean.select("firm", "industry", "year", active=pl.when(pl.lit(~idle)).then("year"), flag=flag)
    year, active = pl.col("year"), pl.col("active")
    if columns.exit:
        rows = rows.with_columns(last=active.max().over("firm"))
        rows = rows.with_columns(closes=(pl.col("flag") & (year >= pl.col("last"))).any().over("firm"))
        leaves = pl.col("closes") & (year == pl.col("last"))
        if early := rows.filter("flag", ~pl.col("closes"), year < pl.col("last"))["firm"].n_unique():
            ledger.warn(
                f"For {counted(early, 'firm')}, `{columns.exit}` marks an exit only before the last year in business. "
                "That does not count as one"
            )
    else:
        leaves = year == active.max().over("firm", "industry")
    visible = active < active.max().over("industry")
    return clean.with_columns(rows.select(pl.when(visible).then(leaves).alias(EXITS)))
