"""The text of a starter config."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import yaml

from prodflow.commands.proposals import Proposal
from prodflow.config.assume import Assume
from prodflow.config.columns import Columns
from prodflow.data.guess import Draft
from prodflow.data.origin import listing, own_columns

_USUAL_ROLES = ("firm", "year", "industry", "revenue", "capital", "labor", "wage_bill", "materials_cost", "investment")
_HINTS = {
    "compustat": [
        "# compustat:",
        "#   macro: FILE       # the GDP deflator and the user cost of capital, by year",
        "#   nber_ces: FILE    # industry deflators and wages, for labour and materials as separate inputs",
    ],
    "esee": ["# esee: {depreciation: 0.1, investment_prices: {path: FILE}}"],
    "census": ["# census: {concordance: FILE}", "# deflators: [{path: FILE, industry: code, prices: {output: ppi}}]"],
}
_WIDTH = 110


def starter_config(name: str, draft: Draft, proposals: Sequence[Proposal]) -> str:
    lines = [*_questions(draft), *_settings(draft), *_columns(draft), *_assume(draft), *_estimators(proposals)]
    head = ["# Guessed from the data: read every line before you trust a result.", "seed: 1", "datasets:"]
    return "\n".join([*head, f"  {_yaml(name)}:", *(f"    {line}" for line in lines)])


def _yaml(value: Any) -> str:
    """One line, quoted wherever YAML would take a name such as `no` or `2011` for something else."""
    text = yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, width=10**9, sort_keys=False)[1:-2]
    return text if text.isprintable() else json.dumps(value)


def _printable(text: str) -> str:
    """A line break in a label would end a comment, and let the rest pass for a setting."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _line(key: str, value: Any, comment: str | None) -> str:
    return f"{key}: {_yaml(value)}" + (f"    # {_printable(comment)}" if comment else "")


def _wrap(text: str, start: str) -> list[str]:
    lines = textwrap.wrap(_printable(text), _WIDTH, break_long_words=False, break_on_hyphens=False)
    return [start + line for line in lines]


def _questions(draft: Draft) -> Iterator[str]:
    if draft.questions:
        yield "questions:    # No run starts until each is answered below, or deleted."
    for key, question in draft.questions.items():
        yield f"  {key}: >-"
        yield from _wrap(question, "    ")
        for name in draft.candidates.get(key, ()):
            yield from _wrap(draft.describe(name), "  #   ")


def _settings(draft: Draft) -> Iterator[str]:
    for key, value in draft.settings.items():
        line = _line(key, value, draft.reasons.get(key))
        if key != "assume":
            yield from (
                [line] if len(line) <= _WIDTH else [*_wrap(draft.reasons.get(key, ""), "# "), _line(key, value, None)]
            )
    yield from _HINTS.get(draft.settings["layout"], [])
    if "output_type" in draft.questions:
        yield "# output_type: gross    # or value_added"
    if draft.derive:
        yield "derive:"
    yield from (f"  {_yaml(name)}: {_yaml(sql)}" for name, sql in draft.derive.items())


def _columns(draft: Draft) -> Iterator[str]:
    if draft.settings["layout"] != "generic":
        yield from [_line("columns", draft.columns, None)] if draft.columns else []
        return
    yield "columns:" if draft.columns else "# columns:"
    for role, field in Columns.model_fields.items():
        if role in draft.columns:
            yield "  " + _line(role, draft.columns[role], draft.reasons[role])
        elif role in _USUAL_ROLES:
            yield f"  # {role}: COLUMN    # {field.description}"
    if unused := [name for name in own_columns(draft.frame) if name not in draft.used]:
        yield from _wrap(f"Columns without a role: {listing(unused, 60)}", "  # ")
    for note in draft.notes:
        yield from _wrap(note, "# ")


def _assume(draft: Draft) -> Iterator[str]:
    given = draft.settings.get("assume") or {}
    yield "assume:    # What you take to be true of every industry. Tighter limits narrow the bounds."
    for name, field in Assume.model_fields.items():
        yield from _wrap(field.description or "", "  # ")
        default = list(field.default) if isinstance(field.default, tuple) else field.default
        yield "  " + _line(name, given.get(name, default), None)


def _estimators(proposals: Sequence[Proposal]) -> Iterator[str]:
    yield from ('# keep: "year >= 2000"', "# trim: 0.01", "estimators:")
    yield from (f"  {'' if p.chosen else '# '}{_line(p.method, p.options, p.reason)}" for p in proposals)
