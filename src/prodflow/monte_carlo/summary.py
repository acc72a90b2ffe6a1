"""Bias, spread and coverage over replications, with a paper's figures beside them."""

import math
from collections.abc import Sequence

import polars as pl

from prodflow.monte_carlo.study import Outcome, Published, Study
from prodflow.numerics.inference import t_critical


def summarize(study: Study, draws: pl.DataFrame) -> Outcome:
    """One row for each cell, estimator and parameter. Each statistic is over the draws that have what it needs."""
    estimate, truth, std_error = pl.col("estimate"), pl.col("truth"), pl.col("std_error")
    error = estimate - truth
    margin = t_critical(math.inf) * std_error
    low = pl.coalesce("ci_low", estimate - margin)
    high = pl.coalesce("ci_high", estimate + margin)
    summary = draws.group_by(*study.axes, "estimator", "parameter", maintain_order=True).agg(
        truth=truth.mean(),
        mean=estimate.mean(),
        median=estimate.median(),
        bias=error.mean(),
        bias_error=error.std() / error.count().sqrt(),
        sd=estimate.std(),
        rmse=error.pow(2).mean().sqrt(),
        std_error=std_error.median(),
        coverage=((low <= truth) & (truth <= high)).mean(),
        replications=pl.len(),
        failed=estimate.null_count(),
        warned=(estimate.is_not_null() & (pl.col("message") != "")).sum(),
    )
    return Outcome(draws, _beside(summary, study.published))


def _beside(summary: pl.DataFrame, published: Sequence[Published]) -> pl.DataFrame:
    rows = summary.to_dicts()
    for statistic in dict.fromkeys(name for entry in published for name in entry.figures):
        entries = [
            ({**entry.where, "estimator": entry.estimator, "parameter": entry.parameter}, entry.figures[statistic])
            for entry in published
            if statistic in entry.figures
        ]
        figures = [next((figure for key, figure in entries if key.items() <= row.items()), None) for row in rows]
        column = pl.Series(f"paper_{statistic}", figures, dtype=pl.Float64)
        summary = summary.insert_column(summary.get_column_index(statistic) + 1, column)
    return summary
