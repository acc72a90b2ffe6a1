"""From a dataset's settings, or a frame, to the clean panel and the account of its rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl

from prodflow.config.columns import KEY_ROLES, Columns
from prodflow.config.read import ReadOptions
from prodflow.config.source import Cleaning, Source
from prodflow.config.validation import validate
from prodflow.data.columns import find_column, require_column, to_numbers, to_years
from prodflow.data.expressions import condition, evaluate
from prodflow.data.files import data_files, source_files
from prodflow.data.formats.cells import type_columns, widen
from prodflow.data.formats.request import Request
from prodflow.data.labels import to_labels
from prodflow.data.layouts import census, compustat, esee, generic
from prodflow.data.layouts.deflators import deflate
from prodflow.data.ledger import Ledger
from prodflow.data.names import match
from prodflow.data.origin import FILE, ROW, file_names, listing, own_columns
from prodflow.data.panel import PanelSpec
from prodflow.data.plausibility import doubts
from prodflow.data.roles import build_panel
from prodflow.data.schemas import check_clean, check_raw
from prodflow.data.screens import apply_screens, drop_duplicates
from prodflow.data.summary import summarise
from prodflow.errors import DataError

_LAYOUTS = {"generic": generic.prepare, "compustat": compustat.prepare, "esee": esee.prepare, "census": census.prepare}


@dataclass(frozen=True)
class Cleaned:
    frame: pl.DataFrame
    spec: PanelSpec
    sample: pl.DataFrame
    """step, rows_dropped, rows_left"""
    warnings: list[str]
    summary: dict[str, pl.DataFrame]
    omitted: list[str]
    """Columns of a wide file that were left behind because no setting names them."""


def clean_dataset(source: Source, mentioned: str = "") -> Cleaned:
    """`mentioned` is the text of the estimators' and events' settings: of a wide file, the columns in it are kept."""
    for path in source_files(source):
        if not path.exists():
            raise DataError(f"{path}: no such file. Paths start from the working directory, {Path.cwd()}")
    own = source.model_dump_json(include={*Cleaning.model_fields, "deflators", source.layout}, exclude_defaults=True)
    reading = source.read.model_copy(update={"columns": (*source.read.columns, own, mentioned)})
    files, ledger = data_files(source), Ledger()
    prepared = _LAYOUTS[source.layout](files, source.model_copy(update={"read": reading}), ledger)
    frame, columns, notes = prepared.frame, _merge_roles(prepared.columns, source.columns), prepared.notes
    del prepared  # or the table as it was read would stay in memory to the end

    frame = _derive_and_keep(frame, columns, source, ledger)
    frame, columns = _parse_roles(frame, columns, ledger)
    if source.deflators:
        frame, roles = deflate(frame, columns.model_dump(exclude_none=True), source.deflators, ledger)
        frame, columns = _parse_roles(frame, Columns.model_validate(roles), ledger)
    frame = _screen(frame, columns, source, ledger, listing(files, 3))
    frame, spec = build_panel(frame, columns, source.scale, source.output_type)

    # An index joined at a finer level than the industry varies within it, but is no firm's own price.
    joined = source.layout == "compustat" and not source.columns.output_price and not source.columns.output
    joined = joined or any("output" in table.prices for table in source.deflators)
    spec = replace(spec, simulated=source.simulated, firm_prices=spec.firm_prices and not joined)
    cleaned = _describe(frame, spec, columns, source, ledger)
    return replace(cleaned, summary=cleaned.summary | notes)


def clean_frame(frame: Any, columns: Mapping[str, Any], scale: str = "levels", output_type: str = "gross") -> Cleaned:
    """The same checks and arithmetic for a polars or pandas frame, which is left as it is."""
    settings = validate(Cleaning, {"columns": columns, "scale": scale, "output_type": output_type})
    settings.columns.check_complete()
    ledger = Ledger()
    codes = [name for role in ("firm", "industry", "region") for name in settings.columns.of(role)]
    table = type_columns(
        _as_polars(frame).drop(FILE, ROW, strict=False),
        Request(ReadOptions(), text=codes, warn=ledger.warn),
        (),
        (),
        None,
    ).with_row_index(ROW)
    ledger.start(table.height)
    table, named = _parse_roles(table, settings.columns, ledger)
    table = _screen(table, named, settings, ledger, "the frame")
    table, spec = build_panel(table, named, settings.scale, settings.output_type)
    return _describe(table, spec, named, settings, ledger)


def _as_polars(frame: Any) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy().collect()
    if not hasattr(frame, "reset_index") or not hasattr(frame, "columns"):
        raise DataError(f"the data must be a polars or pandas frame, not {type(frame).__name__}")
    # Panels in pandas often have firm and year as their index.
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(levels) if levels else frame).rename(columns=str)
    if frame.columns.has_duplicates:
        raise DataError(f"the frame has two columns called `{frame.columns[frame.columns.duplicated()][0]}`")
    loose = [name for name, kind in frame.dtypes.items() if str(kind).startswith(("object", "category", "period"))]
    return pl.from_pandas(frame.astype(dict.fromkeys(loose, "string")))


def _merge_roles(defaults: dict[str, Any], own: Columns) -> Columns:
    """Where the user names other inputs than the layout's, its costs and prices of each no longer line up."""
    roles = defaults | own.model_dump(exclude_none=True)
    for role, companions in (("labor", ["wage_bill"]), ("materials", ["materials_cost", "materials_price"])):
        for companion in companions:
            if own.of(role) and not own.of(companion) and len(Columns(**defaults).of(companion)) > 1:
                roles.pop(companion)
    columns = validate(Columns, roles, ("columns",))
    columns.check_complete()
    return columns


def _derive_and_keep(frame: pl.DataFrame, columns: Columns, settings: Cleaning, ledger: Ledger) -> pl.DataFrame:
    for name, sql in settings.derive.items():
        values = widen(evaluate(frame, sql, f"derive.{name}")).alias(name)
        frame = frame.drop(find_column(frame, name) or []).with_columns(values)
    if settings.keep:
        # `year >= 2000` should work whatever the file calls its years.
        keys = {role: find_column(frame, *columns.of(role)) for role in KEY_ROLES if not match(role, frame.columns)}
        known = frame.with_columns(frame[name].alias(role) for role, name in keys.items() if name)
        frame = ledger.keep(frame, condition(known, settings.keep, "keep"), f"keep: {settings.keep}")
    return frame


def _parse_roles(frame: pl.DataFrame, columns: Columns, ledger: Ledger) -> tuple[pl.DataFrame, Columns]:
    """The rows that have a firm, year and industry, with each role's column in its type and the file's spelling."""
    found = {
        role: tuple(require_column(frame, name, f"the role `{role}`") for name in names)
        for role, names in columns.by_role().items()
    }
    columns = validate(Columns, {role: names if len(names) > 1 else names[0] for role, names in found.items()})
    for role in ("firm", "year", "industry"):
        for name in columns.of(role):
            if frame[name].dtype.is_nested() or frame[name].dtype == pl.Object:
                raise DataError(f"{file_names(frame)}: column `{name}` holds {frame[name].dtype}, which is no {role}")
            frame = frame.with_columns(to_years(frame, name) if role == "year" else _codes(frame[name]))
            if frame[name].has_nulls():
                frame = ledger.keep(frame, pl.col(name).is_not_null(), f"{role} is missing")
    return frame.with_columns(to_numbers(frame, name) for name in columns.measures()), columns


def _codes(values: pl.Series) -> pl.Series:
    """Integers where the codes are plain whole numbers, as they may be once a row of totals is gone."""
    if values.dtype.is_integer():
        return values
    labels = to_labels(values)
    whole = labels.cast(pl.Int64, strict=False)
    return whole if whole.cast(pl.String).equals(labels) else labels


def _screen(frame: pl.DataFrame, columns: Columns, settings: Cleaning, ledger: Ledger, origin: str) -> pl.DataFrame:
    frame = drop_duplicates(frame, columns, settings.duplicates, own_columns(frame), ledger)
    check_raw(frame, columns)
    frame = apply_screens(frame, columns, settings, ledger)
    if frame.is_empty():
        step, dropped, _ = ledger.table().filter(pl.col("rows_left") == 0).row(0)
        cause = f"the step `{step}` dropped the last {dropped:,}. Relax it, or check its columns"
        raise DataError(f"{origin}: no rows are left: {cause}" if dropped else f"{origin} has no rows")
    return frame


def _describe(frame: pl.DataFrame, spec: PanelSpec, columns: Columns, settings: Cleaning, ledger: Ledger) -> Cleaned:
    check_clean(frame, spec)
    summary = summarise(frame, spec, columns, settings.scale)
    warnings = [*doubts(frame, spec, columns, settings, summary), *ledger.warnings]
    warnings = [warning.removesuffix(".") + "." for warning in warnings]
    return Cleaned(frame, spec, ledger.table(), warnings, summary, sorted(ledger.omitted))
