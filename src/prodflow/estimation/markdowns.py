"""Firm-year markdowns: the markup from labour over the markup from materials.

A firm that minimises cost and takes the price of materials as given pays labour its marginal revenue product over this
ratio (Dobbelaere and Mairesse 2013; Yeh, Macaluso and Hershbein 2022). Revenue, the output shock and any factor common
to both elasticities cancel, so its level needs only the ratio of the two elasticities, and no prices.
"""

from collections.abc import Collection

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE, PanelSpec
from prodflow.estimation.base import Fit
from prodflow.estimation.findings import MARKUP, verdict_on

IMPOSED = "the method reads labour's elasticity off the wage bill, which imposes that there is no markdown"


def obstacle(spec: PanelSpec) -> str | None:
    """Why no estimator can give both markups on such a panel, if that is so."""
    if spec.output_type != "gross":
        return "output is value added, so there is no markup from materials to compare with"
    if not spec.labor or not spec.materials:
        return "labour and materials must be separate inputs"
    if LABOR_SHARE not in spec.columns or MATERIALS_SHARE not in spec.columns:
        return "the data lack the wage bill or the cost of materials as a share of revenue"
    return None


def log_ratio(elasticity: Array, log_share: Array) -> Array:
    """A log markup that includes the output shock. NaN where the elasticity is not positive."""
    return np.log(np.where(elasticity > 0, elasticity, np.nan)) - log_share


def markdown_columns(fit: Fit, needs: Collection[str]) -> list[pl.Series]:
    """For the firm-years, if the data allow any. `needs` are the columns that the method uses with its options."""
    panel = fit.sample.panel
    spec, level = panel.spec, np.full(len(panel), np.nan)
    if obstacle(spec):
        return []
    words: dict[str, str | None] = {"markdown_note": IMPOSED, "markdown_verdict": "unusable"}
    # An elasticity of materials that is read off its share does no harm: labour's then says how far it is from its own.
    if {LABOR_SHARE, *(SHARE + name for name in spec.labor)}.isdisjoint(needs):
        labor, materials = (
            log_ratio(np.sum([fit.elasticities[name] for name in names], axis=0), panel[share])
            for names, share in ((spec.labor, LABOR_SHARE), (spec.materials, MATERIALS_SHARE))
        )
        level[panel.rows] = np.exp(labor - materials)
        inputs = spec.labor + spec.materials
        # A labour markup far from one is the very thing that is measured, so only that of materials can add a doubt.
        of_materials = MARKUP + "materials", MARKUP + "materials_total"
        words["markdown_verdict"] = verdict_on(fit.findings, [*inputs, *of_materials])
        words["markdown_note"] = None if set(inputs).isdisjoint(fit.open_inputs()) else "elasticity not identified"
    text = [pl.repeat(value, len(panel), dtype=pl.String, eager=True).alias(name) for name, value in words.items()]
    return [pl.Series("markdown", level, nan_to_null=True), *text]
