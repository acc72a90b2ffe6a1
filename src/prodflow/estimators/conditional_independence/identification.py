"""From signals to a point on the segment, and how firmly the signal holds it there.

The moments are linear in the place on the segment, which continuously updated GMM finds without a start.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from prodflow.arrays import Array
from prodflow.estimation.thresholds import WEAK_F
from prodflow.estimators.conditional_independence.factor import witnessed_factor
from prodflow.estimators.conditional_independence.options import ADJACENT_YEARS, THIRD_MOMENTS
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.estimators.conditional_independence.signals import Instruments, Signal
from prodflow.estimators.conditional_independence.variables import Variables
from prodflow.numerics.inference import wald
from prodflow.numerics.linear import independent_columns
from prodflow.numerics.ratio import Line, hotelling_critical, hotelling_p_value

Point = tuple[float, Array]
"""A place on the segment, which is the standard deviation of productivity, and its influence."""


@dataclass(frozen=True, eq=False)
class Identification:
    signals: Sequence[Signal]
    segment: Segment
    moments: Line

    @cached_property
    def signal(self) -> str:
        return " + ".join(signal.name for signal in self.signals)

    @cached_property
    def first_stage(self) -> tuple[float, float]:
        """Clustered F and p-value for the signal telling about productivity what the same-year intermediates do not."""
        influence, count = self.moments.slope_influence, len(self.moments)
        statistic, _ = wald(self.moments.slope, influence.T @ influence)
        return statistic / count, hotelling_p_value(statistic, count, self.segment.variables.n_firms)

    @property
    def informative(self) -> bool:
        # Third moments, the last resort, hold nothing under normality: chance alone must not make a point of them.
        level = self.segment.variables.signal_level
        return self.first_stage[1] < (level / 10 if self.signal == THIRD_MOMENTS else level)

    @property
    def strong(self) -> bool:
        return self.first_stage[0] >= WEAK_F

    @cached_property
    def point(self) -> Point:
        return self.moments.solve()

    def robust_sets(self, line: Line) -> list[list[tuple[float, float]]]:
        """The 95% Anderson-Rubin set for each entry of a line."""
        return self.moments.accepted(line, hotelling_critical(len(self.moments), self.segment.variables.n_firms))


def identify(variables: Variables, own: Instruments, names: Sequence[str]) -> Identification | str:
    """What these signals give together, or why they cannot be used.

    With b(t) from `Segment`, continuously updated GMM finds the t at which E[z (y - b(t)'terms - t p)] = 0 for each of
    the signals' instruments z and its proxy p (docs/methods/conditional_independence.md).
    """
    signals, factor = witnessed_factor(variables, names)
    if len(signals) < len(names):
        return "too few firms have it, or it does not vary given capital, labour, controls and years"
    if factor is None and variables.independent_shocks < 3 and set(names) <= {ADJACENT_YEARS, THIRD_MOMENTS}:
        return "with only two independent demand shocks, the signal must be a column such as `investment`"
    if factor is None:
        return "no single factor fits it and the intermediates"
    return on_segment(Segment(variables, factor, own), signals)


def on_segment(segment: Segment, signals: Sequence[Signal]) -> Identification | str:
    """The point that these signals pick on a given segment."""
    instruments = Instruments.joined([signal.instruments for signal in signals])
    if len(signals) > 1 and not independent_columns(instruments.values).all():
        return "one of its parts repeats the others"
    moments = segment.moments(instruments)
    if not independent_columns(moments.slope_influence).all():
        return "too few firms have it"
    return Identification(signals, segment, moments)
