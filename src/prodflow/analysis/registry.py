"""Every analysis. To add a table, write a module with an `ANALYSIS` and list it here."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

import polars as pl

from prodflow.analysis.declaration import Analysis, Declaration
from prodflow.data.panel import PanelSpec

MODULES = [
    "prodflow.analysis.fit_tables",
    "prodflow.analysis.answer",
    "prodflow.analysis.markups.markup_distribution",
    "prodflow.analysis.aggregates",
    "prodflow.analysis.event_outcomes",
    "prodflow.analysis.productivity.growth",
    "prodflow.analysis.productivity.dispersion",
    "prodflow.analysis.comparisons.premia",
    "prodflow.analysis.markups.market_power",
]

ANALYSES: list[Analysis] = [import_module(module).ANALYSIS for module in MODULES]
MADE_BY = {name: analysis for analysis in ANALYSES for name in analysis.tables}
DECLARED: dict[str, Declaration] = {name: analysis.tables[name] for name, analysis in MADE_BY.items()}


def settings_of(
    analyses: Iterable[Analysis], panel: pl.LazyFrame, spec: PanelSpec, given: Mapping[str, Any]
) -> dict[str, Any]:
    """What these analyses need to know beyond a single industry, from a dataset's settings as they are `given`."""
    return {key: value for own in analyses if own.settings for key, value in own.settings(panel, spec, given).items()}
