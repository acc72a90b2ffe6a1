"""De Loecker, Eeckhout and Unger (2020): Cobb-Douglas elasticities by instrumental variables on rolling windows.

Last year's investment and capital stand in for last year's productivity, so that what is left of output is this
year's innovation and the output shock. Neither was known when last year's variable inputs were chosen.
"""

from prodflow.estimation.base import Method
from prodflow.estimators.deu.estimate import fit
from prodflow.estimators.deu.options import DeuOptions, refuses

METHOD = Method(
    title="De Loecker, Eeckhout and Unger",
    assumptions="Productivity is first-order autoregressive, investment and capital reveal it, and variable inputs "
    "have persistent variation of their own. Deflated sales count as output, so differences in firms' prices bias the "
    "elasticities. Markups include the output shock, the part of output that firms cannot foresee.",
    options=DeuOptions,
    fit=fit,
    needs=lambda spec, options: options.controls,
    refuses=refuses,
    needs_labor=False,
    plain_markov=True,
    several_stocks=True,
    cost=0.1,
)
