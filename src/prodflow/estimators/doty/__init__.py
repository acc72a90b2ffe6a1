"""Doty's (2022) nonseparable production function, estimated by stochastic EM over quantile regressions."""

from prodflow.data.panel import Panel
from prodflow.estimators.base import Context, Fit, Method
from prodflow.estimators.doty.options import DotyOptions


def fit(panel: Panel, options: DotyOptions, context: Context) -> Fit:
    from prodflow.estimators.doty.estimation import estimate  # loads numba, which a config check must not wait for

    return estimate(panel, options, context)


METHOD = Method(
    title="Doty's nonseparable quantile model",
    assumptions="One productivity, a first-order Markov process, may change the elasticities as well as the level of "
    "output. Given it, the shocks to output, labour, materials and investment are independent of each other and over "
    "time. Lasting differences in wages, input prices or demand break this, and are then mistaken for productivity. "
    "Innovations that are more volatile in small firms are mistaken for non-neutrality.",
    options=DotyOptions,
    fit=fit,
    needs=lambda spec, options: ("investment", "rd") if options.rd else ("investment",),
    needs_labor=False,
    own_bootstrap=True,
    threads=4,
    cost=20.0,
)
