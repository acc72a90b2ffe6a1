"""Productivity, markups and elasticities by firm and year: one file for a dataset, and its exports."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from polars.io.plugins import register_io_source

from prodflow.data.identifiers import identifiers_in
from prodflow.data.split import by_industry
from prodflow.estimation.result import ERROR_COLUMNS, FIRM_YEAR_COLUMNS, IN_SAMPLE
from prodflow.estimation.store import SENSITIVITY_COLUMN
from prodflow.files import PARQUET, atomic, write_csv
from prodflow.report.schemas import labelled
from prodflow.report.stata import write_dta

_IDENTIFIERS_KEY = "prodflow.identifiers"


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
    # A scan holds its file's metadata, which are large, so none is kept.
    scan = partial(pl.scan_parquet, glob=False)
    template = stack_firm_years(pl.DataFrame(schema=scan(file).collect_schema()) for file in estimate_files)
    template = labelled(template, simulated)
    keys = _own_keys(dict.fromkeys(panels), [*template.columns, *ERROR_COLUMNS])
    if keys:
        template = template.hstack(_identifiers(panels[0], keys, []))
    template = _newest_last(template)

    def parts(*_: object) -> Iterator[pl.DataFrame]:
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
            yield pl.concat([template, labelled(rows, simulated)], how="diagonal_relaxed")

    # Exports of the old results would outlive them if this run asks for none.
    for ending in (".csv", ".dta"):
        Path(path).with_suffix(ending).unlink(missing_ok=True)
    with atomic(path) as new:
        rows = register_io_source(parts, schema=template.schema)
        rows.sink_parquet(new, metadata={_IDENTIFIERS_KEY: json.dumps(list(keys))}, **PARQUET)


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
    rows = pl.scan_parquet(source, glob=False)
    if Path(path).suffix == ".csv":
        write_csv(rows, path)
    else:
        write_dta(rows, path, added_identifiers(source))
