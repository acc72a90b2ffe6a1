"""Every table under `tables/`, declared once: its columns, their ranges, and which firms stand behind a row.

Tables are checked against these declarations when they are written, and an archive shows none that is not declared.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from prodflow.analysis import aggregates, dispersion, growth, market_power, markup_distribution, premia
from prodflow.analysis.events import tables as events
from prodflow.estimation import result
from prodflow.estimation.findings import CAUSES, VERDICTS
from prodflow.files import write_csv

if TYPE_CHECKING:
    import pandera.polars as pa


@dataclass(frozen=True)
class Firms:
    """The firms behind a row. `report.support` counts them and measures their concentration."""

    by: tuple[str, ...] = ()
    """The columns, among industry, estimator and year, that pick them out."""
    having: str | None = None
    """A column of the firm-years in which they have a value; `{input}` stands for the row's input."""
    counts: tuple[str, ...] = ()
    """The table's own counts of groups of firms on which some value in the row rests alone."""
    weighted: bool = False
    """Some value weights firms by their size, so that one or two large firms may all but determine it."""
    unweighted: tuple[str, ...] = ()
    """In a weighted table, the columns of numbers that give each firm the same weight."""
    changes: bool = False
    """A row is a change since the period before, so it gives away that period's cell to whoever knows this one's."""
    totals: tuple[str, ...] = ()
    """The keys, `industry` or `year`, over which some rows average others. Each row is then judged on its own."""
    like: str | None = None
    """Another table, whose pooled row with the same `by` columns has the same firms."""


@dataclass(frozen=True)
class Declaration:
    keys: tuple[str, ...]
    """The columns that name a row. They say nothing about any firm."""
    firms: Firms | None
    """None if no firm's data are in the table."""
    columns: Mapping[str, type] = field(default_factory=dict)
    """Those that it always has. A table of a method, or of the data summary, declares its keys only."""
    unique: bool = False
    confidential: bool = False
    """It may quote single rows of the data."""
    made_from: tuple[str, ...] = ()
    """Tables that it only rearranges or summarises. A public version is made again from theirs."""


PRIVATE_COLUMNS = ("top_share", "top_two_share")
"""They serve the rule on dominant firms, and would themselves disclose those firms' size."""

_FIT = ("industry", "estimator")
_OF_FIT = Firms(_FIT, like="elasticities")
_ERRORS = ("std_error", "ci_low", "ci_high")
_OF_MARKUP = Firms(_FIT, "markup_{input}", weighted=True, unweighted=("mean_log", "median", "true_mean_log", *_ERRORS))
_CELL, _OUTCOME = ("scope", *_FIT, "year"), ("event", "outcome", "estimator")
_UNWEIGHTED = ("unweighted", *(f"unweighted_{name}" for name in _ERRORS))
_OF_CELL = Firms((*_FIT, "year"), "markup", ("n_firms",), weighted=True, unweighted=_UNWEIGHTED)
_BY_YEAR = Firms((*_FIT, "year"), "productivity", ("n_firms",), totals=("industry", "year"))
_EFFECT = tuple(name for name, kind in events.COLUMNS["did"].items() if kind is float and name != "money_per_year")
_OF_EFFECT = Firms(counts=("n_treated_firms", "fewest_firms"), weighted=True, unweighted=_EFFECT)


def _of_fit(name: str, *keys: str, firms: Firms = _OF_FIT, unique: bool = True) -> Declaration:
    return Declaration((*_FIT, *keys), firms, result.KEYS | result.COLUMNS[name], unique)


def _of_event(name: str, key: str, firms: Firms, unique: bool = False) -> Declaration:
    return Declaration((*_OUTCOME, key), firms, events.COLUMNS[name], unique)


def _of_method(method: str, **tables: tuple[str, ...]) -> dict[str, Declaration]:
    return {
        f"methods/{method}/{name}": Declaration((*_FIT, *keys), replace(_OF_FIT, counts=("n_firms", "n_obs")))
        for name, keys in tables.items()
    }


def _of_method_by_year(*keys: str) -> Declaration:
    return Declaration((*_FIT, "year", *keys), Firms((*_FIT, "year"), "productivity"))


_REGRESSIONS, _QUANTILE = ("input", "covariate", "term"), ("by", "percentile", "rank")
_IMPULSE = ("firms", "shock", "initial_productivity", "year")
TABLES: dict[str, Declaration] = {
    "elasticities": _of_fit("elasticities", "input", firms=Firms(_FIT[:1], counts=("n_firms",))),
    "coefficients": _of_fit("coefficients", "term"),
    "solutions": _of_fit("solutions", "solution"),
    "diagnostics": _of_fit("diagnostics", "name", unique=False),
    "findings": _of_fit("findings", "code", unique=False),
    "markups": _of_fit("markups", "input", firms=_OF_MARKUP),
    "markups_by_year": _of_fit("markups_by_year", "input", "year", firms=replace(_OF_MARKUP, by=(*_FIT, "year"))),
    "markup_distribution": Declaration(
        ("estimator", "input"), None, markup_distribution.COLUMNS, unique=True, made_from=("markups",)
    ),
    "compare_elasticities": Declaration(("industry", "input"), None, made_from=("elasticities", "coefficients")),
    "compare_markups": Declaration(("industry", "input"), None, made_from=("markups",)),
    **{
        name: Declaration(_CELL, firms, aggregates.COLUMNS[name], unique=True)
        for name, firms in {
            "aggregate_markups": _OF_CELL,
            "markup_decomposition": replace(_OF_CELL, counts=("n_continuing", "n_entering", "n_exiting"), changes=True),
            "productivity_decomposition": replace(_OF_CELL, having="productivity"),
        }.items()
    },
    "growth_decomposition": Declaration(
        (*_CELL, "decomposition", "term"),
        replace(_BY_YEAR, counts=growth.COUNTS, weighted=True, changes=True),
        growth.COLUMNS,
        unique=True,
    ),
    # A quantile is some firm's own value, and it is plain whose unless enough firms lie beyond it.
    "dispersion": Declaration(
        (*_CELL, "measure", "ratio"),
        replace(_BY_YEAR, counts=("n_beyond",), totals=("industry",)),
        dispersion.COLUMNS,
        unique=True,
    ),
    "premia": Declaration(
        ("scope", *_FIT, *premia.NAMES),
        Firms(counts=("n_firms", "fewest_firms"), totals=("industry",)),
        premia.COLUMNS,
        unique=True,
    ),
    "markdowns": Declaration(_CELL, _BY_YEAR, market_power.MARKDOWN_COLUMNS, unique=True),
    "markup_agreement": Declaration(
        ("scope", *_FIT), Firms(counts=("n_firms",), totals=("industry",)), market_power.AGREEMENT_COLUMNS, unique=True
    ),
    "did": _of_event("did", "term", _OF_EFFECT, unique=True),
    "did_diagnostics": _of_event("did_diagnostics", "name", Firms(_OUTCOME, like="did")),
    "did_findings": _of_event("did_findings", "code", Firms(_OUTCOME, like="did")),
    "did_differences": _of_event("did_differences", "baseline", Firms(counts=("fewest_firms",)), unique=True),
    "estimators": Declaration(("estimator",), None, dict.fromkeys(("estimator", "method", "title", "options"), str)),
    "truth": Declaration(("industry", "quantity"), None, {"industry": str, "quantity": str, "value": float}, True),
    "sample": Declaration(("step",), Firms()),
    "data/sample": Declaration(("step",), Firms()),
    "data/definitions": Declaration(("variable",), None),
    "data/industries": Declaration(("industry",), Firms(("industry",))),
    "data/industry_years": Declaration(("industry", "year"), Firms(("industry", "year"))),
    "data/statistics": Declaration(("variable", "source"), Firms(counts=("n_obs",))),
    "data/unusable_values": Declaration(("column", "role"), Firms()),
    "data/warnings": Declaration((), Firms(), confidential=True),
    **{k: v for method in ("op", "lp", "acf", "brand") for k, v in _of_method(method, s_set=("input",)).items()},
    **_of_method("brand", distributions=("variable",), densities=("variable",)),
    **_of_method(
        "conditional_independence", bounds=("input",), routes=("route", "proxy", "input"), signals=("signal", "input")
    ),
    **_of_method("dlw", table1=("input",), table2=_REGRESSIONS, markup_regressions=("markup", *_REGRESSIONS)),
    **_of_method("dynamic_panel", table3=("input",), markup_regressions=_REGRESSIONS),
    **_of_method("inverse_share", parameters=("parameter",)),
    "methods/inverse_share/markups_by_year": _of_method_by_year(),
    "methods/deu/windows": _of_method_by_year("input"),
    **_of_method(
        "doty",
        centers=("variable",),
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
    "code": tuple(CAUSES),
}


def _allowed(name: str, kind: type) -> pl.Expr | None:
    """A column's range follows from its name, which means the same in every table."""
    column = pl.col(name)
    if name in _CHOICES:
        return column.is_in(_CHOICES[name])
    if name.endswith("p_value") or name.startswith("share_") or name in PRIVATE_COLUMNS:
        return column.is_between(0, 1)
    if name.endswith("std_error") or (kind is int and not name.endswith("year")):
        return column >= 0
    return None


@cache
def schema(name: str) -> "pa.DataFrameSchema":
    import pandera.polars as pa  # takes longer than most uses of the declarations

    def check(rule: pl.Expr, title: str) -> pa.Check:
        return pa.Check(lambda data: data.lazyframe.select(rule.all()), name=title)

    declared = TABLES[name]
    columns = {key: pa.Column(nullable=True) for key in declared.keys}
    for column, kind in declared.columns.items():
        rule = _allowed(column, kind)
        columns[column] = pa.Column(kind, None if rule is None else check(rule, "in range"), nullable=True)
    checks = [check(pl.struct(declared.keys).is_unique(), "one row for each key")] * declared.unique
    return pa.DataFrameSchema(columns, checks=checks, name=name)


def labelled(table: pl.DataFrame, simulated: bool) -> pl.DataFrame:
    """A table of simulated data says so in every row, since tables travel without their folder."""
    return table.with_columns(data=pl.lit("simulated")) if simulated and table.width else table


def write_checked(tables: Mapping[str, pl.DataFrame], folder: str | Path, simulated: bool) -> None:
    """As csv files. No input can make a check fail: a failure is a bug, and raises as one."""
    for name, table in tables.items():
        # A method's own table has the columns that its options call for.
        if not name.startswith("methods/"):
            schema(name).validate(table.with_columns(pl.selectors.float().fill_nan(None)))
        write_csv(labelled(table, simulated), Path(folder, f"{name}.csv"))
