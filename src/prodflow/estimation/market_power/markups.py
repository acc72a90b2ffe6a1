"""Firm-year markups: an input's elasticity over its share of revenue, net of the output shock.

Doraszelski and Jaumandreu (2024), eq. 3 for one input and eq. 21 for several together. Without an estimate of the
shock, the result is the log markup plus that shock (their eq. 25), which is good for averages only.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE, Panel, PanelSpec
from prodflow.estimation.base import Fit
from prodflow.estimation.findings import CAUSES, MARKUP, Verdict, verdict_on, worst
from prodflow.estimation.result import WITH_SHOCK
from prodflow.numerics.inference import cluster_sum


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
        return np.log(np.where(self.level > 0, self.level, np.nan))


def markups(panel: Panel, elasticities: dict[str, Array], shock: Array | None) -> dict[str, Markup]:
    """Every markup that the shares allow, the preferred one first: materials, labour, then both (`variable`).

        markup = elasticity / (cost / revenue) * exp(-shock)

    This is eq. 3 of Doraszelski and Jaumandreu (2024). For several inputs, elasticities and costs are summed (eq. 21).
    Where a role lists several inputs, its name stands for their total (`materials_total` if an input is itself called
    `materials`), and each input with a share of its own has a markup too.
    """
    groups: dict[str, tuple[tuple[str, ...], Array]] = {}
    roles = [("materials", panel.spec.materials, MATERIALS_SHARE), ("labor", panel.spec.labor, LABOR_SHARE)]
    for role, inputs, share in roles:
        if inputs and share in panel and all(name in elasticities for name in inputs):
            groups[f"{role}_total" if len(inputs) > 1 and role in inputs else role] = inputs, np.exp(panel[share])
    if len(groups) == 2:
        (materials, materials_share), (labor, labor_share) = groups.values()
        groups["variable"] = materials + labor, materials_share + labor_share
    for name in panel.spec.materials + panel.spec.labor:
        if name not in groups and name in elasticities and SHARE + name in panel:
            groups[name] = (name,), np.exp(panel[SHARE + name])
    correction = 1.0 if shock is None else np.exp(-shock)
    known = {label: group for label, group in groups.items() if np.isfinite(group[1]).any()}
    materials_first = sorted(known.items(), key=lambda item: not set(item[1][0]) <= set(panel.spec.materials))
    return {
        label: Markup(inputs, np.sum([elasticities[name] for name in inputs], axis=0) / share * correction, share)
        for label, (inputs, share) in materials_first
    }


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
        "some elasticities not positive": bool((markup.level <= 0).any()),
    }
    return "; ".join([*(caveat for caveat, holds in caveats.items() if holds), *filter(None, [fit.markup_caveat])])


def markup_verdict(fit: Fit, label: str, markup: Markup) -> Verdict:
    """That of its elasticities. It is at best doubtful if its level is left open, or if the rest of its fit fails."""
    own = any(MARKUP + label in f.inputs and CAUSES[f.code].kind == "markup" for f in fit.findings)
    fitted_with = (
        fit.identification.stands_alone
        if set(markup.inputs) <= set(fit.identification.stands_alone)
        else fit.elasticities
    )
    own = own or verdict_on(fit.findings, fitted_with) != "passed"
    return worst([verdict_on(fit.findings, [*markup.inputs, MARKUP + label]), "doubtful" if own else "passed"])


def summarize_groups(markup: Markup, sales: Array, groups: Index, n_groups: int) -> list[dict[str, float]]:
    """Averages over all rows, then in each group. Only the mean of logs leaves out markups that are not positive."""
    known = np.flatnonzero(np.isfinite(markup.level))
    level, group = markup.level[known], groups[known]

    def sums(values: Array) -> Array:
        by_group = cluster_sum(values, group, n_groups)
        return np.concatenate([[by_group.sum()], by_group])

    def mean(values: Array, weights: Array) -> Array:
        if not (usable := np.isfinite(weights + values)).all():
            values, weights = np.where(usable, values, 0.0), np.where(usable, weights, 0.0)
        total = sums(weights)
        return sums(weights * values) / np.where(total, total, np.nan)

    counts = np.concatenate([[len(known)], np.bincount(group, minlength=n_groups)])
    by_group = np.split(level[np.argsort(group.astype(np.int16), kind="stable")], np.cumsum(counts[1:-1]))
    ranked, starts = np.concatenate([*map(np.sort, [level, *by_group]), [np.nan]]), np.cumsum(counts) - counts
    columns = {
        "mean_log": mean(markup.log[known], np.ones(len(known))),
        "median": np.where(counts, (ranked[starts + (counts - 1) // 2] + ranked[starts + counts // 2]) / 2, np.nan),
        "sales_weighted": mean(level, sales[known]),
        "cost_weighted": mean(level, (sales * markup.share)[known]),
        "n_obs": counts,
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*(v.tolist() for v in columns.values()), strict=True)]
