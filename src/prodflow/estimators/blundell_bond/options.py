"""The settings of `blundell_bond`."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from prodflow.estimation.base import FormerName
from prodflow.estimation.options import ScaleOptions


class BlundellBondOptions(ScaleOptions):
    FORMER_NAMES: ClassVar = {"steps": FormerName("weighting", {1: "one_step", 2: "two_step"})}

    system: bool = Field(True, description="Add the equation in levels. `false` is difference GMM.")
    weighting: Literal["one_step", "two_step"] = Field(
        "two_step",
        description="One-step GMM, or two-step with Windmeijer's correction of the errors. "
        "`steps: 1` or `2` means the same.",
    )
    min_lag: int = Field(
        3,
        ge=2,
        description="The nearest lag of output and inputs that instruments the differenced equation. 2 is valid only "
        "if output has no transitory shock or measurement error.",
    )
    max_lag: int | None = Field(None, ge=2, description="The farthest such lag. By default all are used.")
    collapse: bool | None = Field(
        None,
        description="One instrument for each lag, not for each lag and year. By default only when the instruments "
        "would otherwise exceed half the number of firms, or 500.",
    )
    common_factor: bool = Field(
        True,
        description="Report elasticities under the common-factor restriction. With `false` they are the unrestricted "
        "coefficients of current inputs.",
    )
    year_effects: bool = Field(True, description="Add a dummy for each year.")
    controls: tuple[str, ...] = Field(
        (), description="Strictly exogenous regressors, entered with their lags. `dummies(x)` and text give dummies."
    )
    first_weight: Literal["block", "full", "identity"] = Field(
        "block",
        description="The errors' covariance that the first step assumes. `block` is that of white noise within each "
        "equation, `full` also between the two, and `identity` gives two-stage least squares.",
    )
    center_instruments: bool = Field(
        True,
        description="Take the mean out of the instruments before a missing lag is set to zero, so that the units of "
        "measurement change nothing. `false` leaves them as they are.",
    )

    @model_validator(mode="after")
    def _lags_are_in_order(self) -> Self:
        if self.max_lag is not None and self.max_lag < self.min_lag:
            raise ValueError(f"`max_lag` ({self.max_lag}) must be at least `min_lag` ({self.min_lag})")
        return self
