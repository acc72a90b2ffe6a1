"""Levinsohn and Petrin (2003): materials reveal productivity, and the first stage identifies labour."""

from prodflow.estimation.base import Method
from prodflow.estimation.options import SelectionOptions, proxy_needs
from prodflow.estimation.proxy.estimate import fit_with_free_inputs

METHOD = Method(
    title="Levinsohn and Petrin",
    assumptions="Productivity is first-order Markov, and materials depend on capital and productivity alone. Labour "
    "must also vary for reasons of its own that leave materials alone; if not, its elasticity is not identified.",
    options=SelectionOptions,
    fit=fit_with_free_inputs,
    needs=proxy_needs,
    needs_labor=False,
    several_stocks=True,
    cost=0.08,
    draw_cost=0.02,
)
