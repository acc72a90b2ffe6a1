"""The page of a result and of an event. Their tables and sentences are the report's."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import polars as pl

from prodflow.analysis.events.motion import motion_terms
from prodflow.api.pages import Block, Page, Remark
from prodflow.api.study import StudyResults
from prodflow.data.origin import counted
from prodflow.estimation.findings import SCALE
from prodflow.report import verdicts
from prodflow.report.answer import Answer
from prodflow.report.conclusions import of_event
from prodflow.report.estimates import FEW_INDUSTRIES, estimators_in, returns_to_scale
from prodflow.report.headlines import disagreement
from prodflow.report.html.estimates import markup_notes, overview, side_by_side
from prodflow.report.html.events import event_sections
from prodflow.report.html.learning import learning
from prodflow.report.html.opening import MOST_INDUSTRIES, Opening
from prodflow.report.marks import NO_FIT, Footnotes
from prodflow.report.tables import Cell, Table, interval, number

MOST_LINES = 40
LINES_UNFOLDED = 8
_MARKUPS = "Markups (geometric means, by the input that they come from)"
_OVER_BOUNDS = "Over all technologies that the assumptions leave open, in logs"
_INTERVALS = {
    "wald": None,
    "spans solutions": "covers all solutions that the data do not reject",
    "spans means": "covers both the arithmetic and the geometric mean of the shares",
    **dict.fromkeys(("s_set", "Anderson-Rubin"), "stays valid with weak instruments"),
}


def result_page(study: StudyResults, whole: bool = False) -> Page:
    """Of a bounded length, unless it is to be `whole`: with every industry and finding."""
    answer = Answer(study)
    industries, fits = answer.industries, answer.fits
    each = whole or len(industries) <= FEW_INDUSTRIES
    if fits.height == 1:
        title, lead, blocks = _one_fit(study, answer)
    else:
        title = counted(len(answer.estimators), "estimator") + _where(industries)
        title = title if study.name == "data" else f"{study.name}: {title}"
        lead, blocks = answer.headline if fits.height else "", []
        if opening := Opening(study, None if whole else MOST_INDUSTRIES):
            lead, blocks = opening.lead, [Block("", opening.table, [Remark(" ".join(opening.sentences)), Remark(lead)])]
        blocks += list(_each_industry(answer) if each else _across(answer))
    blocks.append(Block(lines=list(map(Remark, markup_notes(study.table("markups"))))))
    blocks += _motion(study, whole=each)
    if rejection := disagreement(study):
        blocks.append(
            Block("Labour and materials disagree", lines=[Remark(rejection, cure="See `.markup_agreement`.")])
        )
    if whole or (each and answer.findings.height <= MOST_LINES):
        blocks += _finding_blocks(_of_fits(answer))
    else:
        blocks += _causes(answer)
    warnings = [Remark(row["message"]) for row in study.table("data/warnings").to_dicts()]
    dropped = study.table("sample").filter(pl.col("rows_dropped") > 0)
    warnings += [
        Remark(f"Cleaning dropped {counted(n, 'row')}: {step}.") for step, n in dropped["step", "rows_dropped"].rows()
    ]
    most = None if whole else MOST_LINES
    blocks.append(Block(_OVER_BOUNDS, lines=list(map(Remark, answer.effect_sentences()))[:most]))
    blocks.append(
        Block("About the data of all industries" if study.is_part else "About the data", lines=warnings[:most])
    )
    return Page(study.titled(title), lead, blocks)


def _motion(study: StudyResults, terms: list[str] | None = None, whole: bool = False) -> list[Block]:
    if (tables := learning(study, terms)) is None:
        return []
    detailed = tables.by_industry if whole and tables.pooled else None
    return [Block("What moves productivity", detailed or tables.overall)]


def _where(industries: list[str]) -> str:
    if len(industries) != 1:
        return f" in {len(industries):,} industries"
    return "" if industries == ["all"] else f" in industry {industries[0]}"


def _one_fit(study: StudyResults, answer: Answer) -> tuple[str, str, list[Block]]:
    fit = answer.fits.row(0, named=True)
    title = f"{fit['estimator']}{_where(answer.industries)}: {fit['state']}"
    method = study.table("estimators")["title"][0]
    if fit["state"] in NO_FIT.values():
        return title, f"{method}.", []
    lead = f"{method}, on {fit['n_obs']:,} rows of {fit['n_firms']:,} firms."
    if answer.elasticities["is_range"].any():
        blocks = [Block("Output elasticities", _ranges(answer.elasticities, "Input"))]
        blocks.append(Block("Markups (geometric means)", _ranges(answer.markups, "From")))
    else:
        blocks = _points(study)
    if answer.markups.is_empty():
        reasons = study.table("diagnostics").filter(name="no_markups")["message"]
        blocks[1] = Block("Markups", lines=[Remark(f"There are none, since {reason}.") for reason in reasons])
    return title, lead, blocks


def _ranges(table: pl.DataFrame, label: str) -> Table:
    notes = Footnotes()
    rows: list[list[Cell | str]] = [
        [
            row["input"],
            Cell(interval(row["ci_low"], row["ci_high"]), marks=notes.marks(row["note"]), verdict=row["verdict"]),
            number(row["estimate"]),
        ]
        for row in table.to_dicts()
    ]
    return Table([label, "95% range", "Centre"], rows, notes=notes.notes())


def _points(study: StudyResults) -> list[Block]:
    elasticities = study.table("elasticities")
    rows = pl.concat(
        [elasticities, returns_to_scale(elasticities, study.table("coefficients"))], how="diagonal_relaxed"
    )
    kinds, notes = Footnotes(), Footnotes()
    of_inputs: list[list[Cell | str]] = [
        [
            row["input"].replace(SCALE, "returns to scale"),
            Cell(number(row["estimate"]), verdict=row["verdict"]),
            number(row["std_error"]),
            Cell(
                interval(row["ci_low"], row["ci_high"]),
                marks=kinds.marks(_INTERVALS.get(row["interval"], row["interval"])),
            ),
        ]
        for row in rows.to_dicts()
    ]
    of_markups: list[list[Cell | str]] = [
        [
            row["input"],
            Cell(number(_level(row["mean_log"])), marks=notes.marks(row["note"]), verdict=row["verdict"]),
            interval(_level(row["ci_low"]), _level(row["ci_high"])),
            number(row["median"]),
        ]
        for row in study.table("markups").drop_nulls("median").to_dicts()
    ]
    errors = ["Means over firm-years. Errors are clustered by firm.", *kinds.notes()]
    return [
        Block(
            "Output elasticities", Table(["Input", "Estimate", "Std. error", "95% interval"], of_inputs, notes=errors)
        ),
        Block("Markups", Table(["From", "Geometric mean", "95% interval", "Median"], of_markups, notes=notes.notes())),
    ]


def _level(log: float | None) -> float | None:
    return None if log is None else math.inf if log > 700 else math.exp(log)


def _each_industry(answer: Answer) -> Iterator[Block]:
    parts = [table.partition_by("industry", as_dict=True) for table in (answer.elasticities, answer.markups)]
    for (industry,), fits in answer.fits.partition_by("industry", as_dict=True).items():
        absent = {label: state for label, state in fits["estimator", "state"].rows() if state in NO_FIT.values()}
        place = f", industry {industry}" if len(answer.industries) > 1 else ""
        if (industry,) not in parts[0]:
            states = [f"{label} {state}" for label, state in fits["estimator", "state"].rows()]
            yield Block(f"No estimate{place}", lines=[Remark(f"{'; '.join(states)}.")])
        for title, part in zip(("Output elasticities", "Markups (geometric means)"), parts, strict=True):
            if (industry,) in part:
                table = side_by_side(part[industry,].to_dicts(), answer.estimators, absent)
                yield Block(f"{title}{place}, with 95% intervals", table)


def _across(answer: Answer) -> Iterator[Block]:
    states = list(verdicts.tally(answer.fits["state"]))
    counts = [[label, *(number(answer.states(label).get(s, 0)) for s in states)] for label in answer.estimators]
    yield Block("Industries by verdict", Table(["Estimator", *states], counts))
    for title, table in (("Output elasticities", answer.elasticities), (_MARKUPS, answer.markups)):
        if table.height:
            yield Block(title, overview(table, estimators_in(table, answer.results)))


def _of_fits(answer: Answer) -> list[Remark]:
    fit = [(pl.col("estimator"), answer.estimators), (pl.format("industry {}", "industry"), answer.industries)]
    subject = [name for name, known in fit if len(known) > 1]
    return _lines(answer.findings, pl.concat_str(subject, separator=", ") if subject else pl.lit(""))


def _lines(found: pl.DataFrame, subject: pl.Expr) -> list[Remark]:
    """The gravest first."""
    rows = found.with_columns(subject=subject).sort(verdicts.GRAVEST_FIRST, maintain_order=True)
    return [
        Remark(row["message"] or "", NO_FIT.get(row["code"], row["severity"]), row["subject"] or "", row["cure"] or "")
        for row in rows.to_dicts()
    ]


def _merged(lines: Iterable[Remark]) -> list[Remark]:
    """What is said of several subjects in the same words is said once."""
    subjects: dict[Remark, list[str]] = {}
    for line in lines:
        subjects.setdefault(replace(line, subject=""), []).append(line.subject)
    return [replace(line, subject="; ".join(filter(None, own))) for line, own in subjects.items()]


def _finding_blocks(lines: list[Remark]) -> list[Block]:
    """Doubts are always in view, and notes only if there are few lines in all."""
    if len(lines) <= LINES_UNFOLDED:
        return [Block("Findings", lines=lines)]
    notes = [line for line in lines if line.tag == "note"]
    return [
        Block("Findings", lines=[line for line in lines if line.tag != "note"]),
        Block(f"Notes, which change no verdict ({len(notes):,})", lines=notes, folded=True),
    ]


def _causes(answer: Answer) -> list[Block]:
    count = counted(answer.findings.height, "finding")
    more = (
        f"There are {count} in all. `.summary()` prints each one, and "
        f"`.select(industry={answer.industries[0]!r}, estimator={answer.estimators[0]!r})` shows one fit."
    )
    groups = {
        "Assumptions that fail in these data": answer.rejected,
        "What the data could not test": answer.untested,
        "Other doubts": answer.problems + answer.about_markups + answer.not_run,
        "Details": [more],
    }
    return [Block(heading, lines=list(map(Remark, sentences))) for heading, sentences in groups.items()]


def event_page(study: StudyResults, name: str) -> Page:
    subject = pl.concat_str("outcome", verdicts.EFFECT_BY, separator=", ", ignore_nulls=True)
    lines = _merged(_lines(verdicts.findings(study, "did_findings"), subject))
    skipped = study.table("did_diagnostics").filter(
        pl.col("name").is_in(["skipped", "failed"]), pl.col("outcome").is_null()
    )
    lines += [Remark(f"{message}.", "not run") for message in skipped["message"]]
    if len(lines) > MOST_LINES:
        lines[MOST_LINES:] = [Remark(f"{len(lines) - MOST_LINES:,} more are in `.findings`.")]
    blocks = []
    for section in event_sections(study):
        blocks += [Block("Effects", section.effects), Block("Checks and sizes", section.checks)]
        blocks.append(Block("Differences between estimators", section.differences))
    blocks += _motion(study, motion_terms(name))
    blocks.append(Block(_OVER_BOUNDS, lines=[Remark(each.sentence) for each in of_event(study, name).values()]))
    title = "An event" if name == "event" else f"Event: {name}"
    return Page(study.titled(title), "", [*blocks, *_finding_blocks(lines)])
