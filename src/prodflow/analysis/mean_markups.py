"""Weighted means of firms' markups, with errors from the sampling of firms and from the estimated elasticities."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from prodflow.analysis.cells import Block, Cells
from prodflow.arrays import Array
from prodflow.estimation.thresholds import UNUSABLE_WEIGHT


@dataclass(frozen=True)
class Mean:
    value: Array
    std_error: Array
    df: Array

    def reciprocal(self) -> "Mean":
        return Mean(1 / self.value, self.std_error / self.value**2, self.df)

    @property
    def interval(self) -> tuple[Array, Array]:
        from scipy.special import stdtrit

        half = stdtrit(self.df, 0.975) * self.std_error
        return self.value - half, self.value + half


@np.errstate(divide="ignore", invalid="ignore")
def weighted_means(
    cells: Cells, rows: Callable[[slice], tuple[Array, Array, Array]], common: Array
) -> tuple[Mean, Mean]:
    """By cell, and by year over all industries.

    `rows` gives some rows' values, weights and influences; those that do not count have a value and weight of zero.
    Estimation error moves all values of a cell by one factor. `common` is the standard error of its log, by cell, and
    a row's influence is its firm's part in it.
    """

    def totals_of(block: Block) -> list[Array]:
        values, weights, _ = rows(block.rows)
        return [weights * values, weights]

    amounts, totals = cells.sums(totals_of)
    whole, unknown = cells.by_year(totals), np.isnan(common) & (totals > 0)
    means = amounts / totals, cells.by_year(amounts) / whole
    # For each cell, the mean that it belongs to and one over that mean's total weight: in the industry, then economy.
    centres = np.nan_to_num([means[0], means[1][cells.year]])
    scales = np.nan_to_num(1 / np.array([totals, whole[cells.year]]), posinf=0.0)

    def spread_of(block: Block) -> Iterator[Array]:
        values, weights, influence = rows(block.rows)
        for centre, scale in zip(centres, scales, strict=True):
            share = weights * block.by_row(scale)
            own, square = share * (values - block.by_row(centre)), share * share
            # A large firm pulls the mean to itself, so its distance from it understates the error.
            yield from (influence * own, own * own / (1 - share), square, square * square)

    covariance, sampling, squares, fourths = cells.sums(spread_of).reshape(2, 4, -1).swapaxes(0, 1)
    slopes = amounts * scales
    variance = (slopes * np.nan_to_num(common)) ** 2 + 2 * slopes * covariance + sampling
    by_cell, by_year = zip(variance, sampling, squares, fourths, strict=True)
    return (
        _mean(means[0], unknown.astype(float), *by_cell),
        _mean(means[1], cells.by_year(totals * unknown) / whole, *map(cells.by_year, by_year)),
    )


def _mean(value: Array, unknown: Array, variance: Array, sampling: Array, squares: Array, fourths: Array) -> Mean:
    """Satterthwaite's degrees of freedom: where a few firms have most of the weight, few determine the error."""
    variance = np.where(
        (unknown > UNUSABLE_WEIGHT[0]) | ~np.isfinite(value + variance), np.nan, np.maximum(variance, 0)
    )
    effective_firms = squares**2 / fourths
    return Mean(value, np.sqrt(variance), np.fmin(effective_firms * np.fmax(variance / sampling, 1) ** 2, 1e6))
