"""The innovation to productivity as a function of the technology, with the law of motion concentrated out.

    productivity = level - terms @ theta
    innovation = productivity - g(lagged productivity)

Given theta, the law of motion g is a regression of productivity on powers of its lag and on controls, so a search runs
over theta alone. docs/methods/acf.md has the same computation in plain form.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.estimation.moments.powers import (
    CompressedPowers,
    Powers,
    Productivity,
    RowPowers,
    compress,
    compression_pays,
)
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import independent_columns, orthonormal_basis
from prodflow.numerics.search import Residuals, Vectorized


@dataclass(frozen=True)
class Innovation:
    """The innovation on the firm-years themselves, or on the compressed rows of `powers.compress`.

    Arrays are variables by rows, net of the controls.
    """

    level: Array
    terms: Array
    instruments: Array
    lagged: Powers
    earlier: Powers | None
    n: int
    controls: Array | None = None

    def net(self, values: Array) -> Array:
        if self.controls is None:
            return values
        # A product over a single column is slow, and that column is the constant.
        fitted = values @ self.controls
        return values - (fitted * self.controls[0] if self.controls.shape[1] == 1 else fitted @ self.controls.T)

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        """The innovation, and its derivative in each coefficient. On compressed rows, also for many points at once.

        Write w for productivity, X for the technology's terms, P for the powers of lagged productivity, and S for their
        instruments, the `signals`. Unless productivity is measured with error, S is P and this is least squares:

            rho = w S' inv(P S')
            innovation = w - rho P

        A change in a coefficient moves the innovation directly, and also through rho, which must keep `innovation S'`
        at zero:

            direct = X + rho dP
            d rho = (innovation dS' - direct S') inv(P S')
            d innovation = -direct - (d rho) P
        """
        powers, slopes = self.lagged(theta)
        powers = self.net(powers)
        signals, signal_slopes = powers, slopes
        if self.earlier is not None:
            signals, signal_slopes = self.earlier(theta)
        inverse = np.linalg.inv(powers @ signals.mT)
        productivity = self.level - theta[..., None, :] @ self.terms
        rho = productivity @ signals.mT @ inverse
        innovation = productivity - rho @ powers
        direct = self.terms + self.net((rho[..., None, :, :] @ slopes)[..., 0, :])
        through_signals = (signal_slopes @ innovation[..., None])[..., 0]
        rho_slopes = (through_signals - direct @ signals.mT) @ inverse
        return innovation[..., 0, :], -direct - rho_slopes @ powers

    def moments(self, theta: Array) -> tuple[Array, Array]:
        """The sample moments, mean(innovation * z) for each instrument z, and their Jacobian in the coefficients."""
        innovation, derivative = self(theta)
        return innovation @ self.instruments.T / self.n, self.instruments @ derivative.mT / self.n

    def searchable(self, residuals: Residuals) -> Residuals:
        """Marks residuals that are built on these rows as taking many points at once, if they do."""
        return Vectorized(residuals) if isinstance(self.lagged, CompressedPowers) else residuals


class Markov:
    """The moments of the law of motion, ready for a search (`moments`) and for inference (`law`).

        productivity = g(lagged productivity) + controls @ c + innovation,    E[innovation * instruments] = 0

    Here g is a polynomial of the given `degree` with a constant. It and c are fitted anew for each trial technology.
    See docs/methods/proxy.md, and section 2.1 of Gandhi, Navarro and Rivers (2009).

    All arrays are finite, and are rows by variables, for the rows that have a previous year. Redundant `controls` do no
    harm. A `shifter`, such as a survival probability, joins the polynomial. Where productivity is measured with error,
    the powers of its `earlier` (twice lagged) value instrument those of its lag. With the `lagged_error` of a first
    stage, the law of motion gains its slope times that error. The controls that are `interacted` also multiply lagged
    productivity.
    """

    def __init__(
        self,
        current: Productivity,
        lagged: Productivity,
        instruments: Array,
        degree: int,
        controls: Array | None = None,
        shifter: Array | None = None,
        earlier: Productivity | None = None,
        lagged_error: Array | None = None,
        interacted: Array | None = None,
    ) -> None:
        self._error, self._interacts = lagged_error, interacted is not None
        self.n, self.degree, self.shifter = len(current.level), degree, shifter
        self.current, self.lagged, self.earlier = current, lagged, earlier
        linear = [] if controls is None or not controls.size else [controls - controls.mean(axis=0)]
        if shifter is not None:
            self._shifter_powers = np.vander(shifter - shifter.mean(), degree + 1, increasing=True)[:, 1:]
            linear.append(self._shifter_powers)
        self._linear = np.column_stack([np.ones(self.n), *linear])
        basis = orthonormal_basis(self._linear) if linear else self._linear / np.sqrt(self.n)
        stacked = np.vstack([current.level, current.terms.T, instruments.T])
        stacked -= (stacked @ basis) @ basis.T
        split = 1 + current.terms.shape[1]
        self._powers = RowPowers(lagged, degree, shifter, lagged_error, interacted)
        signals = None if earlier is None else RowPowers(earlier, degree, interacted=interacted)
        self.rows = Innovation(stacked[0], stacked[1:split], stacked[split:], self._powers, signals, self.n, basis)

    @property
    def instruments(self) -> Array:
        """Rows by instruments, net of the constant and the controls: the ones to weight by."""
        return self.rows.instruments.T

    @cached_property
    def compressed(self) -> Innovation:
        """Equal to `rows` in every inner product, and as fast on a million rows as on a hundred. For searches."""
        rows, sources = self.rows, [self.lagged] if self.earlier is None else [self.lagged, self.earlier]
        if self.shifter is not None or self._interacts or not compression_pays(sources, self.degree):
            return rows
        assert rows.controls is not None
        fixed, powers = compress(
            np.vstack([rows.level, rows.terms, rows.instruments]), sources, self.degree, rows.controls.T, self._error
        )
        level, terms, instruments = np.split(fixed, [1, 1 + len(rows.terms)])
        return Innovation(level[0], terms, instruments, powers[0], powers[1] if powers[1:] else None, self.n)

    def variance(self, theta: Array) -> float:
        """Of productivity, net of the controls."""
        return float(np.square(self.compressed.level - theta @ self.compressed.terms).sum() / self.n)

    @property
    def moments(self) -> Residuals:
        """From the coefficients to the mean of the innovation times each instrument, and its Jacobian."""
        return self.compressed.searchable(self.compressed.moments)

    def law(self, theta: Array, instruments: Array | None = None) -> Law:
        """The law of motion at theta, row by row. Its scores are for the given instruments, by default the model's.

        Because g is estimated, each instrument z is first cleared of g's regressors, in the notation of `Innovation`:

            purged = z - z P' inv(S P') S

        A rise in a row's lagged level lowers its innovation by the slope of g, and under least squares it also moves S.
        The two together are `by_lagged`, through which an earlier stage's error reaches the moments.
        """
        rows = self.rows
        raw, steepness = self._powers.with_steepness(theta)
        powers = rows.net(raw)
        signals = powers if rows.earlier is None else rows.net(rows.earlier(theta)[0])
        inverse = np.linalg.inv(signals @ powers.T)
        productivity = rows.level - theta @ rows.terms
        rho = inverse @ (signals @ productivity)
        innovation = productivity - rho @ powers
        z = rows.instruments if instruments is None else rows.net(instruments.T)
        projection = z @ powers.T @ inverse
        purged = z - projection @ signals
        slope = rho @ steepness
        by_lagged = purged * (slope / -self.n)
        if self.earlier is None:
            by_lagged -= projection / self.n @ steepness * innovation
        return Law(innovation, slope, rho, purged.T, by_lagged.T)

    def effects(self, theta: Array, count: int) -> Law:
        """The law, with these `coefficients`: those of the last `count` controls, of their interactions if there are
        any, and the persistence. Its scores are their influence, and its derivative is theirs."""
        powers, steepness = self._powers.with_steepness(theta)
        kept = independent_columns(self._linear)
        regressors = np.vstack([self._linear.T[kept], powers])
        earlier, own = self.rows.earlier, slice(int(kept.sum()), None)
        signals = regressors if earlier is None else np.vstack([self._linear.T[kept], earlier(theta)[0]])
        inverse, current = np.linalg.inv(signals @ regressors.T), self.current.at(theta)
        coefficients = inverse @ (signals @ current)
        innovation, slope = current - coefficients @ regressors, coefficients[own] @ steepness

        unit, last = np.eye(len(regressors)), int(kept[: len(kept) - self.degree * (self.shifter is not None)].sum())
        interactions = unit[len(unit) - count * self._interacts :]
        picked = np.vstack([unit[last - count : last], interactions, steepness.mean(axis=1) @ unit[own]])
        weights = picked @ inverse @ signals
        by_lagged = -weights * slope
        if earlier is None:
            by_lagged += (picked @ inverse)[:, own] @ steepness * innovation
        # The law is centred on the mean lag, so a shift of all lags alike changes nothing.
        by_lagged -= by_lagged.mean(axis=1, keepdims=True)
        return Law(innovation, slope, picked @ coefficients, self.n * weights.T, by_lagged.T)

    def shifter_slope(self, theta: Array) -> Array:
        """The law of motion's derivative in the shifter, row by row."""
        assert self.shifter is not None
        law = self.law(theta)
        left = self.current.at(theta) - law.coefficients @ self._powers.values(theta)
        own = np.linalg.lstsq(self._linear, left, rcond=None)[0][-self.degree :]
        lower = np.column_stack([np.ones(self.n), self._shifter_powers[:, :-1]])
        steepness = self._powers.shifter_steepness(theta)
        return lower @ (own * np.arange(1, self.degree + 1)) + law.coefficients[: len(steepness)] @ steepness


@dataclass(frozen=True)
class Law:
    innovation: Array
    slope: Array
    """Of g in lagged productivity; its mean is the persistence."""
    coefficients: Array
    """On the powers of lagged productivity less its mean."""
    instruments: Array
    """Net of the regressors of g, so that scores built on them allow for g being estimated."""
    by_lagged: Array
    """Rows by moments: the moments' derivative in each row's lagged level, with any earlier one held fixed."""

    def scores(self, firm: Index, n_firms: int) -> Array:
        """Firms by moments, as if the levels were known."""
        return cluster_sum(self.instruments * self.innovation[:, None], firm, n_firms) / len(firm)

    def derivative(self, current: Array, lagged: Array) -> Array:
        """The moments' derivative in an earlier stage's parameters, from that of the current and the lagged level.

        That stage adds `its influence @ derivative.T` to the scores.
        """
        return self.instruments.T @ current / len(current) + self.by_lagged.T @ lagged


def productivity_at(level: Array, terms: Array, rows: Index | Mask) -> Productivity:
    """From arrays over the whole panel. For the lag, pass `panel.lag_index()[mask]`."""
    index = np.flatnonzero(rows) if rows.dtype == bool else rows
    return Productivity(level.take(index), terms.T.take(index, axis=1).T)
