"""Labour's elasticity from its cost, given the intermediates' markup."""

import numpy as np

from prodflow.data.panel import PanelSpec
from prodflow.estimators.conditional_independence.options import share_columns
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.numerics.ratio import Line


def markdown(spec: PanelSpec) -> float:
    """One, or the nearest value that `assume` allows."""
    return float(np.clip(1.0, *spec.assume.limits("markdown")))


def labor_line(segment: Segment, t: float) -> Line | None:
    """b_l = markdown * (sum of the intermediates' elasticities) * mean(s_l) / mean(s_x), where s are shares of revenue.

    A firm that minimises cost and takes input prices as given has the same markup on every flexible input, so their
    elasticities are in the ratio of their costs. None where the data lack the costs.
    """
    variables = segment.variables
    columns = share_columns(variables.panel.spec)
    if not variables.panel.spec.labor or variables.panel.spec.lacks(*columns):
        return None
    shares = np.exp(variables.panel.matrix(columns)[variables.rows])
    known = np.isfinite(shares).all(axis=1)
    if not known.any():
        return None
    shares[~known] = 0.0
    intermediates, labor = shares[:, :1], markdown(variables.panel.spec) * shares[:, 1:]
    ratios = labor.sum(axis=0) / intermediates.sum()
    ratio_influence = variables.total(labor - intermediates * ratios) / intermediates.sum()
    elasticities = segment.mean_elasticities(t)
    line = elasticities.combine(np.outer(ratios, np.ones(len(elasticities))))
    return line.shifted(0.0, elasticities.at(t).sum() * ratio_influence)
