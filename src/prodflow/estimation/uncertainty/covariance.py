"""Covariance matrices of a fit's mean elasticities and of its coefficients."""

import math
from collections.abc import Mapping
from functools import reduce

import numpy as np

from prodflow.arrays import Array
from prodflow.estimation.base import Fit
from prodflow.estimation.findings import SCALE

Triangle = dict[str, list[float | None]]
"""A symmetric matrix as it is stored: each term's covariances with those before it, and then its variance."""
MOST_TERMS = 200
"""With more coefficients than this, those of dummies are left out, since the matrix grows with the square."""


def covariances(fit: Fit) -> dict[str, Triangle]:
    """Their diagonals are the squares of the reported errors. The correlations come from the same source as those."""
    means, spec = fit.mean_elasticities(), fit.sample.panel.spec
    of_means = _deviations_of_means(fit)
    sums = {SCALE: spec.inputs, "short_run_scale": spec.flexible, "all_materials": spec.materials}
    of_terms = dict(fit.errors.influence)
    if fit.bootstrap.draws is not None:
        of_terms = {term: _centred(draws) for term, draws in fit.bootstrap.coefficient_draws.items()}
    for term, inputs in (sums | {name: (name,) for name in means}).items():
        # A translog's coefficient has its input's name too, but is not its mean elasticity.
        if inputs and set(inputs) <= set(of_means):
            total = sum(means[name] for name in inputs)
            if math.isclose(fit.coefficients.get(term, math.nan), total, rel_tol=1e-6):
                of_terms[term] = reduce(np.add, [of_means[name] for name in inputs])
    terms = [term for term in fit.coefficients if math.isfinite(fit.errors.coefficients.get(term, math.nan))]
    terms = [term for term in terms if len(terms) <= MOST_TERMS or "=" not in term]
    return {
        "elasticities": _triangle({name: fit.errors.elasticities.get(name, math.nan) for name in means}, of_means),
        "coefficients": _triangle({term: fit.errors.coefficients[term] for term in terms}, of_terms),
    }


def _deviations_of_means(fit: Fit) -> dict[str, Array]:
    """Each draw's distance from their mean or, without a bootstrap, each firm's influence."""
    if fit.bootstrap.draws is not None:
        return dict(zip(fit.elasticities, map(_centred, fit.bootstrap.draws.T), strict=True))
    return {} if fit.errors.sampling is None else dict(zip(fit.elasticities, fit.mean_influence().T, strict=True))


def _centred(draws: Array) -> Array:
    known = np.isfinite(draws)
    return np.where(known, draws - draws[known].mean(), 0.0) if known.sum() > 1 else np.full(len(draws), np.nan)


def _triangle(errors: Mapping[str, float], deviations: Mapping[str, Array]) -> Triangle:
    """None where a term has no deviations, so that its correlation with the others is unknown."""
    if not errors:
        return {}
    unknown, spread = np.full_like(next(iter(deviations.values()), [0.0]), np.nan), np.array(list(errors.values()))
    rows = np.array([deviations.get(term, unknown) for term in errors])
    products = rows @ rows.T
    lengths = np.sqrt(products.diagonal())
    scale = spread / np.where(lengths == 0, 1.0, lengths)
    matrix = products * scale * scale[:, None]
    np.fill_diagonal(matrix, spread**2)
    cells = matrix.astype(object)
    cells[~np.isfinite(matrix)] = None
    return {term: cells[i, : i + 1].tolist() for i, term in enumerate(errors)}


def as_matrix(triangle: Triangle) -> Array:
    matrix = np.empty((len(triangle), len(triangle)))
    for i, row in enumerate(triangle.values()):
        matrix[i, : i + 1] = matrix[: i + 1, i] = np.array(row, dtype=float)
    return matrix
