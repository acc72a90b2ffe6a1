"""Which of an objective's minima to report, and what to say about the others."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimation.base import Fit, Rival, Solution
from prodflow.estimation.findings import Finding
from prodflow.estimation.thresholds import DECISIVE_MISFIT, LOPSIDED, MARGIN, PLAUSIBLE_SCALE
from prodflow.estimation.verdicts.economics import Economics
from prodflow.numerics.inference import NORMAL_CRITICAL
from prodflow.numerics.search import Minimum, Residuals, find_minima, minimize

MAX_STEPS, MAX_FOLLOWING_STEPS = 80, 60


@dataclass(frozen=True)
class Choice:
    minimum: Minimum
    solutions: list[Solution]
    warnings: list[str]
    """What is amiss, in words. A method that calls `report` has no use for them."""
    findings: Sequence[Finding] = ()
    rivals: Sequence[tuple[Minimum, dict[str, float]]] = ()
    """The other admissible solutions that the moments cannot reject, with their mean elasticities."""

    def report(self, fit: Fit, errors: Callable[[Minimum], dict[str, float]] = lambda minimum: {}) -> None:
        """For a fit that has its standard errors. `errors` gives those at a rival; the fit's stand in for any unknown.

        A rival that basic economics rules out, sampling error allowed for, is only noted, unless the fit is no better.
        """
        fit.search.solutions, fit.search.rivals = self.solutions, []
        fit.findings += [replace(finding, inputs=fit.search.inputs) for finding in self.findings]
        economics, chosen = Economics(fit.sample.panel), self.solutions[0].elasticities
        for minimum, means in self.rivals:
            rival = Rival(means, errors(minimum))
            known = fit.errors.elasticities | {
                name: error for name, error in rival.std_errors.items() if np.isfinite(error)
            }
            if economics.is_void(means, known) and not economics.is_void(chosen):
                reason = "an input that firms pay for would not matter"
            elif economics.is_outside(means, known) and not economics.is_outside(chosen):
                reason = "it lies outside the bounds from basic economics"
            else:
                fit.search.rivals.append(rival)
                continue
            figures = ", ".join(f"{name} {value:z.2f}" for name, value in means.items())
            message = f"Another solution ({figures}) fits the moments as well. It is set aside, because {reason}."
            fit.flag("rival_solutions", "note", message, inputs=fit.search.inputs)


def is_admissible(elasticities: dict[str, float]) -> bool:
    return all(-MARGIN <= value <= 1 + MARGIN for value in elasticities.values())


def has_plausible_scale(elasticities: dict[str, float]) -> bool:
    return PLAUSIBLE_SCALE[0] <= sum(elasticities.values()) <= PLAUSIBLE_SCALE[1]


def implausibility(elasticities: dict[str, float]) -> float:
    """The distance from constant returns, and more for a technology that puts nearly everything on one input."""
    values = np.array(list(elasticities.values()))
    return float(abs(values.sum() - 1) + np.sum(10 * np.maximum(values - LOPSIDED, 0) + 3 * np.maximum(-values, 0)))


def objections(elasticities: dict[str, float], economics: Economics | None) -> tuple[int, ...]:
    """What can be said against an admissible technology, the gravest first."""
    if economics is None:
        return (not has_plausible_scale(elasticities),)
    return (
        economics.is_void(elasticities),
        economics.steps_outside(elasticities),
        not has_plausible_scale(elasticities),
        bool(economics.idle(elasticities)),
    )


def search(
    residuals: Residuals,
    starts: Iterable[Array],
    further: Callable[[], Iterable[Array]],
    elasticities: Callable[[Array], dict[str, float]],
    panel: Panel,
    needs_root: bool,
    is_constant: Callable[[Array], bool] = lambda theta: False,
) -> list[Minimum]:
    """The minima from `starts`, and also from `further` ones unless there is one that nothing can be said against."""
    minima, economics = find_minima(residuals, starts, MAX_STEPS), Economics(panel)
    for minimum in minima:
        means, fits = elasticities(minimum.parameters), minimum.is_root or not needs_root
        sound = fits and is_admissible(means) and not is_constant(minimum.parameters)
        if sound and not any(objections(means, economics)):
            return minima
    return find_minima(residuals, further(), MAX_STEPS, minima)


def choose(
    minima: Sequence[Minimum],
    elasticities: Callable[[Array], dict[str, float]],
    exactly_identified: bool,
    rank_roots: Callable[[Array], float] | None = None,
    misfit: Callable[[Minimum], float] | None = None,
    is_constant: Callable[[Array], bool] = lambda theta: False,
    panel: Panel | None = None,
    is_weak: Callable[[Array], bool] = lambda theta: False,
) -> Choice:
    """The minimum to report, by the steps in docs/verdicts.md. The rule is our own.

    The contenders are the admissible minima that fit as well as the lowest of them:

        misfit(minimum) < misfit(lowest) + 3.84

    `misfit` is the distance from the moments in chi-squared units, and 3.84 is the 5% critical value of chi-squared(1).
    Without `misfit`, only roots tie. The contender with the least `objections` on this `panel` wins. Between equal
    roots the lowest `rank_roots` does, which by default is the most plausible technology. Any other admissible minimum
    that fits as well as the winner is its rival.

    The solution that puts everything on one input fits whatever the technology is, so its fit is no evidence for it.
    It gives way to any plausible one that the data do not reject decisively. So does a minimum that `is_weak`, since
    weak instruments reject little, to one that is not. If no minimum is admissible, the lowest is reported, and those
    where productivity `is_constant` come last.
    """
    if not minima:
        raise Failed("no convergence: the search reached no minimum from any start")
    economics = None if panel is None else Economics(panel)
    means = [elasticities(minimum.parameters) for minimum in minima]
    constant = [is_constant(minimum.parameters) for minimum in minima]
    admissible = [is_admissible(mean) and not flat for mean, flat in zip(means, constant, strict=True)]

    def order(i: int) -> tuple[bool, bool, float, float]:
        if not minima[i].is_root:
            return constant[i], not admissible[i], minima[i].objective, 0.0
        rank = rank_roots(minima[i].parameters) if rank_roots else implausibility(means[i])
        return constant[i], not admissible[i], 0.0, rank

    @cache
    def distance(i: int) -> float:
        return 0.0 if minima[i].is_root else misfit(minima[i]) if misfit else np.inf

    def within(gap: float, i: int, candidates: Iterable[int]) -> list[int]:
        return [j for j in candidates if j != i and admissible[j] and distance(j) < distance(i) + gap]

    ranked = sorted(range(len(minima)), key=order)
    best, tie = ranked[0], NORMAL_CRITICAL**2
    alike = [i for i in ranked if admissible[i] and minima[i].is_root == minima[best].is_root]
    contenders = {best, *within(tie, best, alike)}
    if economics and economics.sole_input(means[best]):
        plausible = [i for i in alike if has_plausible_scale(means[i])]
        contenders.update(within(DECISIVE_MISFIT, best, plausible) if misfit else plausible)
    # Without a panel only returns to scale can be objected to, which the default rank of roots has weighed already.
    if len(contenders) > 1 and (economics or rank_roots or not minima[best].is_root):
        best = min(contenders, key=lambda i: (objections(means[i], economics), ranked.index(i)))
    others = within(DECISIVE_MISFIT, best, alike)
    if others and is_weak(minima[best].parameters):
        least = objections(means[best], economics)
        as_sound = (i for i in others if objections(means[i], economics) <= least)
        best = next((i for i in as_sound if not is_weak(minima[i].parameters)), best)
    close = [i for i in within(tie, best, ranked) if misfit or minima[i].is_root]

    findings = []
    if exactly_identified and not minima[best].is_root:
        which = "no admissible root" if any(minimum.is_root for minimum in minima) else "no root"
        message = f"The moment equations have {which}. The point shown only comes closest to one."
        findings.append(Finding("no_root", "unusable", (), message))
    warnings = [finding.text for finding in findings]
    if not admissible[best]:
        warnings.append("No solution has all its mean elasticities in [0, 1]. Do not rely on this one.")
    if close:
        warnings.append(f"The data cannot choose among {len(close) + 1} solutions: see the solutions table.")
    ranked.insert(0, ranked.pop(ranked.index(best)))
    solutions = [Solution(minima[i].objective, means[i], minima[i].is_root, admissible[i], i == best) for i in ranked]
    return Choice(minima[best], solutions, warnings, findings, [(minima[i], means[i]) for i in close])


def follow(residuals: Residuals, start: Array, needs_root: bool, radius: float = np.inf) -> Array:
    """The solution in a bootstrap draw that continues the one at `start`; no parameter may move beyond `radius`."""
    minimum = minimize(residuals, start, MAX_FOLLOWING_STEPS)
    if (
        not minimum.converged
        or (needs_root and not minimum.is_root)
        or np.abs(minimum.parameters - start).max() > radius
    ):
        raise Failed("no solution near the estimate")
    return minimum.parameters
