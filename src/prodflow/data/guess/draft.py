"""A dataset's settings as they are being guessed, each with its reason, and what remains open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from prodflow.data.guess.headers import Reading


@dataclass
class Draft:
    frame: pl.DataFrame
    readings: Mapping[str, Reading]
    labels: Mapping[str, str]
    settings: dict[str, Any] = field(default_factory=dict)
    """All but `columns` and `derive`."""
    columns: dict[str, str | list[str]] = field(default_factory=dict)
    derive: dict[str, str] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    """By role or setting."""
    questions: dict[str, str] = field(default_factory=dict)
    """What a run must not start without, by the roles or settings that answer it: `output or revenue`."""
    notes: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)

    def as_settings(self) -> dict[str, Any]:
        return self.settings | ({"derive": self.derive} if self.derive else {}) | {"columns": self.columns}

    def named(self, *concepts: str) -> list[str]:
        """The free columns that are called so, the best first."""
        found = {name: own for name, own in self.readings.items() if own.concept in concepts and name not in self.used}
        return sorted(found, key=lambda name: (concepts.index(found[name].concept), found[name].rank))

    def assign(self, role: str, names: str | Sequence[str], reason: str) -> None:
        listed = [names] if isinstance(names, str) else list(names)
        self.columns[role], self.reasons[role] = listed[0] if len(listed) == 1 else listed, reason
        self.used.update(listed)

    def choose(self, setting: str, value: Any, reason: str) -> None:
        self.settings[setting], self.reasons[setting] = value, reason

    def ask(self, key: str, question: str) -> None:
        self.questions[key] = f"{self.questions[key]} {question}" if key in self.questions else question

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
    shown = [f"`{name}`" for name in names[:limit]]
    return " or ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
