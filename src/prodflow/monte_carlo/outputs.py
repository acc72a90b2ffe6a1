"""A finished study as files: csv, Markdown and figures."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from prodflow.files import safe_name, write_csv, write_text
from prodflow.monte_carlo.study import Outcome, Study
from prodflow.monte_carlo.summary import summarize
from prodflow.report.figures.gallery import save_chart
from prodflow.report.tables import Table
from prodflow.report.typeset import cell, markdown

GLOSSARY = (
    "bias_error is the simulation error of the bias; sd is the estimates' standard deviation; std_error is the median "
    "reported error; coverage is the share of 95% intervals that hold the truth; failed counts samples with no point."
)


def write_study(study: Study, cells: Sequence[Path], folder: Path, seed: int) -> None:
    """From the cells' files of draws."""
    outcome = summarize(study, pl.concat([pl.read_parquet(path, glob=False) for path in cells], how="vertical_relaxed"))
    write_csv(outcome.draws, folder / "draws.csv")
    write_csv(outcome.summary, folder / "summary.csv")
    for name in ("tables", "figures"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    provenance = f"Simulated data: {outcome.summary['replications'].max()!s} replications a cell, seed {seed}."
    page = [f"# {study.title}", study.description, provenance, *_tables(study, outcome, folder)]
    write_text("\n\n".join(map(str.strip, [*page, *_figures(study, outcome, folder)])) + "\n", folder / "summary.md")


def _tables(study: Study, outcome: Outcome, folder: Path) -> list[str]:
    if study.tables is None:
        filled = outcome.summary.select(column.name for column in outcome.summary if column.null_count() < len(column))
        return [_markdown("Summary", filled, GLOSSARY)]
    sections = []
    for name, frame in study.tables(outcome).items():
        write_csv(frame, folder / "tables" / f"{safe_name(name)}.csv")
        sections.append(_markdown(name.replace("_", " ").capitalize(), frame))
    return sections


def _figures(study: Study, outcome: Outcome, folder: Path) -> list[str]:
    sections = []
    for chart in study.charts(outcome) if study.charts else ():
        name = safe_name(chart.name)
        save_chart(chart, folder / "figures" / name, simulated=True)
        sections.append(f"## {chart.title}\n\n![{chart.title}](figures/{name}.png)\n\n{chart.caption}")
    return sections


def _markdown(title: str, frame: pl.DataFrame, *notes: str) -> str:
    labels = next((i for i, dtype in enumerate(frame.dtypes) if dtype != pl.String), frame.width)
    rows = [[cell(value, digits=4) for value in row] for row in frame.rows()]
    return markdown(Table(frame.columns, rows, labels, notes=notes, title=title))
