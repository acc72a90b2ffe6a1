from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from prodflow.errors import ConfigError, Skipped
from prodflow.estimation.base import Context
from prodflow.estimation.market_power.markups import markups
from prodflow.estimation.runner import fit_method
from prodflow.estimators.cost_share import METHOD
from prodflow.estimators.registry import parse_options
from prodflow.simulate.base import Simulated
from prodflow.simulate.proxy import simulate_cost_minimizers


def simulate(**settings):
    return simulate_cost_minimizers(np.random.default_rng(0), **settings)


def fit(simulated, **options):
    return fit_method(simulated.panel(), METHOD, METHOD.options(**options), Context())


def test_each_rows_own_shares_give_the_exact_markup():
    simulated = simulate(markup=1.3, shock_sd=0)
    result = fit(simulated, user_cost="user_cost", by="firm_year", returns_to_scale=0.9)
    np.testing.assert_allclose(markups(simulated.panel(), result.elasticities, None)["labor"].level, 1.3 * 0.9)


def test_without_a_user_cost_profits_are_taken_for_capital():
    competitive, marked_up = (fit(simulate(markup=markup, shock_sd=0.3), weighted=True) for markup in (1.0, 1.25))
    assert competitive.mean_elasticities() == pytest.approx(simulate().truth, abs=0.015)
    assert marked_up.mean_elasticities()["capital"] == pytest.approx(1 - 0.8 / 1.25, abs=0.015)
    assert "no profits" in marked_up.markup_caveat


@pytest.mark.parametrize("options", [{}, {"by": "year", "weighted": True}, {"by": "firm"}])
@pytest.mark.long
def test_analytic_errors_agree_with_the_bootstrap(options):
    analytic, drawn = (fit(simulate(firms=300), user_cost=0.12, bootstrap=draws, **options) for draws in (0, 300))
    assert drawn.errors.elasticities == pytest.approx(analytic.errors.elasticities, rel=0.15)


def test_units_do_not_decide_who_is_productive():
    simulated = simulate(firms=50)
    rescaled = replace(simulated, frame=simulated.frame.with_columns(pl.col("labor") * 1800))
    assert np.std(fit(simulated, by="firm").productivity - fit(rescaled, by="firm").productivity) < 1e-12


def test_a_missing_share_is_named():
    simulated = simulate(firms=50)
    columns = {role: name for role, name in simulated.columns.items() if role != "wage_bill"}
    with pytest.raises(Skipped, match="wage_bill"):
        fit(replace(simulated, columns=columns))


def test_a_user_cost_that_yaml_gives_as_text_is_a_number():
    assert parse_options("cost_share", {"user_cost": "1e-1"}).user_costs == (0.1,)
    assert parse_options("cost_share", {"user_cost": ["0.15", "rate_1"]}).user_costs == (0.15, "rate_1")
    with pytest.raises(ConfigError, match=r"user_cost: each rate must be above zero, such as 0\.12"):
        parse_options("cost_share", {"user_cost": [0, 1, 0, 15]})


def test_quantiles_of_the_cost_ratio_make_both_inputs_give_the_true_markup():
    rng, n = np.random.default_rng(0), 3000
    labor, markup = rng.uniform(0.1, 0.5, n), rng.lognormal(0.2, 0.1, n)
    frame = pl.DataFrame(
        {"firm": np.arange(n) // 5, "year": np.arange(n) % 5, "revenue": markup, "capital": np.full(n, 2.0)}
        | {"wage_bill": labor, "materials_cost": 0.8 - labor, "labor": labor, "output": rng.lognormal(0, 1, n)}
    )
    simulated = Simulated(frame, {name: name for name in frame.columns}, {}, "levels")

    def correlations(**options):
        result = fit(simulated, user_cost=0.1, **options)
        panel = result.sample.panel
        found = markups(panel, result.elasticities, None)
        return np.corrcoef([found["labor"].log, found["materials"].log, panel["revenue"]])

    assert correlations()[0, 1] < -0.5
    by_ratio = correlations(by="cost_ratio", quantiles=20)
    assert by_ratio[0, 1] > 0.8 and min(by_ratio[2, :2]) > 0.9  # the rest is variation within the groups
