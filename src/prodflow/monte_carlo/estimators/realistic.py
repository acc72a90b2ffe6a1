"""Bounds, verdicts and the recommended estimator on industries that look like real ones."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from prodflow.estimation.bounds import technology_set
from prodflow.estimation.findings import CAUSES, MARKUP
from prodflow.estimation.result import Estimate
from prodflow.estimation.verdicts.recommendation import BOUNDS, RECOMMENDED, recommend
from prodflow.estimation.verdicts.review import review
from prodflow.estimators.registry import METHODS, parse_estimator, run_estimator
from prodflow.monte_carlo.study import Cell, Draw, Outcome, Study
from prodflow.monte_carlo.verdicts import COVERS, judged_fits
from prodflow.simulate.realistic import SHARES, Economy, simulate

FAILURES: dict[str, dict[str, Any]] = {
    "flexible_labor": {"flexible_labor": True},
    "capital_error": {"capital_error_sd": 0.3},
    "firm_effects": {"firm_effect_sd": 0.15},
    "markups": {"markup": 1.2, "markup_sd": 0.1},
    "monopsony": {"markdown": 1.4},
    "decreasing_returns": {"returns_to_scale": 0.85},
    "increasing_returns": {"returns_to_scale": 1.08},
    "labor_augmenting": {"augmenting_sd": 0.3},
}
AGAINST_BOUNDS: dict[str, dict[str, Any]] = {
    "prices_below_cost": {"markup": 0.85},
    "strong_monopsony": {"markdown": 3.0},
    "large_firms_less_productive": {"productivity_on_size": -0.1},
}
"""These break the bounds' own default assumptions."""
CHANCE_OF_EACH = 0.35
"""In the design `mixed`."""
SUBSTITUTION = {"cobb_douglas": 1.0, "ces": 3.0}
ESTIMATORS: dict[str, dict[str, Any]] = {
    **{name: {} for name in METHODS if name not in ("conditional_independence", "doty")},
    "dynamic_panel": {"technology": "cobb_douglas"},
    "gnr_flexible": {"method": "gnr", "labor": "flexible"},
}

_MARKOV = ("none", "monopsony", "decreasing_returns", "increasing_returns")
SOUND = {
    "ces gnr": _MARKOV,
    "ces gnr_flexible": (*_MARKOV, "flexible_labor"),
    "ces cost_share": ("none", "flexible_labor", "capital_error", "firm_effects", "labor_augmenting"),
    "cobb_douglas dynamic_panel": (*_MARKOV, "flexible_labor", "markups"),
    "cobb_douglas brand": (*_MARKOV, "flexible_labor", "markups"),
    "cobb_douglas blundell_bond": (*_MARKOV, "flexible_labor", "markups", "firm_effects"),
}
"""By technology and estimator, the designs that meet its assumptions."""


def economy_of(cell: Cell, rng: np.random.Generator) -> Economy:
    changes = dict((FAILURES | AGAINST_BOUNDS).get(cell["design"], {}))
    for failure in FAILURES.values() if cell["design"] == "mixed" else ():
        changes |= failure if rng.random() < CHANCE_OF_EACH else {}
    return Economy(substitution=SUBSTITUTION[cell["technology"]], **changes)


def replicate(cell: Cell, rng: np.random.Generator) -> Iterator[Draw]:
    economy = economy_of(cell, rng)
    simulated = simulate(rng, economy, cell["firms"])
    if cell["declared"] == "truth":
        true = {name: getattr(economy, name) for name in ("markup", "markdown", "returns_to_scale")}
        simulated = replace(simulated, assume=true)
    panel, estimates = simulated.panel(), []
    for label, entry in ESTIMATORS.items():
        method, options = parse_estimator(label, {"bootstrap": 0, **entry})
        estimates.append(run_estimator(panel, method, options, label=label))
    estimates = review(estimates)
    # Labour's markup passes as the markup, so a markdown makes it wrong.
    truth = simulated.truth | {f"{MARKUP}labor": simulated.truth[f"{MARKUP}labor"] - math.log(economy.markdown)}
    for estimate in estimates:
        yield from _draws(estimate.estimator, estimate, truth)
    chosen = recommend(estimates, technology_set(panel)) or next(e for e in estimates if e.method == BOUNDS)
    yield from (replace(draw, message=chosen.estimator) for draw in _draws(RECOMMENDED, chosen, truth))


def _draws(label: str, estimate: Estimate, truth: dict[str, float]) -> Iterator[Draw]:
    codes = list(dict.fromkeys(row["code"] for row in estimate.records["findings"] if row["severity"] != "note"))
    strong = all(CAUSES[code].kind != "identification" for code in codes)
    for table, prefix, column in (("elasticities", "", "estimate"), ("markups", MARKUP, "mean_log")):
        for row in estimate.records[table]:
            if (name := prefix + row["input"]) in truth:
                draw = Draw.of_row(label, name, row, truth[name], column)
                yield replace(draw, message=", ".join(codes), identified=strong)


def tables(outcome: Outcome) -> dict[str, pl.DataFrame]:
    against = pl.col("design").is_in(list(AGAINST_BOUNDS))
    is_bounds, is_choice = pl.col("estimator") == BOUNDS, pl.col("estimator") == RECOMMENDED
    elasticities = outcome.draws.filter(pl.col("parameter").is_in(list(SHARES)))
    elasticities = elasticities.with_columns(error=(pl.col("estimate") - pl.col("truth")).abs())
    usual, keys = elasticities.filter(~against), ["design", "technology", "firms", "declared"]

    def ranges(rows: pl.DataFrame, *by: str) -> pl.DataFrame:
        figures = {"coverage": COVERS.mean(), "median_width": (pl.col("ci_high") - pl.col("ci_low")).median()}
        groups = rows.filter(is_bounds).group_by(*by, "parameter", maintain_order=True)
        return groups.agg(panels=pl.len(), empty=pl.col("estimate").null_count(), **figures)

    pairs = [f"{pair} {design}" for pair, designs in SOUND.items() for design in designs]
    holds = pl.concat_str("technology", "estimator", "design", separator=" ").is_in(pairs) & (pl.col("firms") >= 100)
    fits = judged_fits(usual.filter(~is_bounds & ~is_choice), [*keys, "estimator"], holds)
    counts = [pl.len().alias("fits"), pl.col("wrong", "passed").sum()]
    counts += [
        (pl.col("wrong") & pl.col("passed")).sum().alias("passed_and_wrong"),
        pl.col("sound", "sound_passed").sum(),
    ]
    worst = usual.filter(is_choice).group_by(*keys, "replication", maintain_order=True).agg(pl.max("error"))
    markups = outcome.draws.filter(~against, ~is_choice, pl.col("parameter").str.starts_with(MARKUP), verdict="passed")
    return {
        "bounds": ranges(usual, "declared"),
        "bounds_by_size": ranges(usual, "declared", "firms"),
        "bounds_when_their_assumptions_fail": ranges(elasticities.filter(against), "design"),
        "verdicts": fits.group_by("declared", maintain_order=True).agg(counts),
        "verdicts_by_estimator": fits.group_by("declared", "estimator", maintain_order=True).agg(counts),
        "passed_markups": markups.group_by("declared", bounds=is_bounds, maintain_order=True).agg(
            markups=pl.len(), covering=COVERS.sum()
        ),
        "recommended": usual.filter(is_choice)
        .group_by("declared", maintain_order=True)
        .agg(median_error=pl.median("error"))
        .join(
            worst.group_by("declared").agg(median_worst_error=pl.median("error")), on="declared", maintain_order="left"
        ),
        "recommended_estimators": usual.filter(is_choice, parameter="labor")
        .group_by("declared", chosen="message", maintain_order=True)
        .agg(panels=pl.len(), median_error_of_labor=pl.median("error")),
    }


_SIZES: dict[str, list[Any]] = {"technology": list(SUBSTITUTION), "firms": [30, 100, 300]}
STUDY = Study(
    title="Bounds and verdicts on realistic industries",
    description="Ten years of simulated industries with the moments of the Spanish ones. Each design breaks one usual "
    "assumption, and `mixed` breaks several at random. Every method but `doty` and `conditional_independence` is "
    "fitted, with nothing declared or with the true markup, markdown and returns to scale. A fit is wrong if an "
    "elasticity is off by more than 0.05 and its interval misses the truth. It is sound if its assumptions hold, it is "
    "strongly identified, and there are at least 100 firms. The counts of fits leave out `bounds`.",
    grid=[
        {"design": ["none", *FAILURES, "mixed"], **_SIZES, "declared": ["nothing", "truth"]},
        {"design": list(AGAINST_BOUNDS), **_SIZES, "declared": ["nothing"]},
    ],
    replicate=replicate,
    replications=4,
    tables=tables,
    cost=2.0,
)
