"""Wooldridge (2009): the two stages of a proxy estimator as one GMM system, or its second equation alone.

With c a polynomial in capital and the proxy, and g the law of motion:

    (1)  output = technology + c(this year) + shock
    (2)  output = technology + g(c(last year)) + innovation + shock

Equation 1 uses every row, and equation 2 those with a previous year. Equation 2 alone is fitted by 2SLS, or by two-step
GMM where instruments are spare; the shock is then the residual of output less the technology on c.
"""

from prodflow.estimation.base import Method
from prodflow.estimation.options import proxy_needs
from prodflow.estimators.wooldridge.equations import WooldridgeOptions
from prodflow.estimators.wooldridge.estimate import fit

METHOD = Method(
    title="Wooldridge",
    assumptions="Productivity is first-order Markov, and the proxy depends on capital and productivity alone. Labour's "
    "lag instruments it, so labour needs persistent variation of its own, such as in wages. With gross output the "
    "materials elasticity is barely identified unless observed input prices vary.",
    options=WooldridgeOptions,
    fit=fit,
    needs=proxy_needs,
    needs_labor=False,
    several_stocks=True,
    cost=0.6,
)
