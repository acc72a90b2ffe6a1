"""The method's options, and the panels that it applies to."""

from typing import Literal, Self

from pydantic import Field, model_validator

from prodflow.data.panel import PanelSpec
from prodflow.estimation.base import Options
from prodflow.estimation.technology import Form

ADJACENT_YEARS, THIRD_MOMENTS, NO_SIGNAL, ALL_SIGNALS = "adjacent_years", "third_moments", "none", "all"


class IndependenceOptions(Options):
    signal: str | tuple[str, ...] | None = Field(
        None,
        description="The further signal of productivity that picks a point within the bounds: `investment` or any "
        "other column, `adjacent_years`, `third_moments`, or `none` for the bounds alone. A list uses several "
        "together, and tests that they agree. `all` does so with those of `investment`, `adjacent_years` and "
        "`third_moments` that carry information. By default the first of these three that does is used alone.",
    )
    technology: Form = Field(
        "cobb_douglas", description="The functional form in the intermediates. Capital and labour enter log-linearly."
    )
    controls: tuple[str, ...] = Field(
        (),
        description="What else shifts the intermediates, such as their prices. `dummies(x)` and text give dummies.",
    )
    year_effects: bool = Field(True, description="Let productivity and each demand shift from year to year.")
    effects_by: str | None = Field(
        None,
        description="A column whose every value gets its own constant and year effects, such as `industry` where "
        "industries are pooled.",
    )
    demand_degree: int = Field(1, ge=1, le=4, description="Degree of each demand's polynomial in capital and labour.")
    route: Literal["exclusion", "homothetic"] = Field(
        "exclusion", description="Which estimate of capital and labour is reported."
    )
    compare_routes: bool | None = Field(
        None,
        description="Also fit the homothetic route, for the table `routes`. By default only where a test finds the "
        "curvature that it needs, since it takes much of a fit's time.",
    )
    excluded: str | None = Field(
        None,
        description="For the exclusion route, the intermediate whose demand has no capital or labour term. By default "
        "this is assumed of all and tested, and the first is used.",
    )

    @property
    def named_signals(self) -> tuple[str, ...]:
        if isinstance(self.signal, tuple):
            return self.signal
        return () if self.signal in (None, NO_SIGNAL, ALL_SIGNALS) else (str(self.signal),)

    @model_validator(mode="after")
    def _check_signal(self) -> Self:
        named = self.named_signals
        if self.signal == () or {NO_SIGNAL, ALL_SIGNALS} & set(named) or len(set(named)) < len(named):
            raise ValueError("a list under `signal` names one or more signals, each once, and neither `all` nor `none`")
        if self.technology == "translog" and THIRD_MOMENTS in named:
            raise ValueError("a translog uses up the third moments for its own terms: choose another `signal`")
        if both := [name for name in named if name in self.controls]:
            raise ValueError(f"`{both[0]}` cannot be both the `signal` and one of the `controls`")
        return self


def needs(spec: PanelSpec, options: IndependenceOptions) -> tuple[str, ...]:
    columns = [name for name in options.named_signals if name not in (ADJACENT_YEARS, THIRD_MOMENTS)]
    groups = [f"dummies({options.effects_by})"] if options.effects_by else []
    return (*options.controls, *columns, *groups)


def refuses(spec: PanelSpec, options: IndependenceOptions) -> str | None:
    if spec.output_type != "gross":
        return "it needs gross output, and the data are value added"
    if len(spec.materials) < 3:
        return f"it needs three intermediates, and the data have {len(spec.materials)}: list them under `materials`"
    if options.excluded not in (None, *spec.materials):
        return f"`excluded` is `{options.excluded}`, but must be one of {', '.join(spec.materials)}"
    modelled = ("output", *spec.inputs)
    measures = {"revenue", "materials_cost", *modelled, *(spec.sources.get(name, name) for name in modelled)}
    if wrong := [name for name in options.named_signals if name in measures]:
        return f"`{wrong[0]}` measures output or an input, and so cannot be the `signal`"
    return None
