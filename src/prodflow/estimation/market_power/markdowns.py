"""Firm-year markdowns: the markup from labour over the markup from materials.

A firm that minimises cost and takes the price of materials as given pays labour its marginal revenue product over this
ratio (Dobbelaere and Mairesse 2013; Yeh, Macaluso and Hershbein 2022). Revenue, the output shock and any factor common
to both elasticities cancel, so its level needs only the ratio of the two elasticities, and no prices.

Raval (2023) asks whether the two give the same markup. If they do, each measured log markup is the true one, plus the
output shock and any error in revenue, plus an error in that input's own cost. The common parts push their correlation
up, and independent errors pull it toward zero but not past it. So what can be tested is a correlation of at least zero,
and not one of one. The test leaves the shock in both: an estimate of the shock is made from the mismeasured inputs, and
taking it out can turn the correlation negative.
"""

from collections.abc import Collection, Sequence

import numpy as np

from prodflow.arrays import Array, Index, only
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE, PanelSpec
from prodflow.estimation.base import Fit
from prodflow.estimation.findings import MARKUP, verdict_on, worst
from prodflow.estimation.market_power.markup_errors import log_slope
from prodflow.estimation.market_power.markups import fitted_markups, total_elasticity
from prodflow.estimation.thresholds import LEVEL
from prodflow.numerics.correlation import Correlation

IMPOSED = "the method reads labour's elasticity off the wage bill, which imposes that there is no markdown"
DISAGREE = "the markups from labour and materials are negatively correlated"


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
    return np.log(only(elasticity > 0, elasticity, np.nan)) - log_share


class _LogMarkup:
    """With the output shock."""

    def __init__(self, fit: Fit, inputs: Sequence[str], share: str) -> None:
        self._sampling, self._inputs = fit.errors.sampling, inputs
        self.elasticity = total_elasticity(fit.elasticities, inputs)
        self.values = log_ratio(self.elasticity, fit.sample.panel[share])

    def of_sums(self, weights: Array) -> Array | float:
        if self._sampling is None:
            return 0.0
        relative, own = weights * log_slope(self.elasticity), self._sampling.elasticities
        influence = np.sum([own[name].of_sums(relative) for name in self._inputs], axis=0)
        return only(np.isfinite(influence), influence)


def add_markdowns(fit: Fit, needs: Collection[str]) -> dict[str, Array | str | None]:
    """The firm-years' columns, if the data allow any. `needs` are the columns that the method uses with its options.

    If Raval's test rejects, every markup of the fit is in doubt.
    """
    panel = fit.sample.panel
    spec, level = panel.spec, np.full(len(panel), np.nan)
    if obstacle(spec):
        return {}
    labor, materials = _LogMarkup(fit, spec.labor, LABOR_SHARE), _LogMarkup(fit, spec.materials, MATERIALS_SHARE)
    # An elasticity of materials that is read off its share does no harm: labour's then says how far it is from its own.
    imposed = not {LABOR_SHARE, *(SHARE + name for name in spec.labor)}.isdisjoint(needs)
    rejected = _rejects(fit, labor, materials, imposed)
    fit.markup_caveat = "; ".join(filter(None, [fit.markup_caveat, DISAGREE if rejected else ""]))
    if rejected and fit.errors.vertices is None:
        message = "Firms with a high markup by labour have a low one by materials, so at least one is not the markup."
        cure = "`cost_share` with `by: cost_ratio` allows for the usual cause, productivity that augments labour alone."
        fit.flag("markups_disagree", "note", message, cure, [MARKUP + label for label in fitted_markups(panel, fit)])
    words: dict[str, str | None] = {"markdown_note": IMPOSED, "markdown_verdict": "unusable"}
    if not imposed:
        level, inputs = np.exp(labor.values - materials.values), spec.labor + spec.materials
        # A labour markup far from one is the very thing that is measured, so only that of materials can add a doubt.
        verdict = verdict_on(fit.findings, [*inputs, MARKUP + "materials", MARKUP + "materials_total"])
        caveats = (
            DISAGREE if rejected else "",
            "elasticity not identified" if not set(inputs).isdisjoint(fit.open_inputs()) else "",
        )
        words["markdown_verdict"] = worst([verdict, "doubtful" if rejected else "passed"])
        words["markdown_note"] = "; ".join(filter(None, caveats)) or None
    return {"markdown": level, **words}


def _rejects(fit: Fit, labor: _LogMarkup, materials: _LogMarkup, imposed: bool) -> bool:
    panel, year = fit.sample.panel, fit.sample.panel.years.index
    if imposed and any(differs_within(own.elasticity, year) for own in (labor, materials)):
        return False
    if fit.shock is not None and not all(differs_within(own.values - fit.shock, year) for own in (labor, materials)):
        return False
    return Correlation.of(labor, materials, panel.firm, year).p_below_zero < LEVEL


def differs_within(values: Array, year: Index) -> bool:
    """Whether firms of some year differ by more than rounding."""
    known, usual = np.isfinite(values), np.zeros(year.max() + 1)
    usual[year[known]] = values[known]
    return bool((np.abs(values[known] - usual[year[known]]) > 1e-6).any())
