"""The `read:` key of a dataset: whatever a file does not say about itself."""

import io
from typing import Literal

from pydantic import ConfigDict, Field, field_validator

from prodflow.config.base import Settings

WIDE_FILE = 60
"""Past this many columns, only those that the settings mention are kept."""
SPACES = "space"
"""The separator that stands for any run of blanks."""


class ReadOptions(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    encoding: str | None = Field(
        default=None,
        description="Of a text file or an old dta, such as `cp1252`, `cp932` or `gbk`. By default it is detected.",
    )
    separator: str | None = Field(
        default=None,
        description="The character between fields, `tab`, or `space` for any run of blanks. By default it is detected.",
    )
    decimal: Literal[".", ","] | None = Field(
        default=None,
        description="The decimal mark; the other of the two separates thousands. By default it is detected.",
    )
    header_row: int | None = Field(
        default=None,
        ge=1,
        description="The row that holds the column names, from 1. By default it is found below any titles.",
    )
    names: tuple[str, ...] = Field(
        default=(), description="The names of all columns, in order, for a text file or sheet that has no header."
    )
    wide: bool = Field(
        default=False,
        description="The file has one row for each firm, and years in its column names, as in `Sales 2019`. The names "
        "then lose their year, and the years go into a column `year`.",
    )
    sheet: str | None = Field(
        default=None, description="The name of the workbook's sheet, where several hold the columns."
    )
    member: str | None = Field(
        default=None,
        description="The file to read from a zip archive, or the data frame from an R file, that holds several.",
    )
    missing: tuple[str, ...] = Field(
        default=(), description="Values that mean missing, such as `[-999, X]`, besides blanks, `NA`, `.` and the like."
    )
    not_missing: tuple[str, ...] = Field(
        default=(), description="Values that are real here, such as `[NA]` for a region."
    )
    zero: tuple[str, ...] = Field(default=(), description='Marks that mean zero, such as `["-"]`.')
    day_first: bool | None = Field(
        default=None, description="Whether 01/02/2010 is in February, where no date shows it."
    )
    fill_short_rows: bool = Field(
        default=False, description="Take a row with too few fields to lack its last values, instead of stopping."
    )
    columns: tuple[str, ...] = Field(
        default=(),
        description=f"Further columns to carry into the panel. Of a file with over {WIDE_FILE} columns, "
        "only these and those that other settings mention are kept.",
    )
    max_gigabytes: float = Field(
        default=8, gt=0, description="Refuse a file that is larger than this, once decompressed."
    )
    max_rows: int = Field(default=50_000_000, ge=1, description="Refuse a file with more rows than this.")

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=name or "utf-8")
        except LookupError:
            raise ValueError(f"`{name}` is no known encoding: try utf-8, utf-16, cp1252 or cp932") from None
        return name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator in ("tab", "\\t"):
            return "\t"
        if separator in ("space", "spaces", "whitespace"):
            return SPACES
        if separator is not None and (len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0'):
            raise ValueError('give a single character, such as ";", `tab` or `space`')
        return separator
