"""Everything that decides a dataset's clean panel."""

from typing import Any, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from prodflow.config.assume import Assume
from prodflow.config.base import Settings
from prodflow.config.columns import Columns
from prodflow.config.inventory import PerpetualInventory
from prodflow.config.layouts import CensusSettings, CompustatSettings, Deflator, EseeSettings
from prodflow.config.read import ReadOptions


class Tails(Settings):
    """The extreme values of some variables."""

    columns: tuple[str, ...] = Field(
        default=(),
        description="The roles or columns to look at. By default, output and the inputs.",
    )
    lower: float = Field(default=0.01, ge=0, lt=0.5, description="The quantile below which a value is extreme.")
    upper: float = Field(default=0.99, gt=0.5, le=1, description="The quantile above which a value is extreme.")
    by: tuple[str, ...] = Field(
        default=("industry",),
        description="The groups within which quantiles are taken, such as `[industry, year]` or `[]`.",
    )

    @model_validator(mode="before")
    @classmethod
    def _fraction_alone(cls, value: Any) -> Any:
        if not isinstance(value, int | float):
            return value
        if not 0 <= value < 0.5:
            raise ValueError("give the fraction in each tail, such as 0.01 for 1%")
        return {"lower": value, "upper": 1 - value}


class Cleaning(Settings):
    """The settings that apply to a table, wherever it was read from."""

    scale: Literal["levels", "logs"] = Field(
        default="levels", description="Whether all amounts, prices and shares are in `levels` or natural `logs`."
    )
    trust_scale: bool = Field(default=False, description="Keep to `scale` even where the values suggest the other.")
    output_type: Literal["gross", "value_added"] = Field(
        default="gross",
        description="Whether output is `gross` or `value_added`. Materials are an input only to gross output.",
    )
    columns: Columns = Field(
        default_factory=Columns, description="The column for each role. It overrides a layout's own choice."
    )
    period: PositiveInt | Literal["quarter"] = Field(
        default=1, description="The years from one observation to the next, such as 5 for a census, or `quarter`."
    )
    firm_prices: bool | None = Field(
        default=None,
        description="Whether `output_price` is each firm's own price or a deflator. By default the data decide.",
    )
    labor_in_materials: bool = Field(
        default=False, description="Set this if `materials` includes labour, as the cost of goods sold does."
    )
    zero_means_none: tuple[str, ...] = Field(
        default=(), description="With `scale: logs`, the columns in which 0 stands for a level of zero, and not of one."
    )
    derive: dict[str, str] = Field(
        default={}, description='New columns, as expressions computed in order: `{size: "hours / 1800"}`.'
    )
    keep: str | None = Field(
        default=None, description="The rows to keep, as a condition: `industry <= 10 & year > 1990`."
    )
    duplicates: Literal["error", "drop_identical", "drop"] = Field(
        default="error",
        description="A repeated firm-year is an `error`. `drop_identical` keeps one of identical rows, and `drop` "
        "also drops all rows that disagree.",
    )
    perpetual_inventory: PerpetualInventory | None = Field(
        default=None,
        description="Build capital from investment and one year's book values: `{depreciation: 0.1}`.",
    )
    industry_switchers: Literal["split", "modal", "first", "last", "drop"] = Field(
        default="split",
        description="If a firm changes industry, `split` leaves each year where it is. `modal`, `first` and `last` "
        "put all its years in that industry, and `drop` removes the firm.",
    )
    trim: Tails | None = Field(
        default=None, description="Drop rows with an extreme value. `trim: 0.01` takes 1% of each tail."
    )
    winsorize: Tails | None = Field(
        default=None, description="Replace extreme values by their quantile. `winsorize: 0.01` takes 1% of each tail."
    )
    min_spell: int = Field(default=1, ge=1, description="Drop spells with fewer consecutive years than this.")
    min_industry_firms: int = Field(default=1, ge=1, description="Drop industries with fewer firms than this.")
    min_industry_rows: int = Field(default=1, ge=1, description="Drop industries with fewer firm-years than this.")
    assume: Assume = Field(
        default_factory=Assume,
        description="What you take to be true of every industry. It sets the bounds, and so bears on every verdict.",
    )

    @field_validator("period", mode="before")
    @classmethod
    def _period_in_words(cls, value: Any) -> Any:
        period = {"year": 1, "yearly": 1, "quarterly": "quarter"}.get(str(value), value)
        if period != "quarter" and not (str(period).isdecimal() and int(str(period)) > 0):
            raise ValueError(f"give a whole number of years, such as 5, or `quarter`, and not {value!r}")
        return period

    @model_validator(mode="after")
    def _fits_columns(self) -> Self:
        if self.columns.quarter and self.period not in (1, "quarter"):
            raise ValueError(
                f"`columns` names `quarter`, which does not go with `period: {self.period}`. Remove one of the two"
            )
        if self.zero_means_none and self.scale != "logs":
            raise ValueError("`zero_means_none` goes only with `scale: logs`; in levels, 0 already means none")
        return self

    @field_validator("assume", mode="before")
    @classmethod
    def _empty_as_default(cls, value: Any) -> Any:
        return {} if value is None else value

    @field_validator("derive", mode="before")
    @classmethod
    def _constants_as_text(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value or {}
        return {str(name): str(sql) if isinstance(sql, int | float) else sql for name, sql in value.items()}


class Files(Settings):
    path: str | tuple[str, ...] = Field(description="A file, a pattern such as `data/*.csv`, or a list of them.")
    layout: Literal["generic", "compustat", "esee", "census"] = Field(
        default="generic",
        description="`generic` has one row for each firm and year. `compustat`, `esee` and `census` read raw files.",
    )


# Pydantic lists the last base's fields first, which puts `path` at the top of the reference.
class Source(Cleaning, Files):
    read: ReadOptions = Field(default_factory=ReadOptions, description="How to read the files.")
    deflators: tuple[Deflator, ...] = Field(
        default=(), description="Tables of price indices to join by industry and year."
    )
    compustat: CompustatSettings = Field(
        default_factory=CompustatSettings.model_construct, description="For `layout: compustat`."
    )
    esee: EseeSettings = Field(default_factory=EseeSettings.model_construct, description="For `layout: esee`.")
    census: CensusSettings = Field(default_factory=CensusSettings.model_construct, description="For `layout: census`.")
    simulated: bool = Field(default=False, description="The data are simulated, and every table and figure says so.")

    @model_validator(mode="after")
    def _fits_layout(self) -> Self:
        if not self.path:
            raise ValueError("`path` is empty. Give the name of the data file")
        for layout in ("compustat", "esee", "census"):
            settings = getattr(self, layout)
            if layout != self.layout and settings != type(settings)():
                raise ValueError(
                    f"the settings under `{layout}` are used only by that layout. Set `layout: {layout}`, or remove "
                    "them"
                )
        if self.scale == "logs" and (self.layout != "generic" or self.deflators):
            raise ValueError(
                "`scale: logs` works only with `layout: generic` and without `deflators`. Give the data in levels"
            )
        if self.perpetual_inventory and self.layout == "esee":
            raise ValueError("`layout: esee` has its own perpetual inventory: set `esee: {depreciation: ...}` instead")
        deflated = {target for table in self.deflators for target in table.prices} & {"capital", "investment"}
        if self.perpetual_inventory and deflated:
            if self.perpetual_inventory.inflation is not None:
                raise ValueError(
                    "`deflators` already take inflation out of the perpetual inventory: remove `inflation`"
                )
            if self.columns.capital and len(deflated) == 1 and len(self.columns.of("capital")) == 1:
                raise ValueError(
                    "the perpetual inventory adds investment to capital, so `deflators` must give a price for both. "
                    "It may be the same column"
                )
        quarterly = self.period == "quarter" or self.columns.quarter
        if (quarterly and self.layout != "generic") or (self.period != 1 and self.layout == "esee"):
            raise ValueError(f"`layout: {self.layout}` reads yearly data. For other periods, use `layout: generic`")
        if self.layout == "generic":
            self.columns.check_complete()
        return self
