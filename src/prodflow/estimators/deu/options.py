"""The settings of `deu`."""

from typing import Literal

from pydantic import Field, field_validator

from prodflow.data.panel import PanelSpec
from prodflow.estimation.options import Controls, ScaleOptions


class DeuOptions(ScaleOptions):
    window: int | None = Field(
        5, ge=1, description="Periods in the window centred on each one: an odd number, or null to pool them all."
    )
    edges: Literal["truncate", "shift"] = Field(
        "truncate", description="Near the first and last year, cut the window short, or move it to keep its length."
    )
    investment: Literal["reported", "capital_change"] | None = Field(
        None,
        description="The `investment` column, or capital less last year's depreciated capital, which costs each firm "
        "a further year. By default the column, if there is one.",
    )
    depreciation: float = Field(0.1, ge=0, le=1, description="The rate in `investment: capital_change`.")
    controls: Controls = ()
    year_effects: bool = Field(False, description="Add a dummy for each year of the window.")

    @field_validator("window")
    @classmethod
    def _odd(cls, window: int | None) -> int | None:
        if window is not None and window % 2 == 0:
            raise ValueError(f"a centred window has an odd number of years, such as {window + 1}")
        return window


def refuses(spec: PanelSpec, options: DeuOptions) -> str | None:
    if options.investment == "reported" and "investment" not in spec.columns:
        return "`investment: reported` needs the role `investment`: name it under `columns`"
    return None
