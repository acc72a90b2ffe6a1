"""The `read:` key of a dataset: whatever a file does not say about itself."""

import codecs
import io
from typing import Literal

from pydantic import ConfigDict, Field, field_validator

from prodflow.config.base import Settings

WIDE_FILE = 60
"""Past this many columns, only those that the settings mention are kept."""
SPACES = "space"
"""The separator that stands for any run of blanks."""


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark names. That of UTF-32 begins with that of UTF-16, so it is tried first."""
    marks = {
        "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
        "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
        "utf-8": (codecs.BOM_UTF8,),
    }
    return next((encoding for encoding, own in marks.items() if start.startswith(own)), None)


class ReadOptions(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    encoding: str | None = Field(
        default=None,
        description="The text's encoding, such as `cp1252`, `cp932` or `gbk`. By default it is detected.",
    )
    separator: str | None = Field(
        default=None,
        description="The character between fields, `tab`, or `space` for any run of blanks. By default it is detected.",
    )
    decimal: Literal[".", ","] | None = Field(
        default=None,
        description="The decimal mark, `.` or `,`. By default it is detected.",
    )
    header_row: int | None = Field(
        default=None,
        ge=1,
        description="The row of column names, counted from 1. By default it is detected.",
    )
    names: tuple[str, ...] = Field(default=(), description="The names of all columns, for a file without a header.")
    wide: bool = Field(
        default=False,
        description="The file has one row for each firm, with columns such as `Sales 2019`.",
    )
    sheet: str | None = Field(default=None, description="The workbook's sheet to read.")
    member: str | None = Field(
        default=None,
        description="The table to read from a zip archive or an R file.",
    )
    missing: tuple[str, ...] = Field(default=(), description="Further values that mean missing, such as `[-999, X]`.")
    not_missing: tuple[str, ...] = Field(
        default=(), description="Values that only look missing, such as the region `NA`."
    )
    zero: tuple[str, ...] = Field(default=(), description='Marks that mean zero, such as `["-"]`.')
    day_first: bool | None = Field(default=None, description="Whether 01/02/2010 is the first of February.")
    fill_short_rows: bool = Field(default=False, description="Treat the absent last fields of a short row as missing.")
    row_names: bool | None = Field(
        default=None, description="Whether rows start with a field that the header lacks, as R's `write.table` has it."
    )
    columns: tuple[str, ...] = Field(
        default=(),
        description=f"Further columns to keep. A file with over {WIDE_FILE} columns loses those that no setting "
        "mentions.",
    )
    max_gigabytes: float = Field(default=8, gt=0, description="The largest file to accept, once decompressed.")
    max_rows: int = Field(default=50_000_000, ge=1, description="The most rows to accept in a file.")

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=name or "utf-8")
        except LookupError:
            raise ValueError(f"`{name}` is not a known encoding. Try utf-8, utf-16, cp1252 or cp932") from None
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
