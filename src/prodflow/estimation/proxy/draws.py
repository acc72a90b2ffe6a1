"""Many bootstrap draws of the second stage at once.

Productivity is linear in the coefficients, so everything that a search needs is in the inner products of a few
variables and of the monomials in last year's. One pass over the rows gives these for all draws, as matrix products.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.estimation.moments.following import LENGTHS, MAX_STEPS, short_steps
from prodflow.estimation.moments.markov import Innovation, Markov
from prodflow.estimation.moments.powers import MonomialPowers
from prodflow.numerics.newton import damped_newton, derivatives
from prodflow.numerics.polynomial import Polynomial

BLOCK = 256
"""Rows worked on at once: few enough for all their draws to stay in the processor's cache."""
GRAM_CELLS = 4_000_000
RIDGE = 1e-13
LAGGED, CURRENT, SHOCK = 1, 100, 10_000
"""The variables that change with the first stage. A sum of these codes stands for their product."""


@dataclass(frozen=True)
class _Layout:
    """The distinct products of two columns. Each column is a fixed variable times a power of a changing one."""

    pairs: Index
    """Two rows: the fixed variables in each distinct product of fixed ones."""
    groups: dict[int, Index]
    """For each product of changing variables, the pairs that it multiplies."""
    places: Index
    """For each two columns, their product's place among those of all groups, end to end."""


@cache
def _layout(n_controls: int, n_linear: int, n_terms: int, degree: int, with_shock: bool) -> _Layout:
    """Fixed variables are the constant, `n_linear` others, and the monomials in the lagged terms.

    The columns are the controls, with the constant first, and then those of `Innovation.from_products`.
    """
    own, whole = Polynomial(n_terms, degree, constant=False).exponents, Polynomial(n_terms + 1, degree, False).exponents
    position = {tuple(powers): n_linear + 1 + i for i, powers in enumerate(own.tolist())}
    columns = [(i, 0) for i in range(n_linear + 1)] + ([(0, SHOCK)] if with_shock else [])
    columns.insert(n_controls, (0, CURRENT))
    columns += [(position.get(tuple(powers[1:]), 0), powers[0] * LAGGED) for powers in whole.tolist()]
    fixed, changing = np.array(columns).T
    # Equal products have equal sums of their factors' codes, and unequal ones do so with no chance worth a thought.
    codes = np.random.default_rng(0).integers(2**55, size=n_linear + n_terms)
    code = np.concatenate([[0], codes[:n_linear], own @ codes[n_linear:]])[fixed]
    _, first, pair = np.unique(np.add.outer(code, code).ravel(), return_index=True, return_inverse=True)
    keys, places = np.unique(np.add.outer(changing, changing).ravel() * len(first) + pair, return_inverse=True)
    group, member = np.divmod(keys, len(first))
    groups = {int(key): member[group == key] for key in np.unique(group)}
    return _Layout(fixed[np.array(np.divmod(first, len(fixed)))], groups, places.reshape(len(fixed), -1))


@dataclass(frozen=True)
class Changing:
    """A variable on the second stage's rows, which moves by `slopes @ change` with the first stage's coefficients."""

    values: Array
    slopes: Array


class Draws:
    """`current` and `lagged` are the levels' derivatives in the first stage's coefficients.

    With a `shock` the objective is the sum of squares of innovation plus shock; otherwise it is one-step GMM. With
    `joint`, the law of motion is fitted to productivity plus that shock.
    """

    def __init__(
        self, markov: Markov, firm: Index, current: Array, lagged: Array, shock: Changing | None, joint: bool = False
    ) -> None:
        rows, self._firm = markov.rows, firm
        origin, before = markov.lagged.around_least_squares()
        instruments = rows.instruments[: 0 if shock else None]
        self._n_controls, k = markov.controls.shape[1], len(rows.terms)
        linear = np.vstack([markov.controls.T[1:] * np.sqrt(markov.n), rows.terms, instruments])
        self._fixed = np.vstack([np.ones(markov.n), linear, Polynomial(k, markov.degree, False).terms(before[1:].T).T])
        self._changing = {LAGGED: Changing(before[0], lagged), CURRENT: Changing(rows.level, current)}
        if shock and joint:
            self._changing[CURRENT] = Changing(rows.level + shock.values, current + shock.slopes)
            shock = Changing(0 * shock.values, 0 * shock.slopes)
        self._changing |= {SHOCK: shock} if shock else {}
        self._layout = _layout(self._n_controls, len(linear), k, markov.degree, shock is not None)
        # As in the full sample, the shock stands in the place of the instruments.
        self._instruments = slice(1 + k, 1 + k + len(rows.instruments))
        exponents = Polynomial(k + 1, markov.degree, constant=False).exponents
        self._powers = MonomialPowers(
            origin, exponents, self._instruments.stop, self._instruments.stop + len(exponents)
        )

    def _sums(self, counts: Array, changes: Array) -> Array:
        """Distinct products by draws."""
        layout, copies = self._layout, np.ascontiguousarray(counts.T)
        sums = {key: np.zeros((len(pairs), len(counts))) for key, pairs in layout.groups.items()}
        moves = np.vstack([np.ones(len(counts)), changes.T])
        bases = {key: np.column_stack([v.values, v.slopes]) for key, v in self._changing.items()}
        for start in range(0, len(self._firm), BLOCK):
            rows = slice(start, start + BLOCK)
            fixed, variables = self._fixed[:, rows], {key: base[rows] @ moves for key, base in bases.items()}
            products, weights = fixed[layout.pairs[0]] * fixed[layout.pairs[1]], {0: copies[self._firm[rows]]}
            for key, pairs in layout.groups.items():
                if key:
                    factor = LAGGED if key % CURRENT else CURRENT if key % SHOCK else SHOCK
                    weights[key] = weights[key - factor] * variables[factor]
                sums[key] += products[pairs] @ weights[key]
        return np.vstack(list(sums.values()))

    def solve(self, counts: Array, changes: Array, start: Array, is_root: bool) -> Array:
        """For each draw, the solution that continues `start`, or NaN."""
        sums, c = np.ascontiguousarray(self._sums(counts, changes).T) / len(self._firm), self._n_controls
        size, solutions = max(GRAM_CELLS // self._layout.places.size, 1), []
        for begin in range(0, len(sums), size):
            whole = sums[begin : begin + size].take(self._layout.places, axis=1)
            # A ridge too slight to matter, unless a draw lacks a level of some dummy or has too few distinct rows.
            diagonal = np.einsum("dii->di", whole)
            diagonal += RIDGE * diagonal + 1e-100
            products = whole[:, c:, c:] - whole[:, c:, :c] @ np.linalg.solve(whole[:, :c, :c], whole[:, :c, c:])
            with np.errstate(all="ignore"):
                solutions.append(self._follow(products, start, is_root))
        return np.vstack(solutions)

    def _follow(self, products: Array, start: Array, is_root: bool) -> Array:
        """Newton's method on each draw's cross-products. With e for the weights of the innovation plus any shock, the
        objective is e metric e'. The metric is M'M for least squares, and M'Z inv(Z'Z) Z'M for GMM."""
        z, least_squares = self._instruments, SHOCK in self._changing
        every = Innovation.from_products(products, len(start), z.stop - z.start, [self._powers], 1)
        shock = every.instruments[0] if least_squares else 0.0
        projected = np.linalg.inv(products[:, z, z]) @ products[:, z]
        metric = products if least_squares or is_root else products[:, :, z] @ projected

        def of(which: Index) -> Innovation:
            return every if len(which) == len(products) else replace(every, products=products[which])

        def merit(theta: Array, which: Index) -> Array:
            residual = of(which).regression(theta).innovation + shock
            if is_root:  # from the moments themselves, since near a root the quadratic form is all rounding
                return ((products[which, z] @ residual.mT).mT @ (projected[which] @ residual.mT))[:, 0, 0]
            return (residual @ metric[which] @ residual.mT)[:, 0, 0]

        def direction(theta: Array, which: Index) -> tuple[Array, Mask]:
            rows = of(which)
            if is_root:
                values, jacobian = rows.moments(theta)
                return short_steps(-_solve(jacobian, values[:, :, None])[:, :, 0], theta, start)
            own_metric = metric[which]

            def gradient(move: Array) -> Array:
                innovation, slopes = rows(theta + move)
                return np.asarray(np.matvec(slopes, np.matvec(own_metric, innovation + shock)))

            slope = gradient(0 * start)
            hessian = derivatives(gradient, 0 * start, slope).transpose(1, 0, 2)
            values, vectors = np.linalg.eigh(np.nan_to_num(hessian + hessian.mT) / 2)
            # Away from saddle points, never toward them.
            return short_steps(-((slope[:, None] @ vectors / np.abs(values)[:, None]) @ vectors.mT)[:, 0], theta, start)

        lengths = LENGTHS if is_root else (*LENGTHS, 0.03, 0.01, 0.001)
        ends, found = damped_newton(merit, direction, np.tile(start, (len(products), 1)), lengths, MAX_STEPS)
        return np.where(found[:, None], ends, np.nan)


def _solve(matrices: Array, right: Array) -> Array:
    """With a ridge too slight to matter, so that one singular draw does not stop the others."""
    diagonal = np.abs(np.diagonal(matrices, axis1=1, axis2=2))
    ridge = (RIDGE * diagonal + 1e-100)[:, None] * np.eye(matrices.shape[1])
    return np.asarray(np.linalg.solve(matrices + ridge, right), dtype=np.float64)
