"""Spain's Encuesta Sobre Estrategias Empresariales, long or wide: who answered, in which industry, in which year.

No licensed file was available. These are unconfirmed: the year suffixes of wide files, the ten groups of sectors, the
unit of GPV, and the names VESV, HETN, JN, HEXM, HNT, CP, RIMVA, PEMP and DMER1N.
"""

import math
from pathlib import Path

import polars as pl

from prodflow.config.columns import Columns
from prodflow.config.layouts import TEN_INDUSTRIES, EseeSettings
from prodflow.config.source import Source
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.cleaning.screens import drop_duplicates
from prodflow.data.formats.wide import split_year, to_long
from prodflow.data.layouts import fields
from prodflow.data.layouts.base import Prepared
from prodflow.data.layouts.esee_variables import build_variables
from prodflow.data.origin import listing, own_columns
from prodflow.data.parsing.columns import find_column, to_numbers, to_years
from prodflow.data.parsing.labels import to_labels
from prodflow.data.read import read_table, stack_tables
from prodflow.data.schemas import conform, number
from prodflow.errors import DataError

NAMES = {
    "firm": ("ORDINAL", "firm"),
    "year": ("YEAR", "AÑO", "ANO", "ANYO", "ANIO", "EJERCICIO"),
    "sector": ("NACECLIO",),
    "status": ("IDSIT",),
    "sales": ("VENTAS",),
    "inventory_change": ("VESV",),
    "exports": ("VEXPOR",),
    "intermediates": ("COINT",),
    "advertising_rate": ("GPV",),
    "staff": ("PERTOT",),
    "total_hours": ("HETN",),
    "normal_hours": ("JN",),
    "overtime": ("HEXM",),
    "lost_hours": ("HNT",),
    "labor_cost": ("CP",),
    "white_collar": ("PEMP",),
    "rd": ("GTID",),
    "tangible_investment": ("CIM",),
    "buildings_percent": ("PIEO",),
    "land_percent": ("PIT",),
    "book_capital": ("RIMVA",),
    "output_price_change": ("VPV",),
    "materials_price_change": ("VPCOINT",),
    "market": ("DMER1N",),
}
SCHEMA = {
    **{field: number() for field in NAMES if field not in ("firm", "year")},
    **dict.fromkeys(("white_collar", "buildings_percent", "land_percent"), number("", (0, 100), "a percentage")),
    **dict.fromkeys(("output_price_change", "materials_price_change"), number("", (-99.99, 1000), "a percent change")),
    **dict.fromkeys(("exports", "advertising_rate", "overtime", "lost_hours"), number("", (0, math.inf), "an amount")),
    "normal_hours": number("", (0, 366 * 24), "one worker's hours in a year"),
}
ANSWERED, CLOSED = 1, 2
NO_ANSWER = {0: "not reached", CLOSED: "closed or merged", 3: "refused to answer"}


def prepare(files: list[Path], source: Source, ledger: Ledger) -> Prepared:
    settings = source.esee
    stand_ins = {"firm": "firm", "year": "year", "sales": "revenue"}
    defaults = NAMES | {field: (*NAMES[field], *source.columns.of(role)) for field, role in stand_ins.items()}
    aliases = fields.with_names(defaults, settings.names)
    expected = fields.every_name(aliases)
    tables = [read_table(path, source.read, expected=expected, text=aliases["firm"], ledger=ledger) for path in files]
    ledger.start(sum(table.height for table in tables))
    frame = stack_tables([_long(table, path, aliases) for table, path in zip(tables, files, strict=True)])
    if frame.height != sum(table.height for table in tables):
        ledger.record("wide to long", frame.height)
    fields.check_names(frame, settings.names, "esee")
    found = fields.find_fields(frame, aliases)
    fields.require(frame, aliases, "esee", "firm", "sales")
    frame = fields.put(frame, firm=to_labels(frame[found["firm"]]), year=to_years(frame, "year"))
    frame = fields.with_keys(frame, ledger, "firm", "year")
    frame = _answers(frame.sort("firm", "year"), found, ledger)
    roles = {"firm": "firm", "year": "year"}
    frame = drop_duplicates(frame, Columns(**roles), source.duplicates, own_columns(frame), ledger).sort("firm", "year")
    if "sector" in found and not source.columns.industry:
        frame = _with_industries(frame, found["sector"], settings, ledger)
        roles["industry"] = "industry"
    own_industry = source.columns.industry and find_column(frame, source.columns.industry)
    industry = own_industry or roles.get("industry")
    answers = {field: column for field, column in found.items() if field in SCHEMA}
    survey = conform(frame, {column: SCHEMA[field] for field, column in answers.items()}, ledger).select(
        "firm",
        "year",
        industry=to_labels(frame[industry]).fill_null("") if industry else pl.lit("all"),
        **{field: pl.col(column) for field, column in answers.items()},
    )
    variables, measures, formulas = build_variables(survey, settings, ledger)
    # A column of the file that already has a variable's name is the user's own version of it.
    built = {column.name: column for column in variables if not find_column(frame, column.name)}
    formulas |= {name: "as in the file" for name in formulas if name not in built}
    return Prepared(frame.with_columns(**built), roles | measures, fields.definitions(formulas))


def _long(table: pl.DataFrame, path: Path, aliases: fields.Aliases) -> pl.DataFrame:
    """One row for each firm and year, with the column `year`."""
    if year_column := find_column(table, *aliases["year"]):
        return fields.put(table, year=to_years(table, year_column).cast(pl.Int64))
    suffixed = {name: parts for name in own_columns(table) if (parts := split_year(name, first_year=1980))}
    # Not the sector: a suffix on it may be the year of a classification.
    known = {alias.upper() for alias in fields.every_name(aliases) if alias not in aliases["sector"]}
    surveyed = {year for stem, year in suffixed.values() if stem.upper() in known}
    if not surveyed:
        if year := fields.year_in_name(path):
            return table.with_columns(year=pl.lit(year, pl.Int64))
        raise DataError(
            f"{path} has no column of years ({listing(aliases['year'], 3)}), no names that end in one (such as "
            f"{aliases['sales'][0]}98 or {aliases['sales'][0]}_1998), and no year in its name. "
            "Name the column with `esee: {names: {year: COLUMN}}`"
        )
    yearly = {name: (stem.upper(), year) for name, (stem, year) in suffixed.items() if year in surveyed}
    try:
        return to_long(table, yearly)
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def _answers(frame: pl.DataFrame, found: dict[str, str], ledger: Ledger) -> pl.DataFrame:
    """The years with an answer. `closes` marks the last of a firm that is then known to have closed."""
    if "status" not in found:
        return ledger.keep(frame, to_numbers(frame, found["sales"]).is_not_null(), "no answer (no sales)")
    frame = frame.with_columns(to_numbers(frame, found["status"]).alias(found["status"]))
    status = pl.col(found["status"])
    next_known = pl.when(status.is_in([float(ANSWERED), float(CLOSED)])).then(status).shift(-1).backward_fill()
    frame = fields.put(frame, closes=(next_known.over("firm") == CLOSED).fill_null(False))
    for code, reason in NO_ANSWER.items():
        frame = ledger.keep(frame, status.ne_missing(code), f"{reason} (IDSIT {code})")
    return ledger.keep(frame, status == ANSWERED, "not in the survey (IDSIT blank or unknown)")


def _with_industries(frame: pl.DataFrame, column: str, settings: EseeSettings, ledger: Ledger) -> pl.DataFrame:
    sector = to_numbers(frame, column)
    if settings.industries == "sectors":
        industry = to_labels(sector)
    else:
        groups = settings.industries if isinstance(settings.industries, dict) else TEN_INDUSTRIES
        mapping = {float(code): name for name, codes in groups.items() for code in codes}
        industry = sector.replace_strict(mapping, default=None, return_dtype=pl.String)
    return ledger.keep(fields.put(frame, industry=industry), industry.is_not_null(), "sector in no industry")
