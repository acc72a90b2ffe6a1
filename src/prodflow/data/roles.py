"""From a file's columns to the roles of the clean panel: logs, deflation and revenue shares."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import polars as pl

from prodflow.config.columns import Columns
from prodflow.data.labels import ranks, to_labels
from prodflow.data.origin import own_columns
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, RAW, SHARE, PanelSpec
from prodflow.errors import ConfigError

Scale = Literal["levels", "logs"]
OutputType = Literal["gross", "value_added"]

CROSS_SECTION_YEAR = 0

# Prices that are revenue over output differ between firms by rounding alone, though by far less than this.
_PRICE_DISPERSION = 1e-3


def build_panel(
    frame: pl.DataFrame,
    columns: Mapping[str, Any] | Columns,
    scale: Scale = "levels",
    output_type: OutputType = "gross",
) -> tuple[pl.DataFrame, PanelSpec]:
    """The clean frame, from one whose columns already have the right types and whose firm-years are unique."""
    named = columns if isinstance(columns, Columns) else Columns.model_validate(dict(columns))
    roles = _Roles(named, scale)
    keys = _keys(frame, named)
    order = keys.select(pl.arg_sort_by(ranks(keys["industry"]), ranks(keys["firm"]), keys["year"])).to_series()
    clean = frame.select(own_columns(frame))[order].select(
        *keys[order],
        *(value.alias(name) for name, value in roles.values.items()),
        *(roles.is_zero(name).alias(f"{role}_zero") for role in ("investment", "rd") for name in named.of(role)),
        *(pl.nth(position).alias(RAW + name) for position, name in enumerate(own_columns(frame))),
    )
    spec = PanelSpec(
        columns=tuple(clean.columns),
        labor=roles.labor,
        materials=roles.materials,
        output_type=output_type,
        physical_output=named.output not in (None, named.revenue) or named.output_price is not None,
        firm_prices=_has_firm_prices(clean),
        sources=roles.sources,
    )
    return clean, spec


def role_values(columns: Columns, scale: Scale) -> dict[str, list[pl.Expr]]:
    """The logs behind each name of the clean panel, on the file's columns. `labor` and `materials` may have several."""
    roles = _Roles(columns, scale)
    several = {"labor": roles.labor, "materials": roles.materials}
    return {name: [value] for name, value in roles.values.items()} | {
        role: [roles.values[name] for name in names] for role, names in several.items()
    }


def _keys(frame: pl.DataFrame, columns: Columns) -> pl.DataFrame:
    def constant(value: object, dtype: type[pl.DataType]) -> pl.Series:
        return pl.repeat(value, frame.height, dtype=dtype, eager=True)  # type: ignore[call-overload]

    firm = frame[columns.firm] if columns.firm else pl.int_range(1, frame.height + 1, eager=True)
    keys = {
        "firm": to_labels(firm),
        "year": frame[columns.year].cast(pl.Int64) if columns.year else constant(CROSS_SECTION_YEAR, pl.Int64),
        "industry": to_labels(frame[columns.industry]) if columns.industry else constant("all", pl.String),
    }
    if columns.region:
        keys["region"] = frame[columns.region]
    return pl.DataFrame(keys)


def _has_firm_prices(clean: pl.DataFrame) -> bool:
    if "output_price" not in clean.columns:
        return False
    dispersion = clean.group_by("industry", "year").agg(pl.col("output_price").std())["output_price"]
    return bool((dispersion > _PRICE_DISPERSION).any())


class _Roles:
    """Collects the clean columns as expressions, all in logs."""

    def __init__(self, columns: Columns, scale: Scale) -> None:
        self.columns, self.scale = columns, scale
        self.values: dict[str, pl.Expr] = {}
        self.sources: dict[str, str] = {}
        self._add_output()
        self._add_given("capital")
        self.labor, self.materials = self._add_labor(), self._add_materials()
        self._add_given("investment")
        self._add_given("rd")

    def _level(self, name: str) -> pl.Expr:
        value = _column(name)
        return value if self.scale == "levels" else value.exp()

    def _log(self, name: str) -> pl.Expr:
        return _finite(_column(name).log() if self.scale == "levels" else _column(name))

    def _log_total(self, names: Sequence[str]) -> pl.Expr:
        return self._log(names[0]) if len(names) == 1 else _log_sum([self._level(name) for name in names])

    def is_zero(self, name: str) -> pl.Expr:
        return (self._level(name) == 0).fill_null(False)

    def _add(self, name: str, value: pl.Expr, source: str) -> None:
        self.values[name], self.sources[name] = value, source

    def _add_given(self, role: str) -> None:
        if names := self.columns.of(role):
            self._add(role, self._log_total(names), " + ".join(names))

    def _add_ratio(self, name: str, numerator: str, denominator: str) -> None:
        if name not in self.values and numerator in self.values and denominator in self.values:
            source = f"{self.sources[numerator]} / {self.sources[denominator]}"
            self._add(name, self.values[numerator] - self.values[denominator], source)

    def _add_output(self) -> None:
        for role in ("output", "revenue", "output_price"):
            self._add_given(role)
        named = self.columns
        if named.output != named.revenue:
            self._add_ratio("output_price", "revenue", "output")
        self._add_ratio("output", "revenue", "output_price")
        if named.revenue and "output" not in self.values:
            self._add("output", self.values["revenue"], named.revenue)
        if named.output and named.output_price and not named.revenue:
            revenue = self.values["output"] + self.values["output_price"]
            self._add("revenue", revenue, f"{named.output} * {named.output_price}")

    def _input_names(self, role: str, names: tuple[str, ...]) -> tuple[str, ...]:
        if len(names) < 2:
            return (role,) * len(names)
        taken = {*Columns.model_fields, "investment_zero", "rd_zero", "all_labor", "all_materials"} - {role}
        for name in names:
            if name in taken or name in self.values or name.startswith((RAW, SHARE)):
                raise ConfigError(
                    f"`{role}` lists several inputs, which go by their columns' names, and `{name}` already means "
                    f"something else. Copy the column under another name with `derive`, and list that"
                )
        return names

    def _one_for_each(self, role: str, inputs: tuple[str, ...]) -> tuple[str, ...]:
        """The role's columns if there is one for each input, and none if they only give a total."""
        names = self.columns.of(role)
        if len(names) > 1 and len(inputs) > 1 and len(names) != len(inputs):
            raise ConfigError(
                f"`{role}` lists {len(names)} columns for the {len(inputs)} inputs {', '.join(inputs)}: "
                "give one for each, in the same order, or a single one for all"
            )
        return names if len(names) == len(inputs) else ()

    def _add_share(self, name: str, cost: pl.Expr, source: str) -> None:
        if name not in self.values and "revenue" in self.values:
            self._add(name, cost - self.values["revenue"], f"{source} / {self.sources['revenue']}")

    def _add_labor(self) -> tuple[str, ...]:
        inputs = self._input_names("labor", self.columns.of("labor"))
        for name, column in zip(inputs, self.columns.of("labor"), strict=True):
            self._add(name, self._log(column), column)
        self._add_given("wage_bill")
        self._add_ratio(LABOR_SHARE, "wage_bill", "revenue")
        for name, column in zip(inputs, self._one_for_each("wage_bill", inputs), strict=False):
            self._add_share(SHARE + name, self._log(column), column)
        if len(inputs) == 1:
            self._add_ratio(SHARE + "labor", "wage_bill", "revenue")
        return inputs

    def _add_materials(self) -> tuple[str, ...]:
        quantities, costs = self.columns.of("materials"), self.columns.of("materials_cost")
        inputs = self._input_names("materials", quantities or costs)
        prices = self._materials_prices(inputs)
        for name, column, price in zip(inputs, quantities or costs, prices or (None,) * len(inputs), strict=True):
            if price and not quantities:
                self._add(name, self._log(column) - self._log(price), f"{column} / {price}")
            else:
                self._add(name, self._log(column), column)

        self._add_given_shares(inputs)
        self._add_given("materials_cost")
        for name, column in zip(inputs, self._one_for_each("materials_cost", inputs), strict=False):
            self._add_share(SHARE + name, self._log(column), column)
        if quantities and prices and not costs:
            self._add_costs_from_prices(inputs, quantities, prices)
        self._add_ratio(MATERIALS_SHARE, "materials_cost", "revenue")
        if len(inputs) == 1:
            if MATERIALS_SHARE in self.values:
                self._add(SHARE + "materials", self.values[MATERIALS_SHARE], self.sources[MATERIALS_SHARE])
            if quantities and costs and quantities != costs:
                self._add_ratio("materials_price", "materials_cost", "materials")
        return inputs

    def _materials_prices(self, inputs: tuple[str, ...]) -> tuple[str, ...]:
        """The price column of each input, if there are prices."""
        prices = self.columns.of("materials_price")
        if len(set(prices)) == 1:
            self._add("materials_price", self._log(prices[0]), prices[0])
            return prices[:1] * len(inputs)
        if prices and len(inputs) < 2:
            raise ConfigError("`materials_price` lists several columns, so `materials` or `materials_cost` must too")
        return self._one_for_each("materials_price", inputs)

    def _add_given_shares(self, inputs: tuple[str, ...]) -> None:
        if shares := self.columns.of("materials_share"):
            self._add(MATERIALS_SHARE, self._log_total(shares), " + ".join(shares))
        for name, column in zip(inputs, self._one_for_each("materials_share", inputs), strict=False):
            self._add(SHARE + name, self._log(column), column)

    def _add_costs_from_prices(self, inputs: Sequence[str], quantities: Sequence[str], prices: Sequence[str]) -> None:
        pairs = list(zip(quantities, prices, strict=True))
        for name, (quantity, price) in zip(inputs, pairs, strict=True):
            self._add_share(SHARE + name, self._log(quantity) + self._log(price), f"{quantity} * {price}")
        total = _log_sum([self._level(quantity) * self._level(price) for quantity, price in pairs])
        self._add("materials_cost", total, " + ".join(map(" * ".join, pairs)))


def _column(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Float64)


def _finite(value: pl.Expr) -> pl.Expr:
    return pl.when(value.is_finite()).then(value)


def _log_sum(levels: Sequence[pl.Expr]) -> pl.Expr:
    """A part may be zero; one that is missing or negative leaves the total unknown."""
    parts = [pl.when(level >= 0).then(level) for level in levels]
    return _finite(pl.sum_horizontal(parts, ignore_nulls=False).log())
