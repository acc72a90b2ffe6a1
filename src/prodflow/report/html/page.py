"""Puts the sections together and renders them. All text passes through Jinja's escaping."""

import base64
from pathlib import Path
from typing import Any

from prodflow.estimation.findings import VERDICTS
from prodflow.files import write_text
from prodflow.report.answer import Answer
from prodflow.report.estimates import FEW_INDUSTRIES, estimators_in
from prodflow.report.figures.captions import Caption, read_captions
from prodflow.report.html import analyses, details, estimates, grid
from prodflow.report.html.causes import by_cause
from prodflow.report.html.events import event_sections
from prodflow.report.html.learning import learning
from prodflow.report.html.opening import Opening
from prodflow.report.results import Results
from prodflow.report.tables import Table, number
from prodflow.report.templating import html_environment
from prodflow.report.verdicts import tally

DATA_ROWS_SHOWN = 40


def write_report(results: Results) -> None:
    """`report.html` in the results' folder, from its tables and its saved figures."""

    def image(caption: Caption) -> str:
        png = (results.folder / "figures" / f"{caption.file}.png").read_bytes()
        return "data:image/png;base64," + base64.b64encode(png).decode()

    environment = html_environment(Path(__file__).parent / "templates")
    environment.filters |= {"number": number, "image": image}
    write_text(environment.get_template("report.html").render(_contents(results)), results.folder / "report.html")


def _contents(results: Results) -> dict[str, Any]:
    answer = Answer(results)
    elasticities, markups, industries = answer.elasticities, answer.markups, details.industries(answer)
    causes, untested = by_cause(answer)
    few = len(industries) <= FEW_INDUSTRIES
    gaps, sample, tables = estimates.gaps(elasticities, markups), results.table("sample"), results.folder / "tables"
    distribution = results.table("markup_distribution")
    return {
        "name": results.name,
        "simulated": results.simulated,
        "rows_left": sample["rows_left"].to_list() if sample.height else [],
        "answer": answer,
        "grid": grid.squares(answer),
        "most_columns": grid.MOST_COLUMNS,
        "long_names": any(len(name) > 3 for name in answer.industries),
        "other_states": [state for state in tally(answer.fits["state"]) if state not in VERDICTS],
        "main_doubts": grid.main_doubts(answer),
        "opening": Opening(results),
        "few": few,
        "overviews": {
            topic: None if few or table.is_empty() else estimates.overview(table, estimators_in(table, results))
            for topic, table in (("elasticities", elasticities), ("markups", markups))
        },
        "has": {"elasticities": elasticities.height > 0, "markups": markups.height > 0},
        "markup_notes": estimates.markup_notes(results.table("markups")),
        "markup_spread": estimates.markup_spread(distribution) if len(industries) > 1 and distribution.height else None,
        "disagreement": None if few else estimates.disagreement(gaps),
        "largest_gaps": estimates.largest_gaps(gaps),
        "market_power": analyses.market_power(results),
        "productivity": analyses.productivity(results),
        "learning": learning(results),
        "premia": analyses.premia(results),
        "events": event_sections(results),
        "causes": causes,
        "untested": untested,
        "data_warnings": [row["message"] for row in results.table("data/warnings").to_dicts()],
        "industries": industries,
        "sample": Table.from_frame(sample),
        "data_tables": {
            path.stem: Table.from_frame(results.table(f"data/{path.stem}"), DATA_ROWS_SHOWN)
            for path in sorted(tables.glob("data/[!.]*.csv"))
            if path.stem not in ("warnings", "sample")
        },
        "diagnostics": details.diagnostics_by_estimator(results),
        "tables": details.tables(results),
        "methods": details.methods(results),
        "figures": _placed(read_captions(results.folder / "figures")),
    }


def _placed(captions: list[Caption]) -> dict[str, list[Caption]]:
    """The figures by the section that shows them."""
    sections = ("markups", "events", "market_power", "productivity", "premia")
    places: dict[str, list[Caption]] = {name: [] for name in (*sections, "elasticities", "industries", "more")}
    for caption in captions:
        place = caption.topic if caption.topic in sections else "more"
        if caption.topic == "estimates":
            place = "industries" if "_by_industry" in caption.name else caption.name.split("_")[0]
        places[place].append(caption)
    return places
