"""Gandhi, Navarro and Rivers (2020): a nonparametric gross-output production function from first-order conditions."""

from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, PanelSpec
from prodflow.estimation.base import Assumption as Assumption
from prodflow.estimation.base import Fit, Method
from prodflow.estimation.shares.regression import needs_gross_output
from prodflow.estimation.variables import column_names
from prodflow.estimation.verdicts.cures import Remedy, flexible_labor
from prodflow.estimators.gnr.estimate import GnrOptions, fit


def _needs(spec: PanelSpec, options: GnrOptions) -> list[str]:
    shares = [MATERIALS_SHARE, LABOR_SHARE] if options.labor == "static" else [MATERIALS_SHARE]
    return [*shares, *column_names(options.markov_controls)] if spec.output_type == "gross" else []


def _remedies(fit: Fit, options: GnrOptions) -> list[Remedy]:
    """Labour's timing leaves the share regression as it is, so it cannot bring that one's elasticities into range."""
    fixed = set(fit.identification.from_shares) - set(fit.search.inputs)
    doubts = [f for f in fit.findings if f.code in ("inadmissible", "negative_elasticities") and f.severity != "note"]
    return [] if any(f.inputs and fixed.issuperset(f.inputs) for f in doubts) else flexible_labor(fit, options)


METHOD = Method(
    title="Gandhi, Navarro and Rivers (2020)",
    assumptions="Firms take prices as given and choose materials freely, so the materials share of revenue reveals its "
    "elasticity. Productivity is first-order Markov, and capital is set a year ahead. With market power the materials "
    "elasticity is too low by the markup, so this method cannot measure the level of markups.",
    options=GnrOptions,
    fit=fit,
    needs=_needs,
    refuses=needs_gross_output,
    needs_labor=False,
    several_stocks=True,
    cost=0.15,
    remedies=_remedies,
)
