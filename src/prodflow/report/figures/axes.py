"""Axes that one wild estimate cannot flatten, and labels that fit."""

import textwrap
from collections.abc import Iterable

import numpy as np

from prodflow.arrays import Array
from prodflow.config.events import QUARTERS_FROM
from prodflow.data.periods import Calendar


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
    return "\n".join(lines[:2]) + "…" * (len(lines) > 2)
