"""A simulated panel together with the truth behind it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import polars as pl

from prodflow.config.assume import Assume
from prodflow.data.cleaning.roles import build_panel
from prodflow.data.panel import Panel


@dataclass(frozen=True)
class Simulated:
    frame: pl.DataFrame
    """As a user's file would be; unobserved variables may ride along as further columns."""
    columns: dict[str, Any]
    truth: dict[str, float]
    """Mean elasticities by input name, and any other parameter by the name of its coefficient."""
    scale: Literal["levels", "logs"] = "logs"
    output_type: Literal["gross", "value_added"] = "gross"
    assume: Mapping[str, Any] = field(default_factory=dict)
    """What a user is taken to have declared."""

    def panel(self) -> Panel:
        frame, spec = build_panel(self.frame, self.columns, self.scale, self.output_type)
        return Panel.from_frame(frame, replace(spec, assume=Assume.model_validate(self.assume)))
