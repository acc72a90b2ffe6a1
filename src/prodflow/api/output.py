"""Figures and LaTeX of a result."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from prodflow.api.study import StudyResults
from prodflow.config.base import local_path
from prodflow.errors import ConfigError
from prodflow.files import write_text
from prodflow.report.marks import LEGEND, MARKS
from prodflow.report.schemas import PRIVATE_COLUMNS
from prodflow.report.tables import Table
from prodflow.report.typeset import cell, latex

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from prodflow.report.figures.style import Chart

_LEFT_OUT = ("message", "note", "cure", "status", "scope", "share_doubtful", "share_unusable", *PRIVATE_COLUMNS)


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


def all_figures(study: StudyResults) -> "dict[str, Figure]":
    from prodflow.report.figures.gallery import all_charts

    with _drawing():
        return {chart.name: _finished(chart, study.simulated) for _, chart in all_charts(study)}


def one_figure(study: StudyResults, name: str) -> "Figure":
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


def plain_table(title: str, table: pl.DataFrame) -> Table:
    """Any table, made narrow enough for a page: what all its rows share goes below it, and its sentences are left out.

    An estimate shares one cell with its verdict and its standard error, or else its interval.
    """
    notes = table["note"].drop_nulls().unique(maintain_order=True).to_list() if "note" in table.columns else []
    notes = [f"In some or all rows: {note}." for note in notes]
    table = table[[column.name for column in table if column.name not in _LEFT_OUT and column.count()]]
    labels = [c.name for c in table if (c.dtype == pl.String or c.name == "year") and c.name != "verdict"]
    shared = [name for name in labels if table.height > 1 and table[name].n_unique() == 1]
    notes.insert(0, " ".join(f"{name.replace('_', ' ').capitalize()}: {table[name][0]}." for name in shared))
    shown = table.select(pl.col(name).cast(pl.String) for name in labels if name not in shared)
    if "estimate" in table.columns and {"ci_low", "std_error"} & set(table.columns):
        # The error of a ratio is that of its log, which beside the ratio would mislead.
        errors = "std_error" in table.columns and "ratio" not in table.columns
        numbers = pl.DataFrame({"estimate": [_with_uncertainty(row, errors) for row in table.to_dicts()]})
        notes += ["Standard errors are in parentheses." if errors else "Brackets hold 95% intervals.", LEGEND]
    else:
        numbers = table.drop(labels)
    rows = [[cell(value) for value in row] for row in pl.DataFrame([*shown, *numbers]).rows()]
    header = [name.replace("_", " ") for name in (*shown.columns, *numbers.columns)]
    return Table(header, rows, shown.width, notes=list(filter(None, notes)), title=title)


def _with_uncertainty(row: dict[str, Any], errors: bool) -> str:
    value = "" if row["estimate"] is None else cell(row["estimate"]) + MARKS.get(row.get("verdict"), "")
    if row["std_error" if errors else "ci_low"] is None:
        return value
    return (
        f"{value} ({cell(row['std_error'])})" if errors else f"{value} [{cell(row['ci_low'])}, {cell(row['ci_high'])}]"
    )


def as_latex(table: Table, path: str | Path | None) -> str:
    text = latex(table)
    if path is not None:
        write_text(text, local_path(path))
    return text
