"""Premia: how much more productive firms with some trait are, and how much higher their markups."""

from typing import Any

import numpy as np
import polars as pl

from prodflow.analysis import ranges, rows
from prodflow.analysis.comparisons.premium_regressions import RATIO, REGRESSION, SHOCK, InIndustry, PremiumModel, models
from prodflow.analysis.comparisons.traits import survey
from prodflow.analysis.declaration import FIT, Analysis, Declaration, Firms
from prodflow.analysis.fitted import Industry, Quantity
from prodflow.analysis.parts import Found, Parts, Rows
from prodflow.analysis.shocks import MATERIAL_LEAK
from prodflow.arrays import Array
from prodflow.estimation.thresholds import FEW_FIRMS, FEW_ON_ONE_SIDE, LEVEL
from prodflow.estimation.uncertainty.sensitivity import Shift
from prodflow.numerics.cluster_products import Sums
from prodflow.numerics.inference import cluster_sum

PREMIA, RANGES = "premia", "premia_ranges"
_DESIGN = ("controls", "fixed_effects", "cluster")
NAMES = ("outcome", "trait", "statistic", *_DESIGN)
SHOCK_MOVES = (
    "the estimated output shock goes with the trait, which biases the fit unless `first_stage_controls` lists the trait"
)


def measure(industry: Industry, found: Found) -> None:
    """By estimator, outcome and trait.

    The `regression` is of the outcome's log. For a dummy, `ratio_less_one` compares the two groups' means of its level,
    with no controls.
    """
    regressions = [InIndustry(model, industry) for model in models(industry.settings)]
    for fit in industry.fits:
        # An elasticity that all rows share cancels out of a comparison of log markups, and so does its bias.
        cancels = all(map(fit.has_one_elasticity, fit.markup_inputs))
        for regression in regressions:
            net = regression.model.request["net_of_shock"]
            for name in regression.model.request["outcomes"]:
                immune = cancels and (name == "markdown" or (name == "markup" and not net))
                regression.estimate(PREMIA, fit.keys | {"outcome": name}, fit.compared(name, net), found, immune=immune)
            if fit.has_shock:
                shock = Quantity(fit.values("shock"), Shift(), None)
                regression.estimate(PREMIA, fit.keys | {"outcome": SHOCK}, shock, found, immune=True)
    if regressions and (central := ranges.central(industry)):
        keys = {"industry": industry.name, "estimator": ranges.CENTRAL}
        for regression in regressions:
            asked = [name.removesuffix("_with_shock") for name in regression.model.request["outcomes"]]
            for name in (name for name in central.outcomes if name in asked):
                own = central.outcomes[name]
                regression.estimate(RANGES, keys | {"outcome": name}, own, found, central.open, immune=True)


def pool(parts: Parts) -> dict[str, pl.DataFrame]:
    tables = {name: _pooled(name, table, parts) for name in (PREMIA, RANGES) if (table := parts[name]).height}
    if RANGES in tables:
        tables[RANGES] = ranges.as_ranges(tables[RANGES])
    return tables


def _pooled(name: str, table: pl.DataFrame, parts: Parts) -> pl.DataFrame:
    """The economy's regression pools industries, each with fixed effects of its own."""
    # Two entries of the setting may ask for the same number.
    keys, pooled, whole = ["estimator", *NAMES, "set"], Rows(), None
    table = table.unique(["industry", *keys], keep="first", maintain_order=True)
    for model in models(parts.settings) if len(parts.sales_shares) > 1 else ():
        _pool_model(name, model, parts, pooled)
    if (numbers := pooled.frame()).height:
        # Where no industry adds anything, all count alike, so that the economy has a row that says why.
        own = table.filter(statistic=REGRESSION).with_columns(pl.col("weight") * ~pl.col("constant"))
        own = own.with_columns(weight=pl.when((pl.col("weight") == 0).all().over(keys)).then(1.0).otherwise("weight"))
        own, numbers = own.filter(pl.col("weight") > 0), numbers.unique(keys, keep="first", maintain_order=True)
        words = rows.pooled_words(own, keys[1:], parts.sales_shares).with_columns(**_from_industries(own, keys))
        whole = words.join(numbers, on=keys, nulls_equal=True, maintain_order="left")
        whole = whole.with_columns(pl.col("error_below", "error_above") * pl.col("std_error"))
    return rows.finish(_judged(rows.with_economy(table, whole)))


def _from_industries(table: pl.DataFrame, keys: list[str]) -> dict[str, Array]:
    """What the economy takes from its industries. The errors at the extremes are as factors on its own."""
    groups, weight = rows.TableGroups(table, keys), table["weight"].to_numpy()
    weight = weight / groups.total(weight)[groups.of_row]
    spread = rows.pooled_spread(table, groups, weight)
    error = np.sqrt(groups.total(np.nan_to_num(weight * table["std_error"].to_numpy()) ** 2))
    return {name: spread[name] / np.where(error > 0, error, 1.0) for name in ("error_below", "error_above")} | {
        "kind": spread["kind"],
        "rejected": groups.total(weight * table["rejected"].to_numpy()),
        "immune": (groups.total(table["immune"].to_numpy() == 0) == 0) * 1,
    }


def _pool_model(name: str, model: PremiumModel, parts: Parts, pooled: Rows) -> None:
    """One estimator and outcome at a time, since there is a row for each cluster."""
    if (counts := parts[f"{name}_counts/{model.number}"]).is_empty():
        return
    for (estimator, outcome), own in counts.partition_by("estimator", "outcome", as_dict=True).items():
        constant, words = own["constant"].all(), {"estimator": estimator, "outcome": outcome}
        own = own.filter(constant=constant)
        found = parts.where(f"{name}_sums/{model.number}", **words, constant=constant)
        clusters, cluster = np.unique(found["cluster"].to_numpy(), return_inverse=True)
        flat = cluster_sum(found.select(pl.selectors.float()).to_numpy(), cluster, len(clusters))
        totals = own["count"].to_numpy().reshape(own["industry"].n_unique(), -1).sum(axis=0)
        sums, n_sets = Sums.from_flat(flat, model.size), len(ranges.SETS) if name == RANGES else 1
        spread = _reach(parts.where(f"{name}_moves/{model.number}", **words), sums, n_sets)
        model.report(words, sums, totals, constant, spread, pooled)


def _reach(moves: pl.DataFrame, sums: Sums, n_sets: int) -> dict[str, Any]:
    """Sets by regressors, from what each industry's vertices add to X'y. Each industry takes its own extreme."""
    below, above = np.zeros((2, n_sets, len(sums.bread)))
    if moves.height:
        changes = moves.select(pl.selectors.float()).to_numpy() @ sums.bread
        starts = np.flatnonzero(
            np.diff(moves.select(pl.struct("industry", "set").rle_id()).to_numpy()[:, 0], prepend=-1)
        )
        below -= cluster_sum(np.minimum.reduceat(changes, starts), moves["set"].to_numpy()[starts], n_sets)
        above += cluster_sum(np.maximum.reduceat(changes, starts), moves["set"].to_numpy()[starts], n_sets)
    return {"set": np.arange(n_sets)[:, None], "below": below, "above": above}


def _judged(table: pl.DataFrame) -> pl.DataFrame:
    from scipy.special import stdtr

    # Against zero stands the technology that comes closest to it.
    table, estimate = rows.with_intervals(table), pl.col("estimate")
    from_above, from_below = (estimate - pl.col("below")) / pl.col("error_below"), estimate + pl.col("above")
    z = pl.when(estimate > 0).then(from_above).otherwise(-from_below / pl.col("error_above"))
    distance = table.select(z).to_series().to_numpy().clip(0)
    table = _with_shock_tested(table.with_columns(p_value=2 * stdtr(table["df"].to_numpy(), -distance)))
    ratio, ends = pl.col("statistic") == RATIO, pl.col("estimate", "ci_low", "ci_high")
    table = table.with_columns(
        pl.when(ratio).then(ends.exp() - 1).otherwise(ends),
        pl.when(ratio).then(pl.col("std_error") * pl.col("estimate").exp()).otherwise("std_error"),
    )
    known, constant = pl.col("estimate").is_finite(), pl.col("constant")
    table = rows.doubt(table, known & (pl.col("fewest_firms") < FEW_ON_ONE_SIDE), "few firms on one side")
    table = rows.doubt(table, known & (pl.col("n_clusters") < FEW_FIRMS), "few clusters")
    table = rows.doubt(table, constant, "the method gives these firms the same value", "unusable")
    empty = pl.col("n_obs") == 0
    table = rows.doubt(table, empty, "too few rows have the trait, the controls and the fixed effects", "unusable")
    absorbed = "the trait does not vary, given the fixed effects and controls, or its base group is absent"
    return rows.doubt(table, ~known & ~constant & ~empty, absorbed, "unusable")


def _with_shock_tested(table: pl.DataFrame) -> pl.DataFrame:
    """Without the premia of the shock itself. A ratio of means has no design, and is in doubt if any regression is."""
    is_shock, fit = pl.col("outcome") == SHOCK, [*rows.KEYS, "trait"]
    moves = is_shock & (pl.col("p_value").fill_nan(None) < LEVEL) & (pl.col("estimate").abs() > MATERIAL_LEAK)
    moved = pl.when(statistic=RATIO).then(moves.any().over(fit)).otherwise(moves.any().over(*fit, *_DESIGN))
    table = table.with_columns(moved=moved).filter(~is_shock)
    return rows.doubt(table, pl.col("moved") & (pl.col("immune") == 0) & pl.col("estimate").is_finite(), SHOCK_MOVES)


def distinct_premia(table: pl.DataFrame) -> pl.DataFrame:
    """Of the finished table. Unless it is `net_of_shock`, productivity is the same as that with the shock."""
    outcome = pl.col("outcome")
    alike = pl.struct(*rows.KEYS, *NAMES[1:], "estimate", outcome.str.strip_suffix("_with_shock")).is_duplicated()
    return table.filter((outcome != "productivity_with_shock") | ~alike.all().over("outcome"))


_COUNTS = dict.fromkeys(("n_obs", "n_firms", "n_clusters", "fewest_firms"), int)
_FIGURES = {"estimate": float} | rows.INTERVAL | {"p_value": float} | _COUNTS | rows.WORDS | {"interval": str}
_OF_RANGE = ("outcome", "trait", *_DESIGN)
ANALYSIS = Analysis(
    {
        PREMIA: Declaration(
            ("scope", *FIT, *NAMES),
            Firms(counts=("n_firms", "fewest_firms"), totals=("industry",)),
            rows.KEYS | dict.fromkeys(NAMES, str) | _FIGURES,
            unique=True,
            about="How productivity and markups differ by firms' traits.",
        ),
        RANGES: Declaration(
            (*_OF_RANGE, "assumptions"),
            Firms(counts=("n_firms", "fewest_firms")),
            dict.fromkeys(_OF_RANGE, str) | ranges.COLUMNS | _COUNTS | ranges.WORDS,
            unique=True,
            about="Each premium under all technologies that the assumptions leave open.",
        ),
    },
    measure,
    pool,
    survey,
)
