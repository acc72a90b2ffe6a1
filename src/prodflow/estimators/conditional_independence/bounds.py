"""The elasticities' bounds, which need no signal, and their Anderson-Rubin sets, which need no strong one."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import polars as pl

from prodflow.estimators.conditional_independence.identification import Identification
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.numerics.ratio import Line

Interval = tuple[float, float]
EVERYTHING = (-np.inf, np.inf)
NOTHING = (np.nan, np.nan)
NUMBERS = ("estimate", "lower", "upper", "ci_low", "ci_high", "robust_low", "robust_high")
SCHEMA = pl.Schema({"input": pl.String} | dict.fromkeys(NUMBERS, pl.Float64) | {"robust_set": pl.String})


@dataclass(frozen=True)
class Range:
    """What can be said of one elasticity without trusting a point."""

    bounds: Interval = EVERYTHING
    confidence: Interval = EVERYTHING
    """The bounds, widened by their sampling error."""
    robust: list[Interval] | None = None
    """The pieces of the Anderson-Rubin set; None without a signal."""

    @property
    def robust_hull(self) -> Interval:
        return (self.robust[0][0], self.robust[-1][1]) if self.robust else NOTHING

    def robust_text(self) -> str | None:
        if self.robust is None:
            return None
        return " and ".join(f"[{low:.3f}, {high:.3f}]" for low, high in self.robust) or "empty"


def with_bounds(ranges: dict[str, Range], segment: Segment, line: Line) -> dict[str, Range]:
    """`line` has an entry for each input, which is NaN where nothing is known."""
    entries = zip(ranges, line.level, *segment.bounds(line), strict=True)
    return ranges | {
        name: replace(ranges[name], bounds=tuple(bounds.tolist()), confidence=tuple(confidence.tolist()))
        for name, level, bounds, confidence in entries
        if np.isfinite(level)
    }


def with_robust_sets(ranges: dict[str, Range], found: Identification, line: Line) -> dict[str, Range]:
    known = np.isfinite(line.level)
    sets = zip(compress(ranges, known), found.robust_sets(line[known]), strict=True)
    return ranges | {name: replace(ranges[name], robust=pieces) for name, pieces in sets}


def bounds_table(ranges: dict[str, Range], estimates: dict[str, float]) -> pl.DataFrame:
    rows = [
        (name, estimates[name], *known.bounds, *known.confidence, *known.robust_hull, known.robust_text())
        for name, known in ranges.items()
    ]
    return pl.DataFrame(rows, schema=SCHEMA, orient="row")
