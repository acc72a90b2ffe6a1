"""Every method, by name. A new line here gives a method its rule, its config check and its place in the tables."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from prodflow.config.validation import suggest, validate
from prodflow.data.panel import Panel
from prodflow.errors import ConfigError
from prodflow.estimation.base import Context, Method, Options
from prodflow.estimation.result import Estimate
from prodflow.estimation.runner import run_method

METHODS = {
    "bounds": "prodflow.estimators.bounds",
    "ols": "prodflow.estimators.ols",
    "fe": "prodflow.estimators.fe",
    "op": "prodflow.estimators.op",
    "lp": "prodflow.estimators.lp",
    "acf": "prodflow.estimators.acf",
    "wooldridge": "prodflow.estimators.wooldridge",
    "cost_share": "prodflow.estimators.cost_share",
    "deu": "prodflow.estimators.deu",
    "dlw": "prodflow.estimators.dlw",
    "dynamic_panel": "prodflow.estimators.dynamic_panel",
    "blundell_bond": "prodflow.estimators.blundell_bond",
    "gnr": "prodflow.estimators.gnr",
    "inverse_share": "prodflow.estimators.inverse_share",
    "brand": "prodflow.estimators.brand",
    "conditional_independence": "prodflow.estimators.conditional_independence",
    "doty": "prodflow.estimators.doty",
}


def get_method(name: str) -> Method:
    method: Method = import_module(METHODS[name]).METHOD
    return method


def parse_options(method: str, given: Mapping[str, Any], where: tuple[str, ...] = ()) -> Options:
    """A method's options, checked; `where` is their place in the config."""
    if method not in METHODS:
        place = f"{'.'.join(where)}: " if where else ""
        own_label = " For a label of your own, add `method:`." if where else ""
        raise ConfigError(f"{place}unknown method `{method}`. {suggest(method, METHODS)}{own_label}")
    return validate(get_method(method).options, dict(given), where)


def parse_estimator(label: str, entry: Mapping[str, Any], where: tuple[str, ...] = ()) -> tuple[str, Options]:
    """The method and options of one entry under `estimators`. The method is the label unless `method` names one."""
    given = dict(entry)
    method = str(given.pop("method", label))
    return method, parse_options(method, given, (*where, "estimators", label))


def describe_estimator(label: str, method: str, options: Options) -> dict[str, str]:
    """Its row of the table `estimators`."""
    title = get_method(method).title
    return {"estimator": label, "method": method, "title": title, "options": options.model_dump_json()}


def run_estimator(
    panel: Panel, method: str, options: Options, context: Context | None = None, label: str | None = None
) -> Estimate:
    """The result of a registered method, whether or not the data allow an estimate."""
    return run_method(panel, get_method(method), options, context or Context(), method, label or method)
