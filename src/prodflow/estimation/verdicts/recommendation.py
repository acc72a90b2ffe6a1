"""Which of an industry's fits to use, for those who need one column of productivity."""

from collections.abc import Sequence

import numpy as np

from prodflow.estimation.bounds import TechnologySet
from prodflow.estimation.result import Estimate
from prodflow.estimation.thresholds import CENTRAL
from prodflow.estimation.verdicts.assumptions import RESTS_ON

BOUNDS, RECOMMENDED = "bounds", "recommended"


def recommend(estimates: Sequence[Estimate], technologies: TechnologySet) -> Estimate | None:
    """Of reviewed fits. None stands for the centre of the bounds.

    A fit that passed comes first. Failing that, a doubtful one serves if it lies within the bounds and allows for
    inputs that respond to productivity. Where materials have a known share, it must also use that share, and
    lie near the centre if all costs are known. In simulations any other is further from the truth than the centre is.
    """
    widths = np.array([high - low for low, high in technologies.ranges().values()])
    if technologies.evidence.spec.labor and not technologies.evidence.labor:
        widths = np.full(len(widths), np.inf)  # The centre then says next to nothing about labour.
    ranked = []
    for position, estimate in enumerate(estimates):
        rows, rests_on = estimate.records["elasticities"], assumptions_of(estimate)
        means, verdicts = {row["input"]: row["estimate"] for row in rows}, {row["verdict"] for row in rows}
        if estimate.method == BOUNDS or None in map(means.get, technologies.inputs) or "unusable" in verdicts:
            continue
        away = np.abs([means[name] for name in technologies.inputs] - technologies.centre)
        if verdicts != {"passed"}:
            if not technologies.contains(means):
                continue
            central = "markup" in rests_on and (away <= CENTRAL * widths).all()
            if "exogenous_inputs" in rests_on or (technologies.evidence.materials and not central):
                continue
        # Without costs the bounds are wide and their centre says little, so the fit with the fewest doubts is best.
        doubts = {row["code"] for row in estimate.records["findings"] if row["severity"] != "note"} - {"untested"}
        faults = 0 if technologies.evidence.materials else len(doubts)
        ranked.append((verdicts != {"passed"}, faults, "timing" not in rests_on, float(away.max()), position))
    return estimates[min(ranked)[-1]] if ranked else None


def assumptions_of(estimate: Estimate) -> dict[str, str]:
    """The claims that a fit rests on, by name."""
    rows = (row for row in estimate.records["diagnostics"] if row["name"].startswith(RESTS_ON))
    return {row["name"].removeprefix(RESTS_ON): row["message"] for row in rows}
