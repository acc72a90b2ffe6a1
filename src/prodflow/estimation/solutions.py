"""Which of an objective's minima to report, and what to say about the others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from prodflow.arrays import Array
from prodflow.errors import Failed
from prodflow.estimation.base import Fit, Rival, Solution
from prodflow.estimation.findings import Finding
from prodflow.estimation.thresholds import LOPSIDED, MARGIN, PLAUSIBLE_SCALE
from prodflow.numerics.inference import chi2_critical
from prodflow.numerics.search import Minimum, Residuals, minimize


@dataclass(frozen=True)
class Choice:
    minimum: Minimum
    solutions: list[Solution]
    warnings: list[str]
    """What is amiss, in words. A method that calls `report` has no use for them."""
    findings: Sequence[Finding] = ()
    rivals: Sequence[tuple[Minimum, dict[str, float]]] = ()
    """The other admissible solutions that the data cannot reject, with their mean elasticities."""

    def report(self, fit: Fit, errors: Callable[[Minimum], dict[str, float]] = lambda minimum: {}) -> None:
        """`errors` gives the standard errors at a rival, as far as they are known."""
        fit.solutions = self.solutions
        fit.findings += [replace(finding, inputs=fit.searched) for finding in self.findings]
        fit.rivals = [Rival(means, errors(minimum)) for minimum, means in self.rivals]


def is_admissible(elasticities: dict[str, float]) -> bool:
    return all(-MARGIN <= value <= 1 + MARGIN for value in elasticities.values())


def has_plausible_scale(elasticities: dict[str, float]) -> bool:
    return PLAUSIBLE_SCALE[0] <= sum(elasticities.values()) <= PLAUSIBLE_SCALE[1]


def implausibility(elasticities: dict[str, float]) -> float:
    """The distance from constant returns, and more for a technology that puts nearly everything on one input.

    The spurious root of value-added `acf`, with one for labour and zero for capital, has exactly constant returns.
    """
    values = np.array(list(elasticities.values()))
    return float(abs(values.sum() - 1) + np.sum(10 * np.maximum(values - LOPSIDED, 0) + 3 * np.maximum(-values, 0)))


def choose(
    minima: Sequence[Minimum],
    elasticities: Callable[[Array], dict[str, float]],
    exactly_identified: bool,
    rank_roots: Callable[[Array], float] | None = None,
    misfit: Callable[[Minimum], float] | None = None,
    is_constant: Callable[[Array], bool] = lambda theta: False,
) -> Choice:
    """The lowest admissible minimum, or the lowest of all if there is none.

    Those where productivity `is_constant` come last of all.
    Roots all fit exactly, so the objective cannot order them. The lowest `rank_roots` wins, by default the most
    plausible technology. `misfit` is a minimum's distance from the moments in chi-squared units. By it, a minimum with
    implausible returns to scale gives way to a plausible one that fits about as well, and rivals are told from
    minima that the data reject. A rival lies within 3.84 of the chosen one, the 5% critical value of chi-squared(1).
    Without `misfit`, only roots are rivals.
    """
    if not minima:
        raise Failed("no convergence: the search reached no minimum from any start")
    means = [elasticities(minimum.parameters) for minimum in minima]
    constant = [is_constant(minimum.parameters) for minimum in minima]
    admissible = [is_admissible(mean) and not flat for mean, flat in zip(means, constant, strict=True)]

    def order(i: int) -> tuple[bool, bool, float, float]:
        if not minima[i].is_root:
            return constant[i], not admissible[i], minima[i].objective, 0.0
        rank = rank_roots(minima[i].parameters) if rank_roots else implausibility(means[i])
        return constant[i], not admissible[i], 0.0, rank

    ranked = sorted(range(len(minima)), key=order)
    best = ranked[0]

    @cache
    def distance(i: int) -> float:
        return 0.0 if minima[i].is_root else misfit(minima[i]) if misfit else np.inf

    close = [i for i in ranked[1:] if admissible[i] and distance(i) < distance(best) + chi2_critical(1)]
    plausible = [i for i in close if has_plausible_scale(means[i]) and minima[i].is_root == minima[best].is_root]
    if plausible and not has_plausible_scale(means[best]) and (rank_roots or not minima[best].is_root):
        best, close = plausible[0], [best, *(i for i in close if i != plausible[0])]
    if misfit is None:
        close = [i for i in close if minima[i].is_root]

    findings = []
    if exactly_identified and not minima[best].is_root:
        which = "no admissible root" if any(minimum.is_root for minimum in minima) else "no root"
        message = f"The moment equations have {which}. The point shown only comes closest to one."
        findings.append(Finding("no_root", "unusable", (), message, "Use an estimator that passes."))
    warnings = [finding.text for finding in findings]
    warnings += ["No solution has all its mean elasticities in [0, 1]. Do not rely on this one."] * (
        not admissible[best]
    )
    warnings += [f"The data cannot choose among {len(close) + 1} solutions: see the solutions table."] * bool(close)
    ranked.insert(0, ranked.pop(ranked.index(best)))
    solutions = [Solution(minima[i].objective, means[i], minima[i].is_root, admissible[i], i == best) for i in ranked]
    return Choice(minima[best], solutions, warnings, findings, [(minima[i], means[i]) for i in close])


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
