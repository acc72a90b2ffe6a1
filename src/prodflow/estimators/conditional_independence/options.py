"""The method's options, and the panels that it applies to."""

from typing import Literal, Self

from pydantic import Field, model_validator

from prodflow.data.panel import PanelSpec
from prodflow.estimators.base import Options
from prodflow.estimators.technology import Form

ADJACENT_YEARS, THIRD_MOMENTS, NO_SIGNAL = "adjacent_years", "third_moments", "none"


class IndependenceOptions(Options):
    signal: str | None = Field(
        None,
        description="The further signal of productivity that picks a point within the bounds: `investment` or any "
        "other column, `adjacent_years`, `third_moments`, or `none` for the bounds alone. By default the first of "
        "`investment`, `adjacent_years` and `third_moments` that the data have and that carries information.",
    )
    technology: Form = Field(
        "cobb_douglas", description="The functional form in the intermediates. Capital and labour enter log-linearly."
    )
    controls: tuple[str, ...] = Field(
        (), description="What else shifts the demand for intermediates, such as prices. Text columns become dummies."
    )
    year_effects: bool = Field(True, description="Let productivity and each demand shift from year to year.")
    demand_degree: int = Field(1, ge=1, le=4, description="Degree of each demand's polynomial in capital and labour.")
    route: Literal["exclusion", "homothetic"] = Field(
        "exclusion", description="Which estimate of capital and labour is reported."
    )
    compare_routes: bool = Field(
        True, description="Also fit the homothetic route, for the table `routes`. It takes most of a fit's time."
    )
    excluded: str | None = Field(
        None,
        description="For the exclusion route, the intermediate whose demand has no capital or labour term. By default "
        "this is assumed of all and tested, and the first is used.",
    )

    @model_validator(mode="after")
    def _check_signal(self) -> Self:
        if self.technology == "translog" and self.signal == THIRD_MOMENTS:
            raise ValueError("a translog uses up the third moments for its own terms: choose another `signal`")
        if self.signal in self.controls:
            raise ValueError(f"`{self.signal}` cannot be both the `signal` and one of the `controls`")
        return self


def needs(spec: PanelSpec, options: IndependenceOptions) -> tuple[str, ...]:
    if options.signal is None or options.signal in (ADJACENT_YEARS, THIRD_MOMENTS, NO_SIGNAL):
        return options.controls
    return (*options.controls, options.signal)


def refuses(spec: PanelSpec, options: IndependenceOptions) -> str | None:
    if spec.output_type != "gross":
        return "it needs gross output, and the data are value added"
    if len(spec.materials) < 3:
        return f"it needs three intermediates, and the data have {len(spec.materials)}: list them under `materials`"
    if options.excluded not in (None, *spec.materials):
        return f"`excluded` is `{options.excluded}`, but must be one of {', '.join(spec.materials)}"
    modelled = ("output", *spec.inputs)
    if options.signal in {"revenue", "materials_cost", *modelled, *(spec.sources.get(name, name) for name in modelled)}:
        return f"`{options.signal}` measures output or an input, and so cannot be the `signal`"
    return None
