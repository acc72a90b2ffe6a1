"""Appendix D: the distribution of markups when firms have power in the markets for both flexible inputs.

Each input's log elasticity over its share is the log markup, plus the shock, plus that input's wedge. If these are
independent and the first wedge has mean zero, Kotlarski's identity gives the distribution of the common part.
"""

from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array
from prodflow.estimators.brand.sieve import Mixture

FREQUENCIES = 200
NOISE = 4.0
"""An empirical characteristic function is trusted until it falls to this many times its sampling error."""


@dataclass(frozen=True)
class Deconvolved:
    """A distribution, by its mean, its variance and its characteristic function on an even grid from zero."""

    mean: float
    variance: float
    frequencies: Array
    characteristic: np.ndarray

    def less(self, shock: Mixture) -> "Deconvolved":
        """Without an independent shock of mean zero."""
        ratio = self.characteristic / shock.characteristic(self.frequencies)
        bounded = ratio / np.maximum(np.abs(ratio), 1.0)
        return Deconvolved(self.mean, self.variance - shock.variance, self.frequencies, bounded)

    def density(self, x: Array) -> Array:
        """The normal density, corrected at the frequencies that the data reveal.

        Cutting off the others instead, as a kernel does, would spread the density far wider than its variance says.
        """
        t = self.frequencies
        normal = Mixture(np.ones(1), np.array([self.mean]), np.array([self.variance]))
        correction = (self.characteristic - normal.characteristic(t)) * np.minimum(1, 2 * (1 - t / t[-1]))
        inverted = np.trapezoid((np.exp(-1j * np.outer(x, t)) * correction).real, t, axis=1) / np.pi
        density = np.maximum(normal.density(x) + inverted, 0)
        return density / np.trapezoid(density, x)


def common_part(first: Array, second: Array) -> Deconvolved:
    """The distribution of what two measures share, the error in the first having mean zero."""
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
