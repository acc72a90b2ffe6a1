"""Firm-year markups: an input's elasticity over its share of revenue, net of the output shock.

Doraszelski and Jaumandreu (2024), eq. 3 for one input and eq. 21 for several together. Without an estimate of the
shock, the result is the log markup plus that shock (their eq. 25), which is good for averages only.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from prodflow.arrays import Array, only
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE, Panel, PanelSpec, once_per_panel
from prodflow.estimation.base import Fit
from prodflow.estimation.findings import CAUSES, MARKUP, Verdict, verdict_on, worst
from prodflow.estimation.result import WITH_SHOCK
from prodflow.groups import with_total


@dataclass(frozen=True)
class Markup:
    inputs: tuple[str, ...]
    """Those whose elasticities it rests on."""
    level: Array
    """Negative where the elasticity is."""
    share: Array
    """The inputs' cost over revenue."""

    @cached_property
    def log(self) -> Array:
        return np.log(only(self.level > 0, self.level, np.nan))


def total_elasticity(elasticities: Mapping[str, Array], inputs: Iterable[str]) -> Array:
    """By row, the sum of these inputs' elasticities."""
    return reduce(np.add, [elasticities[name] for name in inputs])


def markups(panel: Panel, elasticities: dict[str, Array], shock: Array | None) -> dict[str, Markup]:
    """Every markup that the shares allow, the preferred one first: materials, labour, then both (`variable`).

        markup = elasticity / (cost / revenue) * exp(-shock)

    This is eq. 3 of Doraszelski and Jaumandreu (2024). For several inputs, elasticities and costs are summed (eq. 21).
    Where a role lists several inputs, its name stands for their total (`materials_total` if an input is itself called
    `materials`), and each input with a share of its own has a markup too.
    """
    correction = 1.0 if shock is None else np.exp(-shock)
    return {
        label: Markup(inputs, total_elasticity(elasticities, inputs) * correction / share, share)
        for label, (inputs, share) in _shares(panel).items()
        if all(name in elasticities for name in inputs)
    }


@once_per_panel
def _shares(panel: Panel) -> dict[str, tuple[tuple[str, ...], Array]]:
    """By a markup's label: its inputs and their share of revenue."""
    spec, groups = panel.spec, {}
    for role, inputs, share in ("materials", spec.materials, MATERIALS_SHARE), ("labor", spec.labor, LABOR_SHARE):
        if inputs and share in panel:
            groups[f"{role}_total" if len(inputs) > 1 and role in inputs else role] = inputs, np.exp(panel[share])
    if len(groups) == 2:
        (materials, materials_share), (labor, labor_share) = groups.values()
        groups["variable"] = materials + labor, materials_share + labor_share
    for name in spec.materials + spec.labor:
        if name not in groups and SHARE + name in panel:
            groups[name] = (name,), np.exp(panel[SHARE + name])
    known = {label: group for label, group in groups.items() if np.isfinite(group[1]).any()}
    return dict(sorted(known.items(), key=lambda item: not set(item[1][0]) <= set(spec.materials)))


def inputs_of(label: str, spec: PanelSpec) -> tuple[str, ...]:
    """Those whose elasticities a markup with this label rests on."""
    roles = {"materials": spec.materials, "labor": spec.labor, "variable": spec.materials + spec.labor}
    return (label,) if label in spec.inputs else roles.get(label.removesuffix("_total"), spec.inputs)


def fitted_markups(panel: Panel, fit: Fit) -> dict[str, Markup]:
    """The model's own markups, if it has any, and then those from shares."""
    from_shares = markups(panel, fit.elasticities, fit.shock)
    own = {}
    for label, log_markup in fit.markups.items():
        like = from_shares.get(label, Markup(tuple(fit.elasticities), log_markup, np.full(len(panel), np.nan)))
        own[label] = Markup(like.inputs, np.exp(log_markup), like.share)
    return own | {label: markup for label, markup in from_shares.items() if label not in own}


def markup_note(spec: PanelSpec, fit: Fit, label: str, markup: Markup) -> str:
    """Why a markup is not simply price over marginal cost, if it is not."""
    from_share = label not in fit.markups
    caveats = {
        "revenue data": from_share and not spec.firm_prices,
        "value added": spec.output_type == "value_added",
        WITH_SHOCK: from_share and fit.shock is None,
        "elasticity not identified": not set(markup.inputs).isdisjoint(fit.open_inputs()),
        "some elasticities not positive": np.count_nonzero(markup.level <= 0) > 0,
    }
    return "; ".join([*(caveat for caveat, holds in caveats.items() if holds), *filter(None, [fit.markup_caveat])])


def markup_verdict(fit: Fit, label: str, markup: Markup) -> Verdict:
    """That of its elasticities. It is at best doubtful if its level is left open, or if the rest of its fit fails."""
    own = any(MARKUP + label in f.inputs and CAUSES[f.code].kind == "markup" for f in fit.findings)
    alone = fit.identification.stands_alone
    fitted_with = alone if set(markup.inputs) <= set(alone) else fit.elasticities
    own = own or verdict_on(fit.findings, fitted_with) != "passed"
    return worst([verdict_on(fit.findings, [*markup.inputs, MARKUP + label]), "doubtful" if own else "passed"])


def summaries(panel: Panel, markups: Collection[Markup]) -> dict[str, Array]:
    """Markups by figures: the averages of their levels over all rows, and then in each year."""
    levels, sales, years = np.array([own.level for own in markups]), np.exp(panel[panel.spec.sales]), panel.years
    return {
        "median": years.medians(levels),
        "sales_weighted": years.means(levels, np.broadcast_to(sales, levels.shape)),
        "cost_weighted": years.means(levels, np.array([own.share for own in markups]) * sales),
        "n_obs": with_total(years.sums(np.isfinite(levels))),
    }
