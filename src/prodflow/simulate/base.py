"""A simulated panel together with the truth behind it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.config.assume import Assume
from prodflow.data.cleaning.roles import build_panel
from prodflow.data.panel import Panel, PanelSpec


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

    def built(self) -> tuple[pl.DataFrame, PanelSpec]:
        """The clean rows of all industries, and their description."""
        frame, spec = build_panel(self.frame, self.columns, self.scale, self.output_type)
        return frame, replace(spec, assume=Assume.model_validate(self.assume))

    def panel(self) -> Panel:
        return Panel.from_frame(*self.built())


def long_frame(variables: Mapping[str, Array], first_year: int = 2000) -> pl.DataFrame:
    """Arrays of years by firms as columns, beside `firm` and `year`."""
    years, firms = next(iter(variables.values())).shape
    keys = {"firm": np.tile(np.arange(firms), years), "year": first_year + np.repeat(np.arange(years), firms)}
    return pl.DataFrame({**keys, **{name: values.ravel() for name, values in variables.items()}})
