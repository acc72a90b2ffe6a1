"""From a signal to a point on the segment, and how firmly the signal holds it there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prodflow.arrays import Array
from prodflow.estimators.conditional_independence.factor import fit_factor
from prodflow.estimators.conditional_independence.options import THIRD_MOMENTS
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.estimators.conditional_independence.signals import Instruments, build_signal
from prodflow.estimators.conditional_independence.variables import Variables
from prodflow.numerics.inference import wald
from prodflow.numerics.ratio import Line, hotelling_critical, hotelling_p_value

STRONG_F = 10.0
INFORMATIVE = 0.01
"""A signal gives a point only if its first stage is significant at this level."""


@dataclass(frozen=True)
class Identification:
    signal: str
    segment: Segment
    moments: Line

    @cached_property
    def first_stage(self) -> tuple[float, float]:
        """Clustered F and p-value for the signal telling about productivity what the same-year intermediates do not."""
        influence, count = self.moments.slope_influence, len(self.moments)
        statistic, _ = wald(self.moments.slope, influence.T @ influence)
        return statistic / count, hotelling_p_value(statistic, count, self.segment.variables.n_firms)

    @property
    def informative(self) -> bool:
        # Third moments, the last resort, hold nothing under normality: chance alone must not make a point of them.
        return self.first_stage[1] < (INFORMATIVE / 10 if self.signal == THIRD_MOMENTS else INFORMATIVE)

    @property
    def strong(self) -> bool:
        return self.first_stage[0] >= STRONG_F

    @cached_property
    def point(self) -> tuple[float, Array]:
        """The standard deviation of productivity, and its influence."""
        return self.moments.solve()

    def robust_set(self, line: Line, entry: int) -> list[tuple[float, float]]:
        """The 95% Anderson-Rubin set for one entry of a line."""
        critical = hotelling_critical(len(self.moments), self.segment.variables.n_firms)
        return self.moments.in_terms_of(line, entry).accepted(critical)


def identify(variables: Variables, own: Instruments, name: str) -> Identification | str:
    """What one signal gives, or why it cannot be used."""
    signal = build_signal(variables, name)
    if signal is None:
        return "too few firms have it, or it does not vary given capital, labour, controls and years"
    factor = fit_factor(variables, signal.witnesses)
    if factor is None:
        return "no single factor fits it and the intermediates"
    segment = Segment(variables, factor, own)
    moments = segment.moments(signal.instruments)
    if np.linalg.matrix_rank(moments.slope_influence / np.abs(signal.instruments.values).mean(axis=0)) < len(moments):
        return "too few firms have it"
    return Identification(name, segment, moments)
