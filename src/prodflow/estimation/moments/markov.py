"""The innovation to productivity as a function of the technology, with the law of motion concentrated out.

    productivity = level - terms @ theta
    innovation = productivity - g(lagged productivity)

Given theta, the law of motion g is a regression of productivity on powers of its lag and on controls, so a search runs
over theta alone. docs/methods/acf.md has the same computation in plain form.

The formulas write each variable as a row, so that A B' holds sums of products over the firm-years:

    w   productivity                      X   the technology's terms           Z   the instruments
    P   the powers of lagged productivity S   their instruments, the `signals`

S is P, and the regression is least squares, unless productivity is measured with error.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.estimation.moments.powers import MonomialPowers, Powers, Productivity, RowPowers, cross_products
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import independent_columns, orthonormal_basis
from prodflow.numerics.search import Residuals, Vectorized

MAX_MONOMIALS = 400
"""With more, a search is faster on the firm-years than on cross-products."""


class MotionRegression(NamedTuple):
    """Of productivity on the powers of its lag. `rho` and `innovation` are matrices of one row."""

    lagged: Powers
    earlier: Powers
    """The powers that serve as signals."""
    powers: Array
    """P, net of the controls."""
    signals: Array
    """S, net of the controls and `Innovation.paired`."""
    inverse: Array
    """inv(P S')."""
    rho: Array
    innovation: Array


@dataclass(frozen=True)
class Innovation:
    """The innovation and its moments at any trial technology theta. All variables are net of the controls.

        w = level - theta X
        innovation = w - rho P,    rho = w S' inv(P S')
        moments = innovation Z' / n

    Here w is productivity, X holds the technology's terms and Z the instruments. P holds the powers of lagged
    productivity, so rho P is the law of motion. S equals P unless productivity is measured with error. This is the
    innovation in section 2.1 of Gandhi, Navarro and Rivers (2009).

    A variable is a row of its values in the `n` firm-years. Given the `products` M'M of `powers.cross_products`, it is
    instead a row of weights on the columns of M. The formulas are the same, and then take many points at once.
    """

    level: Array
    terms: Array
    instruments: Array
    lagged: Callable[[Array], Powers]
    earlier: Callable[[Array], Powers] | None
    n: int
    controls: Array | None = None
    """Rows by an orthonormal basis, which includes the constant."""
    products: Array | None = None
    """One matrix for all points, or one for each."""

    @classmethod
    def from_products(
        cls, products: Array, n_terms: int, n_instruments: int, powers: Sequence[MonomialPowers], n: int
    ) -> Innovation:
        """The first columns of M are the level, the terms and the instruments."""
        unit, earlier = np.eye(1 + n_terms + n_instruments, products.shape[-1]), powers[1] if powers[1:] else None
        return cls(unit[0], unit[1 : 1 + n_terms], unit[1 + n_terms :], powers[0], earlier, n, products=products)

    def net(self, values: Array) -> Array:
        """Less their fit by the controls."""
        if self.controls is None:
            return values
        fitted = values @ self.controls
        # A product over a single column is slow, and that column is the constant.
        return values - (fitted * self.controls[0] if self.controls.shape[1] == 1 else fitted @ self.controls.T)

    def paired(self, variables: Array) -> Array:
        """Such that `others @ paired(variables).mT` holds their sums of products over the firm-years."""
        if self.products is None:
            return variables
        if self.products.ndim > 2:
            return variables @ self.products
        # One large product is faster than one for each point.
        return (variables.reshape(-1, len(self.products)) @ self.products).reshape(variables.shape)

    def regression(self, theta: Array) -> MotionRegression:
        """The law of motion at theta, whose coefficients rho leave the innovation unrelated to the signals.

            w = level - theta X
            rho = w S' inv(P S')
            innovation = w - rho P

        Under least squares these are the normal equations.
        """
        lagged = self.lagged(theta)
        earlier = lagged if self.earlier is None else self.earlier(theta)
        powers = self.net(lagged.values)
        signals = self.paired(powers if earlier is lagged else self.net(earlier.values))
        productivity = (self.level - theta @ self.terms)[..., None, :]
        sums = np.concatenate([productivity, powers], axis=-2) @ signals.mT
        inverse = np.asarray(np.linalg.inv(sums[..., 1:, :]), dtype=np.float64)
        rho = sums[..., :1, :] @ inverse
        return MotionRegression(lagged, earlier, powers, signals, inverse, rho, productivity - rho @ powers)

    def derivative(self, fitted: MotionRegression) -> Array:
        """Of the innovation, in each coefficient.

        A coefficient moves the innovation directly, and also through rho, which must keep `innovation S'` at zero:

            direct = X + rho dP
            d rho = (innovation dS' - direct S') inv(P S')
            d innovation = -(d rho) P - direct
        """
        lagged, earlier = fitted.lagged, fitted.earlier
        direct = self.terms + self.net(fitted.rho @ lagged.steepness * lagged.shift)
        through_signals = earlier.shift @ (earlier.steepness * self.paired(fitted.innovation)).mT
        return (direct @ fitted.signals.mT - through_signals) @ fitted.inverse @ fitted.powers - direct

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        """The innovation, and its derivative in each coefficient."""
        fitted = self.regression(theta)
        return fitted.innovation[..., 0, :], self.derivative(fitted)

    @cached_property
    def _paired_instruments(self) -> Array:
        return self.paired(self.instruments)

    def moments(self, theta: Array) -> tuple[Array, Array]:
        """The sample moments, innovation Z' / n, and their Jacobian in the coefficients."""
        innovation, derivative = self(theta)
        z = self._paired_instruments
        return (z @ innovation[..., None])[..., 0] / self.n, z @ derivative.mT / self.n

    def searchable(self, residuals: Residuals) -> Residuals:
        """Marks residuals that are built on this innovation as taking many points at once, if it does."""
        return residuals if self.products is None else Vectorized(residuals)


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
        self.controls = orthonormal_basis(self._linear) if linear else self._linear / np.sqrt(self.n)
        """Rows by an orthonormal basis of the constant and the controls."""
        split = 1 + current.terms.shape[1]
        self._variables = net = np.empty((split + instruments.shape[1], self.n))
        net[0], net[1:split], net[split:] = current.level, current.terms.T, instruments.T
        self._powers = RowPowers(lagged, degree, shifter, lagged_error, interacted)
        signals = None if earlier is None else RowPowers(earlier, degree, interacted=interacted)
        self.rows = Innovation(net[0], net[1:split], net[split:], self._powers, signals, self.n, self.controls)
        """The innovation on the firm-years."""
        net[:] = self.rows.net(net)
        self._latest: dict[bytes, MotionRegression] = {}

    @property
    def instruments(self) -> Array:
        """Rows by instruments, net of the constant and the controls: the ones to weight by."""
        return self.rows.instruments.T

    @property
    def has_cross_products(self) -> bool:
        """Whether g is a polynomial in productivity alone, and cross-products pay.

        That is a rule of thumb: the more monomials and the higher their degree, the more rows it takes.
        """
        variables, sources = 1 + len(self.rows.terms), 1 if self.earlier is None else 2
        monomials = math.comb(variables + self.degree, self.degree)
        pays = monomials <= MAX_MONOMIALS and sources * monomials * variables ** (self.degree - 2) < 2 * self.n
        return pays and variables > 1 and self.shifter is None and not self._interacts

    @cached_property
    def for_search(self) -> Innovation:
        """The innovation on cross-products where there are any, and otherwise on the firm-years."""
        if not self.has_cross_products:
            return self.rows
        sources = [self.lagged] if self.earlier is None else [self.lagged, self.earlier]
        products, powers = cross_products(self._variables, sources, self.degree, self.controls.T, self._error)
        return Innovation.from_products(products, len(self.rows.terms), len(self.rows.instruments), powers, self.n)

    @property
    def moments(self) -> Residuals:
        """From the coefficients to the mean of the innovation times each instrument, and its Jacobian."""
        return self.for_search.searchable(self.for_search.moments)

    def variance(self, theta: Array) -> float:
        """Of productivity, net of the controls."""
        productivity = self.rows.level - theta @ self.rows.terms
        return float(productivity @ productivity / self.n)

    def _regression(self, theta: Array) -> MotionRegression:
        """On the firm-years. The latest is kept, since errors and tests all ask for that at the estimate."""
        if theta.tobytes() not in self._latest:
            self._latest = {theta.tobytes(): self.rows.regression(theta)}
        return self._latest[theta.tobytes()]

    def derivative(self, theta: Array) -> Array:
        """Coefficients by firm-years: the innovation's derivative."""
        return self.rows.derivative(self._regression(theta))

    def law(self, theta: Array, instruments: Array | None = None) -> Law:
        """The law of motion at theta, row by row. Its scores are for the given instruments, by default the model's.

        Because g is estimated, the instruments are first cleared of its regressors:

            projection = Z P' inv(S P')
            purged = Z - projection S

        A rise in one row's lagged level lowers its innovation by the slope of g. Under least squares it also moves that
        row of S, by its steepness S_w. So the moments change by

            by_lagged = -(purged * slope + projection S_w * innovation) / n
        """
        fitted = self._regression(theta)
        innovation, rho, steepness = fitted.innovation[0], fitted.rho[0], fitted.lagged.steepness
        z = self.rows.instruments if instruments is None else self.rows.net(np.ascontiguousarray(instruments.T))
        projection = z @ fitted.powers.T @ fitted.inverse.T
        purged, slope = z - projection @ fitted.signals, rho @ steepness
        by_lagged = purged * (slope / -self.n)
        if self.earlier is None:
            by_lagged -= projection / self.n @ steepness * innovation
        return Law(innovation, slope, rho, purged.T, by_lagged.T)

    def effects(self, theta: Array, count: int) -> Law:
        """Its `coefficients` are those of the last `count` controls, of any interactions, and the persistence.

        Let R hold all the regressors of the law of motion, controls included, and T their instruments. Each number is a
        combination `picked` of the regression's coefficients, and so a weighted sum of productivity:

            coefficients = weights w',    weights = picked inv(T R') T

        These weights take the place of the instruments in `law`, so that the scores are the coefficients' influence.
        """
        powers, steepness, _ = self._powers(theta)
        kept = independent_columns(self._linear)
        regressors = np.vstack([self._linear.T[kept], powers])
        earlier, own = self.rows.earlier, slice(int(kept.sum()), None)
        signals = regressors if earlier is None else np.vstack([self._linear.T[kept], earlier(theta).values])
        inverse, current = np.linalg.inv(signals @ regressors.T), self.current.at(theta)
        coefficients = inverse @ (signals @ current)
        innovation, slope = current - coefficients @ regressors, coefficients[own] @ steepness

        unit, last = np.eye(len(regressors)), int(kept[: len(kept) - self.degree * (self.shifter is not None)].sum())
        interactions = unit[-count:] if self._interacts else unit[:0]
        persistence = steepness.mean(axis=1) @ unit[own]
        picked = np.vstack([unit[last - count : last], interactions, persistence])
        weights = picked @ inverse @ signals
        by_lagged = -weights * slope
        if earlier is None:
            by_lagged += (picked @ inverse)[:, own] @ steepness * innovation
        # The law is centred on the mean lag, so a shift of all lags alike changes nothing.
        by_lagged -= by_lagged.mean(axis=1, keepdims=True)
        return Law(innovation, slope, picked @ coefficients, self.n * weights.T, by_lagged.T)

    def shifter_slope(self, theta: Array) -> Array:
        """The derivative of g in the shifter s, row by row.

            slope = a_1 + 2 a_2 s + 3 a_3 s^2 + ... + rho dP/ds

        The a are the coefficients of the powers of s alone, which are among the controls.
        """
        fitted = self._regression(theta)
        rho, steepness = fitted.rho[0], self._powers.shifter_steepness(theta)
        left = self.current.at(theta) - rho @ fitted.lagged.values
        a = np.linalg.lstsq(self._linear, left, rcond=None)[0][-self.degree :]
        lower = np.column_stack([np.ones(self.n), self._shifter_powers[:, :-1]])
        return lower @ (a * np.arange(1, self.degree + 1)) + rho[: len(steepness)] @ steepness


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
        """Firms by moments, as if the levels were known: each firm's sum of instruments * innovation / n."""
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
