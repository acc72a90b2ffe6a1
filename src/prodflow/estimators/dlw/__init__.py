"""De Loecker and Warzynski's method, as Doraszelski and Jaumandreu (2024) specify and test it in their section 5."""

import numpy as np

from prodflow.data.panel import Panel
from prodflow.estimators.base import Context, Diagnostic, Fit, Method
from prodflow.estimators.dlw.options import DlwOptions
from prodflow.estimators.dlw.stages import Stages
from prodflow.estimators.dlw.tables import add_tables
from prodflow.estimators.quasi_difference import flexible_total
from prodflow.numerics.inference import mean_influence, std_errors


def fit(panel: Panel, options: DlwOptions, context: Context) -> Fit:
    stages = Stages(panel, options, context.start)
    result = stages.fit
    if context.start is not None:
        return result

    slopes = stages.influence[:, :-1]
    scale = mean_influence(flexible_total(panel, result.elasticities), panel.firm, panel.n_firms)
    scale = scale + slopes @ np.nanmean(stages.gradient(panel.spec.flexible), axis=0)
    result.coefficient_errors["short_run_scale"] = float(std_errors(scale))
    variables = f"First stage in: {', '.join(stages.first.variables)}."
    result.diagnostics.append(Diagnostic("first_stage_r_squared", stages.first.r_squared, message=variables))
    if set(stages.first.variables) <= {*panel.spec.inputs, *options.controls}:
        result.warnings.append(
            "The first stage holds nothing but the inputs, so it recovers productivity only if all firms face the "
            "same prices and demand, and the flexible elasticities are then barely identified. Name `wage_bill`, "
            "`materials_price` and `output_price` under `columns`, or add `first_stage_variables`."
        )
    stages.second.report(result, stages.solved, stages.influence, stages.technology)
    add_tables(stages)
    return result


METHOD = Method(
    title="De Loecker and Warzynski",
    assumptions="Productivity is AR(1), and inputs and their real prices reveal planned output. Differences in demand "
    "or conduct that the first stage misses bias the elasticities, and can reverse the sign of a regression of markups "
    "on any variable left out of it.",
    options=DlwOptions,
    fit=fit,
    needs=lambda spec, options: options.named_columns,
    needs_labor=False,
    cost=0.3,
)
