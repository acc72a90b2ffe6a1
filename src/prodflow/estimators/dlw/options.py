"""The settings of `dlw`. The defaults are the specification of Doraszelski and Jaumandreu (2024), section 5."""

from typing import ClassVar

from pydantic import Field

from prodflow.estimation.base import FormerName
from prodflow.estimation.moments.quasi_difference import QuasiDifferenceOptions
from prodflow.estimation.technology import Form
from prodflow.estimation.variables import column_names


class DlwOptions(QuasiDifferenceOptions):
    FORMER_NAMES: ClassVar = {"first_stage_variables": FormerName("first_stage_controls")}

    technology: Form = Field("cobb_douglas", description="The functional form.")
    first_stage_degree: int = Field(3, ge=1, le=5, description="Degree of the first stage's complete polynomial.")
    input_prices: bool = Field(
        True, description="Put the real wage and the real price of materials in the first stage, where the data allow."
    )
    first_stage_controls: tuple[str, ...] = Field(
        (),
        description="Further variables of the first stage's polynomial; text columns enter as dummies. They become "
        "instruments only if also listed under `extra_instruments`. `first_stage_variables` means the same.",
    )
    instruments: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        description="Replaces current capital and the lags of all inputs. `[lag(capital), lag(labor), lag(materials)]` "
        "drops current capital, which is invalid if the first stage misses a lasting shock to demand. Last year's "
        "fitted output always stays, and a translog uses their squares and products too.",
    )
    orthogonal: bool = Field(
        False,
        description="Use moments that stay valid where the first stage misses part of planned output. Productivity "
        "then includes the output shock.",
    )
    demand_shifter: str | None = Field(
        None,
        description="A column that shifts the firm's demand. Adds the Sargan test with it as an instrument, and the "
        "markups with it in the first stage.",
    )

    @property
    def named_columns(self) -> tuple[str, ...]:
        own = (*self.first_stage_controls, *column_names(self.instruments), *filter(None, [self.demand_shifter]))
        return (*super().named_columns, *own)

    def controlling_for(self, *names: str) -> "DlwOptions":
        """With these variables in the first stage and among the instruments, as in the paper's footnote 21."""
        return self.model_copy(
            update={
                "first_stage_controls": tuple(dict.fromkeys((*self.first_stage_controls, *names))),
                "extra_instruments": tuple(dict.fromkeys((*self.extra_instruments, *names))),
            }
        )
