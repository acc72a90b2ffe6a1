"""The settings of `doty`."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from prodflow.estimation.base import FormerName, Options


class DotyOptions(Options):
    FORMER_NAMES: ClassVar = {"output_degree": FormerName("technology", {1: "cobb_douglas", 2: "translog", 3: "cubic"})}

    bootstrap: int = Field(
        0,
        ge=0,
        description="Draws of the firm bootstrap. With 0 the errors are those of the model's Gaussian approximation, "
        "and the bands of the method's own tables show only the spread of the chain.",
    )
    demand_shocks: Literal["independent", "persistent"] | None = Field(
        None,
        description="The shocks to the demands for inputs and investment: `independent` over time, as in the paper, "
        "or `persistent`, which is AR(1). By default they are independent unless the data reject that.",
    )
    common_shock: bool | None = Field(
        None,
        description="Allow for a shock that moves all input demands, such as a boom: investment then depends on the "
        "flexible inputs, and under persistent shocks each input on the lags of all. By default it is allowed for "
        "where demand shocks persist and the data call for it.",
    )
    measurement_error: bool | None = Field(
        None,
        description="Allow for errors in measuring the flexible inputs that are independent from year to year. Only "
        "persistent demand shocks can be told from them. By default they are allowed for where the data show them.",
    )
    monotone: bool = Field(
        True,
        description="Require that the demands for inputs and investment rise with productivity on average. With "
        "`false` they may fall, and a fit in which they do is doubtful.",
    )
    year_effects: bool | None = Field(
        None,
        description="Take each variable net of its yearly means. By default this is done where the data show year "
        "effects, unless `demand_shocks` is `independent`.",
    )
    industry_effects: str | None = Field(
        None,
        description="In a pooled panel, the column that holds each row's industry. Variables are taken net of its "
        "means, or with year effects net of industry-year means.",
    )
    tie_to_share: bool = Field(
        False,
        description="Hold the mean materials elasticity at materials' mean share of revenue. This assumes that firms "
        "take prices as given, so the mean markup is no longer estimated.",
    )
    markov_periods: Literal["yearly"] | tuple[int, ...] = Field(
        (),
        description="Let the law of motion change over time: `yearly`, or the years in which a new law begins, as in "
        "`[2001, 2008]`.",
    )
    bootstrap_iterations: int = Field(100, ge=8, description="Steps in each bootstrap draw.")
    iterations: int | None = Field(
        None,
        ge=8,
        description="Steps of stochastic EM. The second half is averaged. By default there are 300, which a panel of "
        "under 20,000 rows doubles once or twice if its chains have not settled.",
    )
    chains: int | None = Field(
        None,
        ge=1,
        description="Runs from different starts. Those that agree are averaged. By default there are two in a panel "
        "of under 20,000 rows, and one in a larger panel.",
    )
    shrinkage: float = Field(
        100,
        ge=0,
        description="The weight, in rows of data, with which each step pulls the equations toward the "
        "Gaussian approximation. With 0, as in the paper, a small panel's estimate depends on the seed.",
    )
    draws: int | None = Field(
        None,
        ge=1,
        description="Draws of productivity in each step, the paper's M. By default there is one, or in a small panel "
        "enough to make about 3,000 rows.",
    )
    sweeps: int = Field(10, ge=1, description="Metropolis-Hastings passes over all firm-years in each step.")
    accelerate: bool | None = Field(
        None,
        description="Speeds up the chain, which otherwise needs many steps to tell the inputs' effect on output from "
        "productivity's. By default it is on from 20,000 rows, because in a smaller panel it makes the chains "
        "wander. If yours do, set it to `false` and raise `iterations`.",
    )
    knots: int = Field(11, ge=3, le=99, description="Quantiles fitted in each equation, at ranks j / (knots + 1).")
    technology: Literal["cobb_douglas", "translog", "cubic"] = Field(
        "translog",
        description="Output's form in the inputs, each term of which productivity multiplies. `output_degree: 1`, `2` "
        "or `3` means the same.",
    )
    labor_degree: int = Field(3, ge=1, le=5, description="Degree of labour demand in capital and in productivity.")
    materials_degree: int = Field(
        2,
        ge=1,
        le=4,
        description="Degree in each argument of materials demand, and of any other demand that depends on an input "
        "besides capital: dynamic labour, or a second kind of labour.",
    )
    investment_degree: int = Field(3, ge=1, le=5, description="Degree of investment in capital and in productivity.")
    markov_degree: int = Field(3, ge=1, le=5, description="Degree of the law of motion in lagged productivity.")
    initial_degree: int = Field(3, ge=0, le=5, description="Degree of a spell's first productivity in capital.")
    simplify: bool = Field(
        True,
        description="Drop the terms of highest order from an equation that has too few rows for them. A note and the "
        "figures say which. With `false` every degree is as given.",
    )
    rd: bool = Field(False, description="Let last year's R&D, and whether there was any, enter the law of motion.")
    rd_degree: int = Field(2, ge=1, le=3, description="Degree of the law of motion in log R&D.")
    dynamic_labor: bool = Field(False, description="Let labour depend on last year's labour.")
    exit: bool = Field(False, description="Correct the law of motion for the exit of firms with bad innovations.")
    depreciation: float = Field(
        0.02, ge=0, lt=1, description="Yearly depreciation of capital in the impulse responses; no estimate uses it."
    )
    horizon: int = Field(10, ge=3, le=50, description="Years of each impulse response. The shock comes in year 2.")
    tolerance: float = Field(
        0.02,
        gt=0,
        description="A fit is doubtful when a mean elasticity drifts, or differs between chains, by more than this. "
        "For persistence, or an elasticity's change over a standard deviation of productivity, that gives a note.",
    )

    @model_validator(mode="after")
    def _errors_need_persistence(self) -> Self:
        if self.measurement_error and self.demand_shocks == "independent":
            raise ValueError(
                "`measurement_error` cannot be told from `demand_shocks: independent`: leave out one of the two"
            )
        return self
