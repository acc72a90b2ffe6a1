"""The method's options, and the panels that it applies to."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE, PanelSpec
from prodflow.estimation.options import ScaleOptions
from prodflow.estimation.technology import Form
from prodflow.estimation.thresholds import LEVEL

ADJACENT_YEARS, THIRD_MOMENTS, NO_SIGNAL, ALL_SIGNALS = "adjacent_years", "third_moments", "none", "all"
RouteName = Literal["exclusion", "homothetic", "labor_share", "timing"]


class IndependenceOptions(ScaleOptions):
    signal: str | tuple[str, ...] | None = Field(
        None,
        description="The further signal of productivity that picks a point within the bounds: `investment` or any "
        "other column, `adjacent_years`, `third_moments`, or `none` for the bounds alone. A list uses several "
        "together, and tests that they agree. `all` does so with those of `investment`, `adjacent_years` and "
        "`third_moments` that carry information. By default the first of these three that does is used alone.",
    )
    signal_level: float = Field(
        LEVEL,
        gt=0,
        le=1,
        description="A signal gives a point only if it is significant at this level, or a tenth of it for third "
        "moments. With 1 there is a point however weak the signal is, as a comparison of many industries may need.",
    )
    shared_shocks: tuple[str, ...] | tuple[tuple[str, ...], ...] | None = Field(
        None,
        description="Intermediates whose demand shocks may be correlated, such as `[electricity, water]`, or a list of "
        "such groups. By default, if the data reject independent shocks and one such pair explains why, the fit allows "
        "for that pair and is doubtful. `[]` allows for none.",
    )
    measurement_error: bool = Field(
        False,
        description="Allow for errors in the intermediates that do not last, by instrumenting each with its own value "
        "in the adjacent years. Demand shocks must then persist, and `adjacent_years` cannot be the signal.",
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
    shrink_by: str | None = Field(
        None,
        description="Where industries are pooled, their column. The table `groups` then gives each one's own "
        "intermediates and markups, shrunk toward the pooled estimate.",
    )
    demand_degree: int = Field(1, ge=1, le=4, description="Degree of each demand's polynomial in capital and labour.")
    route: RouteName | None = Field(
        None,
        description="Which estimate of capital and labour is reported. By default it is `exclusion`, unless that gives "
        "no credible technology and the data have the costs that `labor_share` needs.",
    )
    compare_routes: bool | None = Field(
        None,
        description="Fit every route, for the table `routes`. By default it has the reported one, `exclusion`, and "
        "`homothetic` where a test finds the curvature that it needs.",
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

    @property
    def shared_groups(self) -> tuple[tuple[str, ...], ...]:
        given = self.shared_shocks or ()
        flat = tuple(entry for entry in given if isinstance(entry, str))
        return (flat,) if flat else tuple(entry for entry in given if not isinstance(entry, str))

    @model_validator(mode="after")
    def _check_shocks(self) -> Self:
        names = [name for group in self.shared_groups for name in group]
        if len(set(names)) < len(names) or any(len(group) < 2 for group in self.shared_groups):
            raise ValueError("each group under `shared_shocks` names two or more intermediates, and none appears twice")
        if self.measurement_error and ADJACENT_YEARS in self.named_signals:
            raise ValueError("`measurement_error` uses up the adjacent years: choose another `signal`")
        if self.technology == "translog" and (self.measurement_error or self.shrink_by):
            raise ValueError("`measurement_error` and `shrink_by` need `technology: cobb_douglas`")
        return self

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
    groups = [f"dummies({name})" for name in (options.effects_by, options.shrink_by) if name]
    shares = share_columns(spec) if options.route == "labor_share" else ()
    return (*options.controls, *columns, *groups, *shares)


def share_columns(spec: PanelSpec) -> tuple[str, ...]:
    """What the route `labor_share` needs: the intermediates' share of revenue, then that of each kind of labour."""
    return MATERIALS_SHARE, *([SHARE + name for name in spec.labor] if len(spec.labor) > 1 else [LABOR_SHARE])


def independent_groups(count: int, shared: Sequence[Sequence[str]]) -> int:
    """How many independent demand shocks `count` intermediates have."""
    return count - sum(len(group) - 1 for group in shared)


def refuses(spec: PanelSpec, options: IndependenceOptions) -> str | None:
    if spec.output_type != "gross":
        return "it needs gross output, and the data are value added"
    if len(spec.materials) < 3:
        return f"it needs three intermediates, and the data have {len(spec.materials)}: list them under `materials`"
    if options.excluded not in (None, *spec.materials):
        return f"`excluded` is `{options.excluded}`, but must be one of {', '.join(spec.materials)}"
    if unknown := [name for group in options.shared_groups for name in group if name not in spec.materials]:
        return f"`shared_shocks` names `{unknown[0]}`, which is not among {', '.join(spec.materials)}"
    groups = independent_groups(len(spec.materials), options.shared_groups)
    if groups < 2:
        return "`shared_shocks` must leave at least one intermediate whose shock is independent of the others"
    if groups < 3 and options.technology == "translog":
        return "a translog needs three independent demand shocks, and `shared_shocks` leaves two"
    if options.route == "labor_share" and not spec.labor:
        return "`route: labor_share` needs labour among the inputs"
    modelled = ("output", *spec.inputs)
    measures = {"revenue", "materials_cost", *modelled, *(spec.sources.get(name, name) for name in modelled)}
    if wrong := [name for name in options.named_signals if name in measures]:
        return f"`{wrong[0]}` measures output or an input, and so cannot be the `signal`"
    return None
