"""Productivity, markups and elasticities by firm and year: one file for a dataset, and its exports."""

import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from prodflow.data.identifiers import identifiers_in
from prodflow.data.split import by_industry
from prodflow.estimation.result import ERROR_COLUMNS, FIRM_YEAR_COLUMNS, IN_SAMPLE
from prodflow.estimation.store import SENSITIVITY_COLUMN
from prodflow.files import atomic, write_csv
from prodflow.report.schemas import labelled

_IDENTIFIERS_KEY = "prodflow.identifiers"
_COMPRESSION = {"compression": "zstd", "compression_level": 1, "write_statistics": False}
_RESERVED_IN_STATA = re.compile(
    r"_(all|b|coef|cons|n|N|pi|pred|rc|skip)|byte|double|float|i[fn]|int|long|str(\d+|L)|using|with"
)
_LARGEST_STATA_LONG = 2_147_483_620


def stack_firm_years(parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Those of stored estimates, one below the other."""
    rows = pl.concat([pl.DataFrame(schema=FIRM_YEAR_COLUMNS), *parts], how="diagonal_relaxed")
    return _newest_last(rows.drop(*ERROR_COLUMNS, SENSITIVITY_COLUMN, strict=False))


def _newest_last(rows: pl.DataFrame) -> pl.DataFrame:
    """Programs may read the released columns by their places."""
    return rows.drop(IN_SAMPLE).hstack([rows[IN_SAMPLE]]) if IN_SAMPLE in rows.columns else rows


def _own_keys(panels: Collection[str | Path], taken: Collection[str]) -> dict[str, str]:
    """The columns of the file's own firm and year, by name. One that is taken, as `firm` is, becomes `file_firm`."""
    own: dict[str, str] = {}
    scans = [pl.scan_parquet(panel, glob=False) for panel in panels]
    for identifier in identifiers_in(scans[0].collect_schema()) if scans else ():
        name, both = identifier.name, pl.selectors.by_name(identifier.column, identifier.name)
        if name in ("firm", "year") and all(_same(*scan.select(both).collect()) for scan in scans):
            continue
        while name in (*taken, *own):
            name = f"file_{name}"
        own[name] = identifier.column
    return own


def _same(values: pl.Series, others: pl.Series) -> bool:
    comparable = values.dtype == others.dtype or (values.dtype.is_numeric() and others.dtype.is_numeric())
    return comparable and bool((values == others).all())


def write_firm_years(
    estimate_files: Sequence[str | Path],
    path: str | Path,
    simulated: bool,
    panels: Sequence[str | Path] = (),
    words: pl.DataFrame | None = None,
) -> None:
    """One file of estimates at a time.

    With the file of the panel that each was fitted on, the user's own identifiers follow the results. `words` has each
    fit's verdicts and notes after its review, which replace the stored ones.
    """
    import pyarrow.parquet as pq

    # A scan holds its file's metadata, which are large, so none is kept.
    scan = partial(pl.scan_parquet, glob=False)
    template = stack_firm_years(pl.DataFrame(schema=scan(file).collect_schema()) for file in estimate_files)
    template = labelled(template, simulated)
    keys = _own_keys(dict.fromkeys(panels), [*template.columns, *ERROR_COLUMNS])
    if keys:
        template = template.hstack(_identifiers(panels[0], keys, []))
    template = _newest_last(template)
    schema = template.to_arrow().schema.with_metadata({_IDENTIFIERS_KEY: json.dumps(list(keys))})
    # Splitting numbers into their bytes lets the leading ones be compressed.
    floats = template.select(pl.selectors.float()).columns
    encoding = {"use_byte_stream_split": floats, "use_dictionary": template.drop(floats).columns}
    # Exports of the old results would outlive them if this run asks for none.
    for ending in (".csv", ".dta"):
        Path(path).with_suffix(ending).unlink(missing_ok=True)
    with atomic(path) as new, pq.ParquetWriter(new, schema, **_COMPRESSION, **encoding) as writer:
        for number, file in enumerate(estimate_files):
            rows = scan(file).select(pl.selectors.by_name(template.columns, require_all=False)).collect()
            if rows.is_empty():
                continue
            lengths, industries = rows["industry"].rle().struct.unnest()
            if words is not None:
                own = words.filter(estimator=rows["estimator"][0])[[name for name in words.columns if name in rows]]
                own = industries.to_frame("industry").join(own, on="industry", maintain_order="left")
                rows = rows.with_columns(own.cast(pl.String)[np.repeat(np.arange(len(lengths)), lengths)])
            if keys:
                rows = rows.hstack(_identifiers(panels[number], keys, industries))
            writer.write_table(pl.concat([template, labelled(rows, simulated)], how="diagonal_relaxed").to_arrow())


def _identifiers(panel: str | Path, keys: Mapping[str, str], industries: Iterable[str]) -> pl.DataFrame:
    """Stored estimates hold whole industries in the panel's order, which spares a join on text."""
    rows = pl.scan_parquet(panel, glob=False).select(pl.selectors.by_name("industry", *keys.values())).collect()
    blocks = by_industry(rows)
    rows = pl.concat([rows.clear(), *(blocks[name] for name in industries)])
    return pl.DataFrame({name: rows.get_column(column) for name, column in keys.items()})


def added_identifiers(path: str | Path) -> list[str]:
    """The columns of `firm_years.parquet` that come from the user's file."""
    with open(path, "rb") as stream:
        return list(json.loads(pl.read_parquet_metadata(stream).get(_IDENTIFIERS_KEY, "[]")))


def export_firm_years(source: str | Path, path: str | Path) -> None:
    """As csv or as Stata's dta, by the ending of `path`."""
    if Path(path).suffix == ".csv":
        write_csv(pl.scan_parquet(source, glob=False), path)
        return
    import pyreadstat

    # Its writer takes the whole table at once.
    frame, identifiers = pl.read_parquet(source, glob=False), added_identifiers(source)
    frame = frame.with_columns(_for_stata(frame[name]) for name in identifiers)
    names = stata_names(frame.columns, identifiers)
    text = pl.selectors.string()
    with atomic(path) as new:
        labels: list[str | None] = [name[:80] for name in frame.columns]
        frame = frame.with_columns(text.fill_null("")).rename(dict(zip(frame.columns, names, strict=True)))
        pyreadstat.write_dta(frame, str(new), column_labels=labels, version=14)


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
