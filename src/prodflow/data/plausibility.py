"""Signs that the data are not what the config says, though they can be read."""

import math
from collections.abc import Iterator

import polars as pl

from prodflow.config.columns import Columns
from prodflow.config.source import Cleaning
from prodflow.data.names import match
from prodflow.data.origin import counted, listing
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, RAW, PanelSpec

_SIZES = ("output", "revenue", "capital", "labor", "materials", "materials_cost", "wage_bill")
_LARGEST_LOG = 40  # e^40 is 2e17, beyond any firm's sales in any currency
_ENOUGH_ROWS = 20


def doubts(
    frame: pl.DataFrame, spec: PanelSpec, columns: Columns, settings: Cleaning, summary: dict[str, pl.DataFrame]
) -> Iterator[str]:
    """Warnings about the clean panel, the gravest first."""
    wrong_scale = list(_wrong_scale(frame, columns, settings.scale))
    yield from wrong_scale
    if not wrong_scale:
        yield from _wrong_units(frame, spec)
    yield from _damaged_identifiers(frame)
    if frame["year"].n_unique() > 1 and not summary["industries"]["n_with_lag"].sum():
        yield (
            "No firm is seen in two consecutive years, so no row has a lag. Check `firm` and `year`; "
            "if periods are further apart, number them 1, 2, 3 with `derive`"
        )
    for name in columns.measures():
        if not frame[RAW + name].count() and match(name, settings.columns.measures()):
            yield f"`{name}` is missing in every row"
    yield from _without_logs(summary["unusable_values"])


def looks_like_logs(values: pl.Series) -> bool:
    """Firms' sizes are large or skewed. Their logs are small, about symmetric, and well above zero or across it."""
    values = values.filter(values.is_finite())
    if len(values) < _ENOUGH_ROWS or (values.abs() > _LARGEST_LOG).any() or (values == values.round()).all():
        return False
    return (values.skew() or 0) < 1.2 and ((values < 0).sum() > 0.01 * len(values) or _median(values) > 2)


def _looks_like_levels(values: pl.Series) -> bool:
    values = values.filter(values.is_finite())
    skewed = len(values) >= _ENOUGH_ROWS and (values >= 0).all() and (values.skew() or 0) > 2.5
    return skewed or (values.abs() > _LARGEST_LOG).any()


def _median(values: pl.Series) -> float:
    median = values.median()
    return median if isinstance(median, float) else math.nan


def _wrong_scale(frame: pl.DataFrame, columns: Columns, scale: str) -> Iterator[str]:
    suspects = []
    for name, role in columns.measures().items():
        values = frame[RAW + name]
        if role == "materials_share":
            wrong = _median(values) < 0 if scale == "levels" else _median(values) > 0
        elif scale == "logs":
            wrong = (
                _looks_like_levels(values)
                if role in _SIZES
                else (values.filter(values.is_finite()).abs() > _LARGEST_LOG).any()
            )
        else:
            wrong = looks_like_logs(values) if role in _SIZES else (values < 0).sum() > 0.2 * values.count()
        if wrong:
            suspects.append(f"`{name}` (median {_median(values):.3g})")
    if suspects:
        other, function = ("logs", "exp") if scale == "levels" else ("levels", "ln")
        yield (
            f"The scale is `{scale}`, but these columns look like {other}: {listing(suspects, 8)}. If all are, "
            f"set `scale: {other}`; if only some, convert them with {function}() under `derive`"
        )


def _wrong_units(frame: pl.DataFrame, spec: PanelSpec) -> Iterator[str]:
    for name, label in ((LABOR_SHARE, "labour"), (MATERIALS_SHARE, "materials")):
        if name in frame.columns:
            share = math.exp(min(_median(frame[name]), _LARGEST_LOG))
            if share < 0.005 or share > (1.5 if spec.output_type == "gross" else 20):
                yield (
                    f"The median share of {label} in revenue, {spec.sources[name]}, is {share:.3g}. Costs and revenue "
                    "must be in the same unit, and a share a fraction, or markups are wrong: rescale with `derive`"
                )


def _damaged_identifiers(frame: pl.DataFrame) -> Iterator[str]:
    for role in ("firm", "industry"):
        codes = frame[role].unique().sort()
        if len(rounded := codes.filter(codes.str.contains(r"^\d[.,]\d+[eE]\+\d+$"))):
            yield (
                f"Some `{role}` codes, such as {rounded[0]}, were rounded to scientific notation, which can merge "
                "different ones. Export the column again as text"
            )
        if len(totals := codes.filter(codes.str.contains(r"^(?i)((grand |sub)?totals?|sum|summe|合計|総計|総数|計)$"))):
            yield f"One `{role}` is called {totals[0]!r}. If its rows add up the others, drop them with `keep`"
        plain = codes.str.to_lowercase().str.replace(r"^0+(\d)", "${1}")
        if plain.is_duplicated().any():
            twins = codes.filter(plain == plain.filter(plain.is_duplicated())[0])
            yield (
                f"Some `{role}` codes differ only in case or leading zeros, such as {listing(twins.to_list())}, and "
                "were kept apart. If they are the same, unify them with `derive`: lower(x), or CAST(x AS BIGINT)"
            )


def _without_logs(unusable: pl.DataFrame) -> Iterator[str]:
    for record in unusable.iter_rows(named=True):
        column = f"`{record['column']}`" + ("" if record["column"] == record["role"] else f" ({record['role']})")
        kinds = [
            f"{kind} in {counted(record[kind], 'row')}" for kind in ("zero", "negative", "infinite") if record[kind]
        ]
        if kinds:
            yield f"{column} is {' and '.join(kinds)}. Such values have no log: a step that needs it drops those rows"
