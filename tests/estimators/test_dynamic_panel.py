from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml
from scipy.optimize import least_squares

import prodflow
from prodflow.estimation.base import Context
from prodflow.estimation.runner import fit_method
from prodflow.estimators.dynamic_panel import METHOD, DynamicPanelOptions
from prodflow.simulate.demand import LOG_MARKUP, simulate_demand

EXAMPLE = Path(__file__).parents[2] / "config" / "examples" / "spain.yaml"
SECOND_LAG = {"extra_instruments": ["lag2(output)"]}


def fit(panel, **options):
    return fit_method(panel, METHOD, DynamicPanelOptions(**options), Context())


@pytest.mark.parametrize(
    ("technology", "weighting"), [("cobb_douglas", "one_step"), ("translog", "two_step"), ("cubic", "one_step")]
)
def test_recovers_its_own_model_whatever_the_markups(technology, weighting):
    design = {"technology": technology, "transient": technology == "cubic"}
    simulated = simulate_demand(np.random.default_rng(0), 3000, shifter_effect=0.05, conduct_sd=0.1, **design)
    result = fit(
        simulated.panel(), technology=technology, weighting=weighting, markup_covariates=["shifter"], **SECOND_LAG
    )
    estimates, errors = (
        result.coefficients | result.mean_elasticities(),
        result.errors.coefficients | result.errors.elasticities,
    )
    for name, truth in simulated.truth.items():
        assert abs(estimates[name] - truth) < 3 * errors[name] < (0.15 if name == "persistence" else 0.06)
    table = result.tables["table3"].row(0, named=True)
    assert table["markup_d"] == pytest.approx(LOG_MARKUP, abs=0.03)
    assert "includes output shock" in table["note"]
    slope = result.tables["markup_regressions"].filter(input="variable")["estimate"].item()
    assert slope == pytest.approx(0.05, abs=0.01)


def test_it_minimises_the_papers_objective_with_the_year_effects_written_out():
    panel = simulate_demand(np.random.default_rng(1), firms=500, years=5).panel()
    result = fit(panel, technology="cobb_douglas", instrument_degree=2)
    rows = panel.lag_index() >= 0
    y, x = panel["output"], panel.matrix(panel.spec.inputs)
    y_lag, x_lag, y, x = panel.lag(y)[rows], panel.lag(x)[rows], y[rows], x[rows]
    years = panel.year[rows, None] == np.unique(panel.year[rows])
    products = [x_lag[:, i] * x_lag[:, j] for i in range(3) for j in range(i + 1)]
    z = np.linalg.qr(np.column_stack([years, x[:, 0], x[:, 0] ** 2, x_lag, *products]))[0]
    found = np.array([*result.mean_elasticities().values(), result.coefficients["persistence"]])
    direct = least_squares(
        lambda t: z.T @ (y - t[3] * y_lag - (x - t[3] * x_lag) @ t[:3] - years @ t[4:]),
        np.append(found + 0.01, np.zeros(4)),
        xtol=1e-14,
        ftol=1e-14,
    )
    assert found == pytest.approx(direct.x[:4], abs=1e-5)


def test_capital_and_the_short_run_scale_are_winsorised_as_in_the_paper():
    panel = simulate_demand(np.random.default_rng(2), firms=3000, technology="translog").panel()
    raw, clipped = (fit(panel, technology="translog", winsorize=t, **SECOND_LAG).elasticities for t in (0, 0.05))
    for inputs in (["capital"], ["labor", "materials"]):
        before, after = (sum(elasticities[name] for name in inputs) for elasticities in (raw, clipped))
        assert after == pytest.approx(np.clip(before, *np.quantile(before, [0.05, 0.95])))


@pytest.mark.long
def test_intervals_cover_even_where_a_second_solution_fits_as_well():
    rng = np.random.default_rng(3)
    covered, spanned = [], 0
    for _ in range(80):
        simulated = simulate_demand(rng, firms=500, years=6)
        result = fit(simulated.panel(), technology="cobb_douglas")
        spanned += any("cannot tell the chosen solution" in warning for warning in result.doubts)
        for name, value in result.mean_elasticities().items():
            margin = 1.96 * result.errors.elasticities[name]
            low, high = result.errors.intervals.get(name, (value - margin, value + margin))
            covered.append(low < simulated.truth[name] < high)
    assert np.mean(covered) > 0.9
    assert 0 < spanned < 80


@pytest.mark.long
def test_analytic_errors_agree_with_the_bootstrap():
    panel = simulate_demand(
        np.random.default_rng(4), firms=2000, years=6, technology="translog", transient=True
    ).panel()
    options = {"technology": "translog", "instrument_degree": 2, **SECOND_LAG}
    analytic, resampled = fit(panel, **options), fit(panel, bootstrap=200, **options)
    assert analytic.errors.elasticities == pytest.approx(resampled.errors.elasticities, rel=0.15)
    for term in ("persistence", "short_run_scale"):
        assert analytic.errors.coefficients[term] == pytest.approx(resampled.errors.coefficients[term], rel=0.15)


def test_it_runs_in_every_spanish_and_colombian_industry_and_admits_its_weakness(real_data):
    spain = yaml.safe_load(EXAMPLE.read_text(encoding="utf-8"))["datasets"]["spain"]["columns"]
    colombia = {name: name for name in ("year", "output", "labor", "capital")}
    colombia |= {"firm": "plant", "materials": "intermediates", "materials_share": "share"}
    for name, columns, scale in (("spain", spain, "levels"), ("colombia", colombia, "logs")):
        for _, rows in pl.read_csv(real_data / f"{name}.csv", infer_schema_length=None).group_by("industry"):
            result = prodflow.estimate(rows, "dynamic_panel", columns=columns, scale=scale)
            assert result.elasticities["estimate"].is_between(0, 1).all()
            assert result.tables["table3"]["sargan_df"].item() == 2
            assert "instruments are weak" in result.message


def test_data_that_cannot_support_it_give_a_reason():
    simulated = simulate_demand(np.random.default_rng(5), firms=100, years=6)

    def estimate(frame, **options):
        return prodflow.estimate(frame, "dynamic_panel", columns=simulated.columns, scale="logs", **options)

    assert estimate(simulated.frame.filter(pl.col("firm") < 6)).status == "skipped"
    assert "no previous year" in estimate(simulated.frame.filter(year=2000)).message
    assert "collinear" in estimate(simulated.frame.with_columns(capital=1.0)).message
    assert (
        "more firms than instruments"
        in estimate(simulated.frame.filter(pl.col("firm") < 20), weighting="two_step").message
    )
    fixed = simulated.frame.with_columns(pl.col("capital").first().over("firm"))
    assert "cannot identify" in estimate(fixed).message
