"""Capital and labour from an intermediate whose demand depends on them only through productivity."""

import numpy as np

from prodflow.estimation.base import StatisticalTest
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.numerics.inference import wald
from prodflow.numerics.linear import regress
from prodflow.numerics.ratio import Line, hotelling_p_value


def exclusion_lines(segment: Segment) -> dict[str, Line]:
    """By intermediate j: the OLS coefficients of y - b'terms - t x_j / a_j on capital and labour, as a line in t."""
    variables, factor, coefficients = segment.variables, segment.factor, segment.coefficients
    primary = variables.net_of_controls(variables.raw_primary)
    columns = variables.net_of_controls(np.column_stack([variables.raw_output, variables.raw_terms]))
    regression = regress(columns, primary, variables.primary_names)
    of_output, of_terms = regression.coefficients[:, 0], regression.coefficients[:, 1:]
    output, terms = regression.residuals[:, 0], regression.residuals[:, 1:]
    level = of_output - of_terms @ coefficients.level
    level_influence = variables.total(regression.loadings * (output - terms @ coefficients.level)[:, None])
    lines = {}
    for j, (name, loading) in enumerate(zip(variables.names, factor.loadings, strict=True)):
        contrast = np.eye(len(coefficients))[j] / loading - coefficients.slope
        slope_influence = variables.total(regression.loadings * (terms @ contrast)[:, None])
        slope_influence -= np.outer(factor.influence[:, j], of_terms[:, j] / loading**2)
        line = Line(level, of_terms @ contrast, level_influence, slope_influence)
        lines[name] = segment.with_coefficient_error(line, of_terms)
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
