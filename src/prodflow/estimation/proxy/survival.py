"""The probability that a firm stays, which Olley and Pakes add to the law of motion to undo selection by exit."""

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.data.panel import EXITS, Panel
from prodflow.errors import Failed
from prodflow.estimation.sample import expand
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import orthonormal_basis
from prodflow.numerics.probit import probit

# Too slight to move an ordinary estimate, yet it bounds the coefficient of a dummy that predicts survival perfectly.
PENALTY = 1e-6


def exits(panel: Panel) -> Mask:
    """A firm's last row in business, unless that is the panel's last year. A gap is no exit.

    With the role `exit`, a firm that leaves the data without that flag has stayed in business.
    """
    last = panel[EXITS] == 1 if EXITS in panel.spec.columns else np.diff(panel.firm, append=-1) != 0
    return last & (panel.year < panel.year.max())


class Survival:
    """A probit of staying in business until next year (docs/methods/op.md).

        P(stays) = normal cdf(constant + regressors @ a)

    The `regressors` are the first stage's control function, given on `rows`. The panel's last year shows no exits, and
    is left out.
    """

    def __init__(self, panel: Panel, rows: Mask, regressors: Array) -> None:
        from scipy.special import ndtr

        at_risk = rows & (panel.year < panel.year.max())
        if EXITS in panel.spec.columns:
            at_risk &= np.isfinite(panel[EXITS])
        x = orthonormal_basis(np.column_stack([np.ones(at_risk.sum()), regressors[at_risk[rows]]])) * np.sqrt(
            at_risk.sum()
        )
        try:
            model = probit(1.0 - exits(panel)[at_risk], x, PENALTY)
        except Failed:
            raise Failed(
                "the survival probit does not converge: lower `first_stage_degree`, or set `exit: false`"
            ) from None
        index = x @ model.coefficients
        self.probability = expand(ndtr(index), at_risk)
        self.derivative = expand(x * np.exp(-0.5 * index**2)[:, None] / np.sqrt(2 * np.pi), at_risk)
        """Panel rows by the probit's coefficients."""
        scores = cluster_sum(model.scores, panel.firm[at_risk], panel.n_firms)
        self.influence = np.linalg.solve(model.information, scores.T).T
