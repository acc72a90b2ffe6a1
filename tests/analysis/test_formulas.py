"""Steps inside the analyses against a second way to compute them. The firms are simulated."""

import numpy as np
import polars as pl
import pytest
from scipy.optimize import linprog
from scipy.stats import norm

from prodflow.analysis.batches import Fits
from prodflow.analysis.events.conclusions import lower_hull
from prodflow.analysis.productivity.dispersion import _BANDWIDTH, RATIOS
from prodflow.estimation.uncertainty.sensitivity import Shift, shift_over_set


def test_the_bandwidth_is_hall_and_sheathers():
    z = norm.ppf(list(RATIOS.values()))
    expected = norm.ppf(0.975) ** (2 / 3) * (1.5 * norm.pdf(z) ** 2 / (2 * z**2 + 1)) ** (1 / 3)
    np.testing.assert_allclose(_BANDWIDTH[..., 0], [expected, expected], rtol=1e-4)


def test_a_difference_keeps_the_range_of_either_side():
    shift = shift_over_set([np.array([-1.0, 1.0])], np.array([[-0.1], [0.3]]))
    first_row = np.array([[1.0, 0.0]])
    np.testing.assert_allclose((shift - Shift()).reach(first_row), [[0.1], [0.3]])
    np.testing.assert_allclose((Shift() - shift).reach(first_row), [[0.3], [0.1]])
    np.testing.assert_array_equal(shift.of_sums(first_row), [[0, 0]])


def test_the_least_effect_at_a_markup_is_that_of_a_linear_program():
    """Several vertices lie on each limit of the markup."""
    markups, effects = np.repeat([1.0, 1.2, 1.5, 2.0, 2.1], 3), np.random.default_rng(0).normal(size=15)
    at = np.array([1.0, 1.1, 1.7, 2.1])
    least = [linprog(effects, A_eq=[np.ones(15), markups], b_eq=[1, own]).fun for own in at]
    np.testing.assert_allclose(lower_hull(markups, effects, np.append(at, 3.0)), [*least, least[-1]])


def test_a_firm_without_a_markup_has_no_weight_in_the_mean(traders, fit_all):
    cost = pl.when(pl.col("firm") % 5 > 0).then("materials_cost")
    panel, spec = traders(60, 1, edit=lambda frame: frame.with_columns(cost))
    fits = fit_all(panel, spec)
    rows = fits[0].firm_years.join(panel.select("firm", "year", "revenue"), on=["firm", "year"]).filter(year=2002)
    known = rows.drop_nulls("markup")
    found = Fits(panel, spec, fits).table("aggregate_markups").filter(year=2002)["sales_weighted"][0]
    assert known.height < rows.height
    assert found == pytest.approx(np.average(known["markup"], weights=known["revenue"].exp()))
