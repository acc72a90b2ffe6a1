"""Growth of sales-weighted log productivity, split as by Melitz and Polanec and by Foster, Haltiwanger and Krizan."""

import numpy as np
import polars as pl

from prodflow.analysis import rows
from prodflow.analysis.declaration import CELL, FIT, Analysis, Declaration, Firms
from prodflow.analysis.fitted import Fitted, Industry
from prodflow.analysis.parts import Found, Parts, Rows
from prodflow.arrays import Array, Index, Mask
from prodflow.estimation.thresholds import FEW_FIRMS

TERMS = {
    "melitz_polanec": ("change", "survivors_mean", "covariance", "entry", "exit"),
    "foster_haltiwanger_krizan": ("change", "within", "between", "cross", "entry", "exit"),
}
_OWN_GROWTH = ("change", "survivors_mean", "within")
COUNTS = ("n_continuing", "n_entering", "n_exiting")
COLUMNS = rows.KEYS | {"year": int, "decomposition": str, "term": str, "estimate": float} | rows.INTERVAL
COLUMNS |= dict.fromkeys(COUNTS, int) | rows.WORDS
_NAMES = pl.DataFrame([(kind, term) for kind in TERMS for term in TERMS[kind]], ["decomposition", "term"], orient="row")
_TERM = _NAMES["term"].to_numpy()
_DRIFT = len(_TERM)
"""The `position` of one more figure, which is not shown: the survivors' mean change in the output shock."""
_MATERIAL_DRIFT = 0.005
IN_THE_SHOCK = "leaves out a change in the mean output shock, which is growth if a first stage lacks `year_effects`"
_APPARENT = 0.25
"""A note says so where more than this share of entries and exits are of firms that the panel has before and after."""


def measure(industry: Industry, found: Found) -> None:
    """By estimator and year, from the period before. Rows with no `year` are the mean over years.

    A firm survives if it has productivity in the same industry in both periods, so a gap is an exit and an entry, and
    so is a change of industry.
    """
    period = industry.periods[industry.year]
    firms, periods = (np.append(*pair) for pair in zip((industry.firm, period), industry.elsewhere, strict=True))
    first, last = np.full(industry.n_firms, periods.max()), np.full(industry.n_firms, periods.min())
    np.minimum.at(first, firms, periods)
    np.maximum.at(last, firms, periods)
    for fit in industry.fits:
        _decompose(fit, first[industry.firm] < period, last[industry.firm] > period, found["growth_decomposition"])


def pool(parts: Parts) -> dict[str, pl.DataFrame]:
    """The economy weights each industry by its mean share of sales."""
    if (table := parts["growth_decomposition"]).is_empty():
        return {}
    weights = _mean_shares(parts.sales)
    table = table.with_columns(weight=pl.col("industry").replace_strict(weights, return_dtype=pl.Float64))
    whole = rows.economy(table, ("year", "position"), (*COUNTS, "apparent"), parts.sales_shares)
    table = rows.with_intervals(rows.with_economy(table, whole).sort("year", "position"))
    table = rows.doubt(table, pl.col("n_continuing") < FEW_FIRMS, "few firms")
    # A first stage without year effects cannot tell growth that all firms share from the output shock.
    drift, size = pl.col("position") == _DRIFT, pl.col("estimate").abs()
    drifts = drift & ((size > _MATERIAL_DRIFT) & (size > 3 * pl.col("std_error").fill_nan(None)))
    table = table.with_columns(drifts=drifts.any().over(*rows.KEYS, "year")).filter(~drift)
    table = table.hstack(_NAMES[table["position"]])
    table = rows.doubt(table, pl.col("drifts") & pl.col("term").is_in(_OWN_GROWTH), IN_THE_SHOCK)
    for term, count in (("entry", "n_entering"), ("exit", "n_exiting")):
        few = (pl.col("term") == term) & pl.col(count).is_between(1, FEW_FIRMS - 1)
        table = rows.doubt(table, few, "interval may be too narrow, as few firms enter or exit")
    apparent = pl.col("apparent") > _APPARENT * (pl.col("n_entering") + pl.col("n_exiting"))
    table = rows.doubt(table, apparent, "much of entry and exit is gaps or changes of industry", None)
    return {"growth_decomposition": rows.finish(table)}


def _mean_shares(cells: pl.DataFrame) -> dict[str, float]:
    """Each industry's share of a year's sales, averaged over its years."""
    sales, years, industries = cells["sales"].to_numpy(), rows.Groups(cells, ["year"]), rows.Groups(cells, ["industry"])
    shares = sales / np.where(sales > 0, years.total(sales)[years.of_row], 1)
    means = industries.total(shares) / np.maximum(industries.total(sales > 0), 1)
    return dict(zip(industries.keys["industry"], means.tolist(), strict=True))


@np.errstate(divide="ignore", invalid="ignore")
def _terms(totals: Array, sums: Array) -> Array:
    """In the order of `TERMS`, from the sums of weights and of weighted productivity that `_decompose` lists."""
    old_sales, new_sales, old_kept, new_kept, survivors = totals
    old, new, old_old, old_new, new_old, new_new, plain_old, plain_new = sums
    before, after = old / old_sales, new / new_sales
    survivors_before, survivors_after = old_old / old_kept, new_new / new_kept
    mean, within = (plain_new - plain_old) / survivors, (old_new - old_old) / old_sales
    return np.array(
        [
            after - before,
            mean,
            survivors_after - survivors_before - mean,
            after - survivors_after,
            survivors_before - before,
            after - before,
            within,
            (new_old - before * new_kept) / new_sales - (old_old - before * old_kept) / old_sales,
            (new_new - new_old) / new_sales - within,
            (new - new_new - before * (new_sales - new_kept)) / new_sales,
            (before * (old_sales - old_kept) - (old - old_old)) / old_sales,
        ]
    )


def _decompose(fit: Fitted, seen_before: Mask, seen_after: Mask, found: Rows) -> None:
    industry, productivity = fit.industry, fit.productivity
    known = np.flatnonzero(np.isfinite(productivity.values) & (industry.sales > 0))
    grid = np.full((len(industry.years), industry.n_firms), -1)
    grid[industry.year[known], industry.firm[known]] = known
    linked = (np.diff(industry.periods) == 1) & ((grid[:-1] >= 0) & (grid[1:] >= 0)).any(axis=1)
    if not linked.any():
        return
    # Periods by firms: each firm's row before and after, or -1, which finds the zero appended below.
    old: Index = grid[:-1][linked]
    new: Index = grid[1:][linked]
    stays, enters, exits = (old >= 0) & (new >= 0), (old < 0) & (new >= 0), (old >= 0) & (new < 0)
    sales, level = np.append(industry.sales, 0), np.append(productivity.values - productivity.values[known].mean(), 0)
    totals = np.array([sales[old], sales[new], sales[old] * stays, sales[new] * stays, stays])
    weights, of = totals[[0, 1, 2, 2, 3, 3, 4, 4]], np.array([old, new] * 4)
    sums, used = weights * level[of], weights > 0
    all_totals, all_sums = totals.sum(axis=-1, keepdims=True), sums.sum(axis=-1, keepdims=True)
    estimate = _terms(all_totals, all_sums)

    # The jackknife, since a large firm pulls a weighted mean to itself and its distance from it understates the error.
    if productivity.shift.parts:
        matrix = rows.weights(of[used], weights[used], used.sum(axis=-1).ravel(), len(industry.firm))
        sums += np.reshape(productivity.shift.of_sums(matrix), sums.shape)
    influence = estimate - _terms(all_totals - totals, all_sums - sums)
    if fit.has_shock:
        shock = np.append(np.nan_to_num(fit.productivity_with_shock.values - productivity.values), 0)
        changes = (shock[new] - shock[old]) * stays / all_totals[-1]
        drift = changes.sum(axis=-1, keepdims=True)
        estimate = np.concatenate([estimate, [drift]])
        influence = np.concatenate([influence, [changes - drift * stays / all_totals[-1]]])
    influence[:, stays.sum(axis=1) < 2] = np.nan

    groups = {"n_continuing": stays, "n_entering": enters, "n_exiting": exits}
    apparent = (enters & seen_before[new]).sum(axis=1) + (exits & seen_after[old]).sum(axis=1)
    shares = np.array([totals[1] * enters / all_totals[1], totals[0] * exits / all_totals[0]])
    counts = {name: np.append(group.sum(axis=1), group.any(axis=0).sum()) for name, group in groups.items()}
    turnover = counts["n_entering"] + counts["n_exiting"]
    found.add(
        fit.keys | productivity.words,
        year=np.append(industry.years[1:][linked], rows.ALL_YEARS),
        position=np.arange(len(estimate))[:, None],
        estimate=_with_mean(estimate)[..., 0],
        **_errors(_with_mean(influence), _with_mean(shares)),
        **counts,
        apparent=np.append(apparent, apparent.sum() / max(turnover[:-1].sum(), 1) * turnover[-1]),
    )


def _with_mean(values: Array) -> Array:
    """Figures by periods by firms, with one more period for their mean."""
    return np.concatenate([values, values.mean(axis=1, keepdims=True)], axis=1)


def _errors(influence: Array, shares: Array) -> dict[str, Array]:
    """`shares` are the entrants' and the exiters' in sales.

    A large entrant that happens to lie near the mean adds little to the error, which then looks more certain than it
    is. So the degrees of freedom of entry and exit are at most Satterthwaite's, were all these firms equally noisy.
    """
    errors, squares = rows.errors(influence), np.square(shares)
    with np.errstate(divide="ignore", invalid="ignore"):
        effective = squares.sum(axis=-1) ** 2 / np.square(squares).sum(axis=-1)
    for term, most in zip(("entry", "exit"), effective, strict=True):
        own = np.flatnonzero(term == _TERM)
        errors["df"][own] = np.fmin(errors["df"][own], most)
    return errors


_FIRMS = Firms((*FIT, "year"), "productivity", COUNTS, weighted=True, changes=True, totals=("industry", "year"))
_ABOUT = "Productivity growth by Melitz and Polanec, and by Foster, Haltiwanger and Krizan."
_TABLE = Declaration((*CELL, "decomposition", "term"), _FIRMS, COLUMNS, unique=True, about=_ABOUT)
ANALYSIS = Analysis({"growth_decomposition": _TABLE}, measure, pool)
