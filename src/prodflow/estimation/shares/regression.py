"""Nonlinear least squares of log shares on the log of polynomials that have their coefficients in common."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.data.panel import PanelSpec
from prodflow.errors import Failed
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.newton import damped_newton_once

MAX_STEPS = 200
LENGTHS = [0.5**halvings for halvings in range(40)]


@dataclass(frozen=True)
class ShareRegression:
    """Nonlinear least squares of log shares. The coefficients minimise the sum, over rows and equations j, of

        (log_shares[:, j] - log(basis @ maps[j] @ coefficients))^2

    Each `basis @ maps[j]` is the derivative of the same polynomial in another input (docs/methods/gnr.md).
    """

    log_shares: Array
    basis: Array
    """Rows by monomials, the constant first."""
    maps: Array
    """Equations by monomials by coefficients."""

    def fitted(self, coefficients: Array) -> Array:
        """Shares in levels, rows by equations."""
        return self.basis @ (self.maps @ coefficients).T

    def objective(self, coefficients: Array) -> float:
        fitted = self.fitted(coefficients)
        return float(np.square(np.log(fitted) - self.log_shares).sum()) if fitted.min() > 0 else np.inf

    def search(self) -> Array:
        """The best minimum that the starts reach."""
        found, failures = [], []
        for start in self._starts():
            try:
                found.append(self.solve(start))
            except Failed as failure:
                failures.append(failure)
        if not found:
            raise failures[0]
        return min(found, key=self.objective)

    def _starts(self) -> list[Array]:
        """Constant shares; and the least-squares fit in levels, drawn toward them until it is positive everywhere."""
        typical = np.exp(self.log_shares.mean(axis=0))
        constant = typical @ self.maps[:, 0, :]
        # Shares far above the rest would dominate a fit in levels.
        shares = np.minimum(np.exp(self.log_shares), 5 * typical)
        weights = np.ones_like(shares) / typical**2
        linear = np.linalg.lstsq(self._gram(weights), self._project(weights * shares), rcond=None)[0].astype(np.float64)
        return [constant, self._feasible(linear, constant)]

    def solve(self, start: Array) -> Array:
        """Newton's method. Steps are halved to keep every fitted share positive, which the logarithm then maintains."""
        if not np.isfinite(self.objective(start)):
            raise Failed("the share regression starts from a share that is not positive")
        coefficients, converged = damped_newton_once(self.objective, self._step, start, LENGTHS, MAX_STEPS)
        if not converged:
            raise Failed("no convergence in the share regression: lower `degree`, or trim extreme shares and inputs")
        return coefficients

    def _step(self, coefficients: Array) -> tuple[Array, bool]:
        fitted = self.fitted(coefficients)
        residuals = np.log(fitted) - self.log_shares
        gradient, hessian = self._project(residuals / fitted), self._gram((1 - residuals) / fitted**2)
        scale = np.sqrt(np.abs(np.diag(hessian)))
        step = _downhill(hessian / np.outer(scale, scale), gradient / scale) / scale
        return -step, bool(gradient @ step < 1e-13 * (np.square(residuals).sum() + 1e-6))

    def influence(self, coefficients: Array, firm: Index, n_firms: int) -> Array:
        """With the exact Hessian, so that it holds where the polynomial only approximates the elasticity."""
        fitted = self.fitted(coefficients)
        residuals = np.log(fitted) - self.log_shares
        scores = sum(
            cluster_sum(self.basis * weight[:, None], firm, n_firms) @ mapping
            for weight, mapping in zip((residuals / fitted).T, self.maps, strict=True)
        )
        return -np.linalg.solve(self._gram((1 - residuals) / fitted**2), np.transpose(scores)).T

    def _project(self, values: Array) -> Array:
        return np.einsum("jb,jbc->c", values.T @ self.basis, self.maps)

    def _gram(self, weights: Array) -> Array:
        grams = [
            mapping.T @ ((self.basis.T * weight) @ self.basis) @ mapping
            for weight, mapping in zip(weights.T, self.maps, strict=True)
        ]
        return np.sum(grams, axis=0)

    def _feasible(self, target: Array, inside: Array) -> Array:
        """The point on the way from `inside` to `target` where some fitted share has fallen to a tenth, or `target`."""
        lowest = float((self.fitted(target) / self.fitted(inside)).min())
        return target if lowest > 0.1 else inside + 0.9 / (1 - lowest) * (target - inside)


def _downhill(hessian: Array, gradient: Array) -> Array:
    """Newton's step, reversed. Outliers can make the objective concave in places, where absolute curvature serves."""
    with suppress(np.linalg.LinAlgError):
        if np.linalg.cholesky(hessian).diagonal().min() > 1e-5:
            return np.asarray(np.linalg.solve(hessian, gradient), dtype=np.float64)
    values, vectors = np.linalg.eigh(hessian)
    return vectors @ (vectors.T @ gradient / np.maximum(np.abs(values), 1e-14))


def needs_gross_output(spec: PanelSpec, options: object) -> str | None:
    if spec.output_type == "gross":
        return None
    return "the share equation needs gross output, with materials as an input; this dataset has value added"
