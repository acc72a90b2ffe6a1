"""Least squares and instrumental variables, with clustered influences."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.errors import Failed
from prodflow.numerics.inference import cluster_sum

# A column is redundant when the earlier ones leave less than this share of its length unexplained.
REDUNDANT = 1e-6


def independent_columns(x: Array) -> Mask:
    """The columns that add to the span of those before them."""
    gram = x.T @ x
    length = np.sqrt(np.diag(gram))
    length = np.where(length > 0, length, 1.0)
    gram /= np.outer(length, length)
    with suppress(np.linalg.LinAlgError):  # the usual case, in one step
        if len(gram) <= len(x) and np.linalg.cholesky(gram).diagonal().min(initial=1.0) > 100 * REDUNDANT:
            return np.ones(len(gram), dtype=bool)
    kept = np.zeros(len(gram), dtype=bool)
    for j in range(len(gram)):
        if (REDUNDANT / 10) ** 2 < abs(gram[j, j]) <= (100 * REDUNDANT) ** 2:
            return _independent_by_rotation(x / length)
        if gram[j, j] > REDUNDANT**2 and kept.sum() < len(x):
            kept[j] = True
            gram -= gram[j, :, None] * (gram[j] / gram[j, j])
    return kept


def _independent_by_rotation(x: Array) -> Mask:
    """For a close call, which the rounding in cross products would decide differently on different processors."""
    rest, kept = np.asarray(np.linalg.qr(x, mode="r")), np.zeros(x.shape[1], dtype=bool)
    for j in range(x.shape[1]):
        if (left := np.linalg.norm(rest[:, j])) > REDUNDANT:
            kept[j], direction = True, rest[:, j] / left
            rest -= np.outer(direction, direction @ rest)
    return kept


def orthonormal_basis(x: Array) -> Array:
    """Q with Q'Q = I and the span of x; redundant columns do no harm. `Q @ (Q.T @ y)` is the fit of y on x."""
    return np.linalg.qr(x[:, independent_columns(x)])[0]


def require_full_rank(x: Array, names: Sequence[str]) -> None:
    redundant = [f"`{name}`" for name, kept in zip(names, independent_columns(x), strict=True) if not kept]
    if redundant:
        raise Failed(f"collinear regressors: {', '.join(redundant)} constant, or explained by the other regressors")


@dataclass(frozen=True)
class LinearFit:
    coefficients: Array
    residuals: Array
    loadings: Array
    """Rows by coefficients, such that `coefficients = loadings.T @ y`."""

    def influence(self, clusters: Index, n_clusters: int) -> Array:
        return cluster_sum(self.loadings * self.residuals[:, None], clusters, n_clusters)


def regress(y: Array, x: Array, names: Sequence[str], instruments: Array | None = None) -> LinearFit:
    """OLS, or 2SLS when given the full list of instruments. `names` are for the message when x is collinear."""
    require_full_rank(x, names)
    fitted = x
    if instruments is not None:
        basis = orthonormal_basis(instruments)
        fitted = basis @ (basis.T @ x)
        if not independent_columns(fitted).all():
            raise Failed("the instruments do not identify every coefficient: too few, or collinear")
    q, r = np.linalg.qr(fitted)
    loadings = q @ np.linalg.inv(r).T
    coefficients = loadings.T @ y
    return LinearFit(coefficients, y - x @ coefficients, loadings)
