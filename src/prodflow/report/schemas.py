"""Every table under `tables/`: those that the analyses declare, and those of the data, the events and single methods.

Tables are checked against these declarations when they are written, and an archive shows none that is not declared.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import dropwhile
from pathlib import Path

import polars as pl

from prodflow.analysis.declaration import BEFORE_SAMPLE, FIT, IN_PANEL, Declaration, Firms
from prodflow.analysis.events import tables as events
from prodflow.analysis.fit_tables import OF_FIT
from prodflow.analysis.registry import DECLARED
from prodflow.estimation.findings import VERDICTS
from prodflow.estimation.result import IN_SAMPLE
from prodflow.files import write_csv

PRIVATE_COLUMNS = ("top_share", "top_two_share")
"""They serve the rule on dominant firms, and would themselves disclose those firms' size."""

_OUTCOME = ("event", "outcome", "estimator")
_EFFECT = tuple(name for name, kind in events.COLUMNS["did"].items() if kind is float and name != "money_per_year")
_OF_EFFECT = Firms(counts=("n_treated_firms", "fewest_firms"), weighted=True, unweighted=_EFFECT)


def _of_event(name: str, key: str, firms: Firms, unique: bool = False) -> Declaration:
    return Declaration((*_OUTCOME, key), firms, events.COLUMNS[name], unique)


_OF_METHOD = replace(OF_FIT, counts=("n_firms", "n_obs"))
_OF_MEAN_MARKUP = replace(_OF_METHOD, having="log markup_{input}")
_OF_REGRESSION = replace(_OF_MEAN_MARKUP, summed=False)
_OF_DISTRIBUTION = replace(_OF_METHOD, having=(BEFORE_SAMPLE, "log markup_materials & log markup_labor"))
_OF_CENTER = replace(_OF_METHOD, having=f"{IN_SAMPLE} & {IN_PANEL}{{variable}}", vital=True)


def _of_method(method: str, firms: Firms = _OF_METHOD, /, **tables: tuple[str, ...]) -> dict[str, Declaration]:
    return {f"methods/{method}/{name}": Declaration((*FIT, *keys), firms) for name, keys in tables.items()}


def _of_method_by_year(having: str, *keys: str) -> Declaration:
    return Declaration((*FIT, "year", *keys), Firms((*FIT, "year"), having, summed=having != "productivity"))


_REGRESSIONS, _QUANTILE = ("input", "covariate", "term"), ("by", "percentile", "rank")
_IMPULSE = ("firms", "shock", "initial_productivity", "year")
TABLES: dict[str, Declaration] = {
    **DECLARED,
    "compare_elasticities": Declaration(("industry", "input"), None, made_from=("elasticities", "coefficients")),
    "compare_markups": Declaration(("industry", "input"), None, made_from=("markups", "elasticities")),
    "did": _of_event("did", "term", _OF_EFFECT, unique=True),
    "did_diagnostics": _of_event("did_diagnostics", "name", Firms(_OUTCOME, like="did")),
    "did_findings": _of_event("did_findings", "code", Firms(_OUTCOME, like="did")),
    "did_differences": _of_event("did_differences", "baseline", Firms(counts=("fewest_firms",)), unique=True),
    "did_ranges": _of_event("did_ranges", "assumptions", Firms(counts=("fewest_firms",))),
    "estimators": Declaration(("estimator",), None, dict.fromkeys(("estimator", "method", "title", "options"), str)),
    "truth": Declaration(("industry", "quantity"), None, {"industry": str, "quantity": str, "value": float}, True),
    "sample": Declaration(("step",), Firms()),
    "data/sample": Declaration(("step",), Firms()),
    "data/definitions": Declaration(("variable",), None),
    "data/industries": Declaration(("industry",), Firms(("industry",))),
    "data/industry_years": Declaration(("industry", "year"), Firms(("industry", "year"))),
    "data/statistics": Declaration(("variable", "source"), Firms(having=IN_PANEL + "{variable}")),
    "data/unusable_values": Declaration(("column", "role"), Firms()),
    "data/conditions": Declaration(("setting", "condition"), Firms(), confidential=True),
    "data/warnings": Declaration((), Firms(), confidential=True),
    **{k: v for method in ("op", "lp", "acf", "brand") for k, v in _of_method(method, s_set=("input",)).items()},
    **_of_method("bounds", vertices=("vertex", "input")),
    **_of_method("brand", _OF_DISTRIBUTION, distributions=("variable",), densities=("variable",)),
    **_of_method(
        "conditional_independence",
        bounds=("input",),
        routes=("route", "proxy", "input"),
        signals=("signal", "input"),
        groups=("group", "input"),
    ),
    **_of_method("dlw", _OF_MEAN_MARKUP, table1=("input",)),
    **_of_method("dlw", _OF_REGRESSION, table2=_REGRESSIONS, markup_regressions=("markup", *_REGRESSIONS)),
    **_of_method("dynamic_panel", _OF_MEAN_MARKUP, table3=("input",)),
    **_of_method("dynamic_panel", _OF_REGRESSION, markup_regressions=_REGRESSIONS),
    **_of_method("inverse_share", parameters=("parameter",)),
    "methods/inverse_share/markups_by_year": _of_method_by_year("markup"),
    "methods/deu/windows": _of_method_by_year("productivity", "input"),
    **_of_method("doty", _OF_CENTER, centers=("variable",)),
    **_of_method(
        "doty",
        composition_effects=_QUANTILE,
        convergence=("quantity",),
        elasticities=("input", *_QUANTILE),
        input_impulses=("input", "demand_rank", *_IMPULSE),
        input_responses=("input", *_QUANTILE),
        labor_adjustment=("firms", "input", "demand_rank", "shock", "year"),
        rd_returns=("firms", *_QUANTILE),
        misallocation_impulses=("input", *_IMPULSE),
        moments=("firms", "moment", "percentile"),
        non_neutral_effects=("input", *_QUANTILE),
        parameters=("equation", "term", "rank"),
        persistence=("firms", *_QUANTILE),
        productivity_impulses=_IMPULSE,
        scale_effects=_QUANTILE,
        trace=("chain", "step", "quantity"),
    ),
}
"""By path under `tables/`, without the ending. Any may also have the column `data`, which marks simulated data."""

_CHOICES = {
    "verdict": VERDICTS,
    "severity": ("note", *VERDICTS[1:]),
    "status": ("ok", "warning", "skipped", "failed"),
    "scope": ("industry", "economy"),
}


def _allowed(name: str, kind: type) -> pl.Expr | None:
    """A column's range follows from its name, which means the same in every table."""
    column = pl.col(name)
    if name in _CHOICES:
        return column.is_in(_CHOICES[name])
    if name.endswith("p_value") or name.startswith("share_") or name in PRIVATE_COLUMNS:
        return column.is_between(0, 1) | column.is_nan()
    if name.endswith("std_error") or (kind is int and not name.endswith("year")):
        return column >= 0
    return None


def check(name: str, table: pl.DataFrame) -> None:
    """Against the table's declaration. No input can make this fail: a failure is a bug, and raises as one."""
    declared, kinds = TABLES[name], table.clear().cast({pl.Categorical: pl.String}).schema.to_python()
    faults = [f"`{key}` is missing" for key in declared.keys if key not in kinds]
    faults += [f"`{own}` is not {kind.__name__}" for own, kind in declared.columns.items() if kinds.get(own) != kind]
    if not faults:
        rules = {own: rule.all() for own, kind in declared.columns.items() if (rule := _allowed(own, kind)) is not None}
        faults = [f"`{own.name}` is out of range" for own in table.select(**rules) if not own.item()]
        # Hashes are quicker to compare, and settle it unless two are alike.
        if declared.unique and (keys := table[list(declared.keys)]).hash_rows().n_unique() < keys.height:
            faults += ["two rows have the same keys"] if keys.is_duplicated().any() else []
    if faults:
        raise ValueError(f"The table {name} breaks its declaration: {'; '.join(faults)}.")


_WIDENED = ("did", "did_differences", "dispersion", "growth_decomposition", "markdowns", "premia")
_AFTER_THE_LABEL = dict.fromkeys(_WIDENED, "interval") | dict.fromkeys(
    ("compare_elasticities", "compare_markups"), ".*_ci_low_*"
)
"""Matches the first column that a table gained after a release had ended it with `data`, which keeps its place."""


def labelled(table: pl.DataFrame, simulated: bool, name: str = "") -> pl.DataFrame:
    """A table of simulated data says so in every row, since tables travel without their folder."""
    if not simulated or not table.width:
        return table
    newer = list(dropwhile(lambda column: not re.fullmatch(_AFTER_THE_LABEL.get(name, "(?!)"), column), table.columns))
    return table.drop(newer).with_columns(data=pl.lit("simulated")).hstack([table[column] for column in newer])


def write_checked(tables: Mapping[str, pl.DataFrame], folder: str | Path, simulated: bool) -> None:
    """As csv files."""
    for name, table in tables.items():
        # A method's own table has the columns that its options call for.
        if not name.startswith("methods/"):
            check(name, table)
        write_csv(labelled(table, simulated, name), Path(folder, f"{name}.csv"))
