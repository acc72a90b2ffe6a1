"""Capital and labour from an intermediate whose demand depends on them only through productivity."""

import numpy as np

from prodflow.estimation.base import StatisticalTest
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.numerics.inference import wald
from prodflow.numerics.ratio import Line, hotelling_p_value


def exclusion_lines(segment: Segment) -> dict[str, Line]:
    """By intermediate j: the OLS coefficients of y - b'terms - t x_j / a_j on capital and labour, as a line in t."""
    variables, factor, coefficients = segment.variables, segment.factor, segment.coefficients
    primary, columns = variables.primary, variables.net_of_controls(variables.raw_output, variables.raw_terms)
    loadings = np.linalg.inv(primary.T @ primary) @ primary.T
    slopes = loadings @ columns
    residuals, of_terms = columns.T - slopes.T @ primary.T, slopes[:, 1:]
    # The first row weights output and the terms for the common level, and each other row for one line's slope.
    weights = np.zeros((1 + len(variables.names), len(residuals)))
    weights[0] = [1.0, *-coefficients.level]
    weights[1:, 1:] = np.eye(len(variables.names), len(coefficients)) / factor.loadings[:, None] - coefficients.slope
    level, *by_proxy = weights @ slopes.T
    level_influence, *influences = (variables.total((loadings * own).T) for own in weights @ residuals)
    error, lines = coefficients.combine(of_terms), {}
    for j, (name, loading) in enumerate(zip(variables.names, factor.loadings, strict=True)):
        slope_influence = (
            influences[j] - factor.influence[:, [j]] * (of_terms[:, j] / loading**2) - error.slope_influence
        )
        lines[name] = Line(level, by_proxy[j], level_influence - error.level_influence, slope_influence)
    return lines


def equality_test(lines: dict[str, Line], n_firms: int) -> StatisticalTest:
    """The lines share their level, so they agree at one t only if they do at all: the test needs no signal."""
    first, *others = lines.values()
    gaps = np.concatenate([line.slope - first.slope for line in others])
    influence = np.hstack([line.slope_influence - first.slope_influence for line in others])
    statistic, _ = wald(gaps, influence.T @ influence)
    return StatisticalTest(
        "exclusion_wald",
        statistic,
        hotelling_p_value(statistic, len(gaps), n_firms),
        f"Wald test ({len(gaps)} d.f.) that every intermediate gives the same capital and labour elasticities. It "
        "cannot detect capital and labour entering all demands in proportion to productivity.",
    )
