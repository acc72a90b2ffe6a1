"""A panel of estimates with their intervals, one under another, in front of the industries that they pool."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from prodflow.report.figures.axes import CUT_OFF, draw_intervals
from prodflow.report.figures.style import COLORS, verdict_style

CAPTION = " Lines are 95% intervals. A hollow point is doubtful and a cross is unusable." + CUT_OFF
INDUSTRIES = " Grey marks are single industries; some may lie beyond the axis."


def draw(ax: Axes, overall: pl.DataFrame, parts: pl.DataFrame, labels: Sequence[str], null: float) -> None:
    """Both frames have `label` and `estimate`. `null` is the value that means no difference."""
    place = pl.col("label").replace_strict({label: i for i, label in enumerate(labels)}, default=None)
    overall, parts = (t.with_columns(place=place).drop_nulls(["place", "estimate"]) for t in (overall, parts))
    ax.axvline(null, color="0.6", linewidth=0.8)
    ax.plot(parts["estimate"], parts["place"], "|", color="0.7", ms=7, alpha=0.8 if parts.height < 300 else 0.25)
    known = overall.drop_nulls(["ci_low", "ci_high"])
    for (verdict,), own in overall.group_by("verdict", maintain_order=True):
        ax.plot(own["estimate"], own["place"], ms=5, zorder=4, **verdict_style(verdict))
    # One unusable estimate or wild interval must not flatten the rest.
    usable = overall.filter(pl.col("verdict").ne_missing("unusable"))
    points = np.append((usable if usable.height else overall)["estimate"], null)
    around = [np.quantile(parts["estimate"], [0.1, 0.9])] if parts.height else []
    ends = np.concatenate([known["ci_low"], known["ci_high"], overall["estimate"], *around])
    reach = max(2 * np.ptp(points), np.median(known["ci_high"] - known["ci_low"]) if known.height else 0.0)
    shown = np.append(points, np.clip(ends, points.min() - reach, points.max() + reach))
    margin = 0.08 * np.ptp(shown) or 0.05
    ax.set(xlim=(shown.min() - margin, shown.max() + margin), ylim=(len(labels) - 0.4, -0.6))
    draw_intervals(ax, known["place"], known["ci_low"], known["ci_high"], COLORS[0], 1.3, upright=False)
    ax.xaxis.set_major_locator(MaxNLocator(min(4, 8 // len(ax.figure.axes)), steps=[1, 2, 5, 10]))
    name_rows(ax, labels)


def name_rows(ax: Axes, labels: Sequence[str]) -> None:
    ax.set_yticks(range(len(labels)), [label if len(label) < 44 else f"{label[:26]}…{label[-16:]}" for label in labels])
    ax.tick_params(labelsize=8)
    ax.tick_params(axis="y", length=0)


def height(n_rows: int) -> float:
    return 0.9 + 0.2 * max(n_rows, 3)
