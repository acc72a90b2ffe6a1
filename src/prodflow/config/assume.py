"""The `assume:` key of a dataset: what the user takes to be true of every industry."""

import math
from typing import Any, Literal

from pydantic import Field, field_validator

from prodflow.config.base import Settings

Limits = tuple[float | None, float | None]
"""The least and the greatest value, with None for no limit."""
Premise = Literal[
    "exogenous_inputs", "proxy", "timing", "independent_shocks", "functional_form", "exclusion", "homothetic"
]
LIMITED = ("markup", "markdown", "returns_to_scale", "user_cost")


class Assume(Settings):
    markup: float | Limits = Field(
        default=(1.0, None),
        description="The mean markup of price over marginal cost, as measured on materials: a number, or `[low, high]` "
        "with `null` for no limit. One means that firms take prices as given.",
    )
    markdown: float | Limits = Field(
        default=(0.8, 2.0),
        description="Labour's marginal revenue product over its wage, on average. One means competitive labour.",
    )
    returns_to_scale: float | Limits = Field(
        default=(None, None),
        description="The sum of the elasticities. It narrows the bounds and lets methods that need it pass, but only "
        "a method's option of this name imposes it on that method.",
    )
    user_cost: float | Limits = Field(
        default=(None, None),
        description="The yearly cost of a unit of capital, in revenue's units. `[0.05, null]` says that capital earns "
        "at least 5% of its value, which puts a floor under its elasticity.",
    )
    holds: tuple[Premise, ...] = Field(
        default=(),
        description="Assumptions of the methods that you vouch for where the data cannot test them: "
        "`exogenous_inputs`, `proxy`, `timing`, `functional_form`, and for `conditional_independence` also "
        "`independent_shocks`, `exclusion` or `homothetic`. One that the data reject still makes a fit doubtful.",
    )

    @field_validator(*LIMITED, mode="before")
    @classmethod
    def _as_limits(cls, value: Any) -> Limits:
        ends = list(value) if isinstance(value, list | tuple) else [value, value]
        if len(ends) != 2:
            raise ValueError(f"give one number, or `[low, high]` with `null` for no limit, and not {value!r}")
        low, high = map(_number, ends)
        if low is not None and high is not None and low > high:
            raise ValueError(f"the low end, {low:g}, lies above the high end, {high:g}")
        if (low is not None and not 0 <= low < math.inf) or (high is not None and not high > 0):
            raise ValueError(f"give a ratio above zero, such as 1.2, and not {value!r}")
        return low or None, None if high == math.inf else high

    def limits(self, name: str) -> tuple[float, float]:
        """Of one of `LIMITED`, with zero and infinity for no limit."""
        low, high = getattr(self, name)
        return low or 0.0, high or math.inf


def _number(value: Any) -> float | None:
    if value is None:
        return None
    try:
        return float(str(value))
    except ValueError:
        raise ValueError(f"{value!r} is no number: write one with a decimal point, or `null` for no limit") from None
