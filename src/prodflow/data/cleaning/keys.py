"""The firm, period and industry of each row: in their types, present, and unique."""

from contextlib import suppress

import polars as pl

from prodflow.config.columns import Columns
from prodflow.data import schemas
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.origin import file_names, listing, own_columns
from prodflow.data.parsing.columns import bad_values, to_quarters, to_years
from prodflow.data.parsing.labels import to_labels
from prodflow.data.periods import Period, guess_period
from prodflow.errors import DataError

_QUARTER_LABEL = "year_and_quarter"


def parse_keys(
    frame: pl.DataFrame, columns: Columns, period: Period, ledger: Ledger
) -> tuple[pl.DataFrame, Columns, Period]:
    """The rows that have a firm, year and industry. For quarters, `year` becomes a new column of their labels.

    Quarters may be names (2001Q3, Q3 2001, 2001:3), dates, decimals (2001.5) or Stata's %tq numbers. Names, or the role
    `quarter`, imply `period: quarter`.
    """
    for role in ("firm", "year", "industry"):
        for name in columns.of(role):
            if frame[name].dtype.is_nested() or frame[name].dtype == pl.Object:
                raise DataError(
                    f"{file_names(frame)}: column `{name}` holds {frame[name].dtype} values, which cannot serve as "
                    f"the {role}. Name a column of plain numbers or text"
                )
            if role != "year":
                frame = frame.with_columns(_codes(frame[name]))
            elif _is_quarterly(frame, columns, period):
                frame = frame.with_columns(_quarters(frame, name, columns.quarter, ledger).alias(_QUARTER_LABEL))
                name, period = _QUARTER_LABEL, "quarter"
                columns = columns.model_copy(update={"year": name, "quarter": None})
            else:
                frame = _with_years(frame, name, int(period), ledger)
            if frame[name].has_nulls():
                frame = ledger.keep(frame, pl.col(name).is_not_null(), f"{role} is missing")
    return frame, columns, period


def calendar_years(frame: pl.DataFrame, columns: Columns, period: Period, name: str) -> pl.Series:
    """The years of the column `name` as the panel will have them, or the column itself if some cannot be read."""
    with suppress(DataError):
        if not columns.quarter and _is_quarterly(frame, columns.model_copy(update={"year": name}), period):
            return to_quarters(frame, name) // 10
        return to_years(frame, name)
    return frame[name]


def _is_quarterly(frame: pl.DataFrame, columns: Columns, period: Period) -> bool:
    labelled = period == 1 and guess_period(frame[str(columns.year)].drop_nulls().head(1)) == "quarter"
    return period == "quarter" or bool(columns.quarter) or labelled


def _codes(values: pl.Series) -> pl.Series:
    """Integers where the codes are plain whole numbers, as they may be once a row of totals is gone."""
    if values.dtype.is_integer():
        return values
    labels = to_labels(values)
    whole = labels.cast(pl.Int64, strict=False)
    return whole if whole.null_count() == labels.null_count() and whole.cast(pl.String).equals(labels) else labels


def _with_years(frame: pl.DataFrame, name: str, step: int, ledger: Ledger) -> pl.DataFrame:
    typed = schemas.conform(frame, {name: schemas.year()})
    years = typed[name].drop_nulls().unique().sort()
    if (
        (years > 1900).all()
        and frame[name].unique().cast(pl.Int64, strict=False).is_between(0, 99).any()
        and frame[name].dtype != pl.Date
    ):
        ledger.warn(f"The two-digit years in `{name}` were read as years from {years[0]} to {years[-1]}")
    if (years % step).n_unique() > 1:
        raise DataError(
            f"{file_names(frame)}: `period: {step}` needs years that lie a multiple of {step} apart, but `{name}` has "
            f"{listing(years.to_list(), 12)}. Choose among them with `keep`, or number them 1, 2, 3 with `derive`"
        )
    return typed


def _quarters(frame: pl.DataFrame, year: str, quarter: str | None, ledger: Ledger) -> pl.Series:
    if not quarter:
        labels = to_quarters(frame, year)
        if frame[year].dtype.is_integer() and (frame[year] < 40).any():
            ledger.warn(
                f"The numbers in `{year}` were read as Stata's quarter numbers, in which 0 is 1960Q1. If they count "
                "from another start, lags are right but the quarters' names are not: leave `period` out to keep the "
                "numbers"
            )
        return labels
    numbers = to_labels(frame[quarter]).str.extract(r"(?i)^[QT]?0?([1-4])$").cast(pl.Int64)
    if (bad := numbers.is_null() & frame[quarter].is_not_null()).any():
        raise bad_values(frame, quarter, bad, "is not a quarter", "The role `quarter` takes 1 to 4, or Q1 to Q4")
    return to_years(frame, year) * 10 + numbers


def check_firm_years(frame: pl.DataFrame, columns: Columns) -> None:
    if columns.firm:
        keys = [columns.firm, *columns.of("year")]
        schemas.check_unique(frame, keys, "firm-year", lambda rows: _cure(rows, frame.height, columns, keys))


def _cure(rows: pl.DataFrame, total: int, columns: Columns, keys: list[str]) -> str:
    if not columns.year:
        return "If the data are a panel, name `year` under `columns`"
    cure = "Correct the file, choose among them with `keep`, or set `duplicates: drop_identical` or `duplicates: drop`"
    if columns.industry and not rows.select(*{*keys, columns.industry}).is_duplicated().any():
        unit = f'concat("{columns.firm}", \'-\', "{columns.industry}")'
        return f"{cure}. Their industries differ: if each is a unit of its own, derive `firm` as {unit}"
    sizes = rows.group_by(keys).len()["len"]
    if columns.year == _QUARTER_LABEL or rows.height < total / 2 or sizes.quantile(0.99, "lower") not in (3, 4):
        return cure
    quarterly = "Most firms have up to four rows a year, as in quarterly data. Set `period: quarter`"
    for name in own_columns(rows):
        numbered = rows[name].dtype.is_integer() and rows[name].is_between(1, 4).all()
        if (numbered or guess_period(rows[name].head(1)) == "quarter") and rows.n_unique([*{*keys, name}]) > len(sizes):
            return f"{quarterly}, and name `{name}` as `{'quarter' if numbered else 'year'}` under `columns`"
    return f"{quarterly}. `year` must then name a column of dates or of quarters such as 2001Q1"
