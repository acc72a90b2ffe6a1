"""Productivity, markups and elasticities by firm and year: one file for a dataset, and its exports."""

import json
import re
from collections.abc import Collection, Sequence
from pathlib import Path

import polars as pl

from prodflow.data.identifiers import identifiers_in
from prodflow.data.split import by_industry
from prodflow.estimation.result import ERROR_COLUMNS, FIRM_YEAR_COLUMNS
from prodflow.estimation.store import SENSITIVITY_COLUMN
from prodflow.files import atomic, write_csv

_IDENTIFIERS_KEY = "prodflow.identifiers"
_RESERVED_IN_STATA = re.compile(
    r"_(all|b|coef|cons|n|N|pi|pred|rc|skip)|byte|double|float|i[fn]|int|long|str(\d+|L)|using|with"
)
_LARGEST_STATA_LONG = 2_147_483_620


def stack_firm_years(parts: Sequence[pl.LazyFrame]) -> pl.LazyFrame:
    """Those of stored estimates, one below the other."""
    rows = pl.concat([pl.LazyFrame(schema=FIRM_YEAR_COLUMNS), *parts], how="diagonal_relaxed")
    return rows.drop(*ERROR_COLUMNS, SENSITIVITY_COLUMN, strict=False)


def _own_keys(panel: pl.LazyFrame, taken: Collection[str]) -> pl.DataFrame:
    """The file's own firm and year. Where such a name is taken, as `firm` is, it becomes `file_firm`."""
    own: dict[str, pl.Series] = {}
    for identifier in identifiers_in(panel.collect_schema()):
        name, values = identifier.name, panel.select(pl.selectors.by_name(identifier.column)).collect().to_series()
        if name in ("firm", "year") and _same(values, panel.select(name).collect().to_series()):
            continue
        while name in (*taken, *own):
            name = f"file_{name}"
        own[name] = values
    return pl.DataFrame(own)


def _beside(parts: Sequence[pl.LazyFrame], panel: pl.LazyFrame, keys: pl.DataFrame) -> list[pl.LazyFrame]:
    """Stored estimates hold whole industries in the panel's order, which spares a join on text."""
    blocks = by_industry(keys.hstack(panel.select("industry").collect()))
    own = [pl.concat([keys.clear(), *(blocks[name].drop("industry") for name in _industries(part))]) for part in parts]
    return [pl.concat([part, rows.lazy()], how="horizontal") for part, rows in zip(parts, own, strict=True)]


def _industries(rows: pl.LazyFrame) -> pl.Series:
    return rows.select(pl.col("industry").rle().struct.field("value")).collect().to_series()


def _same(values: pl.Series, others: pl.Series) -> bool:
    comparable = values.dtype == others.dtype or (values.dtype.is_numeric() and others.dtype.is_numeric())
    return comparable and bool((values == others).all())


def write_firm_years(
    estimate_files: Sequence[str], path: str | Path, simulated: bool, panel_file: str | Path | None = None
) -> None:
    """With `panel_file`, the file's own identifiers follow the results."""
    parts, identifiers = [pl.scan_parquet(file, glob=False) for file in estimate_files], list[str]()
    names = [*stack_firm_years(parts).collect_schema(), *["data"] * simulated]
    if panel_file and parts:
        panel = pl.scan_parquet(panel_file, glob=False)
        if (keys := _own_keys(panel, [*names, *ERROR_COLUMNS])).width:
            parts, identifiers = _beside(parts, panel, keys), keys.columns
    rows = stack_firm_years(parts)
    rows = rows.with_columns(data=pl.lit("simulated")) if simulated else rows
    rows = rows.select(pl.selectors.by_name(*names, *identifiers))
    # Exports of the old results would outlive them if this run asks for none.
    for ending in (".csv", ".dta"):
        Path(path).with_suffix(ending).unlink(missing_ok=True)
    with atomic(path) as partial:
        metadata = {_IDENTIFIERS_KEY: json.dumps(identifiers)}
        rows.sink_parquet(partial, compression="lz4", statistics=False, metadata=metadata)


def added_identifiers(path: str | Path) -> list[str]:
    """The columns of `firm_years.parquet` that come from the user's file."""
    with open(path, "rb") as stream:
        return list(json.loads(pl.read_parquet_metadata(stream).get(_IDENTIFIERS_KEY, "[]")))


def export_firm_years(source: str | Path, path: str | Path) -> None:
    """As csv or as Stata's dta, by the ending of `path`."""
    frame = pl.read_parquet(source, glob=False)
    if Path(path).suffix == ".csv":
        write_csv(frame, path)
        return
    import pyreadstat

    identifiers = added_identifiers(source)
    frame = frame.with_columns(_for_stata(frame[name]) for name in identifiers)
    names = stata_names(frame.columns, identifiers)
    text = pl.selectors.string()
    with atomic(path) as partial:
        labels: list[str | None] = [name[:80] for name in frame.columns]
        frame = frame.with_columns(text.fill_null("")).rename(dict(zip(frame.columns, names, strict=True)))
        pyreadstat.write_dta(frame, str(partial), column_labels=labels, version=14)


def _for_stata(codes: pl.Series) -> pl.Series:
    """Its largest integer has ten digits and its doubles hold sixteen, so longer codes can only be text."""
    if codes.dtype.is_integer() or codes.dtype.is_decimal():
        sizes = codes.cast(pl.Float64).abs()
        if not (sizes < 2**53).all():
            return codes.cast(pl.String)
        return codes.cast(pl.Int32 if codes.dtype.is_integer() and (sizes <= _LARGEST_STATA_LONG).all() else pl.Float64)
    return codes.cast(pl.Float64) if codes.dtype.is_float() else codes


def stata_names(columns: Sequence[str], identifiers: Collection[str] = ()) -> list[str]:
    """Stata allows 32 letters, digits and underscores. The full name becomes the variable's label.

    `identifiers` keep their accents and other scripts, since a merge needs the name that they have in the user's file.
    """
    names: list[str] = []
    for column in columns:
        name = re.sub(r"\W", "_", column, flags=re.UNICODE if column in identifiers else re.ASCII)
        name = ("_" * bool(name[:1].isdigit() or _RESERVED_IN_STATA.fullmatch(name)) + name)[:32]
        names.append(f"{name[:27]}_{len(names)}" if name in names else name)
    return names
