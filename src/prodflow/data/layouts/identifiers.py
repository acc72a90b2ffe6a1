"""What a file calls the columns from which its layout takes the firm and the year."""

from collections.abc import Collection

import polars as pl

from prodflow.config.source import Source
from prodflow.data.layouts import census, compustat, esee
from prodflow.data.layouts.base import Prepared
from prodflow.data.layouts.fields import with_names
from prodflow.data.parsing.columns import find_column
from prodflow.data.parsing.names import match


def years_to_keep(source: Source) -> tuple[str, ...]:
    """The census layout would drop the file's own column of years, which may count them by Japanese eras."""
    return with_names(census.CODES, source.census.names)["year"] if source.layout == "census" else ()


def renamed_keys(source: Source, prepared: Prepared, in_file: Collection[str]) -> dict[str, dict[str, str]]:
    """For each role that the layout has filled: the file's name, and the prepared column that holds its values."""
    if source.layout == "compustat":
        aliases = with_names({key: (key, compustat.LABELS[key]) for key in ("gvkey", "fyear")}, source.compustat.names)
        fields = {"firm": {"gvkey": "gvkey"}, "year": {"fyear": "fyear"}}
    elif source.layout == "esee":
        aliases = with_names(esee.NAMES, source.esee.names)
        fields = {"firm": {"firm": "firm"}, "year": {"year": "year"}}
    elif source.layout == "census":
        aliases = with_names(census.CODES, source.census.names)
        cell = {"region": "region", "municipality": "municipality", "industry": "original_code"}
        fields = {"firm": cell if prepared.columns.get("firm") == "cell" else {"plant": "plant"}}
        fields["year"] = {"year": "year"}
    else:
        return {}
    return {
        role: {
            name: column
            for field, copy in copies.items()
            for name in [found for alias in aliases[field] for found in match(alias, in_file)][:1]
            if copy in prepared.frame.columns and (column := _holding(prepared.frame, name, copy))
        }
        for role, copies in fields.items()
        if not source.columns.of(role)
    }


def _holding(frame: pl.DataFrame, name: str, copy: str) -> str | None:
    """The file's own column if it is left in every row, but never its industry, which a concordance rewrites."""
    own = find_column(frame, name)
    if own and copy != "original_code" and frame[own].count() >= frame[copy].count():
        return own
    # Files that name their years differently have no column in common, and the parsed years are not theirs.
    return None if copy == "year" else copy
