import numpy as np
import polars as pl
import pytest

from prodflow import estimate

COLUMNS = {"firm": "idvar", "year": "timevar", "output": "Y", "capital": "sX", "labor": ["fX1", "fX2"]}
COLUMNS |= {"materials": "pX", "investment": "inv"}
ACF = [0.250808, 0.645674, 0.644030]


@pytest.fixture(scope="module")
def chile(real_data):
    return pl.read_csv(real_data / "chile.csv", infer_schema_length=None)


def fit(frame, method, **options):
    return estimate(frame, method, columns=COLUMNS, scale="logs", output_type="value_added", **options)


@pytest.mark.parametrize(
    ("method", "expected"),
    [("op", [0.167542, 0.314346, 0.255582]), ("lp", [0.116542, 0.198524, 0.169371]), ("acf", ACF)],
)
def test_two_stage_estimators_match_prodest(chile, method, expected):
    table = fit(chile, method, bootstrap=0).elasticities
    np.testing.assert_allclose(table["estimate"], expected, atol=1e-6)
    assert table["n_obs"].to_list() == [1944] * 3


def test_single_equation_matches_prodests_robinson_estimator(chile):
    table = fit(chile, "wooldridge", system=False).elasticities
    np.testing.assert_allclose(table["estimate"], [0.160103, 0.254801, 0.218014], atol=1e-6)
    np.testing.assert_allclose(table["std_error"], [0.038607, 0.037290, 0.032715], atol=1e-6)


def test_acf_lists_its_five_minima_whatever_the_order_identifiers_and_units(chile):
    changed = chile.sample(fraction=1, shuffle=True, seed=3).with_columns(
        pl.format("plant {}", "idvar").alias("idvar"), pl.col("Y", "sX") + 7
    )
    result = fit(changed, "acf", bootstrap=0)
    np.testing.assert_allclose(result.elasticities["estimate"], ACF, atol=1e-6)
    assert (result.solutions["objective"].unique() < 1e-18).to_list().count(True) == 1
    assert result.solutions["objective"].n_unique() == 5


def test_acf_reports_its_weak_identification(chile):
    result = fit(chile, "acf")
    assert 0.1 < result.diagnostics.filter(name="bootstrap_failed_share")["value"].item() < 0.25
    assert result.elasticities["std_error"].max() < 0.3
    assert result.status == "warning"
    assert result.tables["s_set"].filter(input="fX2").select("low", "high").rows() == [(0.0, 1.0)]
