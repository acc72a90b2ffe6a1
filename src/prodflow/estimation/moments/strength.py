"""How strongly the instruments move each coefficient's regressor, given all the others."""

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.numerics.inference import cluster_sum, wald
from prodflow.numerics.linear import orthonormal_basis


def conditional_f(regressors: Array, instruments: Array, firm: Index, n_firms: int, count: int) -> list[float]:
    """The F of Sanderson and Windmeijer (2016), clustered by firm, for each of the first `count` regressors.

    A contrast is one regressor less its 2SLS fit by the others. It is regressed on the `spare` instruments, which that
    fit has not used up. With p for the coefficients and V for their clustered covariance,

        F = p' inv(V) p / (instruments - regressors + 1)

    In a nonlinear model the regressors are the residual's derivatives. Both matrices are net of the exogenous terms.
    """
    if not count:
        return []
    basis = orthonormal_basis(instruments)
    reduced, size = basis.T @ regressors, regressors.shape[1]
    unexplained = regressors.T - reduced.T @ basis.T
    own, is_other = reduced.T[:count], ~np.eye(count, size, dtype=bool)
    others = reduced.T[is_other.nonzero()[1].reshape(count, size - 1)].mT
    contrasts = np.eye(count, size)
    contrasts[is_other] = -np.matvec(np.linalg.pinv(others), own).ravel()
    spare = np.linalg.qr(others, mode="complete")[0][:, :, size - 1 :]
    estimates = np.vecmat(contrasts @ reduced.T, spare)
    statistics = []
    for estimate, own_spare, residual in zip(estimates, spare, contrasts @ unexplained, strict=True):
        scores = cluster_sum((own_spare.T @ basis.T * residual).T, firm, n_firms)
        covariance = scores.T @ scores
        if not covariance.any():
            statistics.append(np.inf)
        elif len(estimate) == 1:
            statistics.append(float(estimate[0] ** 2 / covariance[0, 0]))
        else:
            statistics.append(wald(estimate, covariance)[0] / len(estimate))
    return statistics
