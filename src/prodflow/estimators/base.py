"""What a method is given and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic import Field

from prodflow.arrays import Array, Index
from prodflow.config.base import Settings
from prodflow.data.panel import Panel, PanelSpec
from prodflow.estimators.sample import Sample


class Options(Settings):
    """The options of every method. Each method's own class extends it."""

    bootstrap: int = Field(0, ge=0, description="Draws of the firm bootstrap. With 0 the errors are analytic.")


@dataclass(frozen=True)
class Context:
    """The circumstances of one fit. Only `seed` and `start` may change its result."""

    seed: int = 0
    start: Array | None = None
    """Set in a bootstrap draw, to the full sample's `Fit.parameters`. Follow that solution and raise `Failed` if it is
    gone; only elasticities, coefficients, productivity and the shock are read, so skip the search and all inference."""
    threads: int = 1
    checkpoint: Path | None = None
    """Where a long fit may keep its state, so that a killed job resumes."""
    progress: Callable[[str], None] = lambda message: None


@dataclass(frozen=True)
class Diagnostic:
    name: str
    value: float | None = None
    p_value: float | None = None
    message: str = ""


@dataclass(frozen=True)
class Solution:
    """One local minimum of a method's objective."""

    objective: float
    elasticities: dict[str, float]
    root: bool
    admissible: bool
    chosen: bool


@dataclass
class Fit:
    """A method's result for one industry. Arrays have one value per row of the panel, NaN where there is none."""

    sample: Sample
    """The rows of the last stage, and why the others are not in it."""
    elasticities: dict[str, Array]
    """By input, in the order of `spec.inputs`. The reported estimate is the mean; all NaN if there is no point."""
    productivity: Array
    """In logs, and net of `shock` where there is one."""
    shock: Array | None = None
    """The output shock, log output less planned log output, if the method separates it. Markups are net of it."""
    std_errors: dict[str, float] = field(default_factory=dict)
    """Of the mean elasticities: analytic, clustered by firm, over all stages. A bootstrap replaces them."""
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Only where estimate plus or minus t errors would mislead: bounds, or a weak-identification-robust set."""
    interval_kind: str = "robust"
    """What to call `intervals` in the tables where there is also a point estimate."""
    coefficients: dict[str, float] = field(default_factory=dict)
    coefficient_errors: dict[str, float] = field(default_factory=dict)
    parameters: Array = field(default_factory=lambda: np.empty(0))
    """Whatever a bootstrap draw needs to follow this solution."""
    replicate: Callable[[Index], Array] | None = None
    """An optional fast bootstrap draw: from each firm's count to the mean elasticities followed by the coefficients
    (in the order of the two dicts; NaN for one not computed). Raises `Failed` where the solution is gone."""
    solutions: list[Solution] = field(default_factory=list)
    diagnostics: list[Diagnostic] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """In plain words, each with what to do about it. Any makes the status `warning`."""
    unidentified: tuple[str, ...] = ()
    """Inputs whose elasticity the data do not identify, or only weakly; they and their markups are marked so."""
    markups: dict[str, Array] = field(default_factory=dict)
    """Log markups that the model itself gives, by `input` label. They replace or join those from shares; where they
    exist they are taken as valid on revenue data, and the first is the firm-year `markup`."""
    markup_caveat: str = ""
    """A few words to stand beside every markup, such as "assumes price taking"."""
    row_values: dict[str, Array] = field(default_factory=dict)
    """Further columns of `firm_years.parquet`, such as `innovation`."""
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    """Further tables (numbers, text and Booleans; no firm-level rows), stacked over industries and labels into
    `tables/methods/<method>/<name>.csv`."""

    def mean_elasticities(self) -> dict[str, float]:
        means = {}
        for name, values in self.elasticities.items():
            known = values[np.isfinite(values)]
            means[name] = float(known.mean()) if len(known) else np.nan
        return means


@dataclass(frozen=True)
class Method:
    """A method, as its module exposes it under the name `METHOD`."""

    title: str
    assumptions: str
    """Two or three plain sentences for the report: what must hold, and what breaks it."""
    options: type[Options]
    fit: Callable[[Panel, Any, Context], Fit]
    needs: Callable[[PanelSpec, Any], Sequence[str]] = lambda spec, options: ()
    """Columns needed beyond output and the inputs, such as a proxy, a share or the controls."""
    refuses: Callable[[PanelSpec, Any], str | None] = lambda spec, options: None
    """Any other reason why the method does not apply to such a panel, such as value-added output."""
    needs_labor: bool = True
    """False if one variable input under `materials`, such as the cost of goods sold, is enough."""
    own_bootstrap: bool = False
    """True if `fit` itself draws `options.bootstrap` samples and sets the errors."""
    threads: int = 1
    """How many cores a job can use."""
    cost: float = 1.0
    """Rough CPU seconds per 10,000 rows without a bootstrap; it sizes cluster jobs."""

    def unmet(self, spec: PanelSpec, options: Options) -> str | None:
        """Why the method cannot run on a panel with these columns, if it cannot."""
        gross = spec.output_type == "gross"
        inputs = ["capital", *["labor"] * (self.needs_labor or not gross), *["materials"] * gross]
        missing = spec.lacks(*dict.fromkeys(("output", *inputs, *self.needs(spec, options))))
        if missing:
            return f"the data lack {'; '.join(map(_describe, missing))}: name it under `columns`"
        return self.refuses(spec, options)


def _describe(column: str) -> str:
    shares = {
        "share:all_labor": "labour's share of revenue (`wage_bill` and `revenue`)",
        "share:all_materials": "the materials share (`materials_share`, or `materials_cost` and `revenue`)",
    }
    return shares.get(column, f"`{column}`")
