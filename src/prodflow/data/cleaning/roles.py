"""From a file's columns to the roles of the clean panel: logs, deflation and revenue shares."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import polars as pl

from prodflow.config.columns import Columns
from prodflow.data.cleaning.prices import has_firm_prices, revenue_kind
from prodflow.data.cleaning.survey import enterprises, sampling_weights
from prodflow.data.origin import own_columns
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, RAW, SHARE, VALUE_ADDED, PanelSpec
from prodflow.data.parsing.labels import ranked, row_order
from prodflow.data.periods import Period
from prodflow.errors import ConfigError

Scale = Literal["levels", "logs"]
OutputType = Literal["gross", "value_added"]

CROSS_SECTION_YEAR = 0


def build_panel(
    frame: pl.DataFrame,
    columns: Mapping[str, Any] | Columns,
    scale: Scale = "levels",
    output_type: OutputType = "gross",
    period: Period = 1,
    warn: Callable[[str], None] = lambda message: None,
    consume: bool = False,
) -> tuple[pl.DataFrame, PanelSpec]:
    """The clean frame, from one whose columns already have the right types and whose firm-years are unique.

    No price is derived from gross revenue beside value added, and `revenue` then stays as the file has it.
    With `consume`, `frame` is emptied, so that a large table is never held twice.
    """
    named = columns if isinstance(columns, Columns) else Columns.model_validate(dict(columns))
    roles = _roles(frame, named, scale, output_type)
    if roles.assumption:
        warn(roles.assumption)
    keys, order = _keys(frame, named)
    weights = [sampling_weights(frame, name).gather(order) for name in named.of("sampling_weight")]
    source = frame if consume else frame.clone()
    own = pl.DataFrame([source.drop_in_place(name).gather(order) for name in own_columns(source)])
    # One at a time, which keeps the intermediate results few; a value that several names have is stored once.
    values: dict[str, pl.Series] = {}
    for name, value in roles.values.items():
        same = next((other for other in values if roles.values[other].meta.eq(value)), None)
        values[name] = (values[same] if same else own.lazy().select(value).collect().to_series()).alias(name)
    clean = own.select(
        *keys,
        *(own[name].alias("region") for name in named.of("region")),
        *(enterprises(own[name], *keys[:2]).alias("enterprise") for name in named.of("enterprise")),
        *(column.alias("sampling_weight") for column in weights),
        *values.values(),
        *(roles.is_zero(name).alias(f"{role}_zero") for role in ("investment", "rd") for name in named.of(role)),
        *(column.alias(RAW + column.name) for column in own),
    )
    spec = PanelSpec(
        columns=tuple(clean.columns),
        labor=roles.labor,
        materials=roles.materials,
        output_type=output_type,
        physical_output=named.output not in (None, named.revenue, named.nominal_value_added)
        or bool(named.output_price),
        firm_prices=has_firm_prices(clean, not named.output_price) and bool(named.output_price or not roles.assumption),
        sources=roles.sources,
        period=period,
        capital=roles.capital or ("capital",),
    )
    return clean, spec


def role_values(
    frame: pl.DataFrame, columns: Columns, scale: Scale, output_type: OutputType
) -> dict[str, list[pl.Expr]]:
    """The logs behind each name of the clean panel, on the file's columns. An input's role may have several."""
    roles = _roles(frame, columns, scale, output_type)
    several = {"capital": roles.capital, "labor": roles.labor, "materials": roles.materials}
    return {name: [value] for name, value in roles.values.items()} | {
        role: [roles.values[name] for name in names] for role, names in several.items()
    }


def _roles(frame: pl.DataFrame, columns: Columns, scale: Scale, output_type: OutputType) -> "_Roles":
    """Shares are of the nominal value of output. Beside value added, revenue may be that, or may be gross."""
    roles = _Roles(columns, scale)
    if output_type == "gross" and columns.nominal_value_added:
        raise ConfigError("`columns` names `nominal_value_added`, which goes only with `output_type: value_added`")
    output, revenue = columns.output, columns.revenue
    if output_type == "gross" or columns.nominal_value_added or not output or revenue in (None, output):
        return roles
    values, cost = roles.values, roles.cost_over_revenue()
    logs = {name: values[name] for name in ("output", "revenue")}
    if columns.output_price:
        logs["nominal"] = values["output"] + values["output_price"]
    # Real materials are close enough to their cost to tell the two kinds of revenue apart.
    if evidence := cost or roles.materials_over_revenue():
        logs["net"] = values["revenue"] + (1 - evidence[0].exp()).clip(0).log()
    cells = {role: pl.col(*columns.of(role)) if columns.of(role) else pl.lit(0) for role in ("industry", "year")}
    kind, certain = revenue_kind(frame.select(**cells, **logs))
    cure = "Name `nominal_value_added` under `columns` to settle it"
    if kind == "value_added":
        if not certain:
            roles.assumption = (
                f"Output is value added, and the data do not show whether `{revenue}` is gross revenue or nominal "
                f"value added. It is often below `{output}`, so it was taken for nominal value added. {cure}"
            )
        return roles
    if cost:
        return _Roles(columns, scale, (_finite(logs["net"]), f"({revenue} - {cost[1]})"))
    source = f"({output} * {columns.output_price})" if columns.output_price else output
    roles = _Roles(columns, scale, (logs.get("nominal", values["output"]), source))
    if columns.wage_bill:
        roles.assumption = (
            f"Output is value added and `{revenue}` {'is' if certain else 'seems to be'} gross revenue, so cost shares "
            f"are shares of `{source}`. If that is not in current prices, they and the markups are wrong. {cure}"
        )
    return roles


def _keys(frame: pl.DataFrame, columns: Columns) -> tuple[list[pl.Series], pl.Series]:
    """Firm, year and industry in the panel's order, and the rows in that order."""
    zeros = pl.zeros(frame.height, pl.Int64, eager=True)
    firms, firm = ranked(frame[columns.firm] if columns.firm else pl.int_range(1, frame.height + 1, eager=True))
    industries, industry = ranked(frame[columns.industry]) if columns.industry else (pl.Series(["all"]), zeros)
    year = frame[columns.year].cast(pl.Int64) if columns.year else zeros + CROSS_SECTION_YEAR
    order = row_order(firm, year, industry)
    keys = {"firm": firms.gather(firm[order]), "year": year[order], "industry": industries.gather(industry[order])}
    return [values.alias(name) for name, values in keys.items()], order


class _Roles:
    """Collects the clean columns as expressions, all in logs."""

    def __init__(self, columns: Columns, scale: Scale, value_added: tuple[pl.Expr, str] | None = None) -> None:
        self.columns, self.scale = columns, scale
        self.values: dict[str, pl.Expr] = {}
        self.sources: dict[str, str] = {}
        self.assumption = ""
        """What had to be taken for granted, as a warning."""
        self.sales = VALUE_ADDED if value_added or columns.nominal_value_added else "revenue"
        """The nominal value of output."""
        if value_added:
            self._add(VALUE_ADDED, *value_added)
        self._add_output()
        self.capital = self._add_inputs("capital")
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
        for role in ("output", "revenue", VALUE_ADDED, "output_price"):
            self._add_given(role)
        named = self.columns
        # Real and nominal value added that were put together differently differ by more than a price.
        if self.sales == "revenue" and named.output != named.revenue:
            self._add_ratio("output_price", "revenue", "output")
        self._add_ratio("output", self.sales, "output_price")
        if "output" not in self.values and self.sales in self.values:
            self._add("output", self.values[self.sales], self.sources[self.sales])
        if named.output and named.output_price and self.sales not in self.values:
            revenue = self.values["output"] + self.values["output_price"]
            self._add("revenue", revenue, f"{named.output} * {named.output_price}")

    def cost_over_revenue(self) -> tuple[pl.Expr, str] | None:
        """The log share of materials in revenue, and how to write their cost."""
        if "materials_cost" in self.values:
            source = self.sources["materials_cost"].replace(" + ", " - ")
            return self.values["materials_cost"] - self.values["revenue"], source
        if MATERIALS_SHARE in self.values:
            return self.values[MATERIALS_SHARE], f"{self.sources['revenue']} * ({self.sources[MATERIALS_SHARE]})"
        return None

    def materials_over_revenue(self) -> tuple[pl.Expr, str] | None:
        names = self.columns.of("materials")
        return (self._log_total(names) - self.values["revenue"], "") if names else None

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
        if name not in self.values and self.sales in self.values:
            self._add(name, cost - self.values[self.sales], f"{source} / {self.sources[self.sales]}")

    def _add_inputs(self, role: str) -> tuple[str, ...]:
        inputs = self._input_names(role, self.columns.of(role))
        for name, column in zip(inputs, self.columns.of(role), strict=True):
            self._add(name, self._log(column), column)
        return inputs

    def _add_labor(self) -> tuple[str, ...]:
        inputs = self._add_inputs("labor")
        self._add_given("wage_bill")
        self._add_ratio(LABOR_SHARE, "wage_bill", self.sales)
        for name, column in zip(inputs, self._one_for_each("wage_bill", inputs), strict=False):
            self._add_share(SHARE + name, self._log(column), column)
        if len(inputs) == 1:
            self._add_ratio(SHARE + "labor", "wage_bill", self.sales)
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
        self._add_ratio(MATERIALS_SHARE, "materials_cost", self.sales)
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
        shares = self.columns.of("materials_share")
        given = {MATERIALS_SHARE: shares} if shares else {}
        for name, column in zip(inputs, self._one_for_each("materials_share", inputs), strict=False):
            given[SHARE + name] = (column,)
        for name, columns in given.items():
            share, source = self._log_total(columns), " + ".join(columns)
            if self.sales == "revenue":
                self._add(name, share, source)
            elif "revenue" in self.values:
                self._add_share(name, share + self.values["revenue"], f"({source}) * {self.sources['revenue']}")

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
