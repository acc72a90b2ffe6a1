"""The moments of the system, and of its second equation alone."""

from abc import ABC, abstractmethod

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.errors import Failed
from prodflow.estimation.moments.following import RADIUS
from prodflow.estimation.moments.powers import BLOCK
from prodflow.estimation.moments.starts import Spread
from prodflow.estimation.solutions import Choice, choose, follow, search
from prodflow.estimators.wooldridge.equations import WooldridgeData, centered
from prodflow.numerics import gmm
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import independent_columns, orthonormal_basis
from prodflow.numerics.search import Vectorized


class WooldridgeModel(ABC):
    """What both forms have in common."""

    data: WooldridgeData
    instruments: Array
    firm: Index

    @abstractmethod
    def errors(self, theta: Array) -> Array:
        """The residual in each row of `instruments`."""

    def scores(self, theta: Array) -> Array:
        return cluster_sum(self.instruments * self.errors(theta)[:, None], self.firm, self.data.panel.n_firms) / len(
            self.data.y
        )


class SingleEquation(WooldridgeModel):
    """Equation 2 alone, with a free polynomial h in place of g(c), which makes it linear (docs/methods/wooldridge.md):

        E[(y - f(x) - h(lagged k, lagged proxy)) z] = 0

    The terms of h instrument themselves, and are partialled out.
    """

    def __init__(self, data: WooldridgeData) -> None:
        self.data, self.instruments, self.firm = data, data.instruments, data.sample.firm
        self.in_first = np.zeros(len(data.names), dtype=bool)
        self._cross_x, self._cross_y = (data.instruments.T @ values / len(data.y) for values in (data.x, data.y))

    def errors(self, theta: Array) -> Array:
        return self.data.net(self.data.y - self.data.x @ theta)

    def slopes(self, theta: Array) -> Array:
        return -self.data.net(self.data.x)

    def moments(self, theta: Array) -> tuple[Array, Array]:
        return self._cross_y - self._cross_x @ theta, -self._cross_x

    def solve(self, weight: Array, start: Array | None) -> tuple[Array, Choice | None]:
        return gmm.solve_linear(self._cross_x, self._cross_y, weight), None


class System(WooldridgeModel):
    """The moments of both equations of Wooldridge (2009), as in docs/methods/wooldridge.md:

        E[(y - a1 - f(x) - c(k, proxy)) z1] = 0
        E[(y - a2 - f(x) - g(c(lagged k, lagged proxy))) z2] = 0

    z1 holds the first equation's own regressors, and z2 what was known last year. The rows of the two equations are
    stacked, and each one's instruments are zero on the other's rows.
    """

    def __init__(self, data: WooldridgeData) -> None:
        self.data, self._n = data, len(data.y)
        self._x = np.hstack([centered(data.terms[data.first_rows]), data.control])
        self._y = centered(data.technology.output[data.first_rows])
        own = orthonormal_basis(self._x) * np.sqrt(self._n)
        self._cross_x, self._cross_y = own.T @ self._x, own.T @ self._y
        self._second = data.instruments.T @ data.x, data.instruments.T @ data.y
        self.instruments = _block_diagonal(own, data.instruments)
        self.firm = np.concatenate([data.panel.firm[data.first_rows], data.sample.firm])
        self._split = [len(data.names), self._x.shape[1]]
        terms = self._x[:, : len(data.names)]
        self.in_first = independent_columns(np.hstack([data.control, terms]))[-len(data.names) :]
        """The terms that c does not repeat, and that equation 1 therefore identifies."""
        self._lagged = np.ascontiguousarray(data.lagged.T)
        self._orders = np.arange(1, data.options.markov_degree + 1)

    def _expected(self, theta: Array, rows: slice = slice(None)) -> Array:
        """The derivatives of g(c(last year)) in the parameters of c and then of g, by rows. Also for many points.

        g is linear in its parameters, so its derivatives in them are the powers of c.
        """
        lagged, motion = self._lagged[:, rows], theta[..., None, self._split[1] :]
        index, size = theta[..., self._split[0] : self._split[1]] @ lagged, len(lagged)
        derivative = np.empty((*theta.shape[:-1], size + len(self._orders), index.shape[-1]))
        powers = derivative[..., size:, :]
        powers[..., 0, :] = index
        for j in range(1, len(self._orders)):
            np.multiply(powers[..., j - 1, :], index, out=powers[..., j, :])
        slope = motion[..., :1] + (motion * self._orders)[..., 1:] @ powers[..., :-1, :]
        np.multiply(lagged, slope, out=derivative[..., :size, :])
        return derivative

    def _stack(self, first: Array, technology: Array, expected: Array) -> Array:
        """The derivatives of both equations, from those of the first, and the second's in f and in g(c)."""
        n, size = len(first), first.shape[1]
        out = np.zeros((*expected.shape[:-2], n + len(technology), size + len(self._orders)))
        out[..., :n, :size], out[..., n:, : self._split[0]], out[..., n:, self._split[0] :] = (
            first,
            technology,
            expected,
        )
        return -out

    def errors(self, theta: Array) -> Array:
        data, (technology, control, motion) = self.data, np.split(theta, self._split)
        expected = np.polyval([*motion[::-1], 0.0], data.lagged @ control)
        return np.concatenate(
            [self._y - self._x @ theta[: self._split[1]], data.net(data.y - data.x @ technology - expected)]
        )

    def slopes(self, theta: Array) -> Array:
        return self._stack(self._x, self.data.net(self.data.x), self.data.net(self._expected(theta).T))

    def moments(self, theta: Array) -> tuple[Array, Array]:
        """Also for many points at once."""
        (cross_x, cross_y), z = self._second, self.data.instruments
        blocks = (slice(start, start + BLOCK) for start in range(0, self._n, BLOCK))
        expected = np.sum([self._expected(theta, rows) @ z[rows] for rows in blocks], axis=0).mT
        first = self._cross_y - theta[..., : self._split[1]] @ self._cross_x.T
        second = cross_y - theta[..., : self._split[0]] @ cross_x.T
        second -= np.matvec(expected[..., -len(self._orders) :], theta[..., self._split[1] :])
        return np.concatenate([first, second], axis=-1) / self._n, self._stack(
            self._cross_x, cross_x, expected
        ) / self._n

    def _complete(self, coefficients: Array) -> Array:
        """A start for all the parameters from one for the technology: c and then g by least squares."""
        data, control = self.data, self.data.control_coefficients(coefficients)
        powers = data.net(np.vander(data.lagged @ control, len(self._orders) + 1, increasing=True)[:, 1:])
        motion = np.linalg.lstsq(powers, data.y - data.x @ coefficients, rcond=None)[0]
        return np.concatenate([coefficients, control, motion])

    def _starts(self, further: bool = False) -> list[Array]:
        """Spread over the elasticities that equation 1 leaves open, with least squares among the first ones."""
        data, size, own = self.data, len(self.data.names), self.in_first
        base, inputs = np.zeros(size), data.technology.free_inputs
        regressors = np.hstack([self._x[:, :size][:, own], data.control])
        base[own] = np.linalg.lstsq(regressors, self._y, rcond=None)[0][: own.sum()]
        known = {name: base[j] for j, name in enumerate(inputs) if own[j]}
        shared = [name for name in inputs if name not in known]
        count = -(-data.options.starts * len(shared) // 4)
        starts, spread = np.tile(base, (count, 1)), Spread(data.panel, data.technology.scale, known)
        starts[:, np.flatnonzero(~own[: len(inputs)])] = spread.points(shared, len(shared), count, count * further)
        pooled = [] if further else [np.linalg.lstsq(self._x[:, :size], self._y, rcond=None)[0]]
        return [self._complete(start) for start in (*pooled, *starts)]

    def solve(self, weight: Array, start: Array | None) -> tuple[Array, Choice | None]:
        objective = gmm.weighted(Vectorized(self.moments, cheap=False), weight)
        if start is not None:
            theta = follow(objective, self._complete(start), needs_root=False)
            if np.abs(theta[: len(start)] - start).max() > RADIUS:
                raise Failed("no solution near the estimate")
            return theta, None
        exact, panel = len(weight) == self._split[1] + len(self._orders), self.data.panel
        minima = search(objective, self._starts(), lambda: self._starts(True), self.data.elasticities, panel, exact)
        choice = choose(
            minima,
            self.data.elasticities,
            exact,
            misfit=lambda m: gmm.overidentification_test(self.moments(m.parameters)[1], self.scores(m.parameters))[0],
            panel=panel,
        )
        return choice.minimum.parameters, choice


def _block_diagonal(upper: Array, lower: Array) -> Array:
    return np.block([[upper, np.zeros((len(upper), lower.shape[1]))], [np.zeros((len(lower), upper.shape[1])), lower]])
