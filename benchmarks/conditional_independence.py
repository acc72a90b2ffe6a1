"""`conditional_independence` on the two Chilean files, with the settings of their example configs.

The rule of the count: take every industry in which the file has 200 plants or more. A fit counts if it has a point, and
some technology within the industry's default `bounds` lies within 0.02 of each intermediate's elasticity. A fit that
fails, or gives only bounds, does not count. The aim is half of the industries with the examples' options.

It needs PRODFLOW_REAL_DATA, the folder that holds the files, and takes about a CPU minute.
"""

import os
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import yaml

from prodflow.data.clean import clean_frame
from prodflow.data.panel import Panel
from prodflow.errors import NoEstimate
from prodflow.estimation.base import Context, Fit
from prodflow.estimation.bounds import technology_set
from prodflow.estimation.findings import verdict_on
from prodflow.estimation.market_power.markups import fitted_markups
from prodflow.estimation.runner import fit_method
from prodflow.estimators.registry import get_method, parse_options

EXAMPLES = Path(__file__).parents[1] / "config/examples"
METHOD, MIN_PLANTS, SPLITS = "conditional_independence", 200, 10


class Census:
    def __init__(self, example: str, dataset: str, label: str) -> None:
        settings = yaml.safe_load((EXAMPLES / f"{example}.yaml").read_text(encoding="utf-8"))["datasets"][dataset]
        self.name, self.options = example, settings.pop("estimators")[label]
        self.options.pop("method", None)
        path = Path(os.environ["PRODFLOW_REAL_DATA"]) / Path(settings.pop("path")).name
        self.frame, self.settings = pl.read_csv(path, infer_schema_length=None), settings

    def pooled(self, frame: pl.DataFrame | None = None, **settings: Any) -> Panel:
        cleaned = clean_frame(self.frame if frame is None else frame, **self.settings | settings)
        return Panel.from_frame(cleaned.frame, cleaned.spec)

    def industries(self, frame: pl.DataFrame | None = None) -> dict[str, Panel]:
        sizes = self.frame.group_by("industry").agg(pl.col("plant").n_unique())
        large = sizes.filter(pl.col("plant") >= MIN_PLANTS)["industry"].cast(pl.Int64).cast(pl.String).sort()
        settings = self.settings | {"columns": self.settings["columns"] | {"industry": "industry"}}
        cleaned = clean_frame(self.frame if frame is None else frame, **settings)
        return {code: Panel.from_frame(cleaned.frame.filter(industry=code), cleaned.spec) for code in large}

    def own(self, panel: Panel) -> Fit | None:
        return fit(panel, **self.options | {"shrink_by": None, "signal_level": 1})


def fit(panel: Panel, method: str = METHOD, **options: Any) -> Fit | None:
    try:
        return fit_method(panel, get_method(method), parse_options(method, options), Context())
    except NoEstimate:
        return None


def intermediates(panel: Panel, result: Fit | None) -> dict[str, float]:
    return {name: result.mean_elasticities()[name] if result else np.nan for name in panel.spec.materials}


def shrunk(pooled: Fit | None, panel: Panel, industry: str) -> dict[str, float]:
    table = pooled.tables.get("groups") if pooled else None
    rows = {} if table is None else dict(table.filter(group=industry).select("input", "estimate").rows())
    return {name: rows.get(name, np.nan) for name in panel.spec.materials}


def inside(panel: Panel, elasticities: dict[str, float]) -> bool:
    return bool(np.isfinite(list(elasticities.values())).all()) and technology_set(panel).contains(elasticities)


def markup(panel: Panel, result: Fit | None) -> float:
    """The median, on all intermediates together."""
    level = next(iter(fitted_markups(panel, result).values())).level if result else np.empty(0)
    return float(np.nanmedian(level)) if np.isfinite(level).any() else np.nan


def count(census: Census, counts: Counter[str]) -> None:
    pooled, markups = fit(census.pooled(), **census.options), []
    assert pooled is not None
    errors = pooled.errors.elasticities
    print(
        f"\n{census.name}, pooled:", *(f"{k} {v:.3f} ({errors[k]:.3f})" for k, v in pooled.mean_elasticities().items())
    )
    print("\nThe sum of the intermediates' elasticities; a star marks a fit that counts.\n")
    print("| industry | bounds | default | example | its error | F | verdict | shrunk | `acf` | capital, labour |")
    print("|---|--:|--:|--:|--:|--:|---|--:|--:|--:|")
    for code, panel in census.industries().items():
        names, own, acf = panel.spec.materials, census.own(panel), fit(panel, "acf", year_effects=True, bootstrap=0)
        estimates = {"default": intermediates(panel, fit(panel)), "example": intermediates(panel, own)}
        estimates |= {"shrunk": shrunk(pooled, panel, code), "acf": intermediates(panel, acf)}
        cells = {}
        for label, values in estimates.items():
            counts[label] += (holds := inside(panel, values))
            counts[f"{label}, with a point"] += bool(np.isfinite(sum(values.values())))
            cells[label] = f"{sum(values.values()):.2f}{'*' if holds else ''}"
        counts["industries"] += 1
        low, high = technology_set(panel).range(np.isin(panel.spec.inputs, names))
        strength, primary = "| |", ""
        if own is not None:
            f = next(entry.value for entry in own.diagnostics if entry.name == "first_stage_f")
            verdict, means = verdict_on(own.findings, names), own.mean_elasticities()
            strength = f"{own.error_of_sum(names):.2f} | {f:.1f} | {verdict}"
            primary = f"{means['capital']:.2f}, {means['labor']:.2f}{'*' if inside(panel, means) else ''}"
            counts["example, capital and labour too"] += inside(panel, means)
            counts[f"example, {verdict}"] += 1
        figures = f"{cells['default']} | {cells['example']} | {strength} | {cells['shrunk']} | {cells['acf']}"
        print(f"| {code} | {low:.2f} to {high:.2f} | {figures} | {primary} |", flush=True)
        of_group = pooled.tables["groups"].filter(group=code, input="materials_total")["markup"].item()
        markups.append([markup(panel, own), of_group, markup(panel, acf)])
    print(
        "\n| markups | industries | lower quartile | median | upper quartile | above one |\n|---|--:|--:|--:|--:|--:|"
    )
    for label, values in zip(("example", "shrunk", "`acf`"), np.transpose(markups), strict=True):
        known = values[np.isfinite(values)]
        quartiles = " | ".join(f"{value:.2f}" for value in np.quantile(known, [0.25, 0.5, 0.75]))
        print(f"| {label} | {len(known)} | {quartiles} | {np.mean(known > 1):.0%} |")


def split_halves(census: Census) -> None:
    """How far the sum of the intermediates' elasticities differs between two random halves of the plants."""
    plants, gaps = census.frame["plant"].unique().sort(), []
    for seed in range(SPLITS):
        first, sums = pl.col("plant").is_in(plants.sample(fraction=0.5, seed=seed).to_list()), []
        for half in (census.frame.filter(first), census.frame.filter(~first)):
            pooled = fit(census.pooled(half), **census.options)
            sums.append(
                [
                    [sum(intermediates(panel, census.own(panel)).values()), sum(shrunk(pooled, panel, code).values())]
                    for code, panel in census.industries(half).items()
                ]
            )
        gaps += np.abs(np.subtract(*sums)).tolist()
    own, pooled_gap = np.nanmedian(gaps, axis=0)
    print(f"\nMedian gap between halves, over {SPLITS} splits: {own:.3f} on their own, and {pooled_gap:.3f} if shrunk.")


def diagnose(census: Census) -> None:
    """Which change to the data, or to the model, ends the rejection of one factor. All industries are pooled."""
    derive, plain = census.settings["derive"], {"signal": "investment", "effects_by": "industry", "shared_shocks": []}
    water = (pl.col("water_m3") + pl.col("water_dom_m3")).log()
    usual = water.filter(water.is_finite()).median().over("plant")
    steady = census.frame.with_columns(steady=((water - usual).abs() < np.log(2)).cast(pl.Int64))
    prices = {"tariff": "log(electricity_cost / electricity_kwh)", "rate": "log(water_cost / water_m3)"}
    panel, shared = census.pooled(), plain | {"shared_shocks": ["electricity", "water"]}
    trials = {
        "industrial water alone": (census.pooled(derive=derive | {"water": "water_m3"}), plain),
        "domestic water added": (panel, plain),
        "bills in place of quantities": (
            census.pooled(derive=derive | {"water": "water_cost", "electricity": "electricity_cost"}),
            plain,
        ),
        "only water within a factor of two of the plant's median": (
            census.pooled(steady, derive=derive | {"water": "(water_m3 + water_dom_m3) * steady"}),
            plain,
        ),
        "unit prices as controls": (census.pooled(derive=derive | prices), plain | {"controls": list(prices)}),
        "four-digit industries' year effects": (panel, plain | {"effects_by": "isic4"}),
        "a shock shared by electricity and water": (panel, shared),
        "that, and errors of measurement": (panel, shared | {"measurement_error": True}),
    }
    print("\n| trial | rows | p of one factor | materials | electricity | water | shocks' correlation |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name, (rows, options) in trials.items():
        result = fit(rows, signal_level=1, **options)
        assert result is not None
        p_value = next(entry.p_value for entry in result.diagnostics if entry.name.startswith("one_factor"))
        figures = " | ".join(f"{value:.3f}" for value in intermediates(rows, result).values())
        correlation = "".join(f"{d.value:.2f}" for d in result.diagnostics if d.name.startswith("shock_correlation"))
        print(f"| {name} | {result.sample.n_obs:,} | {p_value:.1g} | {figures} | {correlation} |", flush=True)


if __name__ == "__main__":
    earlier, counts = Census("chile_enia_1986_94", "chile_pooled", METHOD), Counter[str]()
    diagnose(earlier)
    for census in (earlier, Census("chile_enia", "chile_enia", "mismeasured")):
        count(census, counts)
    print("\n" + "; ".join(f"{name}: {number}" for name, number in counts.items()))
    split_halves(earlier)
