"""Bounds on the mean elasticities from basic economics, with no proxy, law of motion or timing of inputs."""

import numpy as np
import polars as pl

from prodflow.data.origin import joined
from prodflow.data.panel import Panel
from prodflow.estimation.base import Context, Fit, FitErrors, Method, Options
from prodflow.estimation.bounds import technology_set, wording
from prodflow.estimation.thresholds import WIDE_RANGE


def fit(panel: Panel, options: Options, context: Context) -> Fit:
    technologies, inputs = technology_set(panel), panel.spec.inputs
    centre = dict(zip(inputs, technologies.centre.tolist(), strict=True))
    result = Fit(
        sample=technologies.evidence.sample,
        elasticities={name: np.full(len(panel), value) for name, value in centre.items()},
        productivity=panel["output"] - panel.matrix(inputs) @ technologies.centre,
        coefficients=centre,
        markup_caveat="the centre of a range",
        errors=FitErrors(intervals=technologies.ranges(), interval_kind="bounds", vertices=technologies.vertices),
    )
    if technologies.is_empty:
        result.flag("conflicting_assumptions", "unusable", wording.conflict(technologies), wording.CURE_FOR_CONFLICT)
        return result
    result.tables["vertices"] = pl.DataFrame(
        [
            {"vertex": number, "input": name, "elasticity": value}
            for number, vertex in enumerate(sorted(technologies.vertices.round(12).tolist()), start=1)
            for name, value in zip(inputs, vertex, strict=True)
        ]
    )
    result.flag("specification", "note", f"The bounds assume that {wording.assumed(technologies)}.")
    if not panel.spec.firm_prices:
        message = "Output is revenue over a common deflator, so these are bounds on the elasticities of revenue."
        result.flag("revenue_data", "note", message, "Name `output_price` if the file has firms' own prices.")
    if wide := [name for name, (low, high) in result.errors.intervals.items() if high - low > WIDE_RANGE]:
        lacking = wording.lacking(technologies)
        cure = f"It lacks {joined(lacking)}." if lacking else "Pool this industry with a similar one."
        message = f"The range is more than {WIDE_RANGE:g} wide for {joined(wide)}."
        result.flag("wide_bounds", "note", message, cure, wide)
    return result


METHOD = Method(
    title="Bounds from basic economics",
    assumptions="No elasticity is negative, larger firms are not less productive, and the markup, labour's markdown "
    "and returns to scale lie within the limits of `assume`. Nothing is assumed about timing or how productivity "
    "moves. The result is a range, and the estimate is only its centre.",
    options=Options,
    fit=fit,
    needs_labor=False,
    own_bootstrap=True,  # The range includes the sampling error already, and its centre has no error worth giving.
    several_stocks=True,
    cost=0.03,
)
