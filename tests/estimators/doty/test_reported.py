"""Effects and impulse responses, at parameters for which they are known exactly."""

import numpy as np
import polars as pl
import pytest
from scipy.special import ndtri

from prodflow.estimators.doty import DotyOptions
from prodflow.estimators.doty.equations.model import INITIAL, INVESTMENT, MOTION, OUTPUT, PAST, RD_MOTION, Kind, lagged
from prodflow.estimators.doty.equations.observations import observe
from prodflow.estimators.doty.equations.parameters import Curve, flatten, shape
from prodflow.estimators.doty.equations.specification import specify
from prodflow.estimators.doty.reporting.tables import result_tables
from prodflow.numerics.quantile_spline import knot_ranks
from prodflow.report.schemas import TABLES
from prodflow.simulate.doty import simulate

# With 9 knots the ranks 0.1, 0.5 and 0.9 are knots. Every shock is normal with s.d. 0.1.
OPTIONS = DotyOptions(knots=9, rd=True, dynamic_labor=True, horizon=5, simplify=False)
SHOCK = 0.1 * ndtri(0.9)
SLOPES = {
    OUTPUT: {("capital", 0): 0.2, ("labor", 0): 0.3, ("materials", 0): 0.5, (None, 1): 1, ("capital", 1): 0.12},
    "labor": {(None, 1): 0.4, (lagged("labor"), 0): 0.5},
    "materials": {(None, 1): 0.7},
    INVESTMENT: {(None, 1): 1.2},
    INITIAL: {},
    MOTION: {(None, 1): 0.8},
    RD_MOTION: {(None, 1): 0.6, (lagged("rd"), 0): 0.04},
}


def tables_at(options, slopes, **design):
    panel = simulate(np.random.default_rng(1), 200, **design).panel()
    model = specify(observe(panel, options), options)[0]
    parameters = {}
    for name, equation in model.equations.items():
        coefficients = np.zeros(shape(model, equation))
        if equation.kind != Kind.PROBIT:
            coefficients[0, 0] = 0.1 * ndtri(knot_ranks(9))
        for (variable, power), slope in slopes.get(name, {}).items():
            term = (equation.exponents == [each == variable for each in equation.variables]).all(axis=1)
            coefficients[term, power] = slope
        parameters[name] = Curve(coefficients, np.array([20.0, 20.0]))
    flat = flatten(parameters)
    found = result_tables(model, options, flat, [flat, 1.1 * flat], "test", panel["true_productivity"], 0)
    return found | {"deciles": np.quantile(panel["true_productivity"], np.arange(1, 10) / 10)}


@pytest.fixture(scope="module")
def tables():
    return tables_at(OPTIONS, SLOPES, rd_return=0.04)


@pytest.mark.parametrize(
    ("table", "where", "expected"),
    [
        ("elasticities", {"input": "labor"}, 0.3),
        ("non_neutral_effects", {"input": "capital"}, 0.12),
        ("non_neutral_effects", {"input": "materials"}, 0),
        ("composition_effects", {"by": "capital / labor"}, 0.06),
        ("composition_effects", {"by": "labor / materials"}, 0),
        ("scale_effects", {"by": "scale"}, 0.04),
        ("persistence", {"firms": "firms without R&D"}, 0.8),
        ("persistence", {"firms": "firms with R&D", "by": "R&D"}, 0.6),
        ("rd_returns", {"by": "productivity"}, 0.04),
        ("moments", {"moment": "skewness"}, 0),
        ("moments", {"moment": "dispersion"}, 2 * (SHOCK + np.log(1.1) / 20)),
        ("input_responses", {"input": "investment"}, 1.2),
        ("parameters", {"equation": "output", "term": "capital*productivity"}, 0.12),
    ],
)
def test_constant_effects(tables, table, where, expected):
    values = tables[table].filter(**where)["estimate"]
    assert len(values) >= 9
    np.testing.assert_allclose(values, expected, atol=1e-12)


def test_the_capital_elasticity_rises_with_productivity(tables):
    rows = tables["elasticities"].filter(input="capital", by="productivity", rank=0.5)
    np.testing.assert_allclose(rows["estimate"], 0.2 + 0.12 * tables["deciles"], atol=0.002)


def test_every_table_is_declared(tables):
    assert {f"methods/doty/{name}" for name in tables if name != "deciles"} <= set(TABLES)


def test_tables_say_which_terms_were_left_out(tables):
    assert all(table["left_out"].is_null().all() for table in map(tables.get, ("non_neutral_effects", "persistence")))
    simple = tables_at(DotyOptions(knots=9, horizon=3), {OUTPUT: SLOPES[OUTPUT]})
    for name in ("non_neutral_effects", "composition_effects", "scale_effects"):
        assert simple[name].columns[-1] == "left_out"
        assert set(simple[name]["left_out"]) == {"all variation by percentile"}
    assert set(simple["elasticities"]["left_out"]) == {"terms above order 2"}


def test_bands_come_from_the_draws(tables):
    row = tables["rd_returns"].row(0, named=True)
    assert row["band_high"] - row["estimate"] == pytest.approx(1.96 * np.std([0.04, 0.044], ddof=1))


def test_impulses_decay_with_persistence_and_pass_into_inputs(tables):
    where = {"firms": "firms without R&D", "shock": 0.9, "initial_productivity": 0.1}
    path = np.append(0, SHOCK * 0.8 ** np.arange(4))
    np.testing.assert_allclose(tables["productivity_impulses"].filter(**where)["estimate"], path, atol=1e-12)
    inputs = tables["input_impulses"].filter(**where, demand_rank=0.9)
    np.testing.assert_allclose(inputs.filter(input="investment")["estimate"], 1.2 * path, atol=1e-12)
    labor = np.convolve(0.4 * path, 0.5 ** np.arange(5))[:5]
    np.testing.assert_allclose(inputs.filter(input="labor")["estimate"], labor, atol=1e-12)


def test_a_labour_shock_decays_with_inertia(tables):
    rows = tables["labor_adjustment"].filter(firms="firms with R&D", shock=0.1, demand_rank=0.5)
    np.testing.assert_allclose(rows["estimate"], np.append(0, -SHOCK * 0.5 ** np.arange(4)), atol=1e-12)


def test_productivity_that_favours_capital_spreads_the_marginal_product_of_labour(tables):
    # Output's slope in log capital is 0.2 + 0.12 w, and here labour does not depend on capital.
    rows = tables["misallocation_impulses"].filter(input="labor", year=2)
    assert (rows["estimate"].sign() == (rows["shock"] - 0.5).sign()).all()
    assert (tables["misallocation_impulses"].filter(pl.col("year") == 1)["estimate"].abs() < 1e-12).all()


def test_a_persistent_shock_leaves_the_response_to_productivity_as_it_is():
    def demand(name, slope):
        return {(None, 1): slope, (lagged(name), 0): 0.9, (PAST, 0): -0.9 * slope}

    responses = {"labor": 0.4, "materials": 0.7, INVESTMENT: 1.2}
    slopes = SLOPES | {name: demand(name, slope) for name, slope in responses.items()}
    slopes |= {f"initial {name}": {(None, 1): slope} for name, slope in responses.items()}
    found = tables_at(DotyOptions(knots=9, horizon=5, demand_shocks="persistent"), slopes)
    for name, slope in responses.items():
        rows = found["input_impulses"].filter(input=name, shock=0.9, initial_productivity=0.5, demand_rank=0.9)
        np.testing.assert_allclose(rows["estimate"], slope * np.append(0, SHOCK * 0.8 ** np.arange(4)), atol=1e-12)
        np.testing.assert_allclose(found["input_responses"].filter(input=name)["estimate"], slope, atol=1e-12)


def test_each_period_has_its_own_persistence_and_impulses():
    slopes = SLOPES | {"labor": {}, f"{MOTION}, 2001-2004": {(None, 1): 0.8}, f"{MOTION}, 2005-2009": {(None, 1): 0.5}}
    found = tables_at(DotyOptions(knots=9, horizon=4, markov_periods=[2005]), slopes)
    for firms, rho in (("all firms in 2001-2004", 0.8), ("all firms in 2005-2009", 0.5)):
        assert found["persistence"].filter(firms=firms)["estimate"].to_list() == pytest.approx([rho] * 81)
        path = found["productivity_impulses"].filter(firms=firms, shock=0.9, initial_productivity=0.5)["estimate"]
        np.testing.assert_allclose(path, np.append(0, SHOCK * rho ** np.arange(3)), atol=1e-12)
