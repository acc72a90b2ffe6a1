"""Identifiers as text, the same whichever type a file stored them in."""

import polars as pl


def to_labels(values: pl.Series) -> pl.Series:
    """7, 7.0 and " 7.0" all become "7". Leading zeros stay, and a blank is missing."""
    if values.dtype.is_integer():
        return values.cast(pl.String)
    if values.dtype.is_float():
        values = values.fill_nan(None)
        whole = values.cast(pl.Int64, strict=False)
        return whole.cast(pl.String).zip_with((whole == values).fill_null(False), values.cast(pl.String))
    text = values.cast(pl.String).str.strip_chars().replace("", None)
    # Only where every code is whole: beside 10.1, the code 10.0 is a class of its own and not division 10.
    if text.str.contains(".", literal=True).any() and not text.str.contains(r"\.\d*[1-9]").any():
        return text.str.replace(r"^(-?\d+)\.0+$", "${1}")
    return text


def ranks(codes: pl.Series) -> pl.Series:
    """Integers that sort as `codes` do, which is far quicker than sorting text."""
    return codes.cast(pl.Enum(codes.unique().sort())).to_physical() if codes.dtype == pl.String else codes
