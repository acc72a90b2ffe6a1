"""What must hold of the panel before its roles are built, and after."""

import pandera.polars as pa
import polars as pl
from pandera.errors import SchemaErrors

from prodflow.config.columns import Columns
from prodflow.data.origin import counted, example_rows, file_names
from prodflow.data.panel import RAW, PanelSpec
from prodflow.errors import DataError

_ONE_ROW = "one row for each firm and year"


def _one_row(*keys: str) -> pa.Check:
    return pa.Check(lambda data: data.lazyframe.select(pl.struct(*keys).n_unique() == pl.len()), name=_ONE_ROW)


def _finite() -> pa.Check:
    # Pandera's own comparisons let NaN through on a nullable column.
    return pa.Check(lambda data: data.lazyframe.select(pl.col(data.key).is_finite().all()), name="finite")


def raw_schema(columns: Columns) -> pa.DataFrameSchema:
    """Under the file's own names, once values are parsed and rows without a firm, year or industry are gone."""
    measures = {name: pa.Column(pl.Float64, nullable=True) for name in columns.measures()}
    labels = {name: pa.Column() for name in (columns.firm, columns.industry) if name}
    year = {name: pa.Column(pl.Int64) for name in columns.of("year")}
    checks = [_one_row(*{columns.firm, *year})] if columns.firm else []
    return pa.DataFrameSchema(measures | labels | year, checks=checks)


def clean_schema(spec: PanelSpec) -> pa.DataFrameSchema:
    columns = {"firm": pa.Column(pl.String), "year": pa.Column(pl.Int64), "industry": pa.Column(pl.String)}
    columns |= {name: pa.Column(pl.Float64, _finite(), nullable=True) for name in spec.sources}
    columns |= {name: pa.Column(pl.Boolean) for name in ("investment_zero", "rd_zero") if name in spec.columns}
    columns |= {name: pa.Column(nullable=True) for name in spec.columns if name == "region" or name.startswith(RAW)}
    return pa.DataFrameSchema(columns, checks=[_one_row("firm", "year")], strict=True)


def check_raw(frame: pl.DataFrame, columns: Columns) -> None:
    try:
        raw_schema(columns).validate(frame, lazy=True)
    except SchemaErrors as errors:
        if any(getattr(error.check, "name", None) == _ONE_ROW for error in errors.schema_errors):
            raise _duplicates(frame, columns) from None
        raise


def check_clean(frame: pl.DataFrame, spec: PanelSpec) -> None:
    """No input can make this fail; a failure is a bug, and raises as one."""
    clean_schema(spec).validate(frame)


def _duplicates(frame: pl.DataFrame, columns: Columns) -> DataError:
    keys = list(dict.fromkeys([*columns.of("firm"), *columns.of("year")]))
    rows = frame.filter(pl.struct(keys).is_duplicated()).sort(keys, maintain_order=True)
    cure = "Correct the file, choose among them with `keep`, or set `duplicates: drop_identical` or `duplicates: drop`"
    if not columns.year:
        cure = "If the data are a panel, name `year` under `columns`"
    elif columns.industry and not rows.select(*{*keys, columns.industry}).is_duplicated().any():
        unit = f'concat("{columns.firm}", \'-\', "{columns.industry}")'
        cure += f". Their industries differ: if each is a unit of its own, derive `firm` as {unit}"
    return DataError(
        f"{file_names(rows)}: duplicate firm-year: {counted(rows.height, 'row')} share their "
        f"{' and '.join(f'`{key}`' for key in keys)} with another:{example_rows(rows, keys)}\n{cure}"
    )
