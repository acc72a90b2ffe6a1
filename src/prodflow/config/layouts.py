"""Settings of the Compustat, ESEE and census layouts, and of the price tables that any dataset may join."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from prodflow.config.base import Settings

Rate = Annotated[float, Field(gt=0, lt=1)]

CompustatField = Literal[
    "gvkey", "fyear", "datadate", "indfmt", "datafmt", "popsrc", "consol", "curcd", "naicsh", "naics", "sich", "sic",
    "sale", "cogs", "xsga", "oibdp", "ppegt", "ppent", "capx", "emp", "xrd",
]  # fmt: skip
EseeField = Literal[
    "firm", "year", "sector", "status", "sales", "inventory_change", "exports", "intermediates", "advertising_rate",
    "staff", "total_hours", "normal_hours", "overtime", "lost_hours", "labor_cost", "white_collar", "rd",
    "tangible_investment", "buildings_percent", "land_percent", "book_capital", "output_price_change",
    "materials_price_change", "market",
]  # fmt: skip
CensusField = Literal[
    "plant", "year", "industry", "industry_name", "region", "municipality", "shipments", "materials",
    "materials_and_energy", "fuel", "electricity", "water", "contract_work", "workers", "pay", "capital", "investment",
]  # fmt: skip

TEN_INDUSTRIES = {
    "metals": (12, 13),
    "minerals": (11,),
    "chemicals": (9, 10),
    "machinery": (14,),
    "electrical": (15, 16),
    "transport": (17, 18),
    "food": (1, 2, 3),
    "textiles": (4, 5),
    "timber": (6, 19),
    "paper": (7, 8),
}


class PriceTable(Settings):
    """A file with one row for each year, or for each industry and year."""

    path: str = Field(description="The file of prices.")
    year: str = Field("year", description="Its column of years.")
    industry: str | None = Field(None, description="Its column of industries. Leave it out for a national index.")


class Deflator(PriceTable):
    """Price indices, joined by industry and year. Rows that the table lacks are dropped and reported."""

    prices: dict[str, str] = Field(
        min_length=1,
        description="The price column, as in `{output: ppi}`, for any of `output`, `materials`, `capital`, "
        "`investment`, `rd`, or one of several materials or stocks.",
    )


class InvestmentPrices(PriceTable):
    """The price index of equipment."""

    price: str = Field("price", description="Its column of prices.")


class MacroTable(Settings):
    """The GDP deflator and the user cost of capital, by year."""

    path: str = Field(description="The file. `macro: FILE` is short for `macro: {path: FILE}`.")
    year: str = Field("year", description="Its column of years.")
    deflator: str = Field("USGDP", description="Its column with the GDP deflator.")
    user_cost: str | None = Field(
        None, description="Its column with the user cost, as a fraction. By default `usercost`, if there is one."
    )
    interest_rate: str | None = Field(
        None,
        description="Its column of nominal interest rates, in percent. The user cost is then interest less inflation "
        "plus `depreciation`.",
    )
    depreciation: Rate = Field(0.12, description="Depreciation and the risk premium, for use with `interest_rate`.")

    @model_validator(mode="after")
    def _one_user_cost(self) -> Self:
        if self.user_cost and self.interest_rate:
            raise ValueError("give `user_cost` or `interest_rate`, not both")
        return self


class CompustatSettings(Settings):
    """Compustat Fundamentals Annual."""

    variables: Literal["cogs", "cogs_sga", "doty"] | None = Field(
        None,
        description="The variable inputs: `cogs`, `cogs_sga`, or `doty` for labour and materials apart. The default "
        "is `doty` with `nber_ces`, and otherwise `cogs`.",
    )
    nber_ces: str | None = Field(None, description="The NBER-CES file of deflators and wages by NAICS industry.")
    macro: MacroTable | None = Field(
        None, description="A yearly file with the GDP deflator and the user cost of capital."
    )
    naics_digits: int | None = Field(
        None,
        ge=1,
        le=6,
        description="Digits of NAICS, or else of SIC, that make an industry. By default 3 for `doty`, else 2.",
    )
    deflator_digits: int = Field(3, ge=2, le=6, description="Digits of NAICS at which NBER-CES is joined.")
    standard_screens: bool = Field(
        True, description="Keep only `indfmt` INDL, `datafmt` STD, `popsrc` D and `consol` C."
    )
    currency: str | None = Field(
        None, description="The `curcd` to keep, or `any`. By default the file's only currency, or USD among several."
    )
    missing_codes: bool = Field(True, description="Read .0001, .0002, .0003, .0004 and .0008 as missing.")
    trim_sales_to_cogs: float = Field(
        0, ge=0, lt=0.5, description="Drop this fraction from each tail of `sale / cogs` in each year, such as 0.01."
    )
    trim_cost_shares: float = Field(
        0,
        ge=0,
        lt=0.5,
        description="The same trim for the share of `cogs` in total cost. It needs `macro`.",
    )
    drop_missing_sga: bool = Field(False, description="Drop rows without `xsga`, before the trim of cost shares.")
    names: dict[CompustatField, str] = Field({}, description="The file's name for an item, as in `{sale: revt}`.")

    @field_validator("macro", mode="before", json_schema_input_type=MacroTable | str | None)
    @classmethod
    def _path_alone(cls, value: object) -> object:
        return {"path": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _tables_given(self) -> Self:
        if self.variables == "doty" and not self.nber_ces:
            raise ValueError("`variables: doty` needs industry wages: give `nber_ces`, or choose `variables: cogs`")
        if self.trim_cost_shares and not self.macro:
            raise ValueError("`trim_cost_shares` needs the user cost of capital: give `macro`")
        return self

    def files(self) -> list[str]:
        return [path for path in (self.nber_ces, self.macro.path if self.macro else None) if path]


class EseeSettings(Settings):
    """Spain's Encuesta Sobre Estrategias Empresariales."""

    industries: dict[str, tuple[int, ...]] | Literal["ten", "sectors"] = Field(
        "ten",
        description="`ten` for the industries of Doraszelski and Jaumandreu, `sectors` for the survey's twenty, or "
        "your own, as in `{food: [1, 2, 3]}`. Other sectors are dropped.",
    )
    depreciation: Rate | dict[str | int, Rate] | None = Field(
        None, description="The yearly depreciation rate, or one for each industry. By default 0.1."
    )
    investment_prices: InvestmentPrices | None = Field(
        None, description="The price of equipment. Without it, investment and capital stay in current prices."
    )
    price_base: Literal["industry", "firm"] = Field(
        "industry",
        description="A firm's prices start at the index of its `industry`, or with `firm` at 1.",
    )
    advertising_unit: Literal["percent", "fraction"] = Field(
        "percent", description="Whether GPV is a `percent` or a `fraction` of sales."
    )
    white_collar_premium: float = Field(1.25, gt=0, description="White-collar pay per hour over blue-collar pay.")
    market_codes: dict[int, float] = Field(
        {1: 1.0, 2: 0.5, 3: 0.0},
        description="The value for each answer about the market: 1 expansion, 0.5 stability, 0 slump.",
    )
    names: dict[EseeField, str] = Field(
        {}, description="The file's name for a field, without a year suffix, as in `{total_hours: HORAS}`."
    )

    @field_validator("industries")
    @classmethod
    def _sectors_once(cls, value: dict[str, tuple[int, ...]] | str) -> dict[str, tuple[int, ...]] | str:
        if isinstance(value, dict):
            sectors = [sector for group in value.values() for sector in group]
            if repeated := sorted({sector for sector in sectors if sectors.count(sector) > 1}):
                raise ValueError(f"sectors {repeated} are listed under more than one industry. List each sector once")
        return value

    def files(self) -> list[str]:
        return [self.investment_prices.path] if self.investment_prices else []


class CensusSettings(Settings):
    """A manufacturing census with one file a year."""

    intermediates: tuple[Literal["materials", "fuel", "electricity", "water"], ...] | None = Field(
        None,
        min_length=1,
        description="The intermediate inputs. By default materials, electricity and water, where the files have them.",
    )
    water_unit: Literal["quantity", "money"] = Field(
        "quantity", description="Whether water is in `money` or is a `quantity`, which has no cost and no markup."
    )
    concordance: str | None = Field(
        None,
        description="A file that maps each year's industry codes to lasting ones.",
    )
    unmapped: Literal["drop", "keep"] = Field(
        "drop", description="Whether to `drop` or `keep` codes that the concordance lacks."
    )
    industry_digits: int | None = Field(
        None, ge=1, description="Leading digits that make an industry, after the concordance. By default all."
    )
    total_marks: tuple[str | int, ...] = Field((), description="Further codes or names that mark a row of totals.")
    names: dict[CensusField, str | tuple[str, ...]] = Field(
        {}, description="The files' name for a field, or its names in different years: `{plant: [id, plant_no]}`."
    )

    def files(self) -> list[str]:
        return [self.concordance] if self.concordance else []
