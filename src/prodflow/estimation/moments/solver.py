"""Solving GMM on the innovation to productivity: the search, the weighting, and the path of a bootstrap draw.

The law of motion is concentrated out, so the search is over the technology alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimation.moments.following import RADIUS, follow_one_step
from prodflow.estimation.moments.markov import Law, Markov
from prodflow.estimation.moments.starts import Spread, along_persistence, least_squares
from prodflow.estimation.options import RobustOptions
from prodflow.estimation.solutions import MAX_STEPS, Choice, choose, follow, is_admissible, search
from prodflow.estimation.thresholds import MATERIAL_SHIFT
from prodflow.numerics import gmm
from prodflow.numerics.search import SAME, Minimum, find_minima, minimize

TOO_FEW_FIRMS = "too few firms to weight {} moments efficiently: set `weighting: one_step`"
ITERATIONS = 25


@dataclass(frozen=True)
class Solved:
    theta: Array
    weight: Array
    is_root: bool = False
    first_step: Array | None = None
    """Of two-step GMM: the one-step estimate that gave the weight. Without one, the estimate gave its own weight."""
    choice: Choice | None = None
    minima: Sequence[Minimum] = ()


class Solver:
    """GMM on the moments m(b) of the innovation, from many starts (docs/methods/proxy.md). It minimises

        m(b)' W m(b),    W = inv(Z'Z) in the first step, and inv(V) in the second

    V is the moments' clustered covariance at the first step's solution. There is a second step only with spare
    instruments and `weighting: two_step`. Each admissible minimum then gets one with its own V, and iterated GMM from
    least squares adds a candidate. `choose` picks among them.

    The first coefficients are the mean elasticities of `inputs`. `earlier_stages` gives those stages' part of the
    scores.
    """

    def __init__(
        self,
        markov: Markov,
        firm: Index,
        panel: Panel,
        inputs: Sequence[str],
        options: RobustOptions,
        earlier_stages: Callable[[Array, Law], Array] | None = None,
        is_constant: Callable[[Array], bool] = lambda theta: False,
    ) -> None:
        self._is_constant = is_constant
        self.markov, self.firm, self.panel, self.n_firms, self.inputs = markov, firm, panel, panel.n_firms, inputs
        self.options, self._earlier_stages = options, earlier_stages
        self.n_moments, self.n_coefficients = len(markov.rows.instruments), len(markov.rows.terms)
        self.exact = self.n_moments == self.n_coefficients
        self.two_step = options.weighting == "two_step" and not self.exact

    def scores(self, theta: Array) -> Array:
        law = self.markov.law(theta)
        own = law.scores(self.firm, self.n_firms)
        return own if self._earlier_stages is None else own + self._earlier_stages(theta, law)

    def misfit(self, minimum: Minimum) -> float:
        """The moments' distance from zero, in units of their sampling error at that very point."""
        scores = self.scores(minimum.parameters)
        if self.exact or self.two_step:
            return float(np.square(gmm.two_step_whitener(scores) @ scores.sum(axis=0)).sum())
        return gmm.overidentification_test(self.markov.moments(minimum.parameters)[1], scores)[0]

    def search(
        self,
        elasticities: Callable[[Array], dict[str, float]],
        spread: Spread,
        pilots: Sequence[Array] = (),
        thorough: bool = True,
    ) -> Solved:
        """`pilots` are starts of the method's own, and the only ones unless the search is `thorough`."""

        def sound(minimum: Minimum) -> bool:
            return is_admissible(elasticities(minimum.parameters)) and not self._is_constant(minimum.parameters)

        def further() -> list[Array]:
            """Plausible solutions can have small basins, which often lie near least squares."""
            if not thorough:
                return []
            more = spread.points(self.inputs, self.n_coefficients, count, skip=count)
            return [*more, *spread.around(regressions[0], self.inputs, count)]

        weight = gmm.one_step_whitener(self.markov.instruments)
        objective, points = gmm.weighted(self.markov.moments, weight), list(pilots)
        if thorough:
            regressions, count = least_squares(self.markov), self.options.starts
            points += [*regressions, *along_persistence(self.markov, weight, objective)]
            points += list(spread.points(self.inputs, self.n_coefficients, count))
        minima = search(objective, points, further, elasticities, self.panel, self.exact, self._is_constant)
        pick = partial(choose, elasticities=elasticities, is_constant=self._is_constant, panel=self.panel)
        if not self.two_step:
            choice = pick(minima, exactly_identified=self.exact, misfit=self.misfit)
            return Solved(choice.minimum.parameters, weight, choice.minimum.is_root, None, choice, minima)

        if np.count_nonzero(np.diff(self.firm, prepend=-1)) < self.n_moments:
            raise Failed(TOO_FEW_FIRMS.format(self.n_moments))
        first = pick(minima, exactly_identified=False).minimum
        found = self._second_steps([first, *(m for m in minima if m is not first and sound(m))], [])
        if not any(sound(minimum) for minimum, _ in found):
            found = self._second_steps([first], [*(minimum.parameters for minimum in minima), *points[::2]])
        # The one-step objective favours whatever makes the innovation small, as a unit root does, and can lack a
        # minimum where the efficient one has its lowest. Least squares lies on the side of a stationary solution.
        if thorough and (iterated := self._iterate(regressions[0])) is not None:
            found.append((Minimum(iterated.theta, 0.0, True), iterated))
        distinct: list[tuple[Minimum, Solved]] = []
        for end, solved in found:
            if all(_gap(solved.theta, other.theta, elasticities) > MATERIAL_SHIFT for _, other in distinct):
                distinct.append((replace(end, objective=self.misfit(end)), solved))
        found = distinct
        minima = [minimum for minimum, _ in found]
        choice = pick(minima, exactly_identified=False, misfit=lambda m: m.objective)
        return replace(next(s for minimum, s in found if minimum is choice.minimum), choice=choice, minima=minima)

    def _second_steps(self, first_steps: Sequence[Minimum], further: Sequence[Array]) -> list[tuple[Minimum, Solved]]:
        """Each first step's own second step, since one solution's weight would favour that solution.

        Where two first steps lead to one solution, that which lies nearer gave it the better weight and comes first.
        """
        found = []
        for first in first_steps:
            weight = gmm.two_step_whitener(self.scores(first.parameters))
            ends = find_minima(gmm.weighted(self.markov.moments, weight), [first.parameters, *further], MAX_STEPS)
            if len(weight) >= self.n_coefficients:
                found += [(end, Solved(end.parameters, weight, first_step=first.parameters)) for end in ends]
        return sorted(found, key=lambda pair: np.abs(pair[1].theta - np.asarray(pair[1].first_step)).max())

    def _iterate(self, theta: Array) -> Solved | None:
        """Iterated GMM: a point that is the minimum under its own efficient weight, if one is reached."""
        for _ in range(ITERATIONS):
            weight = gmm.two_step_whitener(self.scores(theta))
            end = minimize(gmm.weighted(self.markov.moments, weight), theta, MAX_STEPS)
            if len(weight) < self.n_moments or not end.converged or np.abs(end.parameters - theta).max() > RADIUS:
                return None
            if np.abs(end.parameters - theta).max() < SAME:
                return Solved(end.parameters, weight)
            theta = end.parameters
        return None

    def follow(self, solved: Solved) -> Solved:
        """In a bootstrap draw, from the full sample's solution."""
        if len(solved.theta) != self.n_coefficients:
            raise Failed("this draw lacks a level of some control")
        if self.two_step and solved.first_step is None:
            iterated = self._iterate(solved.theta)
            if iterated is None or np.abs(iterated.theta - solved.theta).max() > RADIUS:
                raise Failed("no solution near the estimate")
            return iterated
        start = solved.theta if solved.first_step is None else solved.first_step
        theta, weight = follow_one_step(self.markov.for_search, start, solved.is_root)
        if self.two_step:
            weight = efficient_weight(self.scores(theta))
            theta = follow(gmm.weighted(self.markov.moments, weight), solved.theta, False, RADIUS)
        return Solved(theta, weight, solved.is_root)


def _gap(one: Array, other: Array, elasticities: Callable[[Array], dict[str, float]]) -> float:
    """The greatest difference in a mean elasticity, be it one that imposed returns to scale leave no coefficient."""
    first, second = elasticities(one), elasticities(other)
    return max(abs(first[name] - second[name]) for name in first)


def efficient_weight(scores: Array) -> Array:
    weight = gmm.two_step_whitener(scores)
    if len(weight) < scores.shape[1]:
        raise Failed(TOO_FEW_FIRMS.format(scores.shape[1]))
    return weight
