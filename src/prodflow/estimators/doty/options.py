"""The settings of `doty`."""

from pydantic import Field

from prodflow.estimators.base import Options


class DotyOptions(Options):
    bootstrap: int = Field(
        0,
        ge=0,
        description="Draws of the firm bootstrap. With 0 there are no standard errors, and bands show only the spread "
        "of the chain.",
    )
    bootstrap_iterations: int = Field(100, ge=8, description="Steps in each bootstrap draw, begun at the estimate.")
    iterations: int = Field(300, ge=8, description="Steps of stochastic EM. The second half is averaged.")
    chains: int = Field(1, ge=1, description="Runs from different starts. They are compared, then averaged.")
    sweeps: int = Field(10, ge=1, description="Metropolis-Hastings passes over all firm-years in each step.")
    accelerate: bool = Field(
        True,
        description="In each step, take out of productivity what the law of motion shows to be capital's doing. "
        "Without it, as in the paper, the capital elasticity takes hundreds of steps to settle.",
    )
    knots: int = Field(11, ge=3, le=99, description="Quantiles fitted in each equation, at ranks j / (knots + 1).")
    output_degree: int = Field(
        2, ge=1, le=3, description="Degree of output in the inputs: 1 is Cobb-Douglas, 2 translog."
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
        description="Warn when persistence, a mean elasticity, or the change in one over a standard deviation of "
        "productivity drifts, or differs between chains, by more than this.",
    )
