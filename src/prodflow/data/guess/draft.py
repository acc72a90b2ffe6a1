"""A dataset's settings as they are being guessed, each with its reason, and what remains open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from prodflow.data.guess.answers import NAMED, Answers
from prodflow.data.guess.headers import Reading
from prodflow.data.origin import joined

_SHOWN = 8


@dataclass
class Draft:
    frame: pl.DataFrame
    readings: Mapping[str, Reading]
    labels: Mapping[str, str]
    answers: Answers = field(default_factory=Answers)
    settings: dict[str, Any] = field(default_factory=dict)
    """All but `columns` and `derive`."""
    columns: dict[str, str | list[str]] = field(default_factory=dict)
    derive: dict[str, str] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    """By role or setting."""
    questions: dict[str, str] = field(default_factory=dict)
    """What a run must not start without, by the roles or settings that answer it: `output or revenue`."""
    candidates: dict[str, list[str]] = field(default_factory=dict)
    """The columns that might answer a question."""
    notes: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.settings |= {key: value for key, value in self.answers.settings.items() if key != "derive"}
        self.reasons |= dict.fromkeys(self.settings, "you set it")
        self.derive |= self.answers.settings.get("derive", {})
        for role, names in self.answers.roles.items():
            if names:
                self.assign(role, names, NAMED)

    def as_settings(self) -> dict[str, Any]:
        return self.settings | ({"derive": self.derive} if self.derive else {}) | {"columns": self.columns}

    def named(self, *concepts: str) -> list[str]:
        """The free columns that are called so, the best first."""
        concepts = tuple(concept for concept in concepts if not self.answers.rules_out(concept))
        found = {name: own for name, own in self.readings.items() if own.concept in concepts and name not in self.used}
        return sorted(found, key=lambda name: (concepts.index(found[name].concept), found[name].rank))

    def assign(self, role: str, names: str | Sequence[str], reason: str) -> None:
        listed = [names] if isinstance(names, str) else list(names)
        self.columns[role], self.reasons[role] = listed[0] if len(listed) == 1 else listed, reason
        self.used.update(listed)

    def choose(self, setting: str, value: Any, reason: str) -> None:
        if setting not in self.answers.settings:
            self.settings[setting], self.reasons[setting] = value, reason

    def ask(self, key: str, question: str, candidates: Sequence[str] | None = None) -> None:
        if self.answers.settle(key):
            return
        self.questions[key] = f"{self.questions[key]} {question}" if key in self.questions else question
        if candidates is not None:
            self.candidates[key] = list(candidates[:_SHOWN])

    def describe(self, name: str) -> str:
        """A column with its label and a few of its values."""
        values = self.frame[name].drop_nulls()
        some = values.gather_every(max(len(values) // 3, 1)).head(3)
        shown = ", ".join(f"{value:.6g}" if isinstance(value, float) else str(value)[:20] for value in some)
        label = " ".join(self.labels.get(name, "").split())
        return f'{name}, "{label}": {shown}' if label else f"{name}: {shown}"

    def derived(self, stem: str, sql: str) -> str:
        """The name of a new column."""
        taken = {name.casefold() for name in (*self.frame.columns, *self.derive)}
        while stem.casefold() in taken:
            stem += "_"
        self.derive[stem] = sql
        return stem


def quoted(name: str) -> str:
    """A column's name in SQL."""
    return '"' + name.replace('"', '""') + '"'


def either(names: Sequence[str], limit: int = 6) -> str:
    return joined([f"`{name}`" for name in names[:limit]], "or")
