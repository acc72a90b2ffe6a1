"""Score tests of spare instruments: variables that the model says a residual is unrelated to."""

from collections.abc import Sequence

import numpy as np

from prodflow.arrays import Array, Index, take_rows
from prodflow.estimation.base import StatisticalTest
from prodflow.estimation.thresholds import FEW_FIRMS
from prodflow.numerics.inference import chi2_p_value
from prodflow.numerics.linear import independent_columns

# A variable of which less than this share of the variance is new adds nothing that rounding could not explain.
NEW = 1e-6
# Some spare moments nearly repeat the estimate's own. Their first-order variance vanishes, and what is left is noise.
RIDGE = 0.02


def spare_instruments(blocks: Sequence[Array], used: Array, firm: Index) -> Array:
    """An orthonormal basis of what the `blocks` add to the `used` instruments, which must include a constant.

    Each block is cleared of them on the rows that have it, and is zero on the others, so that no row is lost.
    """
    parts = [np.empty((0, len(used)))]
    for block in map(np.asfortranarray, blocks):
        rows = np.flatnonzero(np.isfinite(block).all(axis=1))
        if len(rows) < 2 * (used.shape[1] + block.shape[1]) or np.count_nonzero(np.diff(firm[rows])) < FEW_FIRMS / 2:
            continue
        # From here on, variables by rows.
        values, base = take_rows(block, rows).T, take_rows(used, rows).T
        values -= values.sum(axis=1, keepdims=True) / len(rows)
        gram = base @ base.T
        if not (kept := independent_columns(base.T, gram)).all():
            base, gram = base[kept], gram[kept][:, kept]
        left = values - np.linalg.solve(gram, base @ values.T).T @ base
        left = left[np.vecdot(left, left) > NEW * np.vecdot(values, values)]
        parts.append(np.zeros((len(left), len(used))))
        parts[-1][:, rows] = left
    spare = np.concatenate(parts)
    kept = independent_columns(spare.T, gram := spare @ spare.T)
    return (np.linalg.inv(np.linalg.cholesky(gram[kept][:, kept])) @ spare[kept]).T


def score_test(name: str, claim: str, scores: Array, corrections: Array | float = 0.0) -> StatisticalTest:
    """That the scores, firms by moments, sum to zero. `corrections` add the error of the parameters behind them."""
    total, df = scores + corrections, scores.shape[1]
    if not df:
        return StatisticalTest.not_applicable(name, "too few firms are seen for enough years")
    if not np.isfinite(total).all() or not scores.any():
        return StatisticalTest.not_applicable(name, "the estimate has no analytic standard errors")
    covariance = total.T @ total
    if np.count_nonzero(corrections):
        covariance += RIDGE * np.square(scores).sum() / df * np.eye(df)
    sums = scores.sum(axis=0)
    statistic = float(sums @ np.linalg.lstsq(covariance, sums, rcond=1e-12)[0])
    return StatisticalTest.of(name, claim, statistic, df, chi2_p_value(statistic, df))
