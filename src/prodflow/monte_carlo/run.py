"""Run one cell, or a whole study."""

from dataclasses import asdict

import numpy as np
import polars as pl

from prodflow.errors import ConfigError
from prodflow.monte_carlo.registry import get_study
from prodflow.monte_carlo.study import Cell, Grid, Outcome, cell_name
from prodflow.monte_carlo.summary import summarize
from prodflow.numerics.bootstrap import derive_seed

NUMBERS = ("estimate", "truth", "std_error", "ci_low", "ci_high")
SCHEMA = pl.Schema(
    {"estimator": pl.String, "parameter": pl.String, "replication": pl.Int64}
    | dict.fromkeys(NUMBERS, pl.Float64)
    | {"message": pl.String, "verdict": pl.String, "identified": pl.Boolean}
)


def run_cell(name: str, cell: Cell, replications: int | None = None, seed: int = 1) -> pl.DataFrame:
    """Every draw of one cell.

    A replication's random numbers derive from the seed, the study, the cell and its own number, so neither the grid nor
    the number of replications changes them.
    """
    study = get_study(name)
    if replications is not None and replications < 1:
        raise ConfigError(f"`replications` must be at least 1, not {replications}")
    rows = [
        {"replication": replication, **asdict(draw)}
        for replication in range(replications or study.replications)
        for draw in study.replicate(cell, np.random.default_rng(derive_seed(seed, name, cell_name(cell), replication)))
    ]
    draws = pl.DataFrame(rows, schema=SCHEMA).with_columns(pl.col(NUMBERS).fill_nan(None))
    return draws.select(*(pl.lit(value).alias(axis) for axis, value in cell.items()), pl.all())


def run_study(name: str, replications: int | None = None, grid: Grid | None = None, seed: int = 1) -> Outcome:
    """The same figures as the workflow's target `monte_carlo_<name>`, on one core."""
    study = get_study(name)
    cells = [run_cell(name, cell, replications, seed) for cell in study.cells(grid).values()]
    return summarize(study, pl.concat(cells, how="vertical_relaxed"))
