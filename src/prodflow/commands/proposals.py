"""A short list of estimators, with options that suit a panel's size and columns.

`bounds` and up to five others are switched on. Their options follow the number of rows with a lag in the typical
industry: a small one gets a Cobb-Douglas `dynamic_panel` and lower degrees, and a very small one no method that needs
lags. Output that is not deflated gets year effects.
"""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from prodflow.commands.obstacles import obstacle
from prodflow.data.clean import Cleaned
from prodflow.estimators.registry import METHODS, get_method, parse_options

_FOR_A_CUBIC_TECHNOLOGY = 5_000
_FOR_CUBIC_STAGES = 300
_FOR_QUANTILES = 5_000
_FOR_LAGS = 50
"""Rows with a lag, in the industry of the typical row."""
_MOST = 6
_MADE_FOR = {"compustat": "deu", "esee": "dlw", "census": "conditional_independence"}
_ALWAYS = {
    "bounds": "a range for each elasticity, which needs only what `assume` says",
    "ols": "a benchmark, biased if inputs respond to productivity",
}
_FOR_GROSS_OUTPUT = {
    "dlw": "uses firms' own prices, which identify the level of markups",
    "gnr": "takes the materials elasticity from their share of revenue, which assumes that firms take prices as given",
    "acf": "the usual proxy method, though it is often weak for gross output",
    "dynamic_panel": "needs no proxy",
    "cost_share": "needs no lags, but assumes constant returns",
}
_FOR_VALUE_ADDED = {
    "acf": "the usual proxy method",
    "wooldridge": "a proxy method in one step",
    "lp": "with materials as the proxy",
    "op": "with investment as the proxy",
}
_WITHOUT_A_PROXY = {
    "fe": "removes each firm's permanent productivity",
    "blundell_bond": "needs no proxy, and allows for permanent differences between firms",
}


@dataclass(frozen=True)
class Proposal:
    method: str
    reason: str
    options: dict[str, Any] = field(default_factory=dict)
    chosen: bool = True
    """Otherwise the data allow it, and it is there to switch on."""


def propose(cleaned: Cleaned | None, layout: str) -> list[Proposal]:
    """Without a clean panel, or one that allows any method, those that suit most data once the roles are named."""
    reasons = dict(_ALWAYS)
    if cleaned is None or obstacle(cleaned, "ols"):
        reasons |= {name: _FOR_GROSS_OUTPUT[name] for name in ("gnr", "acf", "dynamic_panel")}
        safe = {"year_effects": True, "technology": "cobb_douglas"}
        return [Proposal(name, reason, _where_needed(name, safe)) for name, reason in reasons.items()]
    lagged = _typical_lagged_rows(cleaned)
    options = {name: _options(name, cleaned, lagged) for name in METHODS}
    allowed = [name for name in METHODS if not obstacle(cleaned, name, parse_options(name, options[name]))]
    reasons |= {_MADE_FOR[layout]: "made for this kind of file"} if layout in _MADE_FOR else {}
    reasons |= _FOR_GROSS_OUTPUT if cleaned.spec.output_type == "gross" else _FOR_VALUE_ADDED
    unsuited = {"dlw"} if not cleaned.spec.firm_prices else set()
    unsuited |= set(METHODS) - {*_ALWAYS, "fe", "cost_share", *_MADE_FOR.values()} if lagged < _FOR_LAGS else set()
    suited = [name for name in allowed if name not in unsuited]
    if sum(name in suited for name in reasons if name not in _ALWAYS) < 2:
        reasons |= _WITHOUT_A_PROXY
    chosen = [name for name in reasons if name in suited][:_MOST]
    others = [name for name in suited if name not in chosen and (name != "doty" or lagged >= _FOR_QUANTILES)]
    return [
        *(Proposal(name, reasons[name], options[name]) for name in chosen),
        *(Proposal(name, get_method(name).title, options[name], chosen=False) for name in others),
    ]


def _typical_lagged_rows(cleaned: Cleaned) -> int:
    industries = cleaned.summary["industries"].sort("n_with_lag")
    return int(industries.filter(pl.col("n_obs").cum_sum() >= pl.sum("n_obs") / 2)["n_with_lag"][0])


def _options(method: str, cleaned: Cleaned, lagged: int) -> dict[str, Any]:
    wanted: dict[str, Any] = {}
    if not cleaned.spec.physical_output and cleaned.frame["year"].n_unique() > 1:
        wanted["year_effects"] = True  # they take out inflation
    if lagged < _FOR_CUBIC_STAGES:
        wanted |= {"first_stage_degree": 2, "markov_degree": 1}
    if method == "dynamic_panel" and lagged < _FOR_A_CUBIC_TECHNOLOGY:
        wanted["technology"] = "cobb_douglas"
    if method == "acf" and not cleaned.spec.materials:
        wanted["proxy"] = "investment"
    return _where_needed(method, wanted)


def _where_needed(method: str, wanted: dict[str, Any]) -> dict[str, Any]:
    """Only the options that the method has, and where they differ from its defaults."""
    defaults = parse_options(method, {}).model_dump()
    return {name: value for name, value in wanted.items() if name in defaults and defaults[name] != value}
