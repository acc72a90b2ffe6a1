"""Pandera schemas: the kinds of column that raw tables declare, the clean panel's, and failures as messages."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandera.polars as pa
import polars as pl
from pandera.engines import polars_engine
from pandera.errors import SchemaErrorReason, SchemaErrors

from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.origin import counted, example_rows, file_names
from prodflow.data.panel import EXITS, RAW, PanelSpec
from prodflow.data.parsing.columns import bad_values, find_column, no_column, to_numbers, to_years
from prodflow.errors import DataError

Schema = Mapping[str, pa.Column]


class _Parsed:
    """A type whose coercion understands what files hold, and shows the rows in the way where it cannot."""

    parse: Callable[[pl.DataFrame, str], pl.Series]

    def try_coerce(self, data: pa.PolarsData) -> pl.LazyFrame:
        frame = data.lazyframe.collect()
        return frame.with_columns(self.parse(frame, data.key)).lazy()


class _Number(_Parsed, polars_engine.Float64):  # type: ignore[misc]
    parse = staticmethod(to_numbers)


class _Year(_Parsed, polars_engine.Int64):  # type: ignore[misc]
    parse = staticmethod(to_years)


def _column(dtype: Any, needed: str, checks: Sequence[pa.Check] = ()) -> pa.Column:
    return pa.Column(dtype, list(checks), nullable=True, coerce=bool(dtype), required=bool(needed), title=needed)


def present(needed: str) -> pa.Column:
    """Any type will do. `needed` says what for; the other kinds of column are optional without it."""
    return _column(None, needed)


def year(needed: str = "") -> pa.Column:
    return _column(_Year(), needed)


def number(needed: str = "", within: tuple[float, float] | None = None, meaning: str = "") -> pa.Column:
    """A value that is not `within` its range draws a warning, which gives the column's `meaning`."""
    if within is None:
        return _column(_Number(), needed)
    fault = f"is below {within[0]:g}" if within[1] == float("inf") else f"is not from {within[0]:g} to {within[1]:g}"
    return _column(_Number(), needed, [pa.Check.in_range(*within, error=fault, description=meaning)])


def conform(frame: pl.DataFrame, schema: Schema, ledger: Ledger | None = None) -> pl.DataFrame:
    """`frame` with the schema's columns in their types. Without a ledger to warn, a value out of range is an error."""
    columns = {find_column(frame, name) or name: column for name, column in schema.items()}
    # Pandera would coerce a required column before it finds that it is absent.
    absent = {name: present(column.title) for name, column in columns.items() if column.required and name not in frame}
    try:
        return pa.DataFrameSchema(absent or columns).validate(frame, lazy=True)
    except SchemaErrors as errors:
        for error in errors.schema_errors:
            if error.reason_code == SchemaErrorReason.COLUMN_NOT_IN_DATAFRAME:
                raise no_column(frame, error.failure_cases, columns[error.failure_cases].title) from None
            if error.reason_code != SchemaErrorReason.DATAFRAME_CHECK:
                raise
            bad, meaning = ~error.check_output.to_series(), f"It should hold {error.check.description}"
            problem = bad_values(frame, error.schema.name, bad, error.check.error, meaning)
            if ledger is None:
                raise problem from None
            ledger.warn(str(problem).replace(":\n  ", ": ").replace("\n  ", "; ").replace("\n", ". "))
        return errors.data


def check_unique(frame: pl.DataFrame, keys: Sequence[str], what: str, cure: Callable[[pl.DataFrame], str]) -> None:
    """`cure` is given the rows that share their keys."""

    def distinct(data: pa.PolarsData) -> bool:
        # Distinct hashes prove it, and take a fraction of the time and memory of comparing the keys.
        table = data.lazyframe.select(keys).collect()
        return table.hash_rows().sort().n_unique() == table.height or table.n_unique() == table.height

    try:
        pa.DataFrameSchema(checks=pa.Check(distinct)).validate(frame, lazy=True)
    except SchemaErrors:
        rows = frame.filter(pl.struct(keys).is_duplicated()).sort(keys, maintain_order=True)
        raise DataError(
            f"{file_names(rows)}: duplicate {what}: {counted(rows.height, 'row')} share their "
            f"{' and '.join(f'`{key}`' for key in keys)} with another:{example_rows(rows, keys)}\n{cure(rows)}"
        ) from None


def check_clean(frame: pl.DataFrame, spec: PanelSpec) -> None:
    """No input can make this fail; a failure is a bug, and raises as one."""
    # Pandera's own comparisons let NaN through on a nullable column. One check for all columns is the faster.
    numbers = pl.col([name for name in (*spec.sources, "sampling_weight") if name in spec.columns])
    finite = pa.Check(lambda data: data.lazyframe.select(pl.all_horizontal(numbers.is_finite().all())), name="finite")
    same = [pl.col(name) == pl.col(name).shift() for name in ("firm", "industry")]
    repeats = pl.all_horizontal(*same, pl.col("year").diff() <= 0).any()
    in_order = pa.Check(lambda data: data.lazyframe.select(~repeats), name="a firm's years rise")
    columns = {"firm": pa.Column(pl.String), "year": pa.Column(pl.Int64), "industry": pa.Column(pl.String)}
    columns |= {name: pa.Column(pl.Float64, nullable=True) for name in spec.sources}
    columns |= {name: pa.Column(pl.Boolean) for name in ("investment_zero", "rd_zero") if name in spec.columns}
    columns |= {
        name: pa.Column(nullable=True) for name in spec.columns if name in ("region", EXITS) or name.startswith(RAW)
    }
    survey = {"enterprise": pa.Column(pl.String), "sampling_weight": pa.Column(pl.Float64)}
    columns |= {name: column for name, column in survey.items() if name in spec.columns}
    pa.DataFrameSchema(columns, checks=[finite, in_order], strict=True).validate(frame)
