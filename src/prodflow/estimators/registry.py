"""Every method, by name. A new line here gives a method its rule, its config check and its place in the tables."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from prodflow.estimators.base import Method

METHODS = {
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


def get_method(name: str) -> "Method":
    method: Method = import_module(METHODS[name]).METHOD
    return method
