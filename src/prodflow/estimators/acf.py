"""Ackerberg, Caves and Frazer (2015): the first stage only removes the shock; timing identifies every input."""

from prodflow.estimation.base import Method
from prodflow.estimation.options import TwoStageOptions, proxy_needs
from prodflow.estimation.proxy.estimate import fit_two_stage

METHOD = Method(
    title="Ackerberg, Caves and Frazer",
    assumptions="Productivity is first-order Markov and is the only unobserved thing that moves the proxy, given the "
    "inputs; capital is fixed a year ahead. Unobserved differences in demand or input prices break it, and with gross "
    "output the materials elasticity is barely identified unless observed input prices vary.",
    options=TwoStageOptions,
    fit=fit_two_stage,
    needs=proxy_needs,
    needs_labor=False,
    several_stocks=True,
    cost=0.15,
    draw_cost=0.02,
)
