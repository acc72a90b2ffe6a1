"""Labour's elasticity from its cost, given the intermediates' markup."""

import numpy as np

from prodflow.arrays import Array, take_rows
from prodflow.data.panel import PanelSpec
from prodflow.estimators.conditional_independence.options import share_columns
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.estimators.conditional_independence.variables import Variables
from prodflow.numerics.ratio import Line


def markdown(spec: PanelSpec) -> float:
    """One, or the nearest value that `assume` allows."""
    low, high = spec.assume.limits("markdown")
    return float(min(max(1.0, low), high))


def labor_line(segment: Segment, t: float) -> Line | None:
    """b_l = markdown * (sum of the intermediates' elasticities) * mean(s_l) / mean(s_x), where s are shares of revenue.

    A firm that minimises cost and takes input prices as given has the same markup on every flexible input, so their
    elasticities are in the ratio of their costs. None where the data lack the costs.
    """
    variables = segment.variables
    if "cost_ratios" not in variables.derived:
        variables.derived["cost_ratios"] = _cost_ratios(variables)
    if variables.derived["cost_ratios"] is None:
        return None
    (ratios, influence), elasticities = variables.derived["cost_ratios"], segment.mean_elasticities(t)
    line = elasticities.combine(ratios[:, None] * np.ones(len(elasticities)))
    return line.shifted(0.0, elasticities.at(t).sum() * influence)


def _cost_ratios(variables: Variables) -> tuple[Array, Array] | None:
    """markdown * mean(s_l) / mean(s_x) for each kind of labour, and its influence."""
    spec = variables.panel.spec
    if not spec.labor or spec.lacks(*share_columns(spec)):
        return None
    shares = np.exp(take_rows(variables.panel.matrix(share_columns(spec)), variables.rows))
    known = np.isfinite(shares).all(axis=1)
    if not known.any():
        return None
    totals = variables.total(np.where(known, shares.T, 0.0).T)
    intermediates, labor = totals[:, :1], markdown(spec) * totals[:, 1:]
    ratios = labor.sum(axis=0) / intermediates.sum()
    return ratios, (labor - intermediates * ratios) / intermediates.sum()
