"""The probability that a firm stays, which Olley and Pakes add to the law of motion to undo selection by exit."""

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimators.sample import expand
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import orthonormal_basis


def exits(panel: Panel) -> Mask:
    """A firm's last row, unless that is the panel's last year. A gap is no exit."""
    return (np.diff(panel.firm, append=-1) != 0) & (panel.year < panel.year.max())


class Survival:
    """A probit of staying on a constant and `regressors`, which are given on `rows`."""

    def __init__(self, panel: Panel, rows: Mask, regressors: Array) -> None:
        from scipy.special import log_ndtr, ndtr

        at_risk = rows & (panel.year < panel.year.max())
        x = orthonormal_basis(np.column_stack([np.ones(at_risk.sum()), regressors[at_risk[rows]]]))
        sign = np.where(exits(panel)[at_risk], -1.0, 1.0)
        index = np.zeros(len(x))
        for _ in range(100):
            ratio = sign * _density(index, log_ndtr(sign * index))
            # The ridge keeps the step finite where a dummy predicts survival perfectly.
            information = x.T @ (x * (ratio * (ratio + index))[:, None]) + 1e-12 * np.eye(x.shape[1])
            gradient = x.T @ ratio
            step = np.linalg.solve(information, gradient)
            index = index + x @ step
            if gradient @ step < 1e-10:
                break
        else:
            raise Failed("the survival probit does not converge: lower `first_stage_degree`, or set `exit: false`")
        self.probability = expand(ndtr(index), at_risk)
        self.derivative = expand(x * _density(index, 0.0)[:, None], at_risk)
        """Panel rows by the probit's coefficients."""
        scores = cluster_sum(x * ratio[:, None], panel.firm[at_risk], panel.n_firms)
        self.influence = np.linalg.solve(information, scores.T).T


def _density(index: Array, log_divisor: Array | float) -> Array:
    return np.exp(-0.5 * index**2 - log_divisor) / np.sqrt(2 * np.pi)
