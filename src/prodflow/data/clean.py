"""From a dataset's settings, or a frame, to the clean panel and the account of its rows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from prodflow.config.columns import Columns
from prodflow.config.layouts import Deflator
from prodflow.config.read import ReadOptions
from prodflow.config.source import Cleaning, Source
from prodflow.config.validation import validate
from prodflow.data import schemas
from prodflow.data.cleaning.conditions import derive_columns, rows_to_keep
from prodflow.data.cleaning.inventory import with_inventory
from prodflow.data.cleaning.keys import check_firm_years, parse_keys
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.cleaning.plausibility import doubts
from prodflow.data.cleaning.roles import build_panel
from prodflow.data.cleaning.screens import apply_screens, drop_duplicates
from prodflow.data.cleaning.turnover import exit_flags, idle_rows, mark_exits
from prodflow.data.files import data_files, source_files
from prodflow.data.formats.cells import type_columns
from prodflow.data.formats.request import Request
from prodflow.data.identifiers import copy_identifiers
from prodflow.data.layouts import census, compustat, esee, generic
from prodflow.data.layouts.deflators import deflate
from prodflow.data.layouts.identifiers import renamed_keys, years_to_keep
from prodflow.data.origin import FILE, ROW, listing, own_columns
from prodflow.data.panel import RAW, PanelSpec
from prodflow.data.parsing.columns import find_column, require_column, to_numbers
from prodflow.data.summary import summarise
from prodflow.errors import ConfigError, DataError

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
    columns: Columns = field(default_factory=Columns)
    """The roles as the layout and the config filled them, in the file's spelling."""
    identifiers: pl.DataFrame = field(default_factory=pl.DataFrame)
    """Row for row with `frame`: see `data.identifiers`."""

    @property
    def panel(self) -> pl.DataFrame:
        """As `panel.parquet` holds it."""
        return self.frame.hstack(self.identifiers)

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """Those that describe the data."""
        warnings = pl.DataFrame({"message": self.warnings}, schema={"message": pl.String})
        return {**self.summary, "sample": self.sample, "warnings": warnings}


def clean_dataset(source: Source, mentioned: str = "") -> Cleaned:
    """`mentioned` is the text of the estimators' and events' settings: of a wide file, the columns in it are kept."""
    for path in source_files(source):
        if not path.exists():
            raise DataError(f"{path}: no such file. Paths start from the working directory, {Path.cwd()}")
    own = source.model_dump_json(include={*Cleaning.model_fields, "deflators", source.layout}, exclude_defaults=True)
    reading = source.read.model_copy(update={"columns": (*source.read.columns, own, mentioned, *years_to_keep(source))})
    files, ledger = data_files(source), Ledger()
    prepared = _LAYOUTS[source.layout](files, source.model_copy(update={"read": reading}), ledger)
    columns, notes = _merge_roles(prepared.columns, source.columns), prepared.notes
    if source.read.wide and columns.firm and not columns.year:
        columns = columns.model_copy(update={"year": "year"})
    # An index joined at a finer level than the industry varies within it, but is no firm's own price.
    joined = source.layout == "compustat" and not source.columns.output_price and not source.columns.output
    if source.firm_prices is None and (joined or any("output" in table.prices for table in source.deflators)):
        source = source.model_copy(update={"firm_prices": False})
    if prepared.labor_in_materials and not columns.labor:
        source = source.model_copy(update={"labor_in_materials": True})
    renamed = renamed_keys(source, prepared, ledger.types)
    tables = [prepared.frame, copy_identifiers(prepared.frame, columns, source.derive, renamed, ledger.types)]
    del prepared
    cleaned = _clean(tables, columns, source, ledger, listing(files, 3), source.deflators)
    return replace(cleaned, spec=replace(cleaned.spec, simulated=source.simulated), summary=cleaned.summary | notes)


def clean_frame(
    frame: Any, columns: Mapping[str, Any], scale: str = "levels", output_type: str = "gross", **settings: Any
) -> Cleaned:
    """The same for a polars or pandas frame, which is left as it is. `settings` are a dataset's, such as `period`."""
    cleaning = validate(Cleaning, {"columns": columns, "scale": scale, "output_type": output_type, **settings})
    cleaning.columns.check_complete()
    ledger = Ledger()
    codes = [name for role in ("firm", "industry", "region") for name in cleaning.columns.of(role)]
    table = read_frame(frame, codes, ledger).with_row_index(ROW)
    ledger.start(table.height)
    tables = [table, copy_identifiers(table, cleaning.columns, cleaning.derive, {}, {})]
    return _clean(tables, cleaning.columns, cleaning, ledger, "the frame")


def read_frame(frame: Any, codes: Sequence[str], ledger: Ledger | None = None) -> pl.DataFrame:
    """A polars or pandas frame with its columns typed as a file's would be. `codes` are never read as fractions."""
    request = Request(ReadOptions(), text=codes, warn=(ledger or Ledger()).warn)
    return type_columns(_as_polars(frame).drop(FILE, ROW, strict=False), request, (), (), ",")


def _clean(
    tables: list[pl.DataFrame],
    columns: Columns,
    settings: Cleaning,
    ledger: Ledger,
    origin: str,
    deflators: Sequence[Deflator] = (),
) -> Cleaned:
    """It takes the table and its identifiers out of `tables`, or the caller would keep them in memory to the end."""
    copies = tables[1].columns
    frame, columns = _derive_and_keep(tables.pop(0), tables.pop(), columns, settings, ledger)
    frame, columns, period = parse_keys(frame, columns, settings.period, ledger)
    settings = settings.model_copy(update={"period": period})
    frame = _with_numbers(frame, columns, settings)
    if deflators:
        frame, roles = deflate(frame, columns.model_dump(exclude_none=True), deflators, ledger)
        columns = _spelt_as_in(frame, Columns.model_validate(roles))
        frame = _with_numbers(frame, columns, settings)
    compared = [name for name in own_columns(frame) if name not in copies]
    frame = drop_duplicates(frame, columns, settings.duplicates, compared, ledger)
    check_firm_years(frame, columns)
    if settings.perpetual_inventory:
        frame, columns = with_inventory(frame, columns, settings, ledger)
    if columns.exit:
        exit_flags(frame, columns.exit)  # while a bad value's row is still known
    frame = apply_screens(frame, columns, settings, ledger)
    if frame.is_empty():
        step, dropped, _ = ledger.table().filter(pl.col("rows_left") == 0).row(0)
        cause = f"the step `{step}` dropped all {dropped:,} remaining rows. Relax it, or check its columns"
        raise DataError(f"{origin}: no rows are left: {cause}" if dropped else f"{origin} has no rows")

    frame, spec = build_panel(frame, columns, settings.scale, settings.output_type, period, ledger.warn, consume=True)
    identifiers = pl.DataFrame({name: frame.drop_in_place(RAW + name) for name in copies})
    idle = idle_rows(frame, spec, columns, settings.scale)
    frame = mark_exits(frame, columns, idle, ledger)
    if settings.firm_prices and "output_price" not in spec.columns:
        raise ConfigError("`firm_prices: true` needs a price: name `output_price` under `columns`")
    firm_prices = spec.firm_prices if settings.firm_prices is None else settings.firm_prices
    spec = replace(
        spec, columns=tuple(frame.columns), firm_prices=firm_prices, labor_in_materials=settings.labor_in_materials
    )
    spec = replace(spec, assume=settings.assume)
    schemas.check_clean(frame, spec)
    summary = summarise(frame, spec, columns, settings.scale, idle) | ledger.conditions()
    warnings = [*doubts(frame, spec, columns, settings, summary, idle), *ledger.warnings]
    warnings = [warning.removesuffix(".") + "." for warning in warnings]
    return Cleaned(frame, spec, ledger.table(), warnings, summary, sorted(ledger.omitted), columns, identifiers)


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


def _derive_and_keep(
    frame: pl.DataFrame, identifiers: pl.DataFrame, columns: Columns, settings: Cleaning, ledger: Ledger
) -> tuple[pl.DataFrame, Columns]:
    """The identifiers join the table last, so that no message about an unknown column lists them."""
    frame = derive_columns(frame, columns, settings, ledger)
    kept = rows_to_keep(frame, columns, settings, settings.keep, ledger) if settings.keep else None
    columns, frame = _spelt_as_in(frame, columns), frame.with_columns(identifiers)
    return frame if kept is None else ledger.keep(frame, kept, f"keep: {settings.keep}"), columns


def _spelt_as_in(frame: pl.DataFrame, columns: Columns) -> Columns:
    roles = columns.by_role()
    schemas.conform(frame, {name: schemas.present(f"the role `{role}`") for role in roles for name in roles[role]})
    found = {role: tuple(find_column(frame, name) for name in names) for role, names in roles.items()}
    return validate(Columns, {role: names if len(names) > 1 else names[0] for role, names in found.items()})


def _with_numbers(frame: pl.DataFrame, columns: Columns, settings: Cleaning) -> pl.DataFrame:
    zeros = [require_column(frame, name, "named in `zero_means_none`") for name in settings.zero_means_none]
    names = dict.fromkeys(filter(None, (find_column(frame, name) for name in (*columns.measures(), *zeros))))
    frame = frame.with_columns(to_numbers(frame, name) for name in names)
    return frame.with_columns(pl.col(name).replace(0, -math.inf) for name in set(zeros))
