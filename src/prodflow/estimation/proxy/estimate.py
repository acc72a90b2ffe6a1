"""One fit of `op`, `lp` or `acf`, with the tests of its assumptions."""

from collections.abc import Sequence

import numpy as np

from prodflow.data.panel import Panel
from prodflow.errors import NoEstimate
from prodflow.estimation.base import Context, Fit
from prodflow.estimation.checks.markov import check_markov
from prodflow.estimation.checks.proxy import RELAXED, check_proxy
from prodflow.estimation.options import SelectionOptions, TwoStageOptions
from prodflow.estimation.proxy.orthogonal import Orthogonal
from prodflow.estimation.proxy.two_stage import TwoStage
from prodflow.estimation.verdicts.assumptions import proxy_assumptions
from prodflow.estimation.verdicts.rejections import Relaxation


def fit_two_stage(
    panel: Panel, options: TwoStageOptions, context: Context, free: Sequence[str] = (), selection: bool = False
) -> Fit:
    """The first stage identifies every term that holds a `free` input; `selection` corrects for exit."""
    model = Orthogonal(panel, options) if options.orthogonal else TwoStage(panel, options, free, selection)
    solved = model.search()
    fit = model.complete(solved)
    fit.add_assumptions(*proxy_assumptions(options.orthogonal))
    if not options.orthogonal:
        cure = "Set `orthogonal: true`, which allows for that."
        check_proxy(fit, model.first, [model.proxy], cure, lambda: relax_proxy(fit, options))
    use_acf = free and not options.orthogonal and panel.spec.output_type == "value_added"
    check_markov(fit, model.markov_test(solved.theta), "Use `acf` if the proxy responds to labour." if use_acf else "")
    return fit


def fit_with_free_inputs(panel: Panel, options: SelectionOptions, context: Context) -> Fit:
    """`op` and `lp`, whose first stage identifies every flexible input but the proxy."""
    free = [name for name in panel.spec.flexible if name != options.proxy_column(panel.spec)]
    return fit_two_stage(panel, options, context, free, options.exit)


def relax_proxy(fit: Fit, options: TwoStageOptions) -> Relaxation | None:
    try:
        model = Orthogonal(fit.sample.panel, options.model_copy(update={"s_set": False}))
        return Relaxation.between(fit, model.complete(model.search(thorough=False)), RELAXED)
    except (NoEstimate, np.linalg.LinAlgError):
        return None
