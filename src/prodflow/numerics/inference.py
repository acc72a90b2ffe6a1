"""Clustered covariances and test distributions.

An estimate's *influence* is a matrix, clusters by parameters, whose rows sum (to first order) to its sampling error.
Stages combine by the chain rule on influences, and so does any smooth function of the parameters.
"""

import math
from functools import lru_cache

import numpy as np

from prodflow.arrays import Array, Index

NORMAL_CRITICAL = 1.96
"""Two-sided, at 95%."""


def cluster_sum(values: Array, clusters: Index, n_clusters: int) -> Array:
    """Sum a vector, or the rows of a matrix, within clusters numbered from 0."""
    if values.ndim == 1:
        return np.bincount(clusters, values, n_clusters).astype(np.float64, copy=False)
    out = np.zeros((n_clusters, values.shape[1]))
    # Values that are stored column by column are summed faster that way.
    if values.shape[1] > 3 and len(values) and values.flags.c_contiguous and (clusters[1:] >= clusters[:-1]).all():
        firsts = np.concatenate([[True], clusters[1:] != clusters[:-1]]).nonzero()[0]
        out[clusters[firsts]] = np.add.reduceat(values, firsts, axis=0)
        return out
    for j in range(values.shape[1]):
        out[:, j] = np.bincount(clusters, values[:, j], n_clusters)
    return out


def std_errors(influence: Array) -> Array:
    """Clustered standard errors, with no small-sample factor."""
    return np.sqrt(np.square(influence).sum(axis=0))


def mean_influence(values: Array, clusters: Index, n_clusters: int) -> Array:
    """The influence of the mean of `values` (a vector or columns), ignoring NaN."""
    known = np.isfinite(values)
    if known.all() and len(values):
        return cluster_sum(values - values.sum(axis=0) / len(values), clusters, n_clusters) / len(values)
    count, values = known.sum(axis=0), np.where(known, values, 0.0)
    return cluster_sum(values - known * (values.sum(axis=0) / count), clusters, n_clusters) / count


def wald(estimate: Array, covariance: Array) -> tuple[float, float]:
    """The statistic and p-value of `estimate` = 0, with as many degrees of freedom as the covariance has rank."""
    spread = np.sqrt(np.diag(covariance))
    spread = np.where(spread > 0, spread, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = values > 1e-10 * values.max()
    statistic = float(np.sum((vectors[:, kept].T @ (estimate / spread)) ** 2 / values[kept]))
    return statistic, chi2_p_value(statistic, int(kept.sum()))


def normal_p_value(z: float) -> float:
    """Two-sided."""
    return math.erfc(abs(z) / math.sqrt(2))


def chi2_p_value(statistic: float, df: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic)) if df > 0 else math.nan


def chi2_critical(df: int, level: float = 0.95) -> float:
    from scipy.special import chdtri

    return float(chdtri(df, 1 - level))


def t_p_value(t: float, df: float) -> float:
    """Two-sided."""
    from scipy.special import stdtr

    return float(2 * stdtr(df, -abs(t)))


@lru_cache(maxsize=256)
def t_critical(df: float, level: float = 0.95) -> float:
    """Two-sided."""
    from scipy.special import stdtrit

    return float(stdtrit(df, 0.5 + level / 2))
