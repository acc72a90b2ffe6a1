"""The `columns:` key of a dataset: which column of the file plays which role."""

from typing import Self

from pydantic import ConfigDict, Field, model_validator

from prodflow.config.base import Settings
from prodflow.errors import ConfigError

Names = str | tuple[str, ...]

KEY_ROLES = ("firm", "year", "industry", "region", "quarter", "enterprise")
"""The roles that label a row. All others but `exit` and `sampling_weight` measure something."""


class Columns(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    firm: str | None = Field(default=None, description="The firm or plant: numbers or text.")
    year: str | None = Field(
        default=None,
        description="The year, a date in it, or a quarter such as 2001Q1. Leave it out for a cross-section.",
    )
    quarter: str | None = Field(default=None, description="The quarter, from 1 to 4, where `year` does not show it.")
    industry: str | None = Field(
        default=None, description="Each industry is estimated separately. Without it there is one, `all`."
    )
    region: str | None = Field(default=None, description="A region, for events, clusters and controls.")
    output: str | None = Field(
        default=None, description="Real output. By default `revenue / output_price`, or else `revenue`."
    )
    revenue: str | None = Field(default=None, description="Nominal revenue. By default `output * output_price`.")
    output_price: str | None = Field(default=None, description="The firm's output price, or its industry's deflator.")
    nominal_value_added: str | None = Field(
        default=None,
        description="With `output_type: value_added`, the denominator of cost shares. By default `revenue` less "
        "`materials_cost` where revenue is gross, and otherwise `revenue`.",
    )
    capital: Names | None = Field(
        default=None,
        description="The real capital stock, or a list of stocks that are all set a period ahead, such as physical "
        "and R&D capital. List first the one to which `investment` adds.",
    )
    labor: Names | None = Field(default=None, description="Workers or hours: one column, or a list of kinds of labour.")
    wage_bill: Names | None = Field(
        default=None, description="Nominal labour cost: a total, or one column for each `labor`."
    )
    materials: Names | None = Field(
        default=None,
        description="Real intermediates: one column or a list. "
        "By default `materials_cost / materials_price`, or else `materials_cost`.",
    )
    materials_cost: Names | None = Field(
        default=None, description="Nominal cost of intermediates: a total, or one column for each `materials`."
    )
    materials_price: Names | None = Field(
        default=None, description="The price of intermediates: one for all, or one for each."
    )
    materials_share: Names | None = Field(
        default=None,
        description="Nominal cost of intermediates over revenue, as a fraction: a total, or one for each. "
        "By default `materials_cost / revenue`.",
    )
    investment: str | None = Field(default=None, description="Real investment. Zero is kept apart from missing.")
    rd: str | None = Field(
        default=None, description="Spending on research and development. Zero is kept apart from missing."
    )
    exit: str | None = Field(
        default=None,
        description="1 in the last year of a firm that closes. Without it, every firm that leaves the data exits.",
    )
    enterprise: str | None = Field(
        default=None, description="The plant's owner. In an archive's disclosure rules, its plants count as one."
    )
    sampling_weight: str | None = Field(
        default=None,
        description="How many firms of the population the row stands for, in levels. It weights aggregates, "
        "dispersion, growth, premia and events, but not the production functions.",
    )

    @model_validator(mode="after")
    def _check_lists(self) -> Self:
        for role in type(self).model_fields:
            names = self.of(role)
            if not names and getattr(self, role) is not None:
                raise ValueError(f"`{role}` lists no column: name one, or leave the role out")
            if role in ("capital", "labor", "materials") and len(set(names)) < len(names):
                raise ValueError(f"`{role}` lists a column twice")
        if self.year and self.year in (self.firm, *self.measures()):
            raise ValueError(f"`{self.year}` is the year, and cannot also be the firm or an amount")
        return self

    def check_complete(self) -> None:
        if not (self.output or self.revenue or self.nominal_value_added):
            raise ConfigError(
                "`columns` must name `output` or `revenue`. `prodflow init FILE` guesses a file's columns"
            )
        if self.quarter and not self.year:
            raise ConfigError("`columns` names `quarter`, so it must also name `year`")
        if self.year and not self.firm:
            raise ConfigError("`columns` must name `firm`, the column that identifies a firm across years")

    def of(self, role: str) -> tuple[str, ...]:
        """The columns in a role: none, one or several."""
        names: Names | None = getattr(self, role)
        return (names,) if isinstance(names, str) else names or ()

    def by_role(self) -> dict[str, tuple[str, ...]]:
        """The roles that are filled."""
        return {role: self.of(role) for role in type(self).model_fields if self.of(role)}

    def measures(self) -> dict[str, str]:
        """Each column that holds a quantity, value, price or share, with the first role that it plays."""
        roles: dict[str, str] = {}
        for role, names in self.by_role().items():
            if role not in (*KEY_ROLES, "exit", "sampling_weight"):
                roles |= {name: role for name in names if name not in roles}
        return roles
