"""Identifiers as text, the same whichever type a file stored them in."""

import math
import re

import numpy as np
import polars as pl

from prodflow.arrays import Index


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


def natural_order(name: str) -> tuple[list[int | str], str]:
    """A sort key under which industry 2 comes before industry 10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))], name


def ranked(codes: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The distinct labels in order, and each row's place among them. Only distinct codes are turned into text."""
    starts = codes.ne_missing(codes.shift())  # most files keep a firm's rows together
    runs = codes.filter(starts)
    distinct, which = _distinct(runs)
    labels = to_labels(distinct)
    places = labels.rank("dense") - 1
    return labels.filter(places.is_first_distinct()).sort(), places.gather(which).gather(starts.cum_sum() - 1)


def _distinct(codes: pl.Series, seed: int = 0) -> tuple[pl.Series, Index]:
    """The distinct codes, and which of them each is. On millions of rows, sorting hashes beats a hash table."""
    hashes, which = np.unique(codes.hash(seed).to_numpy(), return_inverse=True)
    example = np.empty(len(hashes), np.intp)
    example[which] = np.arange(len(codes))
    distinct = codes.gather(example)
    return (distinct, which) if distinct.gather(which).equals(codes) else _distinct(codes, seed + 1)


def row_order(firm: pl.Series, year: pl.Series, industry: pl.Series | None = None) -> pl.Series:
    """The rows by industry, firm and year, from ranks and years. One packed number sorts far faster than three."""
    keys = [firm, year] if industry is None else [industry, firm, year]
    arrays = [key.to_numpy().astype(np.int64) for key in keys]
    arrays = [values - values.min(initial=values[0] if len(values) else 0) for values in arrays]
    sizes = [int(values.max(initial=0)) + 1 for values in arrays]
    if math.prod(sizes) >= 2**63:
        return pl.Series(np.lexsort(arrays[::-1]))
    return pl.Series(np.argsort(np.ravel_multi_index(arrays, sizes)))
