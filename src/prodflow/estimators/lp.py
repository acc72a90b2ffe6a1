"""Levinsohn and Petrin (2003): materials reveal productivity, and the first stage identifies labour."""

from pydantic import Field

from prodflow.data.panel import Panel
from prodflow.estimators.base import Context, Fit, Method
from prodflow.estimators.proxy.options import TwoStageOptions, proxy_needs
from prodflow.estimators.proxy.two_stage import fit_two_stage


class LpOptions(TwoStageOptions):
    exit: bool = Field(False, description="Add a probit probability of survival to the law of motion.")


def fit(panel: Panel, options: LpOptions, context: Context) -> Fit:
    free = [name for name in panel.spec.flexible if name != options.proxy_column(panel.spec)]
    return fit_two_stage(panel, options, context, free, options.exit)


METHOD = Method(
    title="Levinsohn and Petrin",
    assumptions="Productivity is first-order Markov, and materials depend on capital and productivity alone. Labour "
    "must also vary for reasons of its own that leave materials alone; if not, its elasticity is not identified.",
    options=LpOptions,
    fit=fit,
    needs=proxy_needs,
    cost=0.08,
)
