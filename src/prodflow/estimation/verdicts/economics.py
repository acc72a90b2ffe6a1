"""What basic economics says against a technology, whichever method found it."""

from collections.abc import Mapping

import numpy as np

from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE, Panel, PanelSpec, once_per_panel
from prodflow.errors import NoEstimate
from prodflow.estimation.bounds import technology_set
from prodflow.estimation.thresholds import (
    LEAST_CAPITAL,
    LEAST_FLEXIBLE,
    LEAST_OF_SHARE,
    MARGIN,
    MATERIAL_SHIFT,
    NEAR_ONE_INPUT,
    RUINOUS_SHIFT,
)
from prodflow.numerics.inference import NORMAL_CRITICAL

ByInput = Mapping[str, float]
Group = tuple[str, ...]
"""One input, or all those of a role, whose elasticities are then added up."""


def total(values: ByInput, group: Group) -> float:
    return sum(values.get(name, np.nan) for name in group)


def _share_columns(spec: PanelSpec) -> dict[Group, str]:
    roles = {LABOR_SHARE: spec.labor, MATERIALS_SHARE: spec.materials}
    return {group: share for share, group in roles.items() if group and group[0] in spec.flexible}


@once_per_panel
def _floors(panel: Panel) -> dict[Group, float]:
    """The elasticities below which inputs are as good as useless. They are lower for inputs that cost little."""

    def floor(share: str, otherwise: float) -> float:
        if share not in panel or not len(logs := panel[share][np.isfinite(panel[share])]):
            return otherwise
        return min(LEAST_FLEXIBLE, LEAST_OF_SHARE * float(np.exp(logs.sum() / len(logs))))

    floors = {panel.spec.capital: LEAST_CAPITAL}
    for group, column in _share_columns(panel.spec).items():
        floors[group] = floor(column, LEAST_FLEXIBLE)
        if len(group) > 1:
            floors |= {(name,): floor(SHARE + name, 0.0) for name in group}
    return floors


class Economics:
    """The methods take mean elasticities, and where sampling error counts, their standard errors."""

    def __init__(self, panel: Panel) -> None:
        self._panel, spec = panel, panel.spec
        self.capital = spec.capital
        self.flexible_roles = list(_share_columns(spec))

    def idle(self, means: ByInput, errors: ByInput | None = None) -> list[Group]:
        """The inputs that firms pay for and that add next to nothing; with `errors`, even at their interval's end."""
        margins = {name: NORMAL_CRITICAL * error for name, error in (errors or {}).items()}
        return [
            group
            for group, floor in _floors(self._panel).items()
            if total(means, group) + (0.0 if errors is None else total(margins, group)) <= floor
        ]

    def sole_input(self, means: ByInput, errors: ByInput | None = None) -> Group | None:
        """The flexible role whose elasticity is about one while all others are about zero, if there is one.

        A firm keeps a flexible input in proportion to output, given its price. So output less that input is the price,
        which follows a law of motion of its own and solves the timing moments, whatever the technology is (Ackerberg,
        Caves and Frazer 2015; Kim, Luo and Su 2019). With `errors`, a precise estimate must lie closer to count.
        """
        roles = [self.capital, *self.flexible_roles]
        margins = [np.inf if errors is None else NORMAL_CRITICAL * total(errors, role) for role in roles]
        reach = [min(NEAR_ONE_INPUT, max(NEAR_ONE_INPUT / 2, margin)) for margin in margins]
        for sole in self.flexible_roles:
            if all(abs(total(means, role) - (role == sole)) < own for role, own in zip(roles, reach, strict=True)):
                return sole
        return None

    def is_void(self, means: ByInput, errors: ByInput | None = None) -> bool:
        """Whether one input does everything, or labour or materials do nothing."""
        idle = self.idle(means, errors)
        return self.sole_input(means, errors) is not None or any(role in idle for role in self.flexible_roles)

    def is_outside(self, means: ByInput, errors: ByInput | None = None, margin: float = MARGIN) -> bool:
        """Of the bounds, by more than `margin`. Where these are empty or unknown, nothing is."""
        try:
            bounds = technology_set(self._panel)
        except NoEstimate:
            return False
        spread = np.array([0.0 if errors is None else errors.get(name, np.nan) for name in bounds.inputs])
        return not bounds.is_empty and not bounds.contains(means, margin + NORMAL_CRITICAL * spread)

    def steps_outside(self, means: ByInput) -> int:
        """How far outside the bounds, on a scale so coarse that small differences decide nothing."""
        margins = (MARGIN, MATERIAL_SHIFT, RUINOUS_SHIFT / 2, RUINOUS_SHIFT)
        return next((i for i, margin in enumerate(margins) if not self.is_outside(means, None, margin)), len(margins))
