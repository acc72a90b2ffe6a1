"""Compustat Fundamentals Annual: the standard screens, one report for each fiscal year, NAICS, and real variables.

Items may have their names in any case, or their labels, which were not checked against a licensed file. A blank `fyear`
is the year of `datadate`, less one for January to May. `gvkey` gets back its leading zeros. The industry comes from
`naicsh`, or from `naics` where that is blank or only adds digits; shorter codes are dropped, never padded. `naics_code`
and `sic_code` hold the full codes. SAS's `.S`, `.A`, `.C` and `.I` are missing values.
"""

import math
from pathlib import Path

import polars as pl

from prodflow.config.layouts import CompustatSettings
from prodflow.config.source import Source
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.layouts import fields
from prodflow.data.layouts.base import Prepared
from prodflow.data.layouts.compustat_variables import build_variables, trim
from prodflow.data.origin import counted, file_names, listing, own_columns
from prodflow.data.parsing.columns import to_dates
from prodflow.data.parsing.labels import to_labels
from prodflow.data.read import read_table, stack_tables
from prodflow.data.schemas import conform, number, year
from prodflow.errors import DataError

# The labels that some exports have in place of the items' names.
LABELS = {
    "gvkey": "Global Company Key",
    "fyear": "Data Year - Fiscal",
    "datadate": "Data Date",
    "indfmt": "Industry Format",
    "datafmt": "Data Format",
    "popsrc": "Population Source",
    "consol": "Level of Consolidation - Company Annual Descriptor",
    "curcd": "ISO Currency Code",
    "naicsh": "North America Industrial Classification System - Historical",
    "naics": "North American Industry Classification Code",
    "sich": "Standard Industrial Classification - Historical",
    "sic": "Standard Industry Classification Code",
    "sale": "Sales/Turnover (Net)",
    "cogs": "Cost of Goods Sold",
    "xsga": "Selling, General and Administrative Expense",
    "oibdp": "Operating Income Before Depreciation",
    "ppegt": "Property, Plant and Equipment - Total (Gross)",
    "ppent": "Property, Plant and Equipment - Total (Net)",
    "capx": "Capital Expenditures",
    "emp": "Employees",
    "xrd": "Research and Development Expense",
}
SCHEMA = {
    "fyear": year(),
    **dict.fromkeys(("sale", "cogs", "oibdp", "ppegt", "ppent", "capx", "xrd"), number()),
    "xsga": number(within=(0, math.inf), meaning="expenses"),
    "emp": number(within=(0, 10_000), meaning="thousands of employees"),
}
SCREENS = {"indfmt": "INDL", "datafmt": "STD", "popsrc": "D", "consol": "C"}
MISSING_CODES = (0.0001, 0.0002, 0.0003, 0.0004, 0.0008)
SAS_MISSING = (".S", ".A", ".C", ".I", ".M", ".N")
LAST_MONTH_OF_PREVIOUS_FISCAL_YEAR = 5
SIC_DIGITS = 4


def prepare(files: list[Path], source: Source, ledger: Ledger) -> Prepared:
    settings, own = source.compustat, source.columns
    stand_ins = {"gvkey": own.of("firm"), "fyear": own.of("year") or ("year",) * source.read.wide}
    defaults = {item: (item, label, *stand_ins.get(item, ())) for item, label in LABELS.items()}
    aliases = fields.with_names(defaults, settings.names)
    frame = stack_tables([_read(path, source, aliases, ledger) for path in files])
    ledger.start(frame.height)
    fields.check_names(frame, settings.names, "compustat")
    frame = _typed(frame, aliases, source, ledger)
    if settings.standard_screens:
        for item, wanted in SCREENS.items():
            if item in frame.columns:
                frame = ledger.keep(frame, _code(item) == wanted, f"{item} is not {wanted}")
    if "curcd" in frame.columns:
        frame = _one_currency(frame, settings, ledger)
    frame = _latest_reports(fields.with_keys(frame, ledger, "gvkey", "fyear"), ledger)

    variables = settings.variables or ("doty" if settings.nber_ces else "cogs")
    roles, built = {"firm": "gvkey", "year": "fyear"}, {"firm": "gvkey", "year": "fiscal year"}
    if "naics_code" not in frame.columns and settings.nber_ces:
        raise DataError(
            f"{file_names(frame)}: NBER-CES is joined by NAICS, but neither `naicsh` nor `naics` has codes. Add one to "
            "the extract, or name its column with `compustat: {names: {naics: COLUMN}}`"
        )
    if not own.industry and (system := _classification(frame, ledger)):
        digits, code = settings.naics_digits or (3 if variables == "doty" else 2), pl.col(f"{system}_code")
        digits = min(digits, SIC_DIGITS) if system == "sic" else digits
        frame = ledger.keep(frame, code.str.len_chars() >= digits, f"no {digits}-digit {system.upper()} code")
        roles["industry"] = f"{system}_industry"
        built["industry"] = f"first {digits} digits of {system}h, else of {system}"
        frame = fields.put(frame, **{roles["industry"]: code.str.head(digits)})
    frame, measures, formulas = build_variables(frame, variables, source, ledger)
    notes = fields.definitions(built | formulas)
    return Prepared(trim(frame, settings, ledger), roles | measures, notes, labor_in_materials=variables != "doty")


def _classification(frame: pl.DataFrame, ledger: Ledger) -> str | None:
    """NAICS where the extract has it. The two are never mixed, because their codes mean different things."""
    if "naics_code" in frame.columns:
        if "sic_code" in frame.columns and (more := frame["sic_code"].count() - frame["naics_code"].count()) > 0:
            ledger.warn(
                f"Rows without a NAICS code are dropped. SIC codes cover {more:,} more rows. To use SIC for all "
                'firms, set `derive: {sic2: "left(sic_code, 2)"}` and `columns: {industry: sic2}`.'
            )
        return "naics"
    outcome = "industries go by SIC" if "sic_code" in frame.columns else "all firms are pooled in one industry"
    ledger.warn(f"{file_names(frame)} has no codes in `naicsh` or `naics`, so {outcome}.")
    return "sic" if "sic_code" in frame.columns else None


def _read(path: Path, source: Source, aliases: fields.Aliases, ledger: Ledger) -> pl.DataFrame:
    """One file, with every item under its standard name."""
    text = fields.every_name(aliases, "gvkey", "naicsh", "naics", "sich", "sic")
    expected = fields.every_name(aliases)
    frame = read_table(path, source.read, expected=expected, text=text, missing=SAS_MISSING, narrow=True, ledger=ledger)
    return fields.put(frame, **{item: frame[column] for item, column in fields.find_fields(frame, aliases).items()})


def _typed(frame: pl.DataFrame, aliases: fields.Aliases, source: Source, ledger: Ledger) -> pl.DataFrame:
    fields.require(frame, aliases, "compustat", "gvkey", *([] if "datadate" in frame.columns else ["fyear"]))
    gvkey = to_labels(frame["gvkey"])
    frame = conform(frame, SCHEMA, ledger).with_columns(
        gvkey=pl.when(gvkey.str.contains(r"^\d+$")).then(gvkey.str.zfill(6)).otherwise(gvkey),
        fyear=pl.col("fyear") if "fyear" in frame.columns else pl.lit(None, pl.Int64),
    )
    if "datadate" in frame.columns:
        end = to_dates(frame, "datadate", source.read.day_first)
        fiscal_year = end.dt.year() - (end.dt.month() <= LAST_MONTH_OF_PREVIOUS_FISCAL_YEAR).cast(pl.Int32)
        frame = frame.with_columns(datadate=end, fyear=pl.col("fyear").fill_null(fiscal_year))
    if source.compustat.missing_codes:
        frame = _without_missing_codes(frame, ledger)
    if codes := [to_labels(frame[item]) for item in ("naicsh", "naics") if _has_values(frame, item)]:
        historical, current = pl.lit(codes[0]), pl.lit(codes[-1])
        # A short historical code gives way to a current one that only adds digits to it.
        refined = current.str.starts_with(historical).fill_null(True) & current.is_not_null()
        frame = fields.put(frame, naics_code=pl.when(refined).then(current).otherwise(historical))
    if codes := [to_labels(frame[item]) for item in ("sich", "sic") if _has_values(frame, item)]:
        # Agriculture's 0100 has lost its zero wherever it was stored as a number.
        frame = fields.put(frame, sic_code=pl.coalesce(codes).str.replace(r"^(\d{3})$", "0${1}"))
    return frame


def _has_values(frame: pl.DataFrame, item: str) -> bool:
    return item in frame.columns and frame[item].null_count() < frame.height


def _without_missing_codes(frame: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    # Rounded, because Stata's single precision does not hold .0001 exactly.
    coded = frame.select(pl.selectors.float().cast(pl.Float64).round(9).is_in(MISSING_CODES))
    found = {column.name: int(column.sum()) for column in coded if column.any()}
    if found:
        ledger.warn(
            f"Compustat's codes for missing data (.0001 to .0008) were read as missing: "
            f"{listing([f'{count:,} in {name}' for name, count in found.items()])}."
        )
    return frame.with_columns(pl.when(~coded[name]).then(name).alias(name) for name in found)


def _code(item: str) -> pl.Expr:
    return pl.col(item).cast(pl.String).str.strip_chars().str.to_uppercase()


def _one_currency(frame: pl.DataFrame, settings: CompustatSettings, ledger: Ledger) -> pl.DataFrame:
    present = frame.select(_code("curcd").drop_nulls().unique().sort()).to_series().to_list()
    if not present:
        return frame
    wanted = (settings.currency or (present[0] if len(present) == 1 else "USD")).upper()
    if wanted == "ANY":
        if len(present) > 1:
            ledger.warn(f"Amounts in {listing(present)} are mixed without conversion, as `currency: any` asks.")
        return frame
    if wanted not in present:
        raise DataError(
            f"{file_names(frame)}: no row has `curcd` {wanted}; there are {listing(present)}. "
            "Choose one with `compustat: {currency: ...}`"
        )
    kept = ledger.keep(frame, _code("curcd") == wanted, f"curcd is not {wanted}")
    if kept.height < frame.height and not settings.currency:
        ledger.warn(
            f"Kept reports in {wanted} and dropped {counted(frame.height - kept.height, 'row')} in another currency "
            "or none. To keep another currency, set `compustat: {currency: ...}`."
        )
    if wanted != "USD" and settings.files():
        ledger.warn(f"Amounts are in {wanted}: check that the deflators and wages are not those of the United States.")
    return kept


def _latest_reports(frame: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Different reports with the same date both stay, for the check of duplicates to name."""
    repeated = frame.with_row_index("_position").filter(pl.struct("gvkey", "fyear").is_duplicated())
    latest = repeated
    if "datadate" in frame.columns:
        latest = latest.filter(pl.col("datadate").eq_missing(pl.col("datadate").max().over("gvkey", "fyear")))
    superseded = repeated.join(latest.unique(own_columns(frame), keep="first"), on="_position", how="anti")
    keep = ~pl.int_range(pl.len()).is_in(superseded["_position"].cast(pl.Int64).implode())
    return ledger.keep(frame, keep, "not the latest report of the fiscal year")
