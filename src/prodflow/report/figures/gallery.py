"""Finds every module of this package that has `charts(results)`, and saves what they draw as PDF and PNG."""

import io
import json
import pkgutil
from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from functools import partial
from importlib import import_module
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from prodflow.files import atomic, safe_name, write_text
from prodflow.report import figures
from prodflow.report.figures.cache import Cache
from prodflow.report.figures.captions import CAPTIONS, Caption
from prodflow.report.figures.fonts import fonts
from prodflow.report.figures.style import Chart
from prodflow.report.results import Results

DPI = 200


def _topics() -> dict[str, Callable[[Results], Iterable[Chart]]]:
    """By the name of their module."""
    names = (module.name for module in pkgutil.iter_modules(figures.__path__))
    modules = {name: import_module(f"{figures.__name__}.{name}") for name in names}
    return {name: module.charts for name, module in modules.items() if hasattr(module, "charts")}


def all_charts(results: Results) -> Iterator[tuple[str, Chart]]:
    return ((topic, chart) for topic, charts in _topics().items() for chart in charts(results))


def save_figures(results: Results, cache: Cache | None = None) -> None:
    """Into `figures/` of the results' folder, with their titles and captions in one more file."""
    folder, captions = results.folder / "figures", dict[str, Caption]()
    for topic, (name, title, caption, *pictures) in draw(results, cache):
        stem = safe_name(name)
        while stem.lower() in captions:  # some file systems ignore case
            stem += "_"
        _write(pictures, folder / stem)
        captions[stem.lower()] = Caption(topic, name, stem, title, caption)
    write_text(json.dumps(list(map(asdict, captions.values())), indent=1, ensure_ascii=False), folder / CAPTIONS)


def draw(results: Results, cache: Cache | None, wanted: Callable[[str], bool] = bool) -> list[tuple[str, list[str]]]:
    """Each figure's topic, with its name, title and caption and its pictures as text."""

    def anew(charts: Callable[[Results], Iterable[Chart]], source: Results) -> list[list[str]]:
        with fonts():
            return [[own.name, own.title, own.caption, *_pictures(own, results.simulated)] for own in charts(source)]

    drawn = []
    for topic, charts in _topics().items():
        if wanted(topic):
            made = cache.get(topic, results, partial(anew, charts)) if cache else anew(charts, results)
            drawn += [(topic, own) for own in made]
    return drawn


def save_chart(chart: Chart, stem: Path, simulated: bool) -> None:
    _write(_pictures(chart, simulated), stem)


def _write(pictures: list[str], stem: Path) -> None:
    for ending, picture in zip((".png", ".pdf"), pictures, strict=True):
        with atomic(stem.with_suffix(ending)) as path:
            path.write_bytes(b64decode(picture))


def _pictures(chart: Chart, simulated: bool) -> list[str]:
    figure, page, png, pdf = chart.figure, None, io.BytesIO(), io.BytesIO()
    if simulated:
        # On the figure itself, since figures travel without their captions; in a strip below it, to cover nothing.
        figure.text(0.99, 0, "Simulated data", ha="right", va="top", fontsize=7, color="0.35", in_layout=False)
        page = Bbox.from_extents(0, -0.14, *figure.get_size_inches())
    _lay_out(figure)
    figure.savefig(png, format="png", dpi=DPI, bbox_inches=page)
    figure.savefig(pdf, format="pdf", bbox_inches=page, metadata={"Title": chart.title, "CreationDate": None})
    return [b64encode(picture.getvalue()).decode() for picture in (png, pdf)]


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
