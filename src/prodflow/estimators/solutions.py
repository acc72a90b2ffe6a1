"""Which of an objective's minima to report, and what to say about the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import Failed
from prodflow.estimators.base import Solution
from prodflow.numerics.search import Minimum, Residuals, minimize


@dataclass(frozen=True)
class Choice:
    minimum: Minimum
    solutions: list[Solution]
    warnings: list[str]


def is_admissible(elasticities: dict[str, float]) -> bool:
    return all(0 <= value <= 1 for value in elasticities.values())


def choose(
    minima: Sequence[Minimum],
    elasticities: Callable[[Array], dict[str, float]],
    exactly_identified: bool,
    rank_roots: Callable[[Array], float] | None = None,
) -> Choice:
    """The lowest minimum whose mean elasticities lie in [0, 1], or the lowest of all if there is none.

    Roots all fit exactly, so the objective cannot order them. The lowest `rank_roots` wins; by default, the root whose
    elasticities lie deepest inside [0, 1], since spurious roots tend to put everything on one input.
    """
    if not minima:
        raise Failed("no convergence: the search reached no minimum from any start")
    means = [elasticities(minimum.parameters) for minimum in minima]
    admissible = [is_admissible(mean) for mean in means]

    def order(i: int) -> tuple[bool, float, float]:
        if not minima[i].is_root:
            return not admissible[i], minima[i].objective, 0.0
        rank = rank_roots(minima[i].parameters) if rank_roots else max(abs(e - 0.5) for e in means[i].values())
        return not admissible[i], 0.0, rank

    ranked = sorted(range(len(minima)), key=order)
    best = ranked[0]
    warnings = []
    if not admissible[best]:
        warnings.append(
            "No solution has all its mean elasticities in [0, 1]; the best-fitting one is shown. "
            "Do not rely on it: try a simpler specification or other instruments."
        )
    if sum(admissible) > 1:
        roots = sum(ok and minimum.is_root for ok, minimum in zip(admissible, minima, strict=True))
        fit = f"{roots} of them fit exactly, so the data cannot choose"
        if roots < 2:
            fit = "only the one shown fits exactly" if roots else "the best-fitting one is shown"
        warnings.append(f"{sum(admissible)} solutions are admissible; {fit}. Compare them in the solutions table.")
    if exactly_identified and not minima[best].is_root:
        which = "no admissible root" if any(minimum.is_root for minimum in minima) else "no root"
        warnings.append(
            f"The moment equations have {which}; the point shown only comes closest, and its standard errors mean "
            "little. The model fits badly or is weakly identified: try other instruments or another method."
        )
    solutions = [Solution(minima[i].objective, means[i], minima[i].is_root, admissible[i], i == best) for i in ranked]
    return Choice(minima[best], solutions, warnings)


def follow(residuals: Residuals, start: Array, needs_root: bool, radius: float = np.inf) -> Array:
    """The solution in a bootstrap draw that continues the one at `start`; no parameter may move beyond `radius`."""
    minimum = minimize(residuals, start, max_steps=60)
    if (
        not minimum.converged
        or (needs_root and not minimum.is_root)
        or np.abs(minimum.parameters - start).max() > radius
    ):
        raise Failed("no solution near the estimate")
    return minimum.parameters
