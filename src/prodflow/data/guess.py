"""A first guess at a dataset's settings, from its columns' names and values."""

import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from prodflow.config.columns import KEY_ROLES
from prodflow.data.formats.cells import UNSURE
from prodflow.data.layouts import census, compustat, esee
from prodflow.data.names import fold
from prodflow.data.origin import own_columns
from prodflow.data.plausibility import looks_like_logs

_VALUE_ADDED = "value_added va valueadded rva gva"

# The likeliest name first. Roles take their columns in this order, so `materials_cost` goes before `materials`.
_NAMES = {
    "firm": "firm firm_id plant plant_id id idvar company company_id establishment establishment_id enterprise "
    "gvkey bvdid bvd_id siren nif empresa farm unit panel_id ident",
    "year": "year fyear yr fiscal_year timevar año ano anio annee année jahr anno 年 period time season wave t date",
    "industry": "industry industry_code sector ind nace nace2 naics isic sic sic2 ciiu branch branche industria",
    "region": "region prefecture province state county district provincia",
    "output_price": "output_price price_output p_output ppi deflator output_deflator piship price py p",
    "materials_price": "materials_price material_price price_materials input_price materials_deflator pimat pm",
    "materials_share": "materials_share material_share intermediates_share share_materials share",
    "materials_cost": "materials_cost material_cost material_costs materials_costs cost_of_materials matcost "
    "intermediates_cost intermediate_cost intermediate_consumption cogs purchases",
    "wage_bill": "wage_bill wages labor_cost labour_cost labor_costs labour_costs payroll staff_costs staff_cost "
    "cost_of_employees compensation salaries pay",
    "revenue": "revenue revenues sales sale turnover shipments vship operating_revenue ventas umsatz",
    "output": f"output gross_output goutput rgo go production quantity y q {_VALUE_ADDED}",
    "capital": "capital capital_stock k fixed_assets tangible_assets tangible_fixed_assets ppent ppegt cap kapital sx",
    "labor": "labor labour hours employees employment workers emp staff total_labor totlabor headcount l n empleo",
    "materials": "materials material intermediates intermediate intermediate_inputs mat m px",
    "investment": "investment investments invest inv capex capx i",
    "rd": "rd r_d r&d rnd xrd research",
}
_KINDS_OF_LABOR = re.compile(r"f_?x\d|l\d|(un)?skilled(_\w+)?|(blue|white)_?collar(_\w+)?")
_FURTHER_MATERIALS = ("electricity", "energy", "fuel", "water")
_TRANSFORMED = re.compile(r"^(ln|log|real|l_|r_)_?|_(ln|log|real)$")
_PART_NEEDS_LETTERS = 5


def expected_names() -> list[str]:
    """Names that mark the header row in a file of any layout."""
    layouts = (compustat.LABELS.values(), *esee.NAMES.values(), *census.CODES.values(), *census.AMOUNTS.values())
    generic = [name for names in _NAMES.values() for name in names.split() if len(name) > 1]
    return [*generic, *(name for names in layouts for name in names)]


def guess_layout(frame: pl.DataFrame) -> str:
    names = {fold(name) for name in own_columns(frame)}
    items = {item for item, label in compustat.LABELS.items() if {item, fold(label)} & names}
    if {"gvkey", "sale"} <= items and items & {"cogs", "oibdp"}:
        return "compustat"
    if any(name.startswith("ventas") for name in names) and any(
        name.startswith(("coint", "ordinal")) for name in names
    ):
        return "esee"
    if "id_sec2d" in names or any(name.startswith("製造品出荷額") for name in names):
        return "census"
    return "generic"


def guess_generic(frame: pl.DataFrame) -> dict[str, Any]:
    """`scale`, `output_type` and `columns`. No column gets two roles."""
    free = own_columns(frame)
    columns: dict[str, Any] = {}
    for whole_name in (True, False):
        for role in _NAMES:
            if role not in columns and (name := next(_candidates(frame, free, role, whole_name), None)):
                columns[role] = name
                free.remove(name)
    _keys_from_values(frame, free, columns)
    kinds = [name for name in own_columns(frame) if _KINDS_OF_LABOR.fullmatch(_stem(name)) and _is_numeric(frame[name])]
    if len(kinds) > 1 and columns.get("labor") in (None, *kinds):
        columns["labor"] = kinds
    further = [name for name in free if _stem(name) in _FURTHER_MATERIALS and _is_numeric(frame[name])]
    if further and "materials" in columns and "materials_price" not in columns:
        columns["materials"] = [columns["materials"], *further]

    value_added = _stem(columns.get("output", "")) in _VALUE_ADDED.split()
    has_materials = "materials" in columns or "materials_cost" in columns
    if value_added and "revenue" in columns:
        # Side by side, the two would pass for a quantity and its value.
        value_added = not has_materials
        del columns["revenue" if value_added else "output"]
    sizes = [frame[columns[role]] for role in ("output", "revenue", "capital") if role in columns]
    in_logs = [_is_logged(values) for values in sizes]
    return {
        "scale": "logs" if in_logs and all(in_logs) else "levels",
        "output_type": "value_added" if value_added or not has_materials else "gross",
        "columns": columns,
    }


def _stem(name: str) -> str:
    """`Log Sales (EUR)` and `lnSales` are both `sales`."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", re.sub(r"\s*[(\[].*[)\]]$", "", name))
    return _TRANSFORMED.sub("", re.sub(r"[.\-]", "_", fold(words)))


def _candidates(frame: pl.DataFrame, free: list[str], role: str, whole_name: bool) -> Iterator[str]:
    """Columns that have one of the role's names, or else have one as a word of theirs."""
    for known in _NAMES[role].split():
        for name in free:
            stem = _stem(name)
            if whole_name:
                fits = known.replace("_", "") in (stem.replace("_", ""), fold(name))
            else:
                other_measure = re.search(r"price|share|per_|rate|growth|lag|name|age$", stem.replace(known, ""))
                fits = len(known) >= _PART_NEEDS_LETTERS and f"_{known}_" in f"_{stem}_" and not other_measure
            if fits and (role in KEY_ROLES or _is_numeric(frame[name])):
                yield name


def _is_numeric(values: pl.Series) -> bool:
    """A few stray words do not count against a column: `prodflow check` will point at them."""
    if values.dtype == pl.String:
        return values.str.strip_suffix(UNSURE).str.contains(r"^-?[\d.,]+$").sum() > values.count() / 2
    return values.dtype.is_numeric() and values.count() > 0


def _is_logged(values: pl.Series) -> bool:
    named = re.match(r"(ln|log)(_|[a-z]$)", fold(values.name)) is not None
    return named or looks_like_logs(values.cast(pl.Float64, strict=False))


def _keys_from_values(frame: pl.DataFrame, free: list[str], columns: dict[str, Any]) -> None:
    """Where names do not tell: years look like years, and a firm's code recurs, but never within a year."""
    codes = [name for name in free if frame[name].dtype in (pl.Int64, pl.String) and frame[name].count()]
    years = [name for name in codes if frame[name].dtype == pl.Int64 and frame[name].is_between(1900, 2100).all()]
    if "year" not in columns and years:
        columns["year"] = years[0]
    if "firm" not in columns and "year" in columns:
        keys = [name for name in codes if name != columns["year"]]
        keys = [name for name in keys if not frame.select(name, columns["year"]).drop_nulls().is_duplicated().any()]
        if keys:
            columns["firm"] = min(keys, key=lambda name: frame[name].n_unique())
