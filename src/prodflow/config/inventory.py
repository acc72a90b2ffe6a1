"""The `perpetual_inventory:` key of a dataset."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from prodflow.config.base import Settings
from prodflow.config.layouts import Rate

Inflation = Annotated[float, Field(gt=-0.5, lt=100)]


class PerpetualInventory(Settings):
    """Capital built from `investment`, starting from the book values in `capital`."""

    depreciation: Rate | dict[str | int, Rate] = Field(
        description="The yearly depreciation rate, such as 0.1, or one for each industry."
    )
    benchmark_year: int | None = Field(
        None, description="The year whose book values to trust. By default, each firm's first year that has one."
    )
    inflation: Inflation | dict[int, Inflation] | None = Field(
        None,
        description="For amounts in current prices, the yearly rise in the price of capital: a fraction such as 0.05, "
        "or one for each year. The stock is then in current prices too.",
    )
    lag: Literal[0, 1] = Field(1, description="The periods until investment becomes capital: 1, or 0 for at once.")
    without_benchmark: Literal["steady_state", "missing"] = Field(
        "steady_state",
        description="A firm without a book value starts at the `steady_state` of its mean investment, or its capital "
        "stays `missing`.",
    )

    @model_validator(mode="before")
    @classmethod
    def _rate_alone(cls, value: Any) -> Any:
        return {"depreciation": value} if isinstance(value, int | float) else value
