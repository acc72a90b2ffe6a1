"""Axes that one wild estimate cannot flatten, and labels that fit."""

import textwrap
from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import CARETDOWN, CARETLEFT, CARETRIGHT, CARETUP
from numpy.typing import ArrayLike

from prodflow.arrays import Array
from prodflow.config.events import QUARTERS_FROM
from prodflow.data.periods import Calendar

CUT_OFF = " An arrowhead at the edge marks an interval that runs on beyond it."


def robust_limits(points: Iterable[float | None], ends: Iterable[float | None] = ()) -> tuple[float, float]:
    """A range around the bulk of the points, and as much of their intervals' `ends` as leaves the points readable."""
    values, others = (np.array(list(group), dtype=float) for group in (points, ends))
    values, others = values[np.isfinite(values)], others[np.isfinite(others)]
    if not len(values):
        values = others if len(others) else np.array([0.0, 1.0])
    first, third = np.quantile(values, [0.25, 0.75], method="nearest")
    reach = max(3 * (third - first), 0.6 * max(abs(first), abs(third)), 0.35)
    shown = np.append(
        values[(values >= first - reach) & (values <= third + reach)],
        others[np.abs(others - (first + third) / 2) <= reach],
    )
    margin = 0.07 * np.ptp(shown) or 0.05
    return float(shown.min() - margin), float(shown.max() + margin)


def draw_intervals(
    ax: Axes, places: ArrayLike, low: ArrayLike, high: ArrayLike, color: str, width: float, upright: bool = True
) -> None:
    """Lines from `low` to `high`, within the limits that the axes already have."""
    ends = np.clip(np.array([low, high], dtype=float), *(ax.get_ylim() if upright else ax.get_xlim()))
    (ax.vlines if upright else ax.hlines)(places, ends[0], ends[1], color=color, linewidth=width)
    mark_cuts(ax, places, low, high, color, upright)


def mark_cuts(ax: Axes, places: ArrayLike, low: ArrayLike, high: ArrayLike, color: str, upright: bool = True) -> None:
    """An arrowhead wherever the axes cut off an interval, which would otherwise look shorter than it is."""
    first, last = ax.get_ylim() if upright else ax.get_xlim()
    at, lows, highs = (np.array(values, dtype=float, ndmin=1) for values in (places, low, high))
    arrows = (CARETDOWN, CARETUP) if upright else (CARETLEFT, CARETRIGHT)
    for cut, edge, arrow in zip((at[lows < first], at[highs > last]), (first, last), arrows, strict=True):
        if len(cut):
            x, y = (cut, np.full(len(cut), edge)) if upright else (np.full(len(cut), edge), cut)
            ax.plot(x, y, ls="none", marker=arrow, ms=5, color=color, mfc="none", clip_on=False, in_layout=False)


def in_years(labels: Iterable[int]) -> Array:
    """Periods as places on an axis of years. The tables label quarters with five digits."""
    years = np.array(list(labels))
    return np.asarray(Calendar("quarter" if years.max() >= QUARTERS_FROM else 1).in_years(years), dtype=float)


def period_length(years: Array) -> float:
    """In years: the shortest step between those that are shown."""
    steps = np.diff(np.unique(years))
    return float(steps.min()) if len(steps) else 1.0


def fitted(text: str, width: int) -> str:
    """On two lines at most."""
    # A column's name that is too long for a line breaks best at an underscore.
    words = [word.replace("_", " ") if len(word) > width else word for word in text.split()]
    lines = textwrap.wrap(" ".join(words), width)
    return "\n".join(lines[:2]) + ("…" if len(lines) > 2 else "")
