"""What the user has said about a file. It overrules every guess, and the rest is guessed anew around it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from prodflow.data.guess.headers import Reading
from prodflow.data.guess.vocabulary import GROSS, MATERIALS
from prodflow.data.parsing.columns import find_column, require_column
from prodflow.data.parsing.expressions import condition, evaluate
from prodflow.errors import DataError

NAMED = "you named it"
_OUTPUTS = ("value_added", *GROSS)
_MATERIALS = (*MATERIALS, "materials_cost", "cogs", "other_input", "other_input_cost")
_RIVALS = {"labor": ("labor", "labor_kind"), "output": _OUTPUTS, "revenue": _OUTPUTS}
_RIVALS |= {"materials": _MATERIALS, "materials_cost": _MATERIALS}


@dataclass
class Answers:
    roles: dict[str, list[str]] = field(default_factory=dict)
    """No columns for a role that is to stay empty."""
    settings: dict[str, Any] = field(default_factory=dict)
    accepted: set[str] = field(default_factory=set)
    """The questions whose guess was right."""

    def settle(self, question: str) -> bool:
        keys = ["scale"] if question == "logs" else question.split(" or ")
        keys += ["perpetual_inventory"] if question == "capital" else []
        return question in self.accepted or any(key in self.roles or key in self.settings for key in keys)

    def rules_out(self, concept: str) -> bool:
        """Whether other columns of such a name are no longer needed."""
        return any(concept in _RIVALS.get(role, (role,)) for role in self.roles)

    def applied_to(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The table after `derive` and `keep`."""
        for name, sql in self.settings.get("derive", {}).items():
            values = evaluate(frame, str(sql), f"derive.{name}").alias(name)
            frame = frame.drop(find_column(frame, name) or []).with_columns(values)
        if "keep" in self.settings:
            with suppress(DataError):  # it may use a role's name, which only cleaning knows
                kept = frame.filter(condition(frame, self.settings["keep"], "keep"))
                frame = kept if kept.height else frame
        return frame

    def spelt_as_in(self, frame: pl.DataFrame) -> "Answers":
        """A comma separates several columns, unless the name has one."""
        roles = {}
        for role, texts in self.roles.items():
            names = [name for text in texts for name in ([text] if find_column(frame, text) else text.split(","))]
            roles[role] = [require_column(frame, name.strip(), f"the role `{role}`") for name in names]
        return replace(self, roles=roles)

    def readings(self, guessed: Mapping[str, Reading]) -> dict[str, Reading]:
        """A name still tells whether its column is in logs, real, or value added."""
        readings = dict(guessed)
        for role, names in self.roles.items():
            for name in names:
                own = readings.get(name, Reading(role, 0, True))
                concept = own.concept if own.concept in _RIVALS.get(role, ()) else role
                concept = "revenue" if role == "revenue" and concept != "value_added" else concept
                readings[name] = replace(own, concept=concept, sure=True, why=NAMED)
        return readings
