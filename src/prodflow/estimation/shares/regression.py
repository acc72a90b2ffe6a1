"""Nonlinear least squares of log shares on the log of polynomials that have their coefficients in common."""

from contextlib import suppress
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.data.panel import PanelSpec
from prodflow.errors import Failed
from prodflow.numerics.inference import cluster_sum

MAX_STEPS, MAX_HALVINGS = 200, 40
JOINED = 0.25
"""A path has reached a known minimum once each of its fitted log shares is this close to that minimum's."""


class Point(NamedTuple):
    """Arrays of shares are equations by rows."""

    coefficients: Array
    fitted: Array
    """In levels."""
    residuals: Array
    objective: float


class ShareRegression:
    """Nonlinear least squares of log shares. The coefficients minimise the sum, over rows and equations j, of

        residual^2 = (log(fitted) - log_shares[:, j])^2,    fitted = basis @ maps[j] @ coefficients

    Each `basis @ maps[j]` is the derivative of the same polynomial in another input (docs/methods/gnr.md). `basis` is
    rows by monomials, the constant first, and `exponents` is monomials by variables. With x a row of `basis @ maps[j]`,
    half the gradient is the sum of x residual / fitted, and half the Hessian that of x x' (1 - residual) / fitted^2.
    """

    def __init__(self, log_shares: Array, basis: Array, exponents: Index, maps: Array) -> None:
        self._log_shares, self._basis = np.ascontiguousarray(log_shares.T), np.ascontiguousarray(basis.T)
        self._maps, self._stacked_maps = maps, maps.reshape(-1, maps.shape[2])
        # Many pairs of monomials have the same product, so the Hessian needs far fewer sums than it has entries.
        pairs, self._product_of = _distinct_products(tuple(map(tuple, exponents.tolist())))
        self._products = np.empty((len(pairs), len(basis)))
        for product, (first, second) in zip(self._products, pairs, strict=True):
            np.multiply(self._basis[first], self._basis[second], out=product)

    def at(self, coefficients: Array) -> Point:
        """The objective is infinite where a fitted share is not positive."""
        fitted = self._maps @ coefficients @ self._basis
        if not fitted.min() > 0:
            return Point(coefficients, fitted, fitted, np.inf)
        residuals = np.log(fitted) - self._log_shares
        return Point(coefficients, fitted, residuals, float(np.vdot(residuals, residuals)))

    def search(self) -> Point:
        """The best minimum that the starts reach."""
        found: list[Point] = []
        for start in self._starts():
            try:
                found.append(self.solve(start, *found))
            except Failed as error:
                failure = error
        if not found:
            raise failure
        return min(found, key=lambda point: point.objective)

    def _starts(self) -> list[Array]:
        """The least-squares fit in levels, and constant shares.

        The first is drawn toward the second until no fitted share is under a tenth of the constant one.
        """
        typical = np.exp(self._log_shares.mean(axis=1, keepdims=True))
        constant = typical[:, 0] @ self._maps[:, 0, :]
        # Shares far above the rest would dominate a fit in levels.
        shares = np.minimum(np.exp(self._log_shares), 5 * typical)
        linear = _downhill(self._gram(np.ones_like(shares) / typical**2), self._project(shares / typical**2))
        lowest = float((self._maps @ linear @ self._basis / typical).min())
        return [linear if lowest > 0.1 else constant + 0.9 / (1 - lowest) * (linear - constant), constant]

    def solve(self, start: Array, *known: Point) -> Point:
        """Newton's method. Steps are halved until the objective falls, which keeps every fitted share positive."""
        point = self.at(start)
        if point.objective == np.inf:
            raise Failed("the share regression starts from a share that is not positive")
        for _ in range(MAX_STEPS):
            for minimum in known:
                if minimum.objective < point.objective and np.abs(point.residuals - minimum.residuals).max() < JOINED:
                    return minimum
            gradient = self._project(point.residuals / point.fitted)
            step = _downhill(self._hessian(point), gradient)
            if gradient @ step < 1e-10 * (point.objective + 1e-6):
                return self.at(point.coefficients - step)
            trials = (self.at(point.coefficients - step / 2**halvings) for halvings in range(MAX_HALVINGS))
            lower = next((trial for trial in trials if trial.objective < point.objective), None)
            if lower is None:
                break
            point = lower
        raise Failed("no convergence in the share regression: lower `degree`, or trim extreme shares and inputs")

    def influence(self, minimum: Point, firm: Index, n_firms: int) -> Array:
        """With the exact Hessian, so that it holds where the polynomial only approximates the elasticity."""
        weights = minimum.residuals / minimum.fitted
        scores = np.hstack([cluster_sum((self._basis * weight).T, firm, n_firms) for weight in weights])
        return scores @ (self._stacked_maps @ -np.linalg.inv(self._hessian(minimum)))

    def _hessian(self, point: Point) -> Array:
        return self._gram((1 - point.residuals) / point.fitted**2)

    def _project(self, weights: Array) -> Array:
        """The weighted sum of x."""
        return (weights @ self._basis.T).ravel() @ self._stacked_maps

    def _gram(self, weights: Array) -> Array:
        """The weighted sum of x x'."""
        by_equation = (weights @ self._products.T).take(self._product_of, axis=1)
        return self._stacked_maps.T @ (by_equation @ self._maps).reshape(self._stacked_maps.shape)


@cache
def _distinct_products(exponents: tuple[tuple[int, ...], ...]) -> tuple[list[tuple[int, int]], Index]:
    """A pair of monomials for each distinct product; and, monomials by monomials, which product each pair has."""
    pairs = np.array(list(combinations_with_replacement(range(len(exponents)), 2)))
    _, firsts, which = np.unique(np.array(exponents)[pairs].sum(axis=1), True, True, axis=0)
    product_of = np.empty((len(exponents), len(exponents)), dtype=np.intp)
    product_of[pairs[:, 0], pairs[:, 1]] = product_of[pairs[:, 1], pairs[:, 0]] = which
    return pairs[firsts].tolist(), product_of


def _downhill(hessian: Array, gradient: Array) -> Array:
    """Newton's step, reversed. Outliers can make the objective concave in places, where absolute curvature serves."""
    scale = np.sqrt(np.abs(hessian.diagonal()))
    hessian, gradient = hessian / scale / scale[:, None], gradient / scale
    with suppress(np.linalg.LinAlgError):
        if np.linalg.cholesky(hessian).diagonal().min() > 1e-5:
            return np.asarray(np.linalg.solve(hessian, gradient) / scale, dtype=np.float64)
    values, vectors = np.linalg.eigh(hessian)
    return vectors @ (vectors.T @ gradient / np.maximum(np.abs(values), 1e-14)) / scale


def needs_gross_output(spec: PanelSpec, options: object) -> str | None:
    if spec.output_type == "gross":
        return None
    return "the share equation needs gross output, with materials as an input; this dataset has value added"
