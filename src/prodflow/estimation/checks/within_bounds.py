"""A fit against the bounds from basic economics, which also say how far off a doubtful number can be."""

import math
from collections.abc import Iterable, Mapping
from statistics import NormalDist

import numpy as np

from prodflow.arrays import Array
from prodflow.data.origin import joined
from prodflow.estimation.base import Fit
from prodflow.estimation.bounds import technology_set, wording
from prodflow.estimation.thresholds import LEVEL, MARGIN, MATERIAL_SHIFT
from prodflow.numerics.inference import NORMAL_CRITICAL

_STRICT = NormalDist().inv_cdf(1 - LEVEL / 2)


def check_bounds(fit: Fit) -> None:
    """Elasticities that are found together leave the bounds together."""
    technologies, means = technology_set(fit.sample.panel), fit.mean_elasticities()
    known = {name: mean for name, mean in means.items() if math.isfinite(mean)}
    if not known or technologies.contains(known):
        return
    if technologies.contains(known, margin := _allowance(fit)):
        message = "The elasticities lie a little outside the bounds from basic economics, which chance can explain."
        fit.flag("outside_bounds", "note", message, inputs=known)
        return
    if technologies.is_empty:
        fit.flag(
            "conflicting_assumptions", "doubtful", wording.conflict(technologies), wording.CURE_FOR_CONFLICT, known
        )
        return
    first = {name: known[name] for name in fit.identification.stands_alone if name in known}
    standing = first if first and technologies.contains(first, margin) else {}
    implied = list(wording.implications(technologies, known))
    meaning = f" They imply that {'; and that '.join(implied)}." if implied else ""
    message = f"The elasticities lie outside the bounds from basic economics.{meaning}"
    fit.flag("outside_bounds", "doubtful", message, inputs=[name for name in known if name not in standing])


def _allowance(fit: Fit) -> Array:
    """By input: how far outside the bounds chance may carry a sound estimate.

    One standard error, since more would let wrong fits pass. Several inputs of one role have more chances to miss a
    limit, and get 1.96. Sound estimates often miss very narrow bounds by more. So where the bounds show that an
    elasticity cannot be materially off, it takes a test at `LEVEL` to reject it.
    """
    spec = fit.sample.panel.spec
    critical = {name: NORMAL_CRITICAL for role in spec.members.values() if len(role) > 1 for name in role}
    critical |= {name: _STRICT for name, error in greatest_errors(fit, spec.inputs).items() if error <= MATERIAL_SHIFT}
    errors = [fit.errors.elasticities.get(name, 0.0) * critical.get(name, 1.0) for name in spec.inputs]
    return np.minimum(np.fmax(errors, MARGIN), MATERIAL_SHIFT)


def greatest_errors(fit: Fit, inputs: Iterable[str]) -> dict[str, float]:
    """The distance of each of these mean elasticities from the further end of its bounds, where both are known."""
    ranges, means = technology_set(fit.sample.panel).ranges(), fit.mean_elasticities()
    errors = {name: max(abs(end - means[name]) for end in ranges[name]) for name in inputs if name in means}
    return {name: error for name, error in errors.items() if math.isfinite(error)}


def how_far_off(errors: Mapping[str, float]) -> str:
    figures = [f"{error:.2f} for {name}" for name, error in errors.items()]
    return f"By the bounds, the error is at most {joined(figures)}." if figures else ""
