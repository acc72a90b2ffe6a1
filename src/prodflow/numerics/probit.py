"""The probit model, through statsmodels."""

import warnings
from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import Failed


@dataclass(frozen=True)
class Probit:
    coefficients: Array
    scores: Array
    """Rows by coefficients."""
    information: Array


def probit(
    outcome: Array, x: Array, penalty: Array | float, start: Array | None = None, tolerance: float = 1e-8
) -> Probit:
    """Maximum likelihood less `penalty * coefficients**2 / 2`, which keeps them finite under separation."""
    from statsmodels.discrete import discrete_model  # takes a second to import

    ridge = np.broadcast_to(penalty, x.shape[1])

    class Penalized(discrete_model.Probit):
        def score(self, params: Array) -> Array:
            return np.asarray(super().score(params) - ridge * params)

        def hessian(self, params: Array) -> Array:
            return np.asarray(super().hessian(params) - np.diag(ridge))

    model = Penalized(outcome, x, check_rank=False, hasconst=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about separation and convergence, which are dealt with here
        start = np.zeros(x.shape[1]) if start is None else start
        fitted = model.fit(start, maxiter=200, tol=tolerance, disp=False, skip_hessian=True, ridge_factor=0.0)
    if not fitted.mle_retvals["converged"]:
        raise Failed("a probit does not converge: lower the degree of its polynomial, or do without it")
    return Probit(fitted.params, model.score_obs(fitted.params), -model.hessian(fitted.params))
