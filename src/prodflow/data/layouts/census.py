"""A manufacturing census with one file a year: of plants, or of published cells of municipality and industry.

A row is a total if its industry or place code is all zeros, or if a code or the industry's name is among `TOTALS`.
Without a column of regions, the region is the first two digits of the municipality's code.

No plant-level file was available. These are unconfirmed: the names 事業所番号, 産業分類, 都道府県, 市区町村 and
有形固定資産投資総額, years written as 平成23年, and that water is a quantity.
"""

import math
from pathlib import Path
from typing import Any

import polars as pl

from prodflow.config.layouts import CensusSettings
from prodflow.config.source import Source
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.layouts import fields
from prodflow.data.layouts.base import Prepared
from prodflow.data.layouts.census_industries import lasting_industries, one_spelling, report_japanese_revisions
from prodflow.data.origin import file_names, listing
from prodflow.data.parsing.columns import find_column
from prodflow.data.parsing.labels import to_labels
from prodflow.data.parsing.names import is_mentioned
from prodflow.data.read import read_table, stack_tables
from prodflow.data.schemas import conform, number, year
from prodflow.errors import ConfigError, DataError

CODES = {
    "plant": ("事業所番号", "事業所ID", "事業所コード", "plant", "plant_id", "establishment", "firm", "firm_id", "id"),
    "year": ("調査年", "年次", "年", "年度", "year"),
    "industry": ("産業分類", "産業分類番号", "産業分類コード", "産業中分類", "産業コード", "industry", "id_sec2d"),
    "industry_name": ("産業分類名", "産業名", "industry_name", "name_sec2d"),
    "region": ("都道府県番号", "都道府県コード", "都道府県", "region", "prefecture"),
    "municipality": ("市区町村番号", "市区町村コード", "市区町村", "municipality", "id_muni"),
}
AMOUNTS = {
    "shipments": ("製造品出荷額等", "製造品出荷額", "shipments", "sales", "revenue"),
    "materials": ("原材料使用額", "materials", "material"),
    "materials_and_energy": ("原材料使用額等", "materials_and_energy"),
    "fuel": ("燃料使用額", "fuel"),
    "electricity": ("電力使用額", "electricity"),
    "water": ("工業用水", "工業用水使用量", "water"),
    "contract_work": ("委託生産費", "contract_work"),
    "workers": ("従業者数", "workers", "emp", "employees"),
    "pay": ("現金給与総額", "pay", "wage_bill", "wage"),
    "capital": ("有形固定資産", "有形固定資産年末現在高", "有形固定資産額", "capital"),
    "investment": ("有形固定資産投資総額", "投資総額", "investment"),
}
SCHEMA = dict.fromkeys(AMOUNTS, number()) | dict.fromkeys(
    ("materials_and_energy", "fuel", "contract_work"), number(within=(0, math.inf), meaning="a cost")
)
ROLES = {
    "revenue": "shipments",
    "labor": "workers",
    "wage_bill": "pay",
    "capital": "capital",
    "investment": "investment",
}
KEY_ROLES = {"plant": "firm", "year": "year", "industry": "industry", "region": "region"}
SUPPRESSED = ("X", "x", "Ｘ", "ｘ", "χ", "Χ", "***", "＊＊＊", "…")
NONE = ("-", "－", "―", "‐", "−")
TOTALS = ("計", "合計", "総計", "小計", "総数", "製造業計", "全国", "全国計", "県計", "total", "totals", "subtotal")
LAST_PREFECTURE = 47


def prepare(files: list[Path], source: Source, ledger: Ledger) -> Prepared:
    settings = source.census
    own_keys = {field: source.columns.of(role) for field, role in KEY_ROLES.items()}
    aliases = fields.with_names(fields.with_names(CODES | AMOUNTS, settings.names), own_keys)
    frame, home, found = _read_years(files, source, aliases, own_keys, ledger)
    ledger.start(frame.height)
    fields.check_names(frame, settings.names, "census")
    present = {field: home[field] for field in aliases if find_column(frame, home[field])}
    if "shipments" not in present and not (source.columns.revenue or source.columns.output):
        fields.require(frame, aliases, "census", "shipments")
    _report_drift(files, found, ledger)

    frame = ledger.keep(frame, ~_is_total(frame, present, settings), "row of totals")
    frame = conform(frame, {home["year"]: year()})
    roles: dict[str, Any] = {"year": home["year"]}
    built = {role: field for role, field in ROLES.items() if field in present}
    roles |= built
    if "industry" in present:
        frame = lasting_industries(frame, home["industry"], home["year"], settings, ledger)
        roles["industry"] = home["industry"]
        if not settings.concordance and any(
            each.get("industry", "").startswith(("産業", "id_sec2d")) for each in found
        ):
            report_japanese_revisions(frame[home["year"]], ledger)
    frame, places = _with_places(frame, present, built)
    roles |= places
    if "firm" not in roles and not source.columns.firm:
        fields.require(frame, aliases, "census", "plant")
    if not source.columns.materials_cost:
        frame, intermediates = _with_intermediates(frame, source, built, ledger)
        roles |= intermediates
    if not source.deflators and not source.columns.output and not source.columns.output_price:
        ledger.warn(
            "No `deflators` were given, so amounts are in current prices: use year effects, or add a price table."
        )
    return Prepared(frame, roles, fields.definitions(built))


def _read_years(
    files: list[Path], source: Source, aliases: fields.Aliases, own_keys: fields.Aliases, ledger: Ledger
) -> tuple[pl.DataFrame, dict[str, str], list[dict[str, str]]]:
    """All years as one frame, each field's column in it, and each field's column in each file."""
    text = fields.every_name(aliases, "plant", "industry", "region", "municipality")
    expected = fields.every_name(aliases)
    tables = [
        read_table(path, source.read, expected=expected, text=text, missing=SUPPRESSED, zero=NONE, ledger=ledger)
        for path in files
    ]
    # A column that `columns` names as a key stays that key's home, so that the user's role sees the cleaned codes.
    home = {field: field for field in aliases} | {
        field: names[0] for field, names in own_keys.items() if names and any(find_column(t, *names) for t in tables)
    }
    found = [fields.find_fields(table, aliases) for table in tables]
    frame = stack_tables([_standardize(*each, home, ledger) for each in zip(tables, files, found, strict=True)])
    # A census is long, and need not be held twice: a copied column stays only if a setting names it.
    originals = {find_column(frame, column) or column for each in found for column in each.values()}
    needed = " ".join([*source.read.columns, *home.values()])
    unused = [name for name in originals if not is_mentioned(name, needed)]
    ledger.omitted.update(unused)
    return frame.drop(unused), home, found


def _standardize(
    table: pl.DataFrame, path: Path, found: dict[str, str], home: dict[str, str], ledger: Ledger
) -> pl.DataFrame:
    """One year's file, with a copy of each field under the name that all years share."""
    typed = conform(table, {column: SCHEMA[field] for field, column in found.items() if field in SCHEMA}, ledger)
    columns = {
        home[field]: typed[column] if field in AMOUNTS else to_labels(table[column]) for field, column in found.items()
    }
    if "year" not in found:
        named = fields.year_in_name(path)
        if named is None:
            raise DataError(
                f"{path} has no column of years, and its name does not hold exactly one. Rename it, as in "
                "census_2011.csv, or name the column with `census: {names: {year: COLUMN}}`"
            )
        columns[home["year"]] = pl.Series([str(named)]).new_from_index(0, table.height)
    if "materials_and_energy" in found and "materials" not in found:
        parts = [columns[part] for part in ("fuel", "electricity", "contract_work") if part in found]
        columns["materials"] = columns["materials_and_energy"] - sum(parts)
    return fields.put(table, **columns)


def _report_drift(files: list[Path], found: list[dict[str, str]], ledger: Ledger) -> None:
    """A field that only some years have is more often renamed than absent."""
    has = [set(each) | ({"materials"} if "materials_and_energy" in each else set()) for each in found]
    for field in (*CODES, *AMOUNTS):
        lacking = [path.name for path, each in zip(files, has, strict=True) if field not in each]
        if field not in ("year", "industry_name", "materials_and_energy") and 0 < len(lacking) < len(files):
            ledger.warn(
                f"`{field}` is missing in {listing(lacking)}. If it has another name there, add that to "
                f"`census: {{names: {{{field}: [...]}}}}`."
            )
    netted = [
        path.name
        for path, each in zip(files, found, strict=True)
        if "materials" not in each and "materials_and_energy" in each
    ]
    if netted:
        ledger.warn(
            f"In {listing(netted)}, materials were computed as 原材料使用額等 less fuel, electricity and contract "
            "work, as far as the file has these."
        )


def _is_total(frame: pl.DataFrame, present: dict[str, str], settings: CensusSettings) -> pl.Series:
    marks = [*TOTALS, *(str(mark).lower() for mark in settings.total_marks)]
    total = pl.repeat(False, frame.height, eager=True)
    for field in CODES:
        if field in present:
            label = to_labels(frame[present[field]])
            distinct = label.unique()
            bare = distinct.str.replace_all(r"\s", "").str.to_lowercase()
            marked = bare.is_in(marks)
            if field in ("industry", "region", "municipality"):
                marked |= bare.str.contains(r"^0+$")
            total |= label.is_in(distinct.filter(marked).implode()).fill_null(False)
    return total


def _with_places(
    frame: pl.DataFrame, present: dict[str, str], built: dict[str, str]
) -> tuple[pl.DataFrame, dict[str, str]]:
    """The region, and what is followed over time: the plant, or else the cell."""
    roles = {}
    place = [fields.code_key(frame[present[field]]) for field in ("region", "municipality") if field in present]
    if "region" in present:
        roles["region"] = present["region"]
        frame = fields.put(frame, **{present["region"]: _number_if_possible(place[0])})
    elif place and (code := _number_if_possible(place[0])).dtype.is_integer() and (code >= 1000).any():
        # Five digits, of which two are the prefecture's; some sources add a check digit.
        divisor = 10_000 if (code // 1000 > LAST_PREFECTURE).any() else 1000
        frame = fields.put(frame, region=code // divisor)
        roles["region"], built["region"] = "region", f"municipality // {divisor}"
    if "plant" in present:
        roles["firm"] = present["plant"]
        frame = fields.put(frame, **{present["plant"]: one_spelling(frame[present["plant"]])})
    elif place and "industry" in present:
        cell = pl.concat_str(*place, "industry_code", separator="-")
        # Cells that a concordance merges stay apart, because a suppressed part cannot be added to the others.
        merged = pl.col("original_code").n_unique().over(cell, present["year"]) > 1
        frame = fields.put(frame, cell=pl.when(merged).then(cell + "-" + pl.col("original_code")).otherwise(cell))
        roles["firm"], built["firm"] = "cell", "the cell of place and industry; these rows are not plants"
    return frame, roles


def _number_if_possible(labels: pl.Series) -> pl.Series:
    numbers = labels.cast(pl.Int64, strict=False)
    return numbers if numbers.null_count() == labels.null_count() else labels


def _with_intermediates(
    frame: pl.DataFrame, source: Source, built: dict[str, str], ledger: Ledger
) -> tuple[pl.DataFrame, dict[str, Any]]:
    """The roles of materials. The files' amounts are costs, from which a price makes quantities, but for water."""
    settings, own = source.census, source.columns.of("materials")
    inputs = settings.intermediates or [name for name in ("materials", "electricity", "water") if name in frame.columns]
    if lacking := [name for name in inputs if name not in frame.columns]:
        raise DataError(
            f"{file_names(frame)}: `census: intermediates` lists {listing(lacking)}, which no file has. "
            f"Give its name with `census: {{names: {{{lacking[0]}: COLUMN}}}}`"
        )
    if not inputs or (own and max(len(own), len(inputs)) > 1):
        return frame, {}
    if "fuel" in frame.columns and not settings.intermediates:
        ledger.warn("Fuel is not among the inputs. To add it, list it in `census: {intermediates: [...]}`.")
    built["materials"] = ", ".join(inputs)
    if "water" not in inputs or settings.water_unit == "money":
        return frame, {"materials_cost": list(inputs)}
    if source.columns.materials_price:
        raise ConfigError(
            "`materials_price` would also be used to deflate water, which is a quantity already. Give the other "
            "inputs' prices under `deflators`, or set `census: {water_unit: money}`"
        )
    built["materials"] += "; water is a quantity, with no cost and no markup"
    costs = ["water_cost" if name == "water" else name for name in inputs]
    return fields.put(frame, water_cost=pl.lit(None, pl.Float64)), {"materials": list(inputs), "materials_cost": costs}
