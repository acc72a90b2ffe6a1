"""The settings of premia: how firms with some trait differ from the others."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from prodflow.config.base import Settings


class Premia(Settings):
    """Regressions on firm traits. In the list under `premia`, a trait's name alone takes these defaults."""

    traits: tuple[str, ...] = Field(
        min_length=1,
        description="Columns of the file, derived ones, or roles (in logs). Text, and `dummies(name)`, give a premium "
        "for each value over the first.",
    )
    outcomes: tuple[Literal["productivity", "productivity_with_shock", "markup", "markdown"], ...] = Field(
        ("productivity", "productivity_with_shock", "markup"), min_length=1, description="What is compared, in logs."
    )
    controls: tuple[str, ...] = Field(
        (), description="Further regressors: roles (in logs) or columns. Text columns become fixed effects."
    )
    fixed_effects: tuple[str, ...] = Field(
        ("industry^year",),
        description="Columns, with `^` between those that interact. Each industry has effects of its own, since "
        "productivity cannot be compared across industries.",
    )
    cluster: str = Field("firm", description="The column (or `a^b`) that errors are clustered by.")
    net_of_shock: bool = Field(
        False,
        description="Take the estimated output shock out of `productivity` and `markup`. That is more precise, but "
        "biased if the trait goes with markups or the proxy and is not in the first stage.",
    )
    jointly: bool = Field(False, description="Put all traits in one regression, instead of each in its own.")


def as_block(entry: Any) -> Any:
    return {"traits": entry} if isinstance(entry, str) else entry


Entry = Annotated[Premia, BeforeValidator(as_block, json_schema_input_type=str | Premia)]
