"""Olley and Pakes (1996): investment reveals productivity, and the first stage identifies the flexible inputs."""

from pydantic import Field

from prodflow.estimators import lp
from prodflow.estimators.base import Method
from prodflow.estimators.proxy.options import proxy_needs


class OpOptions(lp.LpOptions):
    proxy: str = Field("investment", description="What reveals productivity. Rows where it is zero are left out.")


METHOD = Method(
    title="Olley and Pakes",
    assumptions="Productivity is first-order Markov, and investment rises with it given capital, for no other "
    "unobserved reason. Years without investment are left out. Flexible inputs need variation of their own.",
    options=OpOptions,
    fit=lp.fit,
    needs=proxy_needs,
    cost=0.08,
)
