"""The figures and the report of a folder that holds `tables/`. They read nothing else, so they disclose no more."""

from pathlib import Path

from prodflow.report.figures.gallery import save_figures
from prodflow.report.html import write_report
from prodflow.report.results import Results


def write_figures_and_report(folder: str | Path, name: str, simulated: bool) -> None:
    results = Results(folder, name, simulated)
    save_figures(results)
    write_report(results)
