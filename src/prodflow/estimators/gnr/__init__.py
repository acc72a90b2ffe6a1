"""Gandhi, Navarro and Rivers (2020): a nonparametric gross-output production function from first-order conditions."""

from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, PanelSpec
from prodflow.estimators.base import Method
from prodflow.estimators.gnr.estimate import GnrOptions, fit
from prodflow.estimators.proxy.variables import column_names


def needs_gross_output(spec: PanelSpec, options: object) -> str | None:
    if spec.output_type == "gross":
        return None
    return "the share equation needs gross output, with materials as an input; this dataset has value added"


def _needs(spec: PanelSpec, options: GnrOptions) -> list[str]:
    shares = [MATERIALS_SHARE, *[LABOR_SHARE] * (options.labor == "static")]
    return [*shares, *column_names(options.markov_controls)] if spec.output_type == "gross" else []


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
    cost=0.3,
)
