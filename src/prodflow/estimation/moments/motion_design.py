"""The variables that join a law of motion, as regressors."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from prodflow.arrays import Array
from prodflow.data.panel import RAW
from prodflow.estimation.findings import LONG_RUN, MOTION
from prodflow.estimation.sample import Sample
from prodflow.estimation.variables import Shifter, shifters
from prodflow.numerics.linear import independent_columns, orthonormal_basis

EVENT, GROUP, CLUSTER = "event:", "event group:", "event cluster:"
"""With an event's name, its columns in the clean panel. The group is empty for the untreated."""
OUTSIDE = "outside"
"""It begins the group of a row that the event leaves out."""
UNSURE = "unsure"
"""The group of all other rows, where the data and not the user have chosen to do without groups."""


class MotionDesign:
    """Narrows `sample` to the rows that have the `variables`. Call `settle` once the sample is final."""

    def __init__(self, sample: Sample, variables: Sequence[str], year_effects: bool, interact: bool = False) -> None:
        self.shifters = self.kept = shifters(sample.panel, variables)
        named = dict.fromkeys(s.name.removeprefix(EVENT) for s in self.shifters if s.name.startswith(EVENT))
        self.events = [name for name in named if RAW + GROUP + name in sample.panel.spec.columns]
        self.sample, self.interact, self.year_effects = sample, interact, year_effects or bool(self.events)
        self.count, self.offered = len(self.shifters), sample.n_obs
        self.lacking = {
            s.term: int((np.isnan(s.values) & (sample.panel.lag_index(s.periods) >= 0))[sample.mask].sum())
            for s in self.shifters
        }
        sample.require("no usable control", *(shifter.values for shifter in self.shifters))

    def settle(self, beside: Array | None = None) -> Array:
        """On the sample's rows: dummies for years and events' groups, any regressors `beside`, and the variables."""
        rows = self.sample.mask
        groups = [f"dummies({GROUP}{name})" for name in self.events]
        fixed = self.sample.panel.controls(groups, self.year_effects)[0][rows]
        if groups:
            fixed = fixed[:, independent_columns(np.column_stack([np.ones(len(fixed)), fixed]))[1:]]
        self.fixed = fixed = fixed if beside is None else np.hstack([fixed, beside])
        self.values = fixed[:, :0]
        self.stands_for: list[tuple[Shifter, Array]] = []
        """Each variable that is left out, with its slopes on those that are kept."""
        if self.shifters:
            values = np.column_stack([shifter.values[rows] for shifter in self.shifters])
            design = np.column_stack([np.ones(len(fixed)), fixed, values])
            independent = independent_columns(design)
            kept = independent[-values.shape[1] :]
            self.kept, self.values = list(compress(self.shifters, kept)), values[:, kept]
            if kept.any() and not kept.all():
                slopes = np.linalg.lstsq(design[:, independent], values[:, ~kept])[0][-kept.sum() :]
                self.stands_for = list(zip(compress(self.shifters, ~kept), slopes.T, strict=True))
        self.count = len(self.kept)
        return np.hstack([fixed, self.values])

    @property
    def interacted(self) -> Array | None:
        return self.values if self.interact and self.count else None

    def sums(self) -> dict[str, Array]:
        """For each variable, the weights that add up the effects of its lags."""
        names = np.array([shifter.name for shifter in self.kept])
        return {name: 1.0 * (names == name) for name in names.tolist()}

    def net(self, values: Array) -> Array:
        """Columns on the sample's rows, less their fit by the constant and the regressors that are no variables."""
        basis = orthonormal_basis(np.column_stack([np.ones(len(values)), self.fixed]))
        return values - basis @ (basis.T @ values)

    def all_terms_of(self, name: str) -> list[str]:
        """Of a variable: those of its lags, and its long-run effect."""
        return [*(term for own in self.kept if own.name == name for term in self.terms_of(own)), LONG_RUN + name]

    def terms_of(self, shifter: Shifter) -> list[str]:
        return [MOTION + shifter.term, *([f"{MOTION}{shifter.term}*productivity"] if self.interact else [])]
