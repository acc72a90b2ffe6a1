"""Industry codes that mean the same in every year of a census."""

import polars as pl

from prodflow.config.layouts import CensusSettings
from prodflow.data.cleaning.ledger import Ledger
from prodflow.data.layouts.fields import code_key, put
from prodflow.data.origin import counted, listing
from prodflow.data.parsing.columns import find_column
from prodflow.data.parsing.labels import to_labels
from prodflow.data.read import read_table
from prodflow.data.schemas import conform, number, present, year
from prodflow.errors import DataError

JAPANESE_REVISIONS = (2002, 2008)
_CONCORDANCE = {
    **dict.fromkeys(("from", "to"), present("the concordance")),
    **dict.fromkeys(("first_year", "last_year"), year()),
    "weight": number(),
}


def one_spelling(codes: pl.Series) -> pl.Series:
    """Where one year's file has 09 and another's 9, both become 09."""
    labels = to_labels(codes)
    spellings = pl.DataFrame({"label": labels.unique().drop_nulls()})
    longest = pl.col("label").sort_by(pl.col("label").str.len_chars()).last().over("key")
    spellings = spellings.with_columns(key=code_key(spellings["label"])).with_columns(longest=longest)
    return labels.replace(spellings["label"], spellings["longest"])


def lasting_industries(
    frame: pl.DataFrame, column: str, year: str, settings: CensusSettings, ledger: Ledger
) -> pl.DataFrame:
    """`column` at the chosen depth, `industry_code` in full, and `original_code` as it was before the concordance."""
    codes = one_spelling(frame[column])
    frame = put(frame, **{"original_code": codes, column: codes})
    if settings.concordance:
        frame = _concord(frame, column, year, settings.concordance, settings.unmapped == "drop", ledger)
    industry = lasting = one_spelling(frame[column])
    if settings.industry_digits:
        # A code stored as a number has lost its leading zero, and is then one digit shorter than the rest.
        length = industry.str.len_chars()
        lost_zero = (length == length.max() - 1) & industry.str.contains(r"^[1-9]\d*$")  # type: ignore[operator]
        industry = ("0" + industry).zip_with(lost_zero.fill_null(False), industry).str.head(settings.industry_digits)
    return put(frame, **{"industry_code": lasting, column: industry})


def report_japanese_revisions(years: pl.Series, ledger: Ledger) -> None:
    if revised := [year for year in JAPANESE_REVISIONS if (years < year).any() and (years >= year).any()]:
        ledger.warn(
            f"Japan's industry codes changed meaning in {listing(revised)}, within these years. Unless the files are "
            "already recoded, give `census: {concordance: FILE}`."
        )


def _concord(frame: pl.DataFrame, column: str, year: str, path: str, drop: bool, ledger: Ledger) -> pl.DataFrame:
    """Years that no row of the concordance covers keep their codes."""
    rules = _read_concordance(path)
    keys = pl.DataFrame({"from": code_key(frame[column]), "year": frame[year]})
    applies = pl.col("year").is_between("first_year", "last_year")
    in_force = keys.select(pl.col("year").unique()).join(rules, how="cross").filter(applies)
    matches = in_force.join(keys.unique(), on=["from", "year"], how="semi")
    heaviest = matches.filter(pl.col("weight") == pl.col("weight").max().over("from", "year"))
    mapping = heaviest.select("from", "year", "to").unique()
    split = mapping.filter(pl.struct("from", "year").is_duplicated()).sort("year", "from", "to")
    if split.height:
        code, when = split.row(0)[:2]
        targets = split.filter(pl.col("from") == code, pl.col("year") == when)["to"].to_list()
        raise DataError(
            f"{path} maps code {code} of {when} to {listing(targets)}, and a plant can have only one industry. Merge "
            "these industries, give each row a `first_year` and a `last_year`, or add a column `weight`, so that the "
            "target with the largest weight is taken"
        )
    mapped = keys.join(mapping, on=["from", "year"], how="left", maintain_order="left")["to"]
    unmapped = mapped.is_null() & keys["year"].is_in(in_force["year"].implode()) & keys["from"].is_not_null()
    unmapped = unmapped.fill_null(False)
    if unmapped.any():
        ledger.warn(
            f"{path} lacks the codes {listing(frame[column].filter(unmapped).unique().sort().to_list(), 12)}: "
            f"{counted(int(unmapped.sum()), 'row')} {'dropped' if drop else 'left with their own code'}. Add the "
            "codes to that file, or choose what happens to them with `census: {unmapped: ...}`."
        )
    frame = put(frame, **{column: mapped.fill_null(frame[column])})
    return ledger.keep(frame, ~unmapped, "industry not in the concordance") if drop else frame


def _read_concordance(path: str) -> pl.DataFrame:
    table = conform(read_table(path, expected=list(_CONCORDANCE), text=["from", "to"]), _CONCORDANCE)
    given = {name: table[column] for name in _CONCORDANCE if (column := find_column(table, name))}
    rules = pl.DataFrame({"from": code_key(given["from"]), "to": to_labels(given["to"])})
    for name, default in (("first_year", 0), ("last_year", 9999), ("weight", 1)):
        rules = rules.with_columns((given[name].fill_null(default) if name in given else pl.lit(default)).alias(name))
    return rules.drop_nulls()
