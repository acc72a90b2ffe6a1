"""De Loecker and Warzynski's method, as Doraszelski and Jaumandreu (2024) specify and test it in their section 5."""

from prodflow.data.panel import Panel
from prodflow.errors import NoEstimate
from prodflow.estimation.base import Context, Diagnostic, Fit, Method
from prodflow.estimation.checks.proxy import RELAXED, check_proxy
from prodflow.estimation.verdicts.assumptions import proxy_assumptions
from prodflow.estimation.verdicts.rejections import Relaxation
from prodflow.estimators.dlw.options import DlwOptions
from prodflow.estimators.dlw.stages import Stages
from prodflow.estimators.dlw.tables import add_tables


def fit(panel: Panel, options: DlwOptions, context: Context) -> Fit:
    stages = Stages(panel, options)
    result, technology = stages.markups.fit, stages.technology
    result.add_assumptions(*proxy_assumptions(options.orthogonal))
    result.bootstrap.redraw = lambda resampled: Stages(resampled, options, stages.solved).fit
    result.errors.coefficients["short_run_scale"] = result.analytic_error_of_sum(panel.spec.flexible)
    variables = f"First stage in: {', '.join(stages.first.variables)}."
    result.diagnostics.append(Diagnostic("first_stage_r_squared", stages.first.r_squared, message=variables))
    if set(stages.first.variables) <= {*panel.spec.inputs, *options.controls}:
        result.flag(
            "specification",
            "note",
            "The first stage holds nothing but the inputs, so it recovers productivity only if all firms face the "
            "same prices and demand.",
            "List any prices that the file has under `first_stage_controls`.",
        )
    stages.second.report(result, stages.solved, stages.influence, technology.std_errors)
    if not options.orthogonal:
        cure = "Set `orthogonal: true`, which allows for that."
        check_proxy(result, stages.first, panel.spec.materials, cure, lambda: _relax(result, options))
    add_tables(stages)
    return result


def _relax(fit: Fit, options: DlwOptions) -> Relaxation | None:
    try:
        stages = Stages(fit.sample.panel, options.model_copy(update={"orthogonal": True}))
    except NoEstimate:
        return None
    stages.second.report(stages.markups.fit, stages.solved, stages.influence, stages.technology.std_errors)
    return Relaxation.between(fit, stages.fit, RELAXED)


METHOD = Method(
    title="De Loecker and Warzynski",
    assumptions="Productivity is AR(1), and inputs and their real prices reveal planned output. Differences in demand "
    "or conduct that the first stage misses bias the elasticities, and can reverse the sign of a regression of markups "
    "on any variable left out of it.",
    options=DlwOptions,
    fit=fit,
    needs=lambda spec, options: options.named_columns,
    needs_labor=False,
    several_stocks=True,
    cost=0.3,
)
