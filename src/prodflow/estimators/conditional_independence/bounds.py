"""The elasticities' bounds, which need no signal, and their Anderson-Rubin sets, which need no strong one."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from prodflow.estimators.conditional_independence.identification import Identification
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.numerics.inference import mean_influence
from prodflow.numerics.ratio import Line

Interval = tuple[float, float]
EVERYTHING = (-np.inf, np.inf)
NOTHING = (np.nan, np.nan)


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


def elasticity_line(segment: Segment, primary: Line | None, t: float = 0.0) -> Line:
    """The intermediates' mean elasticities, after those of capital and labour if a route gives them as a line."""
    technology, panel = segment.variables.technology, segment.variables.panel
    line = segment.coefficients.combine(technology.mean_slopes)
    if technology.degree > 1:
        by_row = np.column_stack(list(technology.elasticities(segment.coefficients.at(t)).values()))
        line = replace(line, level_influence=line.level_influence + mean_influence(by_row, panel.firm, panel.n_firms))
    return line if primary is None else primary.join(line)


def with_bounds(ranges: dict[str, Range], segment: Segment, line: Line) -> dict[str, Range]:
    """`line` is that of the last entries of `ranges`."""
    entries = zip(list(ranges)[-len(line) :], *segment.bounds(line), strict=True)
    return ranges | {
        name: replace(ranges[name], bounds=tuple(bounds.tolist()), confidence=tuple(confidence.tolist()))
        for name, bounds, confidence in entries
    }


def with_robust_sets(ranges: dict[str, Range], found: Identification, line: Line) -> dict[str, Range]:
    entries = enumerate(list(ranges)[-len(line) :])
    return ranges | {name: replace(ranges[name], robust=found.robust_set(line, entry)) for entry, name in entries}


def bounds_table(ranges: dict[str, Range], estimates: dict[str, float]) -> pl.DataFrame:
    numbers = ("estimate", "lower", "upper", "ci_low", "ci_high", "robust_low", "robust_high")
    schema = pl.Schema({"input": pl.String()} | dict.fromkeys(numbers, pl.Float64()) | {"robust_set": pl.String()})
    rows = [
        (name, estimates[name], *known.bounds, *known.confidence, *known.robust_hull, known.robust_text())
        for name, known in ranges.items()
    ]
    return pl.DataFrame(rows, schema=schema, orient="row")
