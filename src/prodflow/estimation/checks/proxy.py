"""Does the proxy reveal productivity? If so, the first stage's residual is unrelated to other years' inputs.

A rejection is graded by a fit that does without the assumption, such as one by orthogonal moments.
"""

from collections.abc import Callable, Sequence

from prodflow.estimation.base import Fit
from prodflow.estimation.checks.spare import score_test, spare_instruments
from prodflow.estimation.proxy.first_stage import FirstStage
from prodflow.estimation.verdicts.rejections import Relaxation, flag_rejection, if_it_works
from prodflow.numerics.inference import cluster_sum

RELAXED = "the fit is repeated without this assumption"


def check_proxy(
    fit: Fit, first: FirstStage, proxies: Sequence[str], cure: str, relax: Callable[[], Relaxation | None]
) -> None:
    panel, rows = first.panel, first.rows
    values, firm = panel.matrix(list(dict.fromkeys([*panel.spec.inputs, *proxies]))), panel.firm[rows]
    spare = spare_instruments([panel.lag(values, step)[rows] for step in (1, -1)], first.design, firm)
    claim = "the first stage's residual is unrelated to last year's and next year's inputs and proxy"
    test = score_test(
        "proxy_reveals_productivity", claim, cluster_sum(spare * first.shock[rows, None], firm, panel.n_firms)
    )
    fit.diagnostics.append(test)
    evidence = (
        "Other years' inputs predict the first stage's residual, which should be output that no firm could foresee, "
        "so the proxy misses part of productivity"
    )
    # From an estimate that is itself weakly identified, no move can be measured.
    shift = relax() if test.rejects and not fit.open_inputs() else None
    flag_rejection(fit, test, "invalid_proxy", evidence, if_it_works(cure, fit, shift), shift)
