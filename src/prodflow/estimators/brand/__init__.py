"""Brand (2020): output two years back instruments the error in lagged productivity, so no proxy is needed."""

from prodflow.estimation.base import Method
from prodflow.estimation.options import moment_needs
from prodflow.estimators.brand.estimator import BrandOptions, fit

METHOD = Method(
    title="Brand",
    assumptions="Productivity is first-order Markov, and firms are seen three years in a row. The output shock, the "
    "part of output that firms cannot foresee, is independent of everything else and over time. Inputs may respond to "
    "anything, unobserved prices included, but they need persistent variation of their own, and a shock that "
    "persists biases the estimate.",
    options=BrandOptions,
    fit=fit,
    needs=moment_needs,
    needs_labor=False,
    several_stocks=True,
    cost=0.6,
)
