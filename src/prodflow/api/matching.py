"""Which row of the clean panel each row of a user's frame is."""

from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from prodflow.data.identifiers import POSITION, Identifier, identifiers_in
from prodflow.data.layouts.fields import code_key
from prodflow.data.panel import RAW, PanelSpec
from prodflow.data.parsing.columns import find_column, require_column, to_quarters, to_years
from prodflow.data.parsing.labels import to_labels
from prodflow.errors import DataError

_WITHOUT_FIRM = (
    "No column names the firm, so rows are matched by their position, but this is not the frame that was estimated "
    "on, in the same order. Attach to that one, or name `firm` under `columns`."
)


def match_rows(
    frame: pl.DataFrame, numeric: set[str], panel: pl.LazyFrame, spec: PanelSpec, sample: pl.DataFrame
) -> pl.DataFrame:
    """The panel's `firm` and `year` for each row of `frame`, and null for those that it lacks.

    `numeric` are the columns that the user holds as numbers. `sample` is the account of what cleaning did.
    """
    identifiers = identifiers_in(panel.collect_schema())
    if not identifiers:
        raise DataError("This run does not record which columns identify a firm. Run it again with `prodflow run`.")
    stored = panel.select("firm", "year", *(identifier.column for identifier in identifiers)).collect()
    if identifiers[0].role == POSITION:
        places = _by_position(frame, stored[identifiers[0].column], panel, sample)
    else:
        quarter_apart = any(identifier.role == "quarter" for identifier in identifiers)
        pairs = [_comparable(frame, numeric, stored, each, spec, quarter_apart) for each in identifiers]
        theirs, ours = (pl.DataFrame({str(i): key for i, key in enumerate(side)}) for side in zip(*pairs, strict=True))
        ours = ours.with_row_index("place").filter(ours.is_unique())
        places = theirs.join(ours, on=theirs.columns, how="left", maintain_order="left", nulls_equal=True)["place"]
        if sample["rows_dropped"].sum() and places.drop_nulls().is_duplicated().any():
            places = _without_dropped_twins(frame, places, panel, sample)
    return stored.select(pl.col("firm", "year").gather(places))


def _comparable(
    frame: pl.DataFrame, numeric: set[str], stored: pl.DataFrame, key: Identifier, spec: PanelSpec, quarter_apart: bool
) -> tuple[pl.Series, pl.Series]:
    """The user's column and the stored one in one spelling, although the user may have read the file in another way."""
    name = require_column(frame, key.name, f"it identified the {key.role} when the result was estimated")
    theirs, ours = to_labels(frame[name]), to_labels(stored[key.column])
    if key.role == "firm" and (name in numeric or stored[key.column].dtype.is_numeric()):
        # Read as numbers, codes lose their leading zeros.
        bare = code_key(theirs), code_key(ours)
        if (bare[0].n_unique(), bare[1].n_unique()) == (theirs.n_unique(), ours.n_unique()):
            return bare
    if key.role == "year" and not ours.unique().is_in(theirs.unique().implode()).all():
        # Dates that were text, say, or years that have since been given their century.
        with suppress(DataError):
            quarterly = spec.calendar.quarterly
            periods = (to_quarters if quarterly and not quarter_apart else to_years)(frame, name)
            known = stored["year"] // 10 if quarterly and quarter_apart else stored["year"]
            if known.is_in(periods.unique().implode()).sum() > ours.is_in(theirs.unique().implode()).sum():
                return periods, known
    return theirs, ours


def _agreement(frame: pl.DataFrame, places: pl.Series, panel: pl.LazyFrame) -> Iterator[tuple[pl.Series, pl.Series]]:
    """Each column that the frame shares with the panel, and whether each row has the panel's value in it."""
    for column in panel.collect_schema():
        if column.startswith(RAW) and (name := find_column(frame, column.removeprefix(RAW))):
            theirs = frame[name]
            ours = panel.select(pl.selectors.by_name(column)).collect().to_series().gather(places)
            if theirs.dtype.is_numeric() and ours.dtype.is_numeric():
                # Programs read the last digit of a csv differently.
                close = (theirs - ours).abs() <= 1e-12 * ours.abs()
                yield theirs, close.fill_null(False) | theirs.eq_missing(ours)
            elif theirs.dtype == ours.dtype and not theirs.dtype.is_nested():
                yield theirs, theirs.eq_missing(ours)


def _without_dropped_twins(
    frame: pl.DataFrame, places: pl.Series, panel: pl.LazyFrame, sample: pl.DataFrame
) -> pl.Series:
    """Of several rows for one firm and year, cleaning kept the one whose other values the panel has."""
    agreement = [same.cast(pl.Int64) for _, same in _agreement(frame, places, panel)]
    rows = pl.DataFrame({"place": places, "score": sum(agreement, pl.zeros(len(places), pl.Int64, eager=True))})
    kept = pl.col("score") == pl.col("score").max().over("place")
    if sample.filter(step="identical to another row")["rows_dropped"].sum():
        kept &= pl.struct("place", "score").is_first_distinct()
    return rows.select(pl.when(kept).then("place")).to_series()


def _by_position(frame: pl.DataFrame, positions: pl.Series, panel: pl.LazyFrame, sample: pl.DataFrame) -> pl.Series:
    if frame.height != sample["rows_left"][0]:
        raise DataError(_WITHOUT_FIRM)
    places = pl.repeat(None, frame.height, dtype=pl.Int64, eager=True).scatter(positions - 1, range(len(positions)))
    kept = places.is_not_null()
    shares = [
        (column.n_unique(), same.filter(kept).sum() / len(positions))
        for column, same in _agreement(frame, places, panel)
    ]
    # The columns with the most values show best whether rows have moved. Winsorising changes a part of them.
    telling = [share for values, share in shares if 2 * values > max(shares)[0]]
    if max(telling, default=0) < (0.5 if sample["step"].str.starts_with("winsorize").any() else 1):
        raise DataError(_WITHOUT_FIRM)
    return places
