"""The technologies that a fit's intervals cover beyond its standard errors, so that whatever rests on it does too."""

import numpy as np

from prodflow.arrays import Array
from prodflow.estimation.base import Fit

SPANNED = "spans solutions"


def alternatives(fit: Fit) -> Array:
    """Technologies by inputs: how far each lies from the fit's mean elasticities. None if the intervals are the usual.

    They are the vertices of bounds, or the rival solutions that the intervals span. Any other interval gives one for
    each end that lies beyond the usual end. There the other elasticities move as they do with its sampling error.
    """
    if not fit.errors.intervals or not np.isfinite(means := np.array([*fit.mean_elasticities().values()])).all():
        return np.empty((0, len(fit.elasticities)))
    if fit.errors.vertices is not None:
        return fit.errors.vertices - means
    margins = fit.sample.critical_value * np.fmax([fit.errors.elasticities.get(n, 0.0) for n in fit.elasticities], 0)
    ends = np.array([fit.errors.intervals.get(name, (np.nan, np.nan)) for name in fit.elasticities]).T
    # An unbounded interval stands for every admissible elasticity.
    ends = np.where(np.isinf(ends), [[0.0], [1.0]], ends)
    below, above = np.fmin(ends[0] - means + margins, 0), np.fmax(ends[1] - means - margins, 0)
    spanned = fit.search.rivals if fit.errors.interval_kind == SPANNED else []
    rivals = [np.array([rival.elasticities[name] for name in fit.elasticities]) - means for rival in spanned]
    slopes, found = _slopes_on_each_other(fit), list(rivals)
    for j in range(len(means)):
        for end in (below[j], above[j]):
            # A rival's own error may carry an interval further than the rival itself does.
            start = max([np.zeros(len(means)), *rivals], key=lambda point: point[j] * end)
            if abs(end) > abs(start[j]) + 1e-9:
                found.append(start + (end - start[j]) * slopes[j])
    return np.reshape(found, (-1, len(means)))


def _slopes_on_each_other(fit: Fit) -> Array:
    """Row j regresses the errors of all mean elasticities on that of the j-th."""
    unit = np.eye(len(fit.elasticities))
    if fit.errors.sampling is None:
        return unit
    influence = np.nan_to_num(fit.mean_influence())
    covariance = influence.T @ influence
    variance = np.diag(covariance)[:, None]
    return np.divide(covariance, variance, out=unit, where=variance > 1e-20)


def reach(slopes: Array, technologies: Array) -> Array:
    """How far below and above its estimate these technologies take a figure that has these `slopes` in them.

    The inputs are the last axis of `slopes`. The two distances are the first axis of the result.
    """
    moves = slopes @ technologies.T
    return np.array([-moves.min(axis=-1, initial=0.0), moves.max(axis=-1, initial=0.0)])


def coefficient_reach(fit: Fit, sums: dict[str, tuple[str, ...]]) -> dict[str, Array]:
    """For the coefficients that are `sums` of elasticities, and those whose errors can be regressed on theirs."""
    if not len(technologies := alternatives(fit)):
        return {}
    slopes: dict[str, Array] = {}
    if fit.errors.sampling is not None and fit.errors.influence:
        solver = np.linalg.pinv(np.nan_to_num(fit.mean_influence()), rcond=1e-8)
        of_terms = np.nan_to_num([*fit.errors.influence.values()])
        slopes = dict(zip(fit.errors.influence, of_terms @ solver.T, strict=True))
    slopes |= {term: np.array([float(name in inputs) for name in fit.elasticities]) for term, inputs in sums.items()}
    return dict(zip(slopes, reach(np.array([*slopes.values()]), technologies).T, strict=True))
