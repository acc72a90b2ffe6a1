"""How strongly the instruments move each coefficient's regressor, given all the others."""

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.numerics.inference import cluster_sum, wald
from prodflow.numerics.linear import orthonormal_basis


def conditional_f(regressors: Array, instruments: Array, firm: Index, n_firms: int, count: int) -> list[float]:
    """Sanderson and Windmeijer's F, clustered by firm, for each of the first `count` regressors.

    In a nonlinear model the regressors are the residual's derivatives. Both matrices are net of the exogenous terms.
    """
    basis = orthonormal_basis(instruments)
    reduced = basis.T @ regressors
    unexplained = regressors - basis @ reduced
    statistics = []
    for j in range(count):
        others = np.delete(reduced, j, axis=1)
        contrast = np.insert(-np.linalg.lstsq(others, reduced[:, j], rcond=None)[0], j, 1.0)
        spare = np.linalg.qr(others, mode="complete")[0][:, others.shape[1] :]
        scores = cluster_sum(basis @ spare * (unexplained @ contrast)[:, None], firm, n_firms)
        exact = not scores.any()
        statistics.append(
            np.inf if exact else wald(spare.T @ reduced @ contrast, scores.T @ scores)[0] / spare.shape[1]
        )
    return statistics
