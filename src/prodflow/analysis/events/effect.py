"""One effect, and its intervals and p-values."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from prodflow.arrays import Array, Index
from prodflow.errors import Skipped
from prodflow.estimation.findings import Finding
from prodflow.numerics.inference import NORMAL_CRITICAL, t_critical, t_p_value
from prodflow.numerics.wild_bootstrap import WildTest

POST = "post"


class Explained(Skipped):
    """The design leaves nothing of the outcome."""


@dataclass(frozen=True)
class Effect:
    """Pairs hold what applies below the estimate, and then what applies above it."""

    term: str
    estimate: float
    std_error: float
    df: float
    influence: Array
    """By cluster. Its length is the error."""
    small_sample: float = 1.0
    """The factor for small samples that it includes."""
    wild: WildTest | None = None
    added_variance: float = 0.0
    """The part of the variance that is due to the estimated elasticities. The wild bootstrap lacks it."""
    reach: tuple[float, float] = (0.0, 0.0)
    """How far the technologies of bounds, or of a widened interval, take the effect."""
    error_factor: tuple[float, float] = (1.0, 1.0)
    """The sampling error there, relative to that at the estimate."""
    slopes: dict[int, Array] = field(default_factory=dict)
    """In the mean elasticities, for each industry whose fit is a set of technologies."""

    @property
    def has_error(self) -> bool:
        """A staggered effect has none if one side is a single cluster, whose noise cannot be told from the effect."""
        return not math.isnan(self.std_error)

    def around(self, below: float, above: float) -> tuple[float, float]:
        """The interval that has these margins of sampling error at the estimate."""
        low = self.estimate - self.reach[0] - self.error_factor[0] * below
        return low, self.estimate + self.reach[1] + self.error_factor[1] * above

    @property
    def _side_of_zero(self) -> int:
        return int(self.estimate < 0)

    @property
    def _distance(self) -> float:
        """From zero to the nearest effect that any technology gives, in units of the error at the estimate."""
        return max(abs(self.estimate) - self.reach[self._side_of_zero], 0.0) / self.error_factor[self._side_of_zero]

    def _as_null(self, share: float) -> float:
        """The value to test in place of zero, for a test that sees only this share of the error."""
        return self.estimate - math.copysign(self._distance * share, self.estimate)

    @property
    def null(self) -> float:
        """For a test that takes the elasticities as known."""
        return self._as_null(math.sqrt(1 - max(self.added_variance, 0.0) / self.std_error**2))

    @property
    def interval(self) -> tuple[float, float]:
        return self.around(*2 * [t_critical(self.df) * self.std_error])

    @property
    def margins(self) -> tuple[float, float]:
        """The sampling error to rely on at the estimate, which is the wild bootstrap's where there is one."""
        if self.wild is None:
            return (t_critical(self.df) * self.std_error,) * 2
        added = NORMAL_CRITICAL * math.sqrt(max(self.added_variance, 0.0))
        return math.hypot(self.estimate - self.wild.low, added), math.hypot(self.wild.high - self.estimate, added)

    @property
    def p_value(self) -> float:
        return t_p_value(self._distance / self.std_error, self.df)

    @property
    def wild_p_value(self) -> float | None:
        if self.wild is None:
            return None
        own = abs(self.estimate - (self.wild.low, self.wild.high)[self._side_of_zero])
        share = own / self.margins[self._side_of_zero] if 0 < own < math.inf else 1.0
        return self.wild.p_value_of(self._as_null(share))

    @property
    def inference(self) -> dict[str, float | None]:
        found: dict[str, float | None] = {"std_error": self.std_error, "p_value": self.p_value}
        found["ci_low"], found["ci_high"] = self.interval
        if self.wild:
            found["wild_p_value"] = self.wild_p_value
            found["wild_ci_low"], found["wild_ci_high"] = self.around(*self.margins)
        return found


class Term(NamedTuple):
    """An effect, with what its verdict, its amount in money and the rules on disclosure need."""

    effect: Effect
    counts: dict[str, int]
    """Of firms and clusters, as the table `did` names them."""
    doubts: list[Finding]
    treated_rows: Index
    treated_weights: Array
    n_treated_periods: int
    industry_weights: Array
    """How much each industry counts in the pooled effect."""
