"""Growth of sales-weighted log productivity, split as by Melitz and Polanec and by Foster, Haltiwanger and Krizan."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from prodflow.analysis import ranges, rows
from prodflow.analysis.declaration import CELL, FIT, Analysis, Declaration, Firms
from prodflow.analysis.fitted import Industry, Quantity
from prodflow.analysis.parts import Found, Parts
from prodflow.analysis.productivity.growth_terms import COUNTS, DRIFT, NAMES, Changes
from prodflow.arrays import Index
from prodflow.config.growth import Growth
from prodflow.config.validation import validate
from prodflow.data.panel import PanelSpec
from prodflow.errors import ConfigError
from prodflow.estimation.thresholds import FEW_FIRMS

YEARLY, SPANS, RANGES = "growth_decomposition", "growth_spans", "growth_ranges"
_OWN_GROWTH = ("change", "survivors_mean", "within")
_NAMES = pl.DataFrame(NAMES, dict.fromkeys(("decomposition", "term"), pl.Categorical), orient="row")
_MATERIAL_DRIFT = 0.005
IN_THE_SHOCK = "leaves out a change in the mean output shock, which is growth if a first stage lacks `year_effects`"
_APPARENT = 0.25
"""A note says so where more than this share of entries and exits are of firms that the panel has before and after."""


def spans(panel: pl.LazyFrame, spec: PanelSpec, given: Mapping[str, Any]) -> dict[str, Any]:
    """The setting `growth_spans`, which by default has the panel's first and last period."""
    years = panel.select(pl.col("year").unique().sort()).collect(engine="streaming").to_series().to_list()
    asked = validate(Growth, {SPANS: given.get(SPANS) or ()}).growth_spans
    if absent := [year for span in asked for year in span if year not in years]:
        first, last = map(spec.calendar.label, (years[0], years[-1]))
        raise ConfigError(f"{SPANS}: the clean panel has no rows for {absent[0]}. It runs from {first} to {last}.")
    whole = [(years[0], years[-1])] if len(years) > 1 else []
    return {SPANS: [list(span) for span in dict.fromkeys(asked or whole)]}


def measure(industry: Industry, found: Found) -> None:
    """By estimator: from each period to the next, with their mean in rows that have no `year`, and over each span.

    A firm survives if it has productivity in the same industry at both ends. From one period to the next, a gap is
    therefore an exit and an entry, and so is a change of industry.
    """
    before = np.flatnonzero(np.diff(industry.periods) == 1)
    own_spans = [span for span in industry.settings[SPANS] if set(span) <= set(industry.years.tolist())]
    yearly, ends = np.array([before, before + 1]), np.searchsorted(industry.years, np.reshape(own_spans, (-1, 2))).T

    def changes(productivity: Quantity, yearly: Index) -> Changes:
        known = np.isfinite(productivity.values) & (industry.sales > 0)
        return industry.once((YEARLY, known.tobytes(), yearly.size), lambda: Changes(industry, known, yearly, ends))

    for fit in industry.fits:
        if len((own := changes(fit.productivity, yearly)).last):
            found[YEARLY].add(words := fit.keys | fit.productivity.words, **own.figures(fit.productivity))
            if fit.has_shock:
                found[YEARLY].add(words, **own.drift(fit.values("shock")))
    if own_spans and (central := ranges.central(industry)):
        productivity = central.outcomes["productivity"]
        if len((own := changes(productivity, yearly[:, :0])).last):
            keys = {"industry": industry.name, "estimator": ranges.CENTRAL}
            found[RANGES].add(keys | productivity.words, **own.figures(productivity, central.open))


def pool(parts: Parts) -> dict[str, pl.DataFrame]:
    """The economy weights each industry by its mean share of sales."""
    tables, keys = {}, ["is_span", "first_year", "year"]
    if (table := parts[YEARLY]).height:
        table = _pooled(table.with_columns(first_year=pl.col("first_year") * pl.col("is_span")), keys, parts)
        tables = {YEARLY: table.filter(is_span=False), SPANS: table.filter(is_span=True)}
    if (table := parts[RANGES]).height:
        table = _pooled(table, [*keys, "set"], parts)
        tables[RANGES] = ranges.as_ranges(table.sort("first_year", "year", "position", "set"))
    return tables


def _pooled(table: pl.DataFrame, keys: Sequence[str], parts: Parts) -> pl.DataFrame:
    weights, by = _mean_shares(parts.sales), [*keys, "position"]
    table = table.with_columns(weight=pl.col("industry").replace_strict(weights, return_dtype=pl.Float64))
    averaged = ["rejected"] if "rejected" in table else []
    whole = rows.economy(table, by, (*COUNTS, "apparent", "fewest_firms"), parts.sales_shares, averaged)
    table = rows.with_intervals(rows.with_economy(table, whole))
    table = rows.doubt(table, pl.col("n_continuing") < FEW_FIRMS, "few firms")
    # A first stage without year effects cannot tell growth that all firms share from the output shock.
    drift, size = pl.col("position") == DRIFT, pl.col("estimate").abs()
    drifts = drift & ((size > _MATERIAL_DRIFT) & (size > 3 * pl.col("std_error").fill_nan(None)))
    table = table.with_columns(drifts=drifts.any().over(*rows.KEYS, *keys)).filter(~drift)
    table = table.hstack(_NAMES[table["position"]])
    table = rows.doubt(table, pl.col("drifts") & pl.col("term").is_in(_OWN_GROWTH), IN_THE_SHOCK)
    for term, count in (("entry", "n_entering"), ("exit", "n_exiting")):
        few = (pl.col("term") == term) & pl.col(count).is_between(1, FEW_FIRMS - 1)
        table = rows.doubt(table, few, "interval may be too narrow, as few firms enter or exit")
    apparent = pl.col("apparent") > _APPARENT * (pl.col("n_entering") + pl.col("n_exiting"))
    return rows.finish(rows.doubt(table, apparent, "much of entry and exit is gaps or changes of industry", None), *by)


def _mean_shares(cells: pl.DataFrame) -> dict[str, float]:
    """Each industry's share of a year's sales, averaged over its years."""
    sales, years, industries = (
        cells["sales"].to_numpy(),
        rows.TableGroups(cells, ["year"]),
        rows.TableGroups(cells, ["industry"]),
    )
    shares = sales / np.where(sales > 0, years.total(sales)[years.of_row], 1)
    means = industries.total(shares) / np.maximum(industries.total(sales > 0), 1)
    return dict(zip(industries.keys["industry"], means.tolist(), strict=True))


_TERM = {"decomposition": str, "term": str}
_FIGURES = {"estimate": float} | rows.INTERVAL | dict.fromkeys(COUNTS, int) | rows.WORDS
_FIGURES |= {"interval": str, "fewest_firms": int}
_SPAN = {"first_year": int, "year": int}
_COUNTED = (*COUNTS, "fewest_firms")
_FIRMS = Firms((*FIT, "year"), "productivity", _COUNTED, weighted=True, changes=True, totals=("industry", "year"))
ANALYSIS = Analysis(
    {
        YEARLY: Declaration(
            (*CELL, *_TERM),
            _FIRMS,
            rows.KEYS | {"year": int} | _TERM | _FIGURES,
            unique=True,
            about="Productivity growth by Melitz and Polanec, and by Foster, Haltiwanger and Krizan.",
        ),
        SPANS: Declaration(
            (*rows.KEYS, *_SPAN, *_TERM),
            replace(_FIRMS, totals=("industry",)),
            rows.KEYS | _SPAN | _TERM | _FIGURES,
            unique=True,
            about="Productivity growth and its terms over a span of years, by default the whole panel's.",
        ),
        RANGES: Declaration(
            ("scope", "industry", *_SPAN, *_TERM, "assumptions"),
            replace(_FIRMS, by=("industry", "year"), totals=()),
            {"scope": str, "industry": str}
            | _SPAN
            | _TERM
            | ranges.COLUMNS
            | dict.fromkeys(_COUNTED, int)
            | ranges.WORDS,
            unique=True,
            about="Growth over each span, under all technologies that the assumptions leave open.",
        ),
    },
    measure,
    pool,
    spans,
)
