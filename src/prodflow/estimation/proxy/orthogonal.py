"""The second stage with moments that do not need the proxy to reveal productivity."""

import numpy as np

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimation.base import Fit
from prodflow.estimation.moments.markov import Law, Markov, productivity_at
from prodflow.estimation.moments.powers import Productivity
from prodflow.estimation.moments.second_stage import usable_instruments
from prodflow.estimation.moments.solver import Solved
from prodflow.estimation.options import TwoStageOptions
from prodflow.estimation.proxy.two_stage import TwoStage
from prodflow.estimation.solutions import choose
from prodflow.numerics.bilinear import Bilinear
from prodflow.numerics.linear import orthonormal_basis


class Orthogonal(TwoStage):
    """Moments that are insensitive to the first stage's error, after Doraszelski and Li (2025); see
    docs/methods/proxy.md.

    Last year's output is regressed on the control function and on every instrument z. With u its residual and w its
    fitted value less the technology,

        E[(output - technology - g(w) - g'(w) u) z] = 0

    The last term undoes the first stage's error to first order. For a linear g this is the dynamic panel estimator.

    The powers of w at a `pilot` estimate, that of a linear law of motion, instrument those in g. At the coefficients
    being tried they would make poor instruments: some turn w into a copy of the others.
    """

    def __init__(self, panel: Panel, options: TwoStageOptions, pilot: Array | None = None) -> None:
        self._pilots = [] if pilot is None else [pilot]
        super().__init__(panel, options, (), False)

    def _law_of_motion(self, instruments: Array, controls: Array) -> Markov:
        rows, before, output = self.sample.mask, self._lagged_rows, self.technology.output
        current, lagged = (productivity_at(output, self.terms, at) for at in (rows, before))
        capital = self.panel.matrix(self.panel.spec.capital)[before]
        instruments = np.column_stack([instruments, capital - capital.mean(axis=0)])
        instruments = usable_instruments(instruments, controls, current.terms, self._late_names)
        basis = orthonormal_basis(np.hstack([self.first.fitted_derivative[before], controls, instruments]))
        expected = Productivity(basis @ (basis.T @ lagged.level), lagged.terms)
        if not self._pilots:
            self._pilots = self._linear_solutions(
                current, lagged, np.column_stack([instruments, expected.level]), controls
            )
        if len(self._pilots[0]) != self.terms.shape[1]:
            raise Failed("this draw lacks a level of some control")
        pilot, error = Productivity(expected.at(self._pilots[0]), 0 * lagged.terms), lagged.level - expected.level
        degree, interacted = self.options.markov_degree, self.motion.interacted
        return Markov(current, expected, instruments, degree, controls, None, pilot, error, interacted)

    def _linear_solutions(
        self, current: Productivity, lagged: Productivity, instruments: Array, controls: Array
    ) -> list[Array]:
        """Every minimum under a linear law of motion, the chosen one first."""
        basis = orthonormal_basis(np.column_stack([np.ones(len(controls)), controls, instruments]))
        own = basis[:, orthonormal_basis(np.column_stack([np.ones(len(controls)), controls])).shape[1] :]
        sides = (np.column_stack([side.terms, side.level]) for side in (current, lagged))
        minima = Bilinear(*sides).premultiplied(own.T / np.sqrt(len(own))).minima()
        best = choose(minima, lambda theta: self._elasticities(theta[:-1]), False, panel=self.panel).minimum
        return [minimum.parameters[:-1] for minimum in (best, *(m for m in minima if m is not best))]

    def _earlier_stages(self, theta: Array, law: Law) -> Array:
        return np.zeros((self.panel.n_firms, law.instruments.shape[1]))

    def _is_constant(self, theta: Array, share: float = 0.0) -> bool:
        return False

    def search(self, thorough: bool = True) -> Solved:
        return self.gmm.search(self._elasticities, self._spread(), self._pilots, thorough)

    def redraw(self, solved: Solved, resampled: Panel) -> Fit:
        again = Orthogonal(resampled, self.options, self._pilots[0])
        return again.point(again.gmm.follow(solved).theta)

    def point(self, theta: Array) -> Fit:
        """What the proxy misses of productivity cannot be told from the output shock, so productivity keeps both."""
        fit = super().point(theta)
        fit.productivity, fit.shock = self.technology.output - self.terms @ theta, None
        return fit
