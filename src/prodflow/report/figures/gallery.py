"""Finds every module of this package that has `charts(results)`, and saves what they draw as PDF and PNG."""

import json
import pkgutil
from collections.abc import Iterator
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from prodflow.files import atomic, safe_name, write_text
from prodflow.report import figures
from prodflow.report.figures.captions import CAPTIONS, Caption
from prodflow.report.figures.fonts import fonts
from prodflow.report.figures.style import Chart
from prodflow.report.results import Results

DPI = 200


def all_charts(results: Results) -> Iterator[tuple[str, Chart]]:
    """Each with its topic, the name of its module."""
    for module in pkgutil.iter_modules(figures.__path__):
        if charts := getattr(import_module(f"{figures.__name__}.{module.name}"), "charts", None):
            yield from ((module.name, chart) for chart in charts(results))


def save_figures(results: Results) -> None:
    """Into `figures/` of the results' folder, with their titles and captions in one more file."""
    folder, captions = results.folder / "figures", dict[str, Caption]()
    with fonts():
        for topic, chart in all_charts(results):
            stem = safe_name(chart.name)
            while stem.lower() in captions:  # some file systems ignore case
                stem += "_"
            save_chart(chart, folder / stem, results.simulated)
            captions[stem.lower()] = Caption(topic, chart.name, stem, chart.title, chart.caption)
    write_text(json.dumps(list(map(asdict, captions.values())), indent=1, ensure_ascii=False), folder / CAPTIONS)


def save_chart(chart: Chart, stem: Path, simulated: bool) -> None:
    figure, page = chart.figure, None
    if simulated:
        # On the figure itself, since figures travel without their captions; in a strip below it, to cover nothing.
        figure.text(0.99, 0, "Simulated data", ha="right", va="top", fontsize=7, color="0.35", in_layout=False)
        page = Bbox.from_extents(0, -0.14, *figure.get_size_inches())
    _lay_out(figure)
    with atomic(stem.with_suffix(".png")) as partial:
        figure.savefig(partial, dpi=DPI, bbox_inches=page)
    with atomic(stem.with_suffix(".pdf")) as partial:
        figure.savefig(partial, bbox_inches=page, metadata={"Title": chart.title, "CreationDate": None})


def _lay_out(figure: Figure) -> None:
    """Once, and for good. Left to itself, matplotlib measures every tick anew for each label, draw and format."""
    figure.set_dpi(DPI)
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
