"""Pandera schemas: the kinds of column that raw tables declare, the clean panel's, and failures as messages."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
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
    complete: dict[str, type] = {"firm": pl.String, "year": pl.Int64, "industry": pl.String}
    optional: dict[str, type] = {"investment_zero": pl.Boolean, "rd_zero": pl.Boolean}
    optional |= {"enterprise": pl.String, "sampling_weight": pl.Float64}
    complete |= {name: kind for name, kind in optional.items() if name in spec.columns}
    types = dict.fromkeys(spec.sources, pl.Float64) | complete
    of_any_type = [name for name in spec.columns if name in ("region", EXITS) or name.startswith(RAW)]
    same = [pl.col(name) == pl.col(name).shift() for name in ("firm", "industry")]
    conditions = {
        "no keys or flags are missing": pl.col(list(complete)).null_count() == 0,
        "numbers are finite": pl.col([name for name, kind in types.items() if kind == pl.Float64]).is_finite().all(),
        "a firm's years rise": ~pl.all_horizontal(*same, pl.col("year").diff() <= 0).any(),
    }

    def has_columns(_: pa.PolarsData) -> bool:
        found = frame.schema
        return set(found) == {*types, *of_any_type} and all(found[name] == kind for name, kind in types.items())

    def holds(condition: pl.Expr, data: pa.PolarsData) -> bool:
        return bool(data.lazyframe.select(pl.all_horizontal(condition)).collect().item())

    # These are checks of the whole frame, because pandera takes a millisecond for each column that it is told of.
    checks = [pa.Check(partial(holds, condition), name=name) for name, condition in conditions.items()]
    pa.DataFrameSchema(checks=[pa.Check(has_columns, name="the columns and their types"), *checks]).validate(frame)
