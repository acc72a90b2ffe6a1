"""A mean markup is known no better than the elasticity behind it. The firms are simulated."""

from dataclasses import replace

import numpy as np
import pytest

from prodflow.data.cleaning.roles import build_panel
from prodflow.data.panel import Panel
from prodflow.estimation.base import Context
from prodflow.estimation.market_power.markups import markups
from prodflow.estimation.records import markup_records
from prodflow.estimation.runner import fit_method
from prodflow.estimators.registry import get_method, parse_options


@pytest.fixture(scope="module")
def intervals(plants, plant_columns):
    """Intervals of the mean log markup less that mean, overall and by year, given robust intervals of elasticities.

    These are stated as multiples of the estimate.
    """
    panel = Panel.from_frame(*build_panel(plants(["1"]), plant_columns))
    fit = fit_method(panel, get_method("ols"), parse_options("ols", {"bootstrap": 0}), Context())
    means, found = fit.mean_elasticities(), markups(panel, fit.elasticities, None)

    def around_the_mean(markup, **multiples):
        robust = {name: (low * means[name], high * means[name]) for name, (low, high) in multiples.items()}
        overall, by_year = markup_records(panel, replace(fit, intervals=robust), {markup: found[markup]})
        return np.array([np.array([row["ci_low"], row["ci_high"]]) - row["mean_log"] for row in overall + by_year])

    return around_the_mean


def test_a_robust_interval_of_the_elasticity_widens_that_of_the_markup(intervals):
    assert np.abs(intervals("materials")).max() < 0.1
    np.testing.assert_allclose(intervals("materials", materials=(0.5, 3)), [np.log([0.5, 3])] * 7)


def test_an_elasticity_that_may_be_zero_leaves_no_lower_end(intervals):
    np.testing.assert_allclose(intervals("materials", materials=(-0.1, 2)), [[-np.inf, np.log(2)]] * 7)


def test_an_empty_robust_interval_leaves_none(intervals):
    assert np.isnan(intervals("materials", materials=(np.nan, np.nan))).all()


def test_a_narrow_interval_and_that_of_another_input_change_nothing(intervals):
    usual = intervals("materials")
    np.testing.assert_allclose(intervals("materials", materials=(0.999, 1.001)), usual)
    np.testing.assert_allclose(intervals("materials", labor=(0.5, 3)), usual)


def test_a_markup_from_two_inputs_is_widened_by_the_weak_ones_part(intervals):
    labor = 0.3 / (0.3 + 0.5)
    np.testing.assert_allclose(intervals("variable", labor=(0, 2))[0], np.log([1 - labor, 1 + labor]), atol=0.02)
