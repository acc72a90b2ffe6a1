"""The settings of `inverse_share`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from prodflow.estimation.options import MarkovDegree, MotionOptions, Starts

Form = Literal["cobb_douglas", "ces", "translog"]
Market = Literal["price_taking", "common_markup", "firm_markups", "revenue_common_markup", "revenue_firm_markups"]


class InverseShareOptions(MotionOptions):
    technology: Form = Field("ces", description="The functional form.")
    market: Market = Field(
        "price_taking",
        description="How firms price, and what output measures: `price_taking`; `common_markup` (one a year) or "
        "`firm_markups`, on quantities; `revenue_common_markup` or `revenue_firm_markups`, on deflated revenue. "
        "The last three need `investment`.",
    )
    labor: Literal["predetermined", "flexible"] = Field(
        "predetermined",
        description="`flexible` if labour responds to this year's productivity: its lag instruments it.",
    )
    markov_degree: MarkovDegree = 3
    investment_degree: int = Field(2, ge=1, le=4, description="Degree of the inverted investment rule's polynomial.")
    year_effects: bool = Field(False, description="Add a dummy for each year to the law of motion.")
    returns_to_scale: float | None = Field(
        None,
        gt=0,
        description="The mean returns to scale to impose. On revenue data this fixes the level of markups, and "
        "`revenue_common_markup` cannot do without, and takes 1 if none is given.",
    )
    market_size: str | None = Field(
        None,
        description="For `revenue_firm_markups`: a column with the log of the industry's quantity index, in the units "
        "of output. By default, each year's mean of log deflated revenue.",
    )
    starts: Starts = 6

    @property
    def revenue_data(self) -> bool:
        return self.market in ("revenue_common_markup", "revenue_firm_markups")

    @property
    def firm_markups(self) -> bool:
        return self.market in ("firm_markups", "revenue_firm_markups")

    @property
    def shares_give_weights(self) -> bool:
        """Whether the share equation bears on the elasticities of capital and labour, as a CES's does."""
        return self.technology == "ces" and not self.firm_markups

    @property
    def imposed_scale(self) -> float | None:
        return self.returns_to_scale or (1.0 if self.market == "revenue_common_markup" else None)

    @property
    def scale_sets_markups(self) -> bool:
        """Whether the imposed scale takes the place of the market's size, and so cannot be tested."""
        return self.revenue_data and bool(self.imposed_scale)

    @property
    def restriction(self) -> float | None:
        return None if self.revenue_data else self.returns_to_scale

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.market_size and self.market != "revenue_firm_markups":
            raise ValueError("`market_size` is used only with `market: revenue_firm_markups`")
        if self.market == "revenue_firm_markups" and self.year_effects and not self.returns_to_scale:
            raise ValueError(
                "`year_effects` absorb the market's size, which identifies the level of markups: "
                "drop them, or set `returns_to_scale`"
            )
        if self.market == "revenue_common_markup" and self.labor == "flexible":
            raise ValueError(
                "with `market: revenue_common_markup` lagged labour enters the law of motion and cannot instrument "
                "flexible labour: use `labor: predetermined`"
            )
        return self
