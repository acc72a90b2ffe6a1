"""Everything that decides a dataset's clean panel."""

from typing import Any, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from prodflow.config.base import Settings
from prodflow.config.columns import Columns
from prodflow.config.layouts import CensusSettings, CompustatSettings, Deflator, EseeSettings
from prodflow.config.read import ReadOptions


class Tails(Settings):
    """The extreme values of some variables."""

    columns: tuple[str, ...] = Field(
        default=(),
        description="Roles, the file's columns or derived ones, each on its own. By default output and the inputs.",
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
        default="levels", description="Whether every quantity, value, price and share is in levels or in natural logs."
    )
    output_type: Literal["gross", "value_added"] = Field(
        default="gross", description="What output measures. Materials are an input to gross output only."
    )
    columns: Columns = Field(
        default_factory=Columns, description="Role: column. A layout fills the roles itself; these replace its choice."
    )
    period: PositiveInt | Literal["quarter"] = Field(
        default=1, description="The years from one observation to the next, such as 5 for a census, or `quarter`."
    )
    firm_prices: bool | None = Field(
        default=None,
        description="Whether `output_price` is each firm's own price, and not a deflator. By default it is, unless "
        "groups of firms share it year after year.",
    )
    labor_in_materials: bool = Field(
        default=False, description="`materials` includes labour, as the cost of goods sold does, so none is left out."
    )
    zero_means_none: tuple[str, ...] = Field(
        default=(), description="With `scale: logs`, the columns in which 0 stands for a level of zero, and not of one."
    )
    derive: dict[str, str] = Field(
        default={}, description='New columns, as SQL expressions computed in order: `{size: "hours / 1800"}`.'
    )
    keep: str | None = Field(default=None, description="The rows to keep, as an SQL condition: `industry <= 10`.")
    duplicates: Literal["error", "drop_identical", "drop"] = Field(
        default="error",
        description="For a firm-year that occurs twice: stop, keep one of rows that agree in every column, "
        "or do that and drop all that disagree.",
    )
    industry_switchers: Literal["split", "modal", "first", "last", "drop"] = Field(
        default="split",
        description="For a firm that changes industry: leave each year in its own industry, move all years to the "
        "firm's most frequent, first or last industry, or drop the firm.",
    )
    trim: Tails | None = Field(
        default=None, description="Drop rows with an extreme value. `trim: 0.01` takes 1% of each tail."
    )
    winsorize: Tails | None = Field(
        default=None, description="Pull extreme values in to their quantile. `winsorize: 0.01` takes 1% of each tail."
    )
    min_spell: int = Field(
        default=1, ge=1, description="Drop a firm's runs of consecutive years that are shorter than this."
    )
    min_industry_firms: int = Field(default=1, ge=1, description="Drop industries with fewer firms than this.")
    min_industry_rows: int = Field(default=1, ge=1, description="Drop industries with fewer firm-years than this.")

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
            raise ValueError(f"`columns` names `quarter`, which does not go with `period: {self.period}`")
        if self.zero_means_none and self.scale != "logs":
            raise ValueError("`zero_means_none` goes only with `scale: logs`; in levels, 0 already means none")
        return self

    @field_validator("derive", mode="before")
    @classmethod
    def _constants_as_text(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value or {}
        return {str(name): str(sql) if isinstance(sql, int | float) else sql for name, sql in value.items()}


class Files(Settings):
    path: str | tuple[str, ...] = Field(description="A file, a glob or a list of them, from the working directory.")
    layout: Literal["generic", "compustat", "esee", "census"] = Field(
        default="generic",
        description="`generic` is one row for each firm and year. The others are raw files as they come.",
    )


# Pydantic lists the last base's fields first, which puts `path` at the top of the reference.
class Source(Cleaning, Files):
    read: ReadOptions = Field(
        default_factory=ReadOptions, description="How to read the files, where they do not show it."
    )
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
            raise ValueError("`path` names no file")
        for layout in ("compustat", "esee", "census"):
            settings = getattr(self, layout)
            if layout != self.layout and settings != type(settings)():
                raise ValueError(f"the settings under `{layout}` need `layout: {layout}`")
        if self.scale == "logs" and (self.layout != "generic" or self.deflators):
            raise ValueError("`scale: logs` goes only with `layout: generic` and without `deflators`")
        quarterly = self.period == "quarter" or self.columns.quarter
        if (quarterly and self.layout != "generic") or (self.period != 1 and self.layout == "esee"):
            raise ValueError(f"`layout: {self.layout}` reads yearly data. For other periods, use `layout: generic`")
        if self.layout == "generic":
            self.columns.check_complete()
        return self
