"""What a layout is: a module whose `prepare` turns raw files into one row per firm and year."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl


@dataclass(frozen=True)
class Prepared:
    frame: pl.DataFrame
    columns: dict[str, Any] = field(default_factory=dict)
    """The layout's own choice of column for each role. The user's `columns` replace it role by role."""
    notes: dict[str, pl.DataFrame] = field(default_factory=dict)
    """Tables for the data summary."""
    labor_in_materials: bool = False
