"""Appendix D: the distribution of markups when firms have power in the markets for both flexible inputs.

Each input's log elasticity over its share is the log markup, plus the shock, plus that input's wedge. If these are
independent and the first wedge has mean zero, Kotlarski's identity gives the distribution of the common part.
"""

from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.estimators.brand.bands import GmmStep
from prodflow.estimators.brand.sieve import Mixture

FREQUENCIES = 200
NOISE = 4.0
"""An empirical characteristic function is trusted until it falls to this many times its sampling error."""
UNDERFLOW = 1e-100


@dataclass(frozen=True)
class Deconvolved:
    """A distribution, by its mean, its variance and its characteristic function on an even grid from zero."""

    mean: float
    variance: float
    frequencies: Array
    characteristic: np.ndarray

    def divisor(self, shock: Mixture) -> np.ndarray:
        """The shock's characteristic function, kept from underflow where the shock varies far more than this does."""
        values = shock.characteristic(self.frequencies)
        return np.where(np.abs(values) > UNDERFLOW, values, UNDERFLOW)

    def less(self, shock: Mixture) -> "Deconvolved":
        """Without an independent shock of mean zero."""
        ratio = self.characteristic / self.divisor(shock)
        bounded = ratio / np.maximum(np.abs(ratio), 1.0)
        return Deconvolved(self.mean, self.variance - shock.variance, self.frequencies, bounded)

    @property
    def _normal(self) -> Mixture:
        return Mixture(np.ones(1), np.array([self.mean]), np.array([self.variance]))

    @property
    def _trust(self) -> Array:
        """The weight of the data at each frequency. The normal has the rest."""
        return np.minimum(1, 2 * (1 - self.frequencies / self.frequencies[-1]))

    @property
    def unrevealed(self) -> float:
        """How far the frequencies that are filled from the normal could move the density, at any point.

        This is usually far more than the sampling error. Past the last frequency, the characteristic function is
        taken to keep falling at its average rate so far.
        """
        t, last = self.frequencies, float(np.clip(abs(self.characteristic[-1]), 1e-12, 0.99))
        gap = np.abs(self.characteristic - self._normal.characteristic(t)) * (1 - self._trust)
        return float(np.trapezoid(gap, t) - last * t[-1] / np.log(last)) / np.pi

    def density(self, x: Array) -> Array:
        """The normal density, corrected at the frequencies that the data reveal.

        Cutting off the others instead, as a kernel does, would spread the density far wider than its variance says.
        """
        t = self.frequencies
        correction = (self.characteristic - self._normal.characteristic(t)) * self._trust
        inverted = np.trapezoid((np.exp(-1j * np.outer(x, t)) * correction).real, t, axis=1) / np.pi
        density = np.maximum(self._normal.density(x) + inverted, 0)
        return density / np.trapezoid(density, x)

    def shape_influence(self, offsets: Array, influence: np.ndarray) -> Array:
        """From the influence of the centred log characteristic function, followed by that of the variance."""
        t, variance = self.frequencies, self.variance
        weights = self._trust * np.where(t > 0, t[1], t[1] / 2) / np.pi
        inversion = weights[:, None] * np.exp(-1j * np.outer(t, offsets))
        normal = np.exp(-(offsets**2) / variance / 2) / np.sqrt(2 * np.pi * variance)
        by_variance = normal * (offsets**2 / variance - 1) / variance / 2
        by_variance += (t**2 / 2 * np.exp(-variance * t**2 / 2)) @ inversion.real
        changes = influence[:, :-1] * self.characteristic * np.exp(-1j * t * self.mean)
        density = changes.real @ inversion.real - changes.imag @ inversion.imag
        return np.column_stack([density + np.outer(influence[:, -1].real, by_variance), influence[:, -1].real])


def common_part(first: Array, second: Array) -> Deconvolved:
    """The distribution of what two measures a and b share, the error in the first having mean zero.

    Kotlarski's identity gives its characteristic function phi (Brand 2020, appendix D):

        log phi(s) = integral from 0 to s of E[i a exp(i v b)] / E[exp(i v b)] dv

    The integral stops where the denominator is lost in its own sampling error.
    """
    a, b = first - first.mean(), second - second.mean()
    frequencies = np.linspace(0, 10 / b.std(), FREQUENCIES)
    turn, wave = np.exp(1j * frequencies[1] * b), np.ones(len(b), dtype=complex)
    slopes: list[complex] = []
    while len(slopes) < 3 or (len(slopes) < FREQUENCIES and abs(wave.mean()) > NOISE / np.sqrt(len(b))):
        slopes.append(1j * (a @ wave) / wave.sum())
        wave *= turn
    t, slope = frequencies[: len(slopes)], np.array(slopes)
    logarithm = (np.cumsum(slope) - (slope + slope[0]) / 2) * t[1]
    return Deconvolved(float(first.mean()), float(a @ b / len(a)), t, np.exp(logarithm + 1j * t * first.mean()))


def common_influence(common: Deconvolved, logs: Array, moves: Array, group: Index, step: GmmStep) -> np.ndarray:
    """As `shape_influence` takes it. `moves` are the derivatives of the two `logs` in the technology's parameters."""
    (a, b), n = logs - logs.mean(axis=1, keepdims=True), logs.shape[1]
    move_a, move_b = (moves - moves.mean(axis=2, keepdims=True)).swapaxes(0, 1)
    t = common.frequencies
    turn, wave = np.exp(1j * t[1] * b), np.ones(n, dtype=complex)
    own, through = np.empty((len(t), step.n_groups), dtype=complex), np.empty((len(t), len(moves)), dtype=complex)
    for k, frequency in enumerate(t):
        weights = wave / wave.sum()
        term = (a - a @ weights) * weights
        own[k] = step.total(term.real, group) + 1j * step.total(term.imag, group)
        through[k] = move_a @ weights + 1j * frequency * (move_b @ term)
        wave *= turn
    slope = 1j * (own + through @ step.influence.T - step.mean_influence(a, group))
    logarithm = (np.cumsum(slope, axis=0) - (slope + slope[0]) / 2) * t[1]
    variance = step.mean_influence(a * b, group) + step.influence @ (move_a @ b + move_b @ a) / n
    return np.column_stack([logarithm.T, variance])
