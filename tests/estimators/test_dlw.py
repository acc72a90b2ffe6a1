from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml

import prodflow
from prodflow.estimation.base import Context
from prodflow.estimation.market_power.markups import markups
from prodflow.estimation.runner import fit_method
from prodflow.estimators.dlw import METHOD, DlwOptions
from prodflow.estimators.dlw.stages import Stages
from prodflow.numerics.bootstrap import bootstrap
from prodflow.simulate.demand import LOG_MARKUP, simulate_demand

EXAMPLE = Path(__file__).parents[2] / "config" / "examples" / "spain.yaml"


def fit(panel, **options):
    return fit_method(panel, METHOD, DlwOptions(**options), Context())


def estimate(simulated, frame=None, columns=None, **options):
    frame = simulated.frame if frame is None else frame
    return prodflow.estimate(frame, "dlw", columns=columns or simulated.columns, scale="logs", **options)


@pytest.fixture(scope="module")
def spain(real_data):
    frame = pl.read_csv(real_data / "spain.csv", infer_schema_length=None).with_columns(does_rd=pl.col("rd") > 0)
    dataset = yaml.safe_load(EXAMPLE.read_text(encoding="utf-8"))["datasets"]["spain"]
    return {
        industry: prodflow.estimate(rows, "dlw", columns=dataset["columns"], **dataset["estimators"]["dlw"])
        for (industry,), rows in frame.group_by("industry")
    }


@pytest.fixture(scope="module")
def small():
    return simulate_demand(np.random.default_rng(0), firms=300, years=6)


@pytest.mark.parametrize(
    ("industry", "expected"),
    [(1, [0.037813, 0.182587, 0.773760, 0.667023, 0.072334]), (5, [0.022760, 0.305066, 0.676174, 0.827243, 0.082303])],
)
def test_spanish_reference_values(spain, industry, expected):
    result = spain[industry]
    persistence = result.coefficients.filter(term="persistence")["estimate"].item()
    markup = result.markups.filter(input="variable")["mean_log"].item()
    assert [*result.elasticities["estimate"], persistence, markup] == pytest.approx(expected, abs=1e-5)
    assert result.tables["table1"]["markup_a"].item() == pytest.approx(markup)


@pytest.mark.parametrize(("industry", "labor"), [(1, 1.7), (3, 1.3), (7, -4.5)])
def test_an_inadmissible_lower_minimum_is_listed_and_not_chosen(spain, industry, labor):
    solutions = spain[industry].solutions
    lowest = solutions.sort("objective").row(0, named=True)
    assert lowest["labor"] == pytest.approx(labor, abs=0.05)
    assert not lowest["admissible"] and not lowest["chosen"]
    assert solutions.filter("chosen")["admissible"].to_list() == [True]


def test_every_spanish_industry_has_tables_1_and_2(spain):
    for result in spain.values():
        assert result.tables["table1"].drop("note").null_count().sum_horizontal().item() == 0
        assert result.tables["table2"]["markup_b"].is_finite().all()


@pytest.mark.parametrize("technology", ["cobb_douglas", "translog"])
@pytest.mark.parametrize("weighting", ["one_step", "two_step"])
def test_recovers_its_own_model(technology, weighting):
    simulated = simulate_demand(np.random.default_rng(1), firms=2000, technology=technology)
    panel = simulated.panel()
    result = fit(panel, technology=technology, weighting=weighting)
    estimates = result.coefficients | result.mean_elasticities()
    assert {name: estimates[name] for name in simulated.truth} == pytest.approx(simulated.truth, abs=0.03)
    assert result.tables["table1"]["markup_a"].item() == pytest.approx(LOG_MARKUP, abs=0.03)
    assert np.corrcoef(result.productivity, panel["omega"])[0, 1] > 0.98
    assert result.open_inputs() == ()


@pytest.mark.long
def test_intervals_cover_and_the_sargan_tests_have_their_size():
    rng = np.random.default_rng(2)
    covered, p_values = [], []
    for _ in range(120):
        simulated = simulate_demand(rng, firms=400, years=5)
        result = fit(simulated.panel(), first_stage_degree=2, extra_instruments=["shifter"])
        for name, value in result.mean_elasticities().items():
            covered.append(abs(value - simulated.truth[name]) < 1.96 * result.errors.elasticities[name])
        p_values.append(result.tables["table1"]["sargan_p"].item())
    assert 0.91 < np.mean(covered) < 0.99
    assert np.mean(np.array(p_values) < 0.05) < 0.11
    assert np.mean(p_values) == pytest.approx(0.5, abs=0.08)


@pytest.mark.long
def test_analytic_errors_agree_with_the_bootstrap():
    panel = simulate_demand(np.random.default_rng(3), firms=800, years=5, exporter_effect=0.02).panel()
    options = DlwOptions(first_stage_degree=2, first_stage_variables=["exporter"], markup_covariates=["exporter"])
    analytic = fit_method(panel, METHOD, options, Context())

    def statistic(counts):
        resampled = panel.resample(counts)
        draw = analytic.bootstrap.redraw(resampled)
        x = np.column_stack([resampled["exporter"], resampled.year[:, None] == np.unique(resampled.year)])
        log_markup = markups(resampled, draw.elasticities, draw.shock)["variable"].log
        return [
            *draw.coefficients.values(),
            sum(draw.mean_elasticities().values()),
            np.linalg.lstsq(x, log_markup, rcond=None)[0][0],
        ]

    errors = [analytic.errors.coefficients[term] for term in analytic.coefficients]
    errors.append(analytic.tables["table2"]["markup_a_error"].item())
    assert errors == pytest.approx(np.std(bootstrap(statistic, panel.n_firms, 250, seed=1), axis=0), rel=0.15)


def test_appendix_e_gives_each_firms_effect_on_the_estimate_through_both_stages():
    panel = simulate_demand(np.random.default_rng(3), firms=1500, years=4).panel()
    options = DlwOptions(first_stage_degree=1)
    stages, uncorrected = Stages(panel, options), Stages(panel, options)
    uncorrected.first.influence = np.zeros_like(uncorrected.first.influence)
    without = [Stages(panel.resample(1 * (np.arange(1500) != firm)), options, stages.solved) for firm in range(12)]
    effects = stages.solved.theta - np.array([other.solved.theta for other in without])
    misses = [np.linalg.norm(s.influence[:12] - effects) / np.linalg.norm(effects) for s in (stages, uncorrected)]
    assert misses[0] < 0.05 and misses[1] > 3 * misses[0]


def test_a_markup_regression_is_right_only_with_its_covariate_in_the_first_stage():
    simulated = simulate_demand(np.random.default_rng(4), firms=1500, shifter_effect=0.05, exporter_effect=0.1)
    result = estimate(simulated, demand_shifter="shifter", markup_covariates=["exporter"])
    table1, table2 = (result.tables[name].row(0, named=True) for name in ("table1", "table2"))
    assert table1["shifter_on_b"] == pytest.approx(0.05, abs=0.005)
    assert table2["markup_c"] == pytest.approx(0.1, abs=0.01)
    assert table1["shifter_on_a"] < 0.02 and table2["markup_a"] < 0.04
    assert table1["sargan_shifter_p"] < 0.001
    assert "`exporter`, which the first stage leaves out" in str(result)
    regressions = result.tables["markup_regressions"]
    assert (
        regressions["note"].fill_null("").str.contains("not in the first stage").equals(~regressions["in_first_stage"])
    )

    included = estimate(simulated, first_stage_variables=["exporter"], markup_covariates=["exporter"])
    assert "leaves out" not in str(included)


def test_text_and_constant_covariates(small):
    frame = small.frame.with_columns(kind="type " + (pl.col("firm") % 3).cast(pl.String), one=1)
    table = estimate(small, frame, demand_shifter="kind", markup_covariates=["kind", "one"]).tables["table2"]
    assert table["term"].to_list() == ["kind=type 1", "kind=type 2", "one"]
    assert table["markup_c"].is_null().to_list() == [False, False, True]
    assert "no variation" in table["note"][2]


def test_a_row_without_prices_is_lost_only_as_a_lag(small):
    gone = (pl.col("firm") < 10) & pl.col("year").is_in([2002, 2005])
    frame = small.frame.with_columns(wage_bill=pl.when(~gone).then("wage_bill"))
    assert estimate(small, frame).elasticities["n_obs"][0] == 300 * 5 - 10


def test_a_control_that_shifts_output_is_absorbed(small):
    frame = small.frame.with_columns(weather=np.random.default_rng(5).standard_normal(len(small.frame)))
    frame = frame.with_columns(output=pl.col("revenue") - pl.col("output_price"))
    columns = small.columns | {"output": "output"}
    shifted = frame.with_columns(output=pl.col("output") + 3 * pl.col("weather"))
    before, after = (
        estimate(small, f, columns, controls=["weather"]).elasticities["estimate"] for f in (frame, shifted)
    )
    assert after.to_list() == pytest.approx(before.to_list(), abs=1e-7)


def test_data_that_cannot_support_it_give_a_reason(small):
    assert "too few rows" in estimate(small, small.frame.filter(pl.col("firm") < 10)).message
    assert "no previous year" in estimate(small, small.frame.filter(pl.col("year") % 2 == 0)).message
    assert "`exports`" in estimate(small, demand_shifter="exports").message
    collinear = estimate(small, small.frame.with_columns(capital=2 * pl.col("labor")))
    assert collinear.status == "failed" and "collinear" in collinear.message
    assert "nothing but the inputs" in str(estimate(small, input_prices=False))


def test_naming_the_default_instruments_changes_nothing(small):
    named = fit(small.panel(), instruments=["capital", "lag(capital)", "lag(labor)", "lag(materials)"])
    assert named.mean_elasticities() == pytest.approx(fit(small.panel()).mean_elasticities(), abs=1e-7)
    assert "no column `tariff`" in estimate(small, instruments=["lag(tariff)"]).message


def test_without_current_capital_unobserved_conduct_no_longer_biases_the_elasticities():
    simulated = simulate_demand(np.random.default_rng(0), firms=6000, years=8, conduct_sd=0.15)
    usual = fit(simulated.panel())
    dropped = fit(simulated.panel(), instruments=["lag(capital)", "lag(labor)", "lag(materials)"])

    def worst_t(result):
        return max(
            abs(b - simulated.truth[name]) / result.errors.elasticities[name]
            for name, b in result.mean_elasticities().items()
        )

    assert worst_t(usual) > 5
    assert worst_t(dropped) < 3
    assert max(dropped.errors.elasticities.values()) < 0.05
