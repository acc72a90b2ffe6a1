"""The lines that close a run: the answer with which each report opens, and where to look."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from prodflow.report.answer import Answer
from prodflow.report.headlines import disagreement
from prodflow.report.html.opening import Opening
from prodflow.report.results import Results

WIDTH = 110
DATA_LINES = 3


def closing_summary(folders: Mapping[str, Path]) -> str:
    answers, reports = [Answer(Results(folder, name)) for name, folder in folders.items()], []
    for folder in folders.values():
        report = folder / "report.html"
        if tables := [table.stat().st_mtime for table in folder.glob("tables/*.csv")]:
            current = report.exists() and report.stat().st_mtime >= max(tables)
            reports.append(f"Report: {report}" if current else f"Tables: {folder / 'tables'}")
    answers.sort(key=lambda answer: not answer.nothing_ran)
    return "\n".join([*(line for answer in answers for line in _dataset(answer)), "", *reports])


def without_estimates(folders: Mapping[str, Path]) -> list[str]:
    """The datasets that have fits, of which none gave a number."""
    tables = {name: Results(folder, name).table("elasticities") for name, folder in folders.items()}
    return [name for name, table in tables.items() if table.height and not table["estimate"].count()]


def _dataset(answer: Answer) -> Iterator[str]:
    results = answer.results
    sample = results.table("sample")
    if sample.is_empty():
        return
    name = results.name + (" (simulated data)" if "data" in results.table("elasticities").columns else "")
    size = f"{sample['rows_left'][-1]:,} rows after cleaning"
    yield ""
    if answer.nothing_ran:
        yield f"{name}: {answer.headline}"
        yield from _wrapped([*answer.not_run, f"There are {size}."])
    else:
        yield f"{name}: {size}"
        yield from _fits(answer)
    yield from _wrapped(answer.effect_sentences())
    about_data = [row["message"] for row in results.table("data/warnings").to_dicts()]
    more = [f"{len(about_data) - DATA_LINES} more in tables/data/warnings.csv."] if len(about_data) > DATA_LINES else []
    yield from _section("About the data:", about_data[:DATA_LINES] + more)


def _fits(answer: Answer) -> Iterator[str]:
    if not answer.estimators:
        return
    if opening := Opening(answer.results):
        yield from _wrapped([opening.lead])
        yield from (f"    {line}" for line in opening.table.lines(WIDTH - 4))
        yield from _wrapped([" ".join(opening.sentences)])
    yield from _wrapped([answer.headline, *answer.not_run, *filter(None, [disagreement(answer.results)])])


def _section(title: str, sentences: list[str]) -> Iterator[str]:
    if sentences:
        yield f"  {title}"
        yield from _wrapped(sentences, "    ")


def _wrapped(sentences: Iterable[str], indent: str = "  ") -> Iterator[str]:
    wrapper = textwrap.TextWrapper(WIDTH, indent, indent + "  ", break_long_words=False, break_on_hyphens=False)
    for sentence in sentences:
        yield from wrapper.wrap(sentence)
