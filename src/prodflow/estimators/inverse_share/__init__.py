"""Gandhi, Navarro and Rivers (2009): the inverse share equation with a parametric technology, in five markets."""

from prodflow.data.panel import MATERIALS_SHARE, PanelSpec
from prodflow.estimation.base import Fit, Method
from prodflow.estimation.shares.regression import needs_gross_output
from prodflow.estimation.variables import column_names
from prodflow.estimation.verdicts.cures import Remedy, flexible_labor
from prodflow.estimators.inverse_share.estimate import fit
from prodflow.estimators.inverse_share.options import InverseShareOptions


def _needs(spec: PanelSpec, options: InverseShareOptions) -> list[str]:
    investment = ["investment"] if options.firm_markups or options.revenue_data else []
    named = [*filter(None, [options.market_size]), *column_names(options.markov_controls)]
    return [MATERIALS_SHARE, *investment, *named] if spec.output_type == "gross" else []


def _remedies(fit: Fit, options: InverseShareOptions) -> list[Remedy]:
    rejected = any(f.code in ("functional_form", "overidentification") and f.severity != "note" for f in fit.findings)
    remedies = flexible_labor(fit, options) if options.market != "revenue_common_markup" else []
    return [*remedies, {"technology": "translog"}] if rejected and options.technology != "translog" else remedies


METHOD = Method(
    title="Inverse share equation (Gandhi, Navarro and Rivers 2009)",
    assumptions="Firms choose materials freely to minimise cost, the technology has the stated form, and productivity "
    "is first-order Markov. Markups are one, common to a year, or revealed by investment, as `market` says. On revenue "
    "data their level rests on the market's size or on assumed returns to scale.",
    options=InverseShareOptions,
    fit=fit,
    needs=_needs,
    refuses=needs_gross_output,
    needs_labor=False,
    several_stocks=True,
    cost=0.4,
    remedies=_remedies,
)
