"""The look that all figures share: fit for print, in grey, and for colour-blind readers."""

from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.figure import Figure

# Okabe and Ito's palette, less its yellow, which vanishes on paper.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P")
LINES = ("-", "--", "-.", ":")
WIDTH = 6.5
"""Inches: the text width of a journal page."""

matplotlib.rcParams.update(
    {
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.titley": 1.0,  # spares a search for what a title might overlap
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "pdf.fonttype": 42,
        "text.parse_math": False,  # a dollar sign in an industry's name is a dollar sign
    }
)


@dataclass(frozen=True)
class Chart:
    name: str
    """The file's name without its ending; whoever saves it makes it safe."""
    title: str
    caption: str
    figure: Figure


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.2, **subplots: Any) -> tuple[Figure, Any]:
    """A figure and its axes, always as a two-dimensional array."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **subplots)


def series_style(index: int) -> dict[str, Any]:
    """Colour, line and marker of the index-th series, so that none differs from another by colour alone."""
    return {
        "color": COLORS[index % len(COLORS)],
        "linestyle": LINES[index % len(LINES)],
        "marker": MARKERS[index % len(MARKERS)],
    }


def verdict_style(verdict: str | None, color: str = COLORS[0]) -> dict[str, Any]:
    """Of a point: filled if it passed, hollow if it is doubtful, and a grey cross if it is unusable."""
    if verdict == "unusable":
        return {"marker": "x", "color": "0.35", "linestyle": "none"}
    return {"marker": "o", "color": color, "mfc": "white" if verdict == "doubtful" else color, "linestyle": "none"}


def with_verdict(name: str, verdict: str | None) -> str:
    """For a title or a legend, since figures travel without their captions."""
    return f"{name} ({verdict})" if verdict in ("doubtful", "unusable") else name
