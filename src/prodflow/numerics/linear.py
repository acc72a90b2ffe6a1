"""Least squares and instrumental variables, with clustered influences."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.errors import Failed
from prodflow.numerics.inference import cluster_sum

# A column is redundant when the earlier ones leave less than this share of its length unexplained.
REDUNDANT = 1e-6


def independent_columns(x: Array, gram: Array | None = None) -> Mask:
    """The columns that add to the span of those before them. `gram` is x'x, if that is at hand."""
    gram = x.T @ x if gram is None else gram
    length = np.sqrt(gram.diagonal())
    length[length == 0] = 1.0
    gram = gram / length / length[:, None]
    if len(gram) <= len(x) and (kept := _clearly_new(gram)).all():
        return kept
    # A tiny ridge lets the factorisation pass over redundant columns. What it suggests is then checked without it.
    kept = _clearly_new(gram + 1e-13 * np.eye(len(gram)))
    if kept.sum() <= len(x) and _clearly_new(own := gram[kept][:, kept]).all():
        weights = np.eye(len(gram))
        weights[np.ix_(kept, ~kept)] = -np.linalg.solve(own, gram[kept][:, ~kept])
        residuals = x @ (np.triu(weights)[:, ~kept] / length[:, None])
        if (np.linalg.norm(residuals, axis=0) < REDUNDANT / 10).all():
            return kept
    return _independent_by_rotation(x / length)


def _clearly_new(correlations: Array) -> Mask:
    """Cholesky's diagonal has the share of each column's length that the earlier ones leave unexplained."""
    try:
        return np.linalg.cholesky(correlations).diagonal() > 100 * REDUNDANT
    except np.linalg.LinAlgError:
        return np.zeros(len(correlations), dtype=bool)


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
    loadings = (np.linalg.inv(r) @ q.T).T
    coefficients = loadings.T @ y
    return LinearFit(coefficients, y - x @ coefficients, loadings)
