"""The few lines that close a run: what ran, what warned or failed, and where to look."""

import textwrap
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from prodflow.report.results import Results

STATUSES = ("ok", "warning", "skipped", "failed")
WIDTH = 110
DATA_LINES = 3


def closing_summary(folders: Mapping[str, Path]) -> str:
    lines, reports = [], []
    for name, folder in folders.items():
        results, report = Results(folder, name), folder / "report.html"
        lines += [*_dataset_lines(results), *_event_lines(results)]
        if tables := [table.stat().st_mtime for table in folder.glob("tables/*.csv")]:
            current = report.exists() and report.stat().st_mtime >= max(tables)
            reports.append(f"Report: {report}" if current else f"Tables: {folder / 'tables'}")
    return "\n".join([*lines, "", *reports])


def _dataset_lines(results: Results) -> list[str]:
    sample, elasticities = results.table("sample"), results.table("elasticities")
    if sample.is_empty():
        return []
    simulated = " (simulated data)" * ("data" in elasticities.columns)
    lines = ["", f"{results.name}{simulated}: {sample['rows_left'][-1]:,} rows after cleaning"]
    about_data = [_short(f"  data: {row['message']}") for row in results.table("data/warnings").to_dicts()]
    lines += about_data[:DATA_LINES]
    if len(about_data) > DATA_LINES:
        lines.append(f"  data: and {len(about_data) - DATA_LINES} more, in tables/data/warnings.csv")
    if elasticities.is_empty():
        return lines
    fits = elasticities.unique(["industry", "estimator"], keep="first", maintain_order=True)
    width = max(map(len, fits["estimator"]))
    for (label,), own in fits.partition_by("estimator", as_dict=True).items():
        counts = Counter(own["status"])
        lines.append(f"  {label:<{width}}  " + ", ".join(f"{counts[s]} {s}" for s in STATUSES if counts[s]))
        worst = max(own.to_dicts(), key=lambda row: STATUSES.index(row["status"]))
        if worst["status"] != "ok":
            lines.append(_short(f"  {'':<{width}}    industry {worst['industry']}: {worst['message']}"))
    return lines


def _event_lines(results: Results) -> list[str]:
    """Each event's first pooled effect."""
    pooled = [row for row in results.table("did").to_dicts() if row["term"] == "post"]
    lines = []
    for row in {row["event"]: row for row in reversed(pooled)}.values():
        effect = "no estimate" if row["estimate"] is None else f"{row['estimate']:+.3f}"
        lines.append(f"  event {row['event']}, {row['outcome']}: {effect}")
        lines += [_short(f"    {row['message']}")] if row["message"] else []
    return lines


def _short(line: str) -> str:
    return textwrap.wrap(line, WIDTH, max_lines=1, placeholder=" ...")[0]
