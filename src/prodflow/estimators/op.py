"""Olley and Pakes (1996): investment reveals productivity, and the first stage identifies the flexible inputs.

Of a translog, it gives the terms that hold a flexible input, and the second stage gives the rest.
"""

from pydantic import Field

from prodflow.estimation.base import Method
from prodflow.estimation.options import SelectionOptions, proxy_needs
from prodflow.estimation.proxy.estimate import fit_with_free_inputs


class OpOptions(SelectionOptions):
    proxy: str = Field("investment", description="What reveals productivity. Rows where it is zero are left out.")


METHOD = Method(
    title="Olley and Pakes",
    assumptions="Productivity is first-order Markov, and investment rises with it given capital, for no other "
    "unobserved reason. Years without investment are left out. Flexible inputs need variation of their own.",
    options=OpOptions,
    fit=fit_with_free_inputs,
    needs=proxy_needs,
    needs_labor=False,
    several_stocks=True,
    cost=0.08,
    draw_cost=0.02,
)
