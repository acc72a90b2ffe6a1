"""Many bootstrap draws of the second stage at once.

Productivity is linear in the coefficients, so everything that a search needs is in the inner products of a few
variables and of the monomials in last year's. One pass over the rows gives these for all draws, as matrix products.
"""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.estimation.moments.following import follow_each, follow_in_short_steps
from prodflow.estimation.moments.markov import Innovation, Markov
from prodflow.estimation.moments.powers import MonomialPowers, from_zero_to, square_root
from prodflow.estimation.moments.solver import Solved
from prodflow.estimation.proxy.first_stage import FirstStage
from prodflow.numerics import gmm
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.newton import RIDGE, solve_with_ridge
from prodflow.numerics.polynomial import Polynomial

BLOCK = 256
"""Rows worked on at once: few enough for all their draws to stay in the processor's cache."""
GRAM_CELLS = 4_000_000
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

    def at(self, change: Array) -> Array:
        return self.values + self.slopes @ change


class Draws:
    """The second stage in many bootstrap draws at once. A draw with c_i copies of firm i solves

        sum over firms of c_i * (the firm's sum of innovation * z) = 0

    or, with spare instruments, minimises the GMM objective in these sums. The innovation rests on that draw's own first
    stage: `current` and `lagged` are the levels' derivatives in the coefficients of the `first` stage.

    With a `shock`, the objective is instead the sum of c_i (innovation + shock)^2. With `joint`, the law of motion is
    fitted to productivity plus that shock.
    """

    def __init__(
        self,
        markov: Markov,
        firm: Index,
        first: FirstStage,
        current: Array,
        lagged: Array,
        shock: Changing | None,
        joint: bool = False,
    ) -> None:
        self._markov, self._firm, self._first, rows = markov, firm, first, markov.rows
        self._origin, self._before = origin, before = markov.lagged.around_least_squares()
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
        self._instruments = z = slice(1 + k, 1 + k + len(rows.instruments))
        exponents = Polynomial(k + 1, markov.degree, constant=False).exponents
        self._powers = MonomialPowers(origin, exponents, z.stop, z.stop + len(exponents))

    def _sums(self, counts: Array, changes: Array) -> Array:
        """Distinct products by draws: each is summed over the rows, which count as often as their firm is drawn."""
        layout, copies = self._layout, np.ascontiguousarray(counts.T)
        sums = {key: np.zeros((len(pairs), len(counts))) for key, pairs in layout.groups.items()}
        moves = np.vstack([np.ones(len(counts)), changes.T])
        bases = {key: np.column_stack([v.values, v.slopes]) for key, v in self._changing.items()}
        for start in range(0, len(self._firm), BLOCK):
            rows = slice(start, start + BLOCK)
            fixed, variables = self._fixed[:, rows], {key: base[rows] @ moves for key, base in bases.items()}
            products, firm = fixed[layout.pairs[0]] * fixed[layout.pairs[1]], self._firm[rows]
            # Products of fixed variables alone are the same in every draw, and so can be summed by firm first.
            firsts, weights = np.flatnonzero(np.diff(firm, prepend=-1)), {0: copies[firm]}
            sums[0] += np.add.reduceat(products[layout.groups[0]], firsts, axis=1) @ copies[firm[firsts]]
            for key, pairs in layout.groups.items():
                if key:
                    factor = LAGGED if key % CURRENT else CURRENT if key % SHOCK else SHOCK
                    weights[key] = weights[key - factor] * variables[factor]
                    sums[key] += products[pairs] @ weights[key]
        return np.vstack(list(sums.values()))

    def solve(self, counts: Array, changes: Array, solved: Solved) -> Array:
        """For each draw, the solution that continues the full sample's, or NaN.

        A draw has `counts` copies of each firm, and these `changes` in the first stage's coefficients.
        """
        sums = np.ascontiguousarray(self._sums(counts, changes).T) / len(self._firm)
        size = max(GRAM_CELLS // self._layout.places.size, 1)
        parts = [slice(begin, begin + size) for begin in range(0, len(sums), size)]
        return np.vstack(
            [self._solve(self._net_products(sums[own]), counts[own], changes[own], solved) for own in parts]
        )

    def _solve(self, products: Array, counts: Array, changes: Array, solved: Solved) -> Array:
        z = self._instruments
        every = Innovation.from_products(products, len(solved.theta), z.stop - z.start, [self._powers], 1)

        def of(which: list[int]) -> Innovation:
            return replace(every, products=products.take(which, axis=0))

        if SHOCK in self._changing:
            roots = square_root(products)

            def residuals(theta: Array, which: list[int]) -> tuple[Array, Array]:
                innovation, derivative = of(which)(theta)
                return np.vecmat(innovation + every.instruments[0], roots[which]), (derivative @ roots[which]).mT

            return follow_in_short_steps(residuals, solved.theta, len(products), is_root=False)

        def weighted(whiteners: Array, theta: Array, which: list[int]) -> tuple[Array, Array]:
            values, jacobian = of(which).moments(theta)
            return np.matvec(whiteners[which], values), whiteners[which] @ jacobian

        one_step = partial(weighted, np.asarray(np.linalg.pinv(square_root(products[:, z, z])), dtype=np.float64))
        if solved.first_step is None:
            return follow_in_short_steps(one_step, solved.theta, len(products), solved.is_root)
        # These are the two steps of `Solver.follow`.
        first_steps = follow_each(one_step, solved.first_step, len(products))
        efficient = np.array(list(map(self._efficient_whitener, counts, changes, first_steps)))
        return follow_each(partial(weighted, efficient), solved.theta, len(products), cheap=True)

    def _net_products(self, sums: Array) -> Array:
        """Each draw's M'M, net of the controls."""
        whole, c = sums.take(self._layout.places, axis=1), self._n_controls
        # A ridge too slight to matter, unless a draw lacks a level of some dummy or has too few distinct rows.
        diagonal = np.einsum("dii->di", whole)
        diagonal += RIDGE * diagonal + 1e-100
        # The inverse of so nearly singular a matrix would spread its rounding error over every product.
        return np.asarray(whole[:, c:, c:] - whole[:, c:, :c] @ np.linalg.solve(whole[:, :c, :c], whole[:, :c, c:]))

    def _efficient_whitener(self, counts: Array, change: Array, theta: Array) -> Array:
        """From the covariance of one draw's moments at its first step; NaN if that is singular or the step failed.

        These are the formulas of `Markov.law` and `Law`, in sums that count each row as often as its firm is drawn.
        """
        rows, degree, copies = self._markov.rows, self._markov.degree, counts[self._firm]
        unknown = np.full((len(rows.instruments),) * 2, np.nan)
        if not np.isfinite(theta).all():
            return unknown
        current, lagged = self._changing[CURRENT], self._changing[LAGGED]
        powers = from_zero_to(degree, lagged.at(change) + (self._origin - theta) @ self._before[1:])
        regressors = np.vstack([self._fixed[: self._n_controls], powers[1:]])
        outcomes, counted = np.vstack([current.at(change) - theta @ rows.terms, rows.instruments]), regressors * copies
        coefficients = solve_with_ridge(counted @ regressors.T, counted @ outcomes.T).T
        residuals = outcomes - coefficients @ regressors
        slopes = coefficients[:, -degree:] * np.arange(1, degree + 1) @ powers[:-1]
        innovation, purged = residuals[0], residuals[1:]
        by_lagged = -(purged * slopes[0] + slopes[1:] * innovation)
        derivative = (purged * copies) @ current.slopes + (by_lagged * copies) @ lagged.slopes
        scores = cluster_sum((purged * innovation).T, self._firm, len(counts))
        scores += self._first.influence_in_draw(counts, change, derivative)
        whitener = gmm.two_step_whitener(scores * np.sqrt(counts)[:, None])
        return whitener if len(whitener) == len(unknown) else unknown
