"""The options that several methods share."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from prodflow.data.panel import PanelSpec
from prodflow.estimation.base import Options
from prodflow.estimation.technology import Form
from prodflow.estimation.variables import column_names, role_columns

# The settings page lists an option once for all the methods that describe it in the same words.
Controls = Annotated[
    tuple[str, ...],
    Field(description="Further variables that shift output. Text columns and `dummies(x)` give dummies."),
]
ExtraInstruments = Annotated[
    tuple[str, ...],
    Field(
        description="Further instruments, such as `lag(materials_price)`. They must not respond to this year's "
        "innovation, the part of productivity that last year's does not explain."
    ),
]
MarkovDegree = Annotated[int, Field(ge=1, le=5, description="The degree of productivity's law of motion.")]
Starts = Annotated[int, Field(ge=1, description="The number of starting points in the search for solutions.")]
Weighting = Annotated[
    Literal["one_step", "two_step"],
    Field(description="With spare instruments, `one_step` weights as in 2SLS and `two_step` weights efficiently."),
]


class ScaleOptions(Options):
    returns_to_scale: float | None = Field(
        None, gt=0, description="Impose this sum of the elasticities, such as 1. By default it is estimated."
    )

    @property
    def restriction(self) -> float | None:
        return self.returns_to_scale


class RegressionOptions(ScaleOptions):
    technology: Form = Field("cobb_douglas", description="The functional form.")
    controls: Controls = ()
    year_effects: bool = Field(False, description="Add a dummy for each year.")


class MotionOptions(Options):
    markov_controls: tuple[str, ...] = Field(
        (),
        description="Variables that move productivity and are decided before its innovation is known, such as "
        "`lag(rd)` or `lag(exporter)`. Their effects are reported among the coefficients.",
    )


class InteractionOptions(MotionOptions):
    markov_interaction: bool = Field(
        False, description="Let the effect of each of the `markov_controls` depend on last year's productivity."
    )


class MomentOptions(ScaleOptions, MotionOptions):
    technology: Form = Field("cobb_douglas", description="The functional form.")
    markov_degree: MarkovDegree = 3
    instruments: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        description="Replaces current capital and the lags of the other inputs, as in `[capital, labor, "
        "lag(materials)]`. `lag2(x)` is two years back. A translog uses their squares and products too.",
    )
    extra_instruments: ExtraInstruments = ()
    weighting: Weighting = "two_step"
    starts: Starts = 16


class RobustOptions(MomentOptions):
    s_set: bool | None = Field(
        None,
        description="Stock and Wright's S-set, which stays valid under weak instruments. `true` makes it the reported "
        "interval, `false` omits it. By default it is a table when there is a bootstrap and instruments are weak.",
    )


class ProxyOptions(MomentOptions):
    proxy: str = Field(
        "materials",
        description="What reveals productivity: `materials` (the first, if several), `investment`, one input's name, "
        "or a column of the file that is already in logs.",
    )
    first_stage_degree: int = Field(
        2,
        ge=1,
        le=5,
        description="Degree of the polynomial that inverts the proxy. It is raised where the "
        "technology would otherwise leave nothing of it for productivity.",
    )
    controls: Controls = ()
    first_stage_controls: tuple[str, ...] = Field(
        (), description="Variables that shift the demand for the proxy, such as input prices. They enter linearly."
    )
    year_effects: bool | Literal["first_stage", "second_stage"] = Field(
        False, description="Year dummies in both stages (`true`), or only in the one named."
    )

    def has_year_effects(self, stage: str) -> bool:
        return self.year_effects in (True, stage)

    def proxy_column(self, spec: PanelSpec) -> str:
        return role_columns(spec, self.proxy)[0]


class TwoStageOptions(ProxyOptions, RobustOptions, InteractionOptions):
    bootstrap: int = Field(200, ge=0, description="Draws of the firm bootstrap. With 0 the errors are analytic.")
    orthogonal: bool = Field(
        False,
        description="Use moments that stay valid where the proxy does not quite reveal productivity. Every elasticity "
        "then rests on the timing of inputs, lagged capital is an instrument, and productivity includes the output "
        "shock.",
    )


class SelectionOptions(TwoStageOptions):
    exit: bool = Field(False, description="Add a probit probability of survival to the law of motion.")
    law_fitted_to: Literal["productivity", "output"] | None = Field(
        None,
        description="Where the second stage is least squares, its law of motion is fitted to the first stage's "
        "`productivity`, as in prodest, or to `output` together with capital, as in Olley and Pakes (1996). They agree "
        "in large samples. By default it is the first with one capital stock, and the second with several.",
    )

    @model_validator(mode="after")
    def _exit_needs_the_proxy(self) -> Self:
        if self.exit and self.orthogonal:
            raise ValueError(
                "`exit` needs a proxy that reveals productivity, which `orthogonal` does without: drop one"
            )
        return self


def moment_needs(spec: PanelSpec, options: MomentOptions) -> list[str]:
    return column_names(options.markov_controls, options.instruments, options.extra_instruments)


def proxy_needs(spec: PanelSpec, options: ProxyOptions) -> list[str]:
    return [options.proxy, *options.controls, *column_names(options.first_stage_controls), *moment_needs(spec, options)]
