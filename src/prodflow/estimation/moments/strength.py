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
        others = reduced[:, np.arange(reduced.shape[1]) != j]
        coefficients = -np.linalg.lstsq(others, reduced[:, j], rcond=None)[0]
        contrast = np.concatenate([coefficients[:j], [1.0], coefficients[j:]])
        spare = np.linalg.qr(others, mode="complete")[0][:, others.shape[1] :]
        scores = cluster_sum(basis @ spare * (unexplained @ contrast)[:, None], firm, n_firms)
        estimate, covariance = spare.T @ reduced @ contrast, scores.T @ scores
        if not scores.any():
            statistics.append(np.inf)
        elif len(estimate) == 1:
            statistics.append(float(estimate[0] ** 2 / covariance[0, 0]))
        else:
            statistics.append(wald(estimate, covariance)[0] / len(estimate))
    return statistics
