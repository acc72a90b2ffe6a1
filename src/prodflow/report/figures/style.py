"""The look that all figures share: fit for print, in grey, and for colour-blind readers."""

import base64
import html
import io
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

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # spares a search for what a title might overlap
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a dollar sign in an industry's name is a dollar sign
}


class StyledFigure(Figure):
    """Keeps the style when a user saves it later, and shows in a notebook that has not loaded pyplot."""

    caption = ""

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with matplotlib.rc_context(STYLE):
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=200, bbox_inches="tight")
        return image.getvalue(), {"width": round(105 * self.get_figwidth())}

    def _repr_html_(self) -> str:
        png, size = self._repr_png_()
        image = f'<img src="data:image/png;base64,{base64.b64encode(png).decode()}" width="{size["width"]}">'
        style = f"max-width: {size['width']}px; font-size: 12px; opacity: .8; text-align: left"
        caption = f'<p class="tex2jax_ignore mathjax_ignore" style="{style}">{html.escape(self.caption)}</p>'
        return f"<div>{image}{caption}</div>"


@dataclass(frozen=True)
class Chart:
    name: str
    """The file's name without its ending; whoever saves it makes it safe."""
    title: str
    caption: str
    figure: Figure

    def captioned(self) -> Figure:
        """For a notebook, where the figure stands without the report around it."""
        if isinstance(self.figure, StyledFigure):
            self.figure.caption = f"{self.title}. {self.caption}"
        return self.figure


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.2, **subplots: Any) -> tuple[Figure, Any]:
    """A figure and its axes, always as a two-dimensional array."""
    # Here and not on import, so that a caller's `rc_context` gives the user's own plots their settings back.
    matplotlib.rcParams.update(STYLE)
    figure = StyledFigure(figsize=(WIDTH, height), layout="constrained")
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
