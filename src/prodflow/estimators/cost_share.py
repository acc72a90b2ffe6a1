"""Cost shares: a cost-minimising firm's elasticities are its inputs' shares of cost, times the returns to scale."""

import re
from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, field_validator

from prodflow.arrays import Array, Index
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE, Panel, PanelSpec
from prodflow.estimation.base import Assumption, Context, Diagnostic, Fit, FitErrors, FitIdentification, Method, Options
from prodflow.estimation.checks.timing import check_shares
from prodflow.estimation.sample import Sample, expand
from prodflow.estimation.thresholds import MARGIN
from prodflow.estimation.uncertainty.sampling import Dependence, Sampling
from prodflow.numerics.inference import cluster_sum, std_errors


class CostShareOptions(Options):
    user_cost: PositiveFloat | str | tuple[PositiveFloat | str, ...] | None = Field(
        None,
        description="The yearly cost of a unit of capital, in revenue's units: a number such as 0.12, or a column in "
        "levels. For several stocks, give a list with one for each. Without it, capital costs whatever revenue the "
        "other inputs leave, which assumes no profits.",
    )
    returns_to_scale: PositiveFloat = Field(1.0, description="The sum of the elasticities; shares cannot reveal it.")
    by: Literal["industry", "year", "firm", "firm_year", "cost_ratio"] = Field(
        "industry",
        description="The rows that share one technology, over which shares are averaged. `cost_ratio` groups each "
        "year's firms by labour's cost over that of materials, which allows for labour-augmenting productivity.",
    )
    quantiles: int = Field(5, ge=2, le=100, description="With `by: cost_ratio`, the number of groups.")
    weighted: bool = Field(
        False, description="Divide total spending by total cost, instead of averaging each row's share."
    )

    @field_validator("user_cost", mode="before")
    @classmethod
    def _rates(cls, value: Any) -> Any:
        """YAML gives 1e-1 and "0.1" as text, which would pass for a column's name."""
        if isinstance(value, list | tuple):
            return [cls._rates(rate) for rate in value]
        if isinstance(value, str) and re.fullmatch(r"\d*\.\d+|\d*\.?\d+[eE][-+]?\d+", value):
            value = float(value)
        if isinstance(value, int | float) and value <= 0:
            raise ValueError(f"each rate must be above zero, such as 0.12 with a decimal point, and one is {value:g}")
        return value

    @property
    def user_costs(self) -> tuple[float | str, ...]:
        if self.user_cost is None:
            return ()
        return self.user_cost if isinstance(self.user_cost, tuple) else (self.user_cost,)


def share_columns(spec: PanelSpec) -> list[str]:
    """For each flexible input. A role's only input has the role's share."""
    alone = {spec.labor: LABOR_SHARE, spec.materials: MATERIALS_SHARE}
    return [alone.get((name,), SHARE + name) for name in spec.flexible]


def needs(spec: PanelSpec, options: CostShareOptions) -> list[str]:
    revenue = (
        ["revenue" if spec.sales == "output" else spec.sales]
        if options.user_cost is not None or options.weighted
        else []
    )
    return [*share_columns(spec), *revenue, *(rate for rate in options.user_costs if isinstance(rate, str))]


def refuses(spec: PanelSpec, options: CostShareOptions) -> str | None:
    if len(spec.capital) != (1 if options.user_cost is None else len(options.user_costs)):
        return f"it needs a list under `user_cost` with one entry for each capital stock ({', '.join(spec.capital)})"
    if options.by == "cost_ratio" and not (spec.labor and spec.materials and spec.output_type == "gross"):
        return "`by: cost_ratio` needs gross output, with labour and materials as separate inputs"
    return None


def fit(panel: Panel, options: CostShareOptions, context: Context) -> Fit:
    """Each input's elasticity is its mean share of cost, times the returns to scale (docs/methods/cost_share.md).

        elasticity of j = returns to scale * mean(cost of j / total cost)

    The mean is over the rows that `by` groups together. With `weighted`, each row counts in proportion to its total
    cost. Capital costs `user_cost` times the stock, or else whatever revenue the other inputs leave.
    """
    result, spending = _average_shares(panel, options)
    result.add_assumptions(*_assumptions(panel.spec, options))
    result.bootstrap.redraw = lambda resampled: _average_shares(resampled, options)[0]
    _span_both_means(result, spending, options)
    check_shares(result)
    return result


def _span_both_means(fit: Fit, spending: Array, options: CostShareOptions) -> None:
    """Shares that differ because technologies do call for their arithmetic mean, and mistakes for their geometric one.

    The data cannot tell the two apart, so the intervals cover both where that makes a difference.
    """
    typical = np.exp(np.log(spending if options.user_costs else spending[:, 1:]).mean(axis=0))
    if not options.user_costs:
        typical = np.append(1 - typical.sum(), typical)
    means = fit.mean_elasticities()
    geometric = dict(zip(means, options.returns_to_scale * typical / typical.sum(), strict=True))
    if options.weighted or max(abs(geometric[name] - means[name]) for name in means) <= MARGIN:
        return
    for name, mean in means.items():
        margin = fit.sample.critical_value * fit.errors.elasticities[name]
        fit.errors.intervals[name] = min(mean, geometric[name]) - margin, max(mean, geometric[name]) + margin
    fit.errors.interval_kind = "spans means"
    message = (
        "Shares differ so much between firms that their arithmetic and geometric means give different elasticities."
    )
    fit.flag("specification", "note", f"{message} The intervals cover both, and the standard errors do not.")


def _average_shares(panel: Panel, options: CostShareOptions) -> tuple[Fit, Array]:
    """The fit, and the `_spending` that it rests on."""
    inputs, sample = panel.spec.inputs, Sample(panel)
    spending = _spending(panel, options, sample)
    sample.require_size(len(inputs))
    rows, cost = sample.mask, spending.sum(axis=1)
    shares = options.returns_to_scale * spending / cost[:, None]
    weights = cost * np.exp(panel[panel.spec.sales][rows]) if options.weighted else np.ones(len(cost))

    groups = _groups(sample, options)
    group, n_groups = groups[rows], int(groups.max()) + 1
    total = cluster_sum(weights, group, n_groups)
    by_group = cluster_sum(shares * weights[:, None], group, n_groups) / np.where(total > 0, total, np.nan)[:, None]
    fitted = by_group[group]
    # A row moves its group's average, and counts once in the mean over rows.
    leverage = weights / total[group] * np.bincount(group)[group]
    influence = cluster_sum(
        leverage[:, None] * (shares - fitted) + fitted - fitted.mean(axis=0), sample.firm, panel.n_firms
    )
    errors = dict(zip(inputs, std_errors(influence / len(cost)).tolist(), strict=True))

    # Where elasticities differ, inputs are measured from their means, or units would decide who is productive.
    x = panel.matrix(inputs)
    centre = np.nanmean(x, axis=0)
    productivity = panel["output"] - np.sum(by_group[groups] * (x - centre), axis=1) - fitted.mean(axis=0) @ centre
    elasticities = by_group[groups] if options.by == "industry" else expand(fitted, rows)
    result = Fit(
        sample=sample,
        elasticities=dict(zip(inputs, elasticities.T, strict=True)),
        productivity=productivity,
        coefficients=dict(zip(inputs, fitted.mean(axis=0).tolist(), strict=True)),
        markup_caveat="assumes the returns to scale",
        errors=FitErrors(elasticities=errors, coefficients=dict(errors)),
        identification=FitIdentification(
            scale_is_imposed=True, from_shares=inputs if options.user_cost is None else ()
        ),
    )
    # Averages within a firm carry their error with them, in the rows' own spread.
    shared = np.flatnonzero(total) if options.by in ("industry", "year", "cost_ratio") else np.arange(0)
    member = groups[:, None] == shared
    scores = weights[:, None] / total[group, None] * (shares - fitted)
    moved = [cluster_sum(member[rows] * score[:, None], sample.firm, panel.n_firms) for score in scores.T]
    result.errors.sampling = Sampling(
        {name: Dependence(own, member * 1.0) for name, own in zip(inputs, moved, strict=True)}
    )
    if options.user_cost is None:
        result.markup_caveat = "assumes no profits on average, so its level is not an estimate"
        result.diagnostics.append(
            Diagnostic(
                "negative_capital_share",
                float(np.mean(spending[:, 0] < 0)),
                message="share of rows whose other inputs cost more than their revenue; `user_cost` prices capital",
            )
        )
    else:
        result.diagnostics.append(Diagnostic("cost_over_revenue", float(np.median(cost)), message="median"))
    return result, spending


def _spending(panel: Panel, options: CostShareOptions, sample: Sample) -> Array:
    """Each input's cost over revenue, capital first, on the rows that have them all."""
    flexible = np.exp(panel.matrix(share_columns(panel.spec)))
    sample.require("no usable share of revenue", flexible)
    if options.weighted:
        sample.require_columns(panel.spec.sales)
    if options.user_cost is None:
        capital = 1 - flexible.sum(axis=1)
    else:
        sample.require_columns(*panel.spec.capital, panel.spec.sales)
        rates = [panel[rate] if isinstance(rate, str) else np.full(len(panel), rate) for rate in options.user_costs]
        capital = np.column_stack(rates) * np.exp(panel.matrix(panel.spec.capital) - panel[panel.spec.sales][:, None])
        sample.keep("no positive user cost", np.asarray((capital > 0).all(axis=1)))
    return np.column_stack([capital, flexible])[sample.mask]


def _groups(sample: Sample, options: CostShareOptions) -> Index:
    panel = sample.panel
    rows, year = np.arange(len(panel)), panel.time - panel.time.min()
    if options.by != "cost_ratio":
        return {"industry": 0 * rows, "year": year, "firm": panel.firm, "firm_year": rows}[options.by]
    # Raval (2023): the ratio of the two costs reveals how much productivity augments labour. Other rows come last.
    ratio, groups = (panel[LABOR_SHARE] - panel[MATERIALS_SHARE]).round(9), np.full(len(panel), options.quantiles)
    for own in (sample.mask & (year == each) for each in np.unique(year[sample.mask])):
        groups[own] = np.searchsorted(np.sort(ratio[own]), ratio[own]) * options.quantiles // own.sum()
    return groups


def _assumptions(spec: PanelSpec, options: CostShareOptions) -> list[Assumption]:
    """Without a user cost, capital is paid what is left. There are then no profits, so the markup equals the scale."""
    assumptions = [Assumption("returns_to_scale", options.returns_to_scale)]
    if spec.labor:
        assumptions.append(Assumption("markdown", 1.0))
    if options.user_cost is None:
        assumptions.append(Assumption("markup", options.returns_to_scale))
    return assumptions


METHOD = Method(
    title="Cost shares",
    assumptions="Firms minimise cost at given input prices, every input including capital is at its optimum on "
    "average, and the returns to scale are known. Without a user cost of capital it also assumes no profits, and then "
    "says nothing about the level of markups.",
    options=CostShareOptions,
    fit=fit,
    needs=needs,
    refuses=refuses,
    needs_labor=False,
    several_stocks=True,
    cost=0.035,
)
