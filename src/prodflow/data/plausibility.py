"""Signs that the data are not what the config says, though they can be read."""

import math
from collections.abc import Iterator

import polars as pl

from prodflow.config.columns import Columns
from prodflow.config.source import Cleaning
from prodflow.data.formats.wide import looks_wide
from prodflow.data.names import match
from prodflow.data.origin import counted, listing
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, RAW, PanelSpec
from prodflow.data.periods import guess_period

_SIZES = ("output", "revenue", "capital", "labor", "materials", "materials_cost", "wage_bill")
LARGEST_LOG = 40  # e^40 is 2e17, beyond any firm's sales in any currency
ENOUGH_ROWS = 20


def doubts(
    frame: pl.DataFrame, spec: PanelSpec, columns: Columns, settings: Cleaning, summary: dict[str, pl.DataFrame]
) -> Iterator[str]:
    """Warnings about the clean panel, the gravest first."""
    wrong_scale = list(_wrong_scale(frame, columns, settings.scale))
    yield from wrong_scale
    if not wrong_scale:
        yield from _wrong_units(frame, spec)
        yield from _share_against_cost(frame, spec, columns)
    if settings.scale == "logs":
        yield from _spikes_at_zero(frame, columns)
    yield from _damaged_identifiers(frame, columns)
    if not summary["industries"]["n_with_lag"].sum():
        yield from _no_lags(frame, spec, columns)
    if spec.materials and not spec.labor and not spec.labor_in_materials:
        yield (
            "No column is named as `labor`, so its effect is credited to the other inputs. Name it under "
            "`columns`. If `materials` includes labour, as cost of goods sold does, set `labor_in_materials: true`"
        )
    for name in columns.measures():
        if not frame[RAW + name].count() and match(name, settings.columns.measures()):
            yield f"`{name}` is missing in every row"
    yield from _without_logs(summary["unusable_values"])


def _no_lags(frame: pl.DataFrame, spec: PanelSpec, columns: Columns) -> Iterator[str]:
    if frame["year"].n_unique() > 1:
        step = guess_period(frame["year"]) if spec.period == 1 else 1
        cure = f"The years lie {step} apart: set `period: {step}`" if step != 1 else "Check `firm`, `year` and `period`"
        yield f"No firm is seen in two consecutive {spec.calendar.noun}s, so no row has a lag. {cure}"
    elif looks_wide([name.removeprefix(RAW) for name in spec.columns if name.startswith(RAW)], [*columns.measures()]):
        yield (
            "The file was read as one cross-section, but has years in its column names. To read it as a panel, set "
            "`read: {wide: true}` and name the columns without their year"
        )


def _share_against_cost(frame: pl.DataFrame, spec: PanelSpec, columns: Columns) -> Iterator[str]:
    """Markups come from a share that is given, so it must be the share of these materials."""
    if not columns.materials_share or spec.output_type != "gross":
        return
    share = f"`{' + '.join(columns.of('materials_share'))}`"
    cure = (
        "Markups and shares come from `materials_share`: if it is not the share of materials, take it out of `columns`"
    )
    if "materials_cost" in spec.columns and "revenue" in spec.columns:
        cost = frame["materials_cost"] - frame["revenue"]
        gap = (frame[MATERIALS_SHARE].exp() - cost.exp()).abs()
        # A share is often rounded to two digits.
        if (apart := int(((gap > 0.006) & (gap > 0.05 * cost.exp())).sum())) > 0.05 * gap.count():
            yield (
                f"The materials share {share} (median {math.exp(_median(frame[MATERIALS_SHARE])):.3g}) disagrees with "
                f"{spec.sources['materials_cost']} / {spec.sources['revenue']} (median {math.exp(_median(cost)):.3g}) "
                f"in {apart:,} of {counted(gap.count(), 'row')}. {cure}"
            )
    elif spec.materials and not spec.firm_prices:
        # Units and deflators may differ, but within a year the two still move together.
        materials = pl.sum_horizontal(pl.col(name).exp() for name in spec.materials).log()
        pair = frame.select("industry", "year", given=MATERIALS_SHARE, real=materials - pl.col("output")).drop_nulls()
        centred = pl.col("given", "real") - pl.col("given", "real").mean().over("industry", "year")
        pair = pair.filter(pl.col("real").is_finite()).select(centred)
        varies = pair.height >= 5 * ENOUGH_ROWS and min(pair.std().row(0)) > 0.01
        if varies and (correlation := pair.select(pl.corr("given", "real")).item()) < 0.2:
            yield (
                f"The materials share {share} disagrees with materials over output: their correlation within "
                f"industries and years is {correlation:.2f}. {cure}"
            )


def has_spike_at_zero(logs: pl.Series) -> bool:
    """A log of 0 is a level of one. One worker is about as common as two, but no sum of money is that common."""
    zeros = int((logs == 0).sum())
    if zeros < max(3, logs.count() / 1000):
        return False
    others = logs.filter((logs != 0) & logs.is_finite())
    return len(others) > 0 and zeros > 5 * max(others.filter(others.abs() < 1.2).unique_counts(), default=0)


def _spikes_at_zero(frame: pl.DataFrame, columns: Columns) -> Iterator[str]:
    for name, role in columns.measures().items():
        if not role.endswith("_price") and has_spike_at_zero(values := frame[RAW + name]):
            yield (
                f"`{name}` is in logs and exactly 0 in {counted(int((values == 0).sum()), 'row')}, far more often than "
                "any value near it. That counts as a level of one. If it stands for none, or for missing, set "
                f"`zero_means_none: [{name}]`"
            )


def looks_like_logs(values: pl.Series) -> bool:
    """Firms' sizes are large or skewed. Their logs are small, about symmetric, and well above zero or across it."""
    values = values.filter(values.is_finite())
    if len(values) < ENOUGH_ROWS or (values.abs() > LARGEST_LOG).any() or (values == values.round()).all():
        return False
    return (values.skew() or 0) < 1.2 and ((values < 0).sum() > 0.01 * len(values) or _median(values) > 2)


def _looks_like_levels(values: pl.Series) -> bool:
    values = values.filter(values.is_finite())
    skewed = len(values) >= ENOUGH_ROWS and (values >= 0).all() and (values.skew() or 0) > 2.5
    return skewed or (values.abs() > LARGEST_LOG).any()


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
                else (values.filter(values.is_finite()).abs() > LARGEST_LOG).any()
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
    sales = "revenue" if spec.output_type == "gross" else "value added"
    for name, label in ((LABOR_SHARE, "labour"), (MATERIALS_SHARE, "materials")):
        if name in frame.columns:
            share = math.exp(min(_median(frame[name]), LARGEST_LOG))
            if share < 0.005 or share > (1.5 if spec.output_type == "gross" else 20):
                yield (
                    f"The median share of {label} in {sales}, {spec.sources[name]}, is {share:.3g}. Costs and revenue "
                    "must be in the same unit, and a share a fraction, or markups are wrong: rescale with `derive`"
                )


def _damaged_identifiers(frame: pl.DataFrame, columns: Columns) -> Iterator[str]:
    for role in ("firm", "industry"):
        if all(frame[RAW + name].dtype.is_integer() for name in columns.of(role)):
            continue
        codes = frame[role].filter(frame[role].ne_missing(frame[role].shift())).unique().sort()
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
            kept = ", but a law of motion keeps the zeros, with a term of their own" * (record["role"] == "rd")
            dropped = f"Such values have no log: an estimator that needs this variable drops those rows{kept}"
            yield f"{column} is {' and '.join(kinds)}. {dropped}"
