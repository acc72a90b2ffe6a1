"""A first guess at a dataset's settings, from its columns' names, labels and values.

A wrong guess gives a wrong result without a sign, so whatever is doubtful becomes a question.

A role needs a known name or label, and values that agree with it. Firm and year must together tell the rows apart, and
a firm's output must persist. Most rows must lie in industries of 30 firms or more, or official codes are cut to two
digits. A symbol such as `k` must grow with output. Materials seldom exceed gross output, and have an elasticity above
0.3. A cost lies between 1% and 150% of revenue, and the least-squares elasticities sum to between 0.6 and 1.4. Columns
on another scale than the rest are converted under `derive`.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from prodflow.config.read import ReadOptions
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.formats.cells import UNSURE
from prodflow.data.formats.wide import looks_wide, without_year
from prodflow.data.guess.answers import Answers
from prodflow.data.guess.capital import propose_inventory
from prodflow.data.guess.checks import check_elasticities, check_over_time, check_units
from prodflow.data.guess.draft import Draft
from prodflow.data.guess.flags import guess_flags
from prodflow.data.guess.gaps import ask_for_the_rest
from prodflow.data.guess.headers import known_names, read_headers
from prodflow.data.guess.inputs import pick_inputs
from prodflow.data.guess.keys import ask_about_currencies, guess_keys
from prodflow.data.guess.measures import Measures
from prodflow.data.guess.output import pick_output, settle_output_type
from prodflow.data.guess.picker import Picker
from prodflow.data.guess.scale import put_on_one_scale
from prodflow.data.guess.shares import complete_shares, pick_materials_share
from prodflow.data.layouts import census, compustat, esee
from prodflow.data.origin import own_columns
from prodflow.data.parsing.names import fold, match
from prodflow.data.read import read_table, read_tables, variable_labels
from prodflow.errors import DataError

__all__ = ["Answers", "Draft", "draft_dataset", "draft_generic", "guess_generic", "guess_layout"]

_SAMPLE_ROWS = 2_000
_UNKNOWN_COLUMNS = 40


def draft_dataset(
    files: Sequence[Path], options: ReadOptions, layout: str | None = None, answers: Answers | None = None
) -> Draft:
    """The layout, and for the generic one everything else. The other layouts know their own columns."""
    answers, ledger = answers or Answers(), Ledger()
    sample = read_table(files[0], options, expected=_expected_names(), sample=_SAMPLE_ROWS, ledger=ledger)
    layout = layout or guess_layout(sample)
    if layout == "generic":
        draft = _draft_files(files, options, own_columns(sample), answers)
    else:
        lists = {role: [name for text in texts for name in text.split(",")] for role, texts in answers.roles.items()}
        draft = Draft(sample, {}, {}, replace(answers, roles=lists))
    draft.settings["layout"] = layout
    draft.notes += [f"{warning.removesuffix('.')}." for warning in ledger.warnings]
    return draft


def _draft_files(files: Sequence[Path], options: ReadOptions, names: list[str], answers: Answers) -> Draft:
    labels = variable_labels(files[0], options)
    given = [name for own in answers.roles.values() for name in own]
    stems = [*map(without_year, names), "year"]
    may_be_wide = looks_wide(names) and not options.wide
    # The user may name a variable without its year, which only the long table has.
    by_stem = may_be_wide and any(match(name, stems) and not match(name, names) for name in given)
    draft = None if by_stem else draft_generic(_read_whole(files, options, names, labels, answers), labels, answers)
    outputs = [str(draft.columns[role]) for role in ("output", "revenue") if role in draft.columns] if draft else []
    dated = [name for name in outputs if without_year(name) != name]
    if draft and (not may_be_wide or (outputs and not dated)):
        return draft
    labels = {without_year(name): without_year(label) for name, label in labels.items()}
    wide = options.model_copy(update={"wide": True})
    try:
        long = draft_generic(_read_whole(files, wide, stems, labels, answers), labels, answers)
    except DataError as error:
        if draft is None:
            raise
        if dated and not given:
            draft.ask("wide", f"The column names hold years, but the file cannot be read as a panel. {error}.")
        return draft
    if draft and "output or revenue" in long.questions and "year" in draft.columns:
        return draft
    long.choose("read", {"wide": True}, "the years are in the column names")
    return long


def _read_whole(
    files: Sequence[Path], options: ReadOptions, names: Sequence[str], labels: Mapping[str, str], answers: Answers
) -> pl.DataFrame:
    """Every row, since the first may all be of one year. Of very many columns, only the known and the first others."""
    known = {name: own for name, own in read_headers(names, labels).items() if own.concept != "other"}
    wanted = [*known, *[name for name in names if name not in known][:_UNKNOWN_COLUMNS]]
    said = json.dumps([answers.roles, answers.settings], ensure_ascii=False, default=str)
    narrowed = options.model_copy(update={"columns": (*options.columns, *wanted, said)})
    return read_tables(files, narrowed, expected=_expected_names(), narrow=True)


def _expected_names() -> list[str]:
    """Names that mark the header row in a file of any layout."""
    layouts = (compustat.LABELS.values(), *esee.NAMES.values(), *census.CODES.values(), *census.AMOUNTS.values())
    return [*known_names(), *(name for names in layouts for name in names)]


def guess_layout(frame: pl.DataFrame) -> str:
    names = {fold(name) for name in own_columns(frame)}
    items = {item for item, label in compustat.LABELS.items() if {item, fold(label)} & names}
    if {"gvkey", "sale"} <= items and items & {"cogs", "oibdp"}:
        return "compustat"
    if any(name.startswith("ventas") for name in names) and any(
        name.startswith(("coint", "ordinal")) for name in names
    ):
        return "esee"
    if "id_sec2d" in names or any(name.startswith("製造品出荷額") for name in names):
        return "census"
    return "generic"


def draft_generic(
    frame: pl.DataFrame, labels: Mapping[str, str] | None = None, answers: Answers | None = None
) -> Draft:
    """The settings for a table with one row for each firm and period. `labels` are its variable labels."""
    answers, labels = answers or Answers(), labels or {}
    frame = answers.applied_to(frame)
    answers = answers.spelt_as_in(frame)
    draft = Draft(frame, answers.readings(read_headers(own_columns(frame), labels)), labels, answers)
    guess_keys(draft)
    guess_flags(draft)
    pick = Picker(draft, Measures(draft))
    for step in (pick_output, pick_inputs, settle_output_type, pick_materials_share, ask_for_the_rest):
        step(pick)
    complete_shares(pick)
    propose_inventory(pick)
    # Where the decimal mark is open, cleaning says so, and the values mean nothing yet.
    if not any(
        frame[name].dtype == pl.String and frame[name].str.ends_with(UNSURE).any()
        for name in draft.used & set(frame.columns)
    ):
        for check in (check_units, check_over_time, check_elasticities):
            check(pick)
    for output in (pick.of("revenue") or pick.of("output"))[:1]:
        ask_about_currencies(draft, output)
    put_on_one_scale(pick)
    return draft


def guess_generic(frame: pl.DataFrame) -> dict[str, Any]:
    """The settings alone, without their reasons and the questions."""
    return draft_generic(frame).as_settings()
