"""Figures and LaTeX of a result."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from prodflow.api.study import Study
from prodflow.config.base import local_path
from prodflow.errors import ConfigError
from prodflow.files import write_text
from prodflow.report.text_tables import TextTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from prodflow.report.figures.style import Chart

_WORDY = ("message", "note", "cure", "status")


@contextmanager
def _drawing() -> Iterator[None]:
    """In the report's style and fonts, which leave the user's own plots as they were."""
    import matplotlib

    from prodflow.report.figures.fonts import fonts

    with matplotlib.rc_context(), fonts():
        # A dark style of the user's would put white text on the report's white background.
        family = matplotlib.rcParams["font.family"]
        matplotlib.rcdefaults()
        matplotlib.rcParams["font.family"] = family
        yield


def _finished(chart: "Chart", simulated: bool) -> "Figure":
    if simulated:
        chart.figure.text(0.005, 0.005, "Simulated data", ha="left", va="bottom", fontsize=7, color="0.35")
    return chart.captioned()


def all_figures(study: Study) -> "dict[str, Figure]":
    from prodflow.report.figures.gallery import all_charts

    with _drawing():
        return {chart.name: _finished(chart, study.simulated) for _, chart in all_charts(study)}


def one_figure(study: Study, name: str) -> "Figure":
    """A figure that runs over several pages has a number on each, and its bare name means the first."""
    from prodflow.report.figures import estimates
    from prodflow.report.figures.gallery import all_charts

    names = []
    with _drawing():
        # The estimates come first, since they need no table to be made.
        for chart in chain(
            estimates.charts(study), (chart for topic, chart in all_charts(study) if topic != "estimates")
        ):
            if chart.name in (name, f"{name}_1"):
                return _finished(chart, study.simulated)
            names.append(chart.name)
    others = f"Choose from: {', '.join(names)}." if names else "It has no estimate to draw."
    raise ConfigError(f"This result has no figure `{name}`. {others}")


def plain_table(title: str, table: pl.DataFrame, simulated: bool) -> TextTable:
    """Any table as it stands, without its empty columns. Its notes go below it, and its sentences are left out."""
    notes = table["note"].drop_nulls().unique(maintain_order=True).to_list() if "note" in table.columns else []
    shown = [column.name for column in table if column.name not in _WORDY and column.count()]
    title += " (simulated data)" * simulated
    return TextTable.from_frame(title, table[shown], [f"In some or all rows: {note}." for note in notes])


def as_latex(table: TextTable, path: str | Path | None) -> str:
    text = table.latex()
    if path is not None:
        write_text(text, local_path(path))
    return text
