"""Three or more intermediates whose demands are independent given productivity, which may follow any process.

The assumption is that of Utamaru (2026). The estimator is derived from it here, and is not the author's own.
"""

from prodflow.data.panel import PanelSpec as PanelSpec
from prodflow.estimation.base import Assumption as Assumption
from prodflow.estimation.base import Method
from prodflow.estimators.conditional_independence.estimate import fit
from prodflow.estimators.conditional_independence.options import IndependenceOptions, needs, refuses

METHOD = Method(
    title="Conditional independence of intermediates",
    assumptions="Given productivity, capital, labour and the controls, the demands for three or more intermediates "
    "are unrelated, apart from any shared shocks that the fit allows for; productivity may follow any process. A point "
    "needs one more signal of productivity. The elasticities of capital and labour need one more assumption. It "
    "affects measured productivity, but not the intermediates' elasticities or markups.",
    options=IndependenceOptions,
    fit=fit,
    needs=needs,
    refuses=refuses,
    needs_labor=False,
    several_stocks=True,
    cost=0.2,
)
