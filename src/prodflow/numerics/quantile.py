"""Linear quantile regression at many quantiles at once, quick when started near the answer."""

import numpy as np

from prodflow.arrays import Array
from prodflow.numerics.quantile_kernel import solve

TOLERANCE = 1e-4


def check_loss(residuals: Array, quantile: Array | float) -> float:
    return float(np.sum(residuals * (quantile - (residuals < 0))))


def quantile_regression(
    x: Array, y: Array, quantiles: Array, start: Array | None = None, tolerance: float = TOLERANCE
) -> Array:
    """Coefficients, regressions by columns of `x`, whose check loss is within the share `tolerance` of its minimum.

    `quantiles` holds one quantile for each regression, or is a matrix of regressions by rows with one for each row.
    `start` has the shape of the result. Redundant columns do no harm: they share their coefficient.
    """
    n = len(y)
    gram = x.T @ x / n
    if not all(np.isfinite(values).all() for values in (gram, y, quantiles, 0.0 if start is None else start)):
        raise ValueError("quantile regression needs finite data")
    if quantiles.min() < 0 or quantiles.max() > 1:
        raise ValueError("quantiles lie between 0 and 1")
    length = np.sqrt(np.diag(gram))
    length = np.where(length > 0, length, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(length, length))
    kept = values > 1e-12 * values[-1]
    root, vectors = np.sqrt(values[kept]), vectors[:, kept]
    whiten = vectors / root / length[:, None]
    columns = whiten.T @ x.T

    position = np.tile(columns @ y / n, (len(quantiles), 1)) if start is None else (start * length) @ vectors * root
    residuals = position @ columns
    np.subtract(y, residuals, out=residuals)
    lengths = np.sqrt((np.einsum("ji,ji->i", columns, columns) + 1e-12) / len(columns))
    for own, own_residuals, quantile in zip(position, residuals, quantiles, strict=True):
        own += solve(columns, lengths, own_residuals, np.full(n, quantile, float), tolerance)
    return position @ whiten.T
