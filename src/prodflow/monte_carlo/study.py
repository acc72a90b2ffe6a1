"""What a study is made of, and what it gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np
import polars as pl

from prodflow.errors import ConfigError

if TYPE_CHECKING:
    from prodflow.report.figures.style import Chart

Cell = dict[str, Any]
"""One value for each axis of the grid, such as {"design": "ar1", "firms": 500}."""
Grid = Mapping[str, Sequence[Any]]
SIZE = 0.05
"""The level of the tests whose rejections a study counts."""


@dataclass(frozen=True)
class Draw:
    """One estimate from one simulated sample."""

    estimator: str
    parameter: str
    estimate: float
    """NaN where the estimator gave none; that counts as a failure."""
    truth: float = math.nan
    std_error: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    """Without an interval, coverage is that of the estimate plus or minus 1.96 standard errors."""
    message: str = ""
    """Why there is no estimate, or the estimator's warnings."""
    verdict: str | None = None
    identified: bool | None = None
    """Whether the fit found this parameter strongly identified."""

    @classmethod
    def of_row(
        cls,
        estimator: str,
        parameter: str,
        row: Mapping[str, Any],
        truth: float,
        column: str = "estimate",
        of: str = "",
    ) -> Draw:
        """From a row of a result table, whose columns for the error and the interval begin with `of`.

        Its wild bootstrap interval, where it has one, is the one to rely on.
        """
        known = {name: value for name, value in row.items() if value is not None}
        names = (column, f"{of}std_error", f"{of}ci_low", f"{of}ci_high")
        estimate, error, low, high = (known.get(f"wild_{name}", known.get(name, math.nan)) for name in names)
        return cls(estimator, parameter, estimate, truth, error, low, high, verdict=row.get("verdict"))

    @classmethod
    def of_test(cls, estimator: str, parameter: str, p_value: float | None, truth: float = math.nan) -> Draw:
        """One if the test rejects at `SIZE`. A test that could not be made counts as a failure."""
        return cls(estimator, parameter, math.nan if p_value is None else float(p_value <= SIZE), truth)


@dataclass(frozen=True)
class Published:
    """A paper's figures, to stand beside ours in every cell that matches `where`."""

    where: Cell
    estimator: str
    parameter: str
    figures: Mapping[str, float]
    """By the summary's column: {"mean": 0.61, "sd": 0.02} gives the columns `paper_mean` and `paper_sd`."""


@dataclass(frozen=True)
class Outcome:
    """A finished study. Both frames start with the grid's axes, then `estimator` and `parameter`."""

    draws: pl.DataFrame
    summary: pl.DataFrame


@dataclass(frozen=True)
class Study:
    """A study, as its module exposes it under the name `STUDY`."""

    title: str
    description: str
    """A paragraph of Markdown above the tables: the design, and what to look for."""
    grid: Grid | Sequence[Grid]
    """Each combination of the axes' values is a cell, and one job. Several grids on the same axes give their union."""
    replicate: Callable[[Cell, np.random.Generator], Iterable[Draw]]
    """Simulate one sample and estimate on it."""
    replications: int = 100
    published: Sequence[Published] = ()
    tables: Callable[[Outcome], Mapping[str, pl.DataFrame]] | None = None
    """Tables by name, to be shown in place of the full summary, which is written in any case."""
    charts: Callable[[Outcome], Iterable[Chart]] | None = None
    """Import matplotlib inside this function: every cell's job imports the study."""
    cost: float = 0.5
    """Rough CPU seconds for one replication of the largest cell; it sizes cluster jobs."""

    @property
    def _grids(self) -> Sequence[Grid]:
        return [self.grid] if isinstance(self.grid, Mapping) else self.grid

    @property
    def axes(self) -> list[str]:
        return list(self._grids[0])

    def cells(self, overrides: Grid | None = None) -> dict[str, Cell]:
        """The cells by name, after replacing the values of the axes in `overrides`."""
        replaced = {axis: self._checked(axis, values) for axis, values in (overrides or {}).items()}
        combinations = (
            values
            for grid in self._grids
            for values in product(*(replaced.get(axis, grid[axis]) for axis in self.axes))
        )
        cells = (dict(zip(self.axes, values, strict=True)) for values in combinations)
        return {cell_name(cell): cell for cell in cells}

    def _checked(self, axis: str, values: Sequence[Any]) -> list[Any]:
        """Numbers may be any of the axis's kind; names must be among the study's own."""
        if axis not in self.axes:
            raise ConfigError(f"the grid has no axis `{axis}`: its axes are {', '.join(self.axes)}")
        if not values:
            raise ConfigError(f"the grid's `{axis}` needs at least one value")
        own = list(dict.fromkeys(value for grid in self._grids for value in grid[axis]))
        kinds = {type(value) for value in own}
        if kinds == {int}:
            least = min(1, *own)
            wrong, wanted = [v for v in values if type(v) is not int or v < least], f"whole numbers from {least}"
        elif kinds <= {int, float}:
            wrong, wanted = [v for v in values if type(v) not in (int, float)], "numbers"
        else:
            wrong, wanted = [v for v in values if v not in own], ", ".join(map(str, own))
        if wrong:
            raise ConfigError(f"the grid's `{axis}` cannot be {wrong[0]!r}: it takes {wanted}")
        return [own[own.index(v)] if v in own else float(v) if float in kinds else v for v in values]


def cell_name(cell: Cell) -> str:
    """Such as `design=ar1,firms=500`: the cell's file name, and part of its seed."""
    return ",".join(f"{axis}={quote(str(value), safe='')}" for axis, value in cell.items())
