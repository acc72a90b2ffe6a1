"""Signs that the data are not what the config says, though they can be read."""

import math
from collections.abc import Iterator, Sequence

import polars as pl

from prodflow.config.columns import Columns
from prodflow.config.source import Cleaning
from prodflow.data.cleaning.scale import (
    ENOUGH_ROWS,
    LARGEST_LOG,
    has_spike_at_zero,
    median,
    stored_as_negatives,
    wrong_scale,
)
from prodflow.data.formats.wide import looks_wide
from prodflow.data.origin import counted, listing
from prodflow.data.panel import EXITS, LABOR_SHARE, MATERIALS_SHARE, RAW, PanelSpec
from prodflow.data.parsing.names import match
from prodflow.data.periods import guess_period
from prodflow.data.summary import unusable_values

_COSTS = ("wage_bill", "materials", "materials_cost", "investment", "rd")


def doubts(
    frame: pl.DataFrame,
    spec: PanelSpec,
    columns: Columns,
    settings: Cleaning,
    summary: dict[str, pl.DataFrame],
    idle: pl.Series,
) -> Iterator[str]:
    """Warnings about the clean panel, the gravest first, and one for each cause."""
    active = frame.select(RAW + name for name in columns.measures())
    active = active.filter(~idle) if idle.any() else active
    costs = [name for name, role in columns.measures().items() if role in _COSTS and settings.scale == "levels"]
    negated = [name for name in costs if stored_as_negatives(active[RAW + name])]
    if scale := wrong_scale(active, columns, settings):
        yield scale
    elif negated:
        steps = ", ".join(
            f'{name}: "abs({name})"' if name.isidentifier() else f"'{name}': 'abs(\"{name}\")'" for name in negated
        )
        yield (
            f"{_quoted(negated)} {'is' if len(negated) == 1 else 'are'} often negative, as where accounts give costs a "
            f"minus sign. Such rows are left out of every estimate. To drop the sign, set `derive: {{{steps}}}`"
        )
    else:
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
    given = [name for name in columns.measures() if match(name, settings.columns.measures())]
    if empty := [name for name in given if not frame[RAW + name].count()]:
        yield f"{_quoted(empty)} {'is' if len(empty) == 1 else 'are'} missing in every row"
    elif not settings.perpetual_inventory:
        yield from _years_without_capital(frame, spec, columns)
    if idle.any():
        fault = f"Output is zero, or all values are missing, in {counted(int(idle.sum()), 'row')}"
        yield f"{fault}. These count as years out of business, and enter no estimate{_closures(frame)}"
    if not scale:
        unusable = unusable_values(active, columns, settings.scale) if idle.any() else summary["unusable_values"]
        yield from _without_logs(unusable.filter(~pl.col("column").is_in(negated)))


def _closures(frame: pl.DataFrame) -> str:
    stays_listed = pl.col("firm") == pl.col("firm").shift(-1)
    count = frame.select((pl.col(EXITS) & stays_listed).sum()).item() if EXITS in frame else 0
    return f". They follow {counted(count, 'exit')}" if count else ""


def _quoted(names: Sequence[str]) -> str:
    return listing([f"`{name}`" for name in names], 8)


def _years_without_capital(frame: pl.DataFrame, spec: PanelSpec, columns: Columns) -> Iterator[str]:
    if not columns.capital or not columns.year:
        return
    rows = frame.select("year", known=pl.col(spec.capital[0]).is_not_null()).filter(frame["output"].is_not_null())
    years = rows.group_by("year").agg(pl.mean("known")).sort("year")
    known = years.filter(pl.col("known") > 0.05)["year"].to_list()
    lacks_years = 0 < len(known) < years.height
    if lacks_years or (columns.investment and 0 < rows["known"].sum() < rows.height / 2):
        when = (
            f"only in {listing([spec.calendar.label(year) for year in known])}"
            if lacks_years
            else "in under half of the rows"
        )
        first = "set" if columns.investment else "name `investment` under `columns` and set"
        yield (
            f"Capital, `{columns.of('capital')[0]}`, is known {when}. To build the rest by perpetual inventory, "
            f"{first} `perpetual_inventory: {{depreciation: 0.1}}`"
        )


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
                f"The materials share {share} (median {math.exp(median(frame[MATERIALS_SHARE])):.3g}) disagrees with "
                f"{spec.sources['materials_cost']} / {spec.sources['revenue']} (median {math.exp(median(cost)):.3g}) "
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


def _spikes_at_zero(frame: pl.DataFrame, columns: Columns) -> Iterator[str]:
    amounts = [name for name, role in columns.measures().items() if not role.endswith("_price")]
    if spiked := [name for name in amounts if has_spike_at_zero(frame[RAW + name])]:
        each = [
            f"`{name}` is in logs and exactly 0 in {counted(int((frame[RAW + name] == 0).sum()), 'row')}"
            for name in spiked
        ]
        yield (
            f"{'; '.join(each)}, far more often than any value near it. That counts as a level of one. If it stands "
            f"for none, or for missing, set `zero_means_none: [{', '.join(spiked)}]`"
        )


def _wrong_units(frame: pl.DataFrame, spec: PanelSpec) -> Iterator[str]:
    sales, odd = "revenue" if spec.output_type == "gross" else "value added", []
    for name, label in ((LABOR_SHARE, "labour"), (MATERIALS_SHARE, "materials")):
        if name in frame.columns:
            share = math.exp(min(median(frame[name]), LARGEST_LOG))
            if share < 0.005 or share > (1.5 if spec.output_type == "gross" else 20):
                odd.append(f"The median share of {label} in {sales}, {spec.sources[name]}, is {share:.3g}.")
    if odd:
        yield (
            f"{' '.join(odd)} Costs and revenue must be in the same unit, and a share a fraction, or markups are "
            "wrong: rescale with `derive`"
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
    faults, kept = [], ""
    for record in unusable.iter_rows(named=True):
        column = f"`{record['column']}`" + ("" if record["column"] == record["role"] else f" ({record['role']})")
        kinds = [
            f"{kind} in {counted(record[kind], 'row')}" for kind in ("zero", "negative", "infinite") if record[kind]
        ]
        if kinds:
            faults.append(f"{column} is {' and '.join(kinds)}")
        if kinds and record["role"] == "rd":
            kept = ", but a law of motion keeps zero R&D, with a term of its own"
    if faults:
        yield f"{'; '.join(faults)}. Such values have no log: an estimator that needs one drops its row{kept}"
