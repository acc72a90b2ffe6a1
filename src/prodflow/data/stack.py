"""Tables one below the other, though their columns' names and types drift.

Codes of one width get back the leading zeros that another file lost.
"""

from collections.abc import Sequence

import polars as pl

from prodflow.data.parsing.labels import to_labels
from prodflow.data.parsing.names import match


def stack_tables(frames: Sequence[pl.DataFrame]) -> pl.DataFrame:
    """Columns go by the first file's spelling, and are missing in the rows of files that lack them."""
    if len(frames) == 1:
        return frames[0]
    parts: dict[str, dict[int, pl.Series]] = {}
    for index, frame in enumerate(frames):
        earlier = [name for name in parts if name not in frame.columns]
        for name in frame.columns:
            alike = [other for other in match(name, earlier) if index not in parts[other] and name not in parts]
            parts.setdefault(alike[0] if alike else name, {})[index] = frame[name]
    return pl.DataFrame(
        {
            name: _stack_column([found.get(i, pl.Series([None]).clear(len(frame))) for i, frame in enumerate(frames)])
            for name, found in parts.items()
        }
    )


def _stack_column(parts: list[pl.Series]) -> pl.Series:
    types = {part.dtype for part in parts if part.null_count() < len(part)} or {parts[0].dtype}
    if len(types) == 1 or all(dtype.is_numeric() for dtype in types):
        common = types.pop() if len(types) == 1 else pl.Float64()
        return pl.concat([part.cast(common) for part in parts])
    # Codes of one width, 001004, lose their zeros in any file that went through a spreadsheet.
    codes = pl.concat([pl.Series(dtype=pl.String), *(part for part in parts if part.dtype == pl.String)]).drop_nulls()
    widths = codes.str.len_chars().unique()
    width = widths[0] if len(widths) == 1 and codes.str.contains("^0[0-9]+$").any() else 0
    return pl.concat([to_labels(part).str.zfill(width if part.dtype.is_integer() else 0) for part in parts])
