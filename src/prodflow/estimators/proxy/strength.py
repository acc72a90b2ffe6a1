"""How strongly the instruments move each coefficient's regressor, given all the others."""

from collections.abc import Sequence

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.data.panel import PanelSpec
from prodflow.estimators.base import Diagnostic
from prodflow.numerics.inference import cluster_sum, wald
from prodflow.numerics.linear import orthonormal_basis

WEAK = 10.0
"""The usual rule of thumb for a first-stage F."""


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


def report_strength(inputs: Sequence[str], statistics: Sequence[float]) -> tuple[list[Diagnostic], list[str]]:
    """The diagnostics, and the inputs that are weakly identified."""
    message = f"conditional first-stage F, clustered by firm; under {WEAK:g} is weak"
    pairs = list(zip(inputs, statistics, strict=True))
    return [Diagnostic(f"instrument_f:{n}", f, message=message) for n, f in pairs], [n for n, f in pairs if f < WEAK]


def weak_warning(weak: Sequence[str], advice: str) -> str:
    return (
        f"The instruments are weak for {', '.join(weak)} (conditional F under {WEAK:g}), so estimates may be biased "
        f"and standard errors too small. {advice}"
    )


def weak_advice(spec: PanelSpec) -> str:
    if spec.output_type == "value_added":
        return "Persistent variation in wages would help, as would more instruments."
    return (
        "Gross output identifies the materials elasticity only through input prices that vary: put them among the "
        "`first_stage_controls` and the instruments, or use `gnr`."
    )
