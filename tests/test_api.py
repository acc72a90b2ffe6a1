import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import prodflow
from prodflow.errors import ConfigError, DataError
from prodflow.estimation import store
from prodflow.estimation.store import load_estimates, save_estimates
from prodflow.estimators.registry import METHODS


def test_polars_and_pandas_give_the_truth_and_print_it(plants, plant_columns):
    frame = plants(["1"], firms=200)
    result = prodflow.estimate(frame, "ols", columns=plant_columns)
    assert result.elasticities.columns[:10] == [
        *("industry", "estimator", "input", "estimate", "std_error"),
        *("ci_low", "ci_high", "n_obs", "n_firms", "status"),
    ]
    np.testing.assert_allclose(result.elasticities["estimate"], [0.2, 0.3, 0.5], atol=0.01)
    assert result.elasticities.equals(prodflow.estimate(frame.to_pandas(), "ols", columns=plant_columns).elasticities)
    assert f"{result.elasticities['estimate'][0]:.3f}" in str(result)


def test_markups_are_elasticities_over_shares_and_say_what_they_are(plants, plant_columns):
    result = prodflow.estimate(plants(["1"]), "ols", columns=plant_columns)
    _, labor, materials = result.elasticities["estimate"]
    expected = {"materials": materials / 0.4, "labor": labor / 0.25, "variable": (labor + materials) / 0.65}
    for column in ("median", "sales_weighted", "cost_weighted"):
        assert dict(result.markups["input", column].rows()) == pytest.approx(expected)
    np.testing.assert_allclose(result.firm_years["markup"], expected["materials"])
    assert set(result.markups["note"]) == {"revenue data; includes output shock"}
    assert result.markups_by_year["n_obs"].to_list() == [60] * 18


def test_markups_are_net_of_an_estimated_shock(plants, plant_columns):
    result = prodflow.estimate(plants(["1"]), "acf", columns=plant_columns, bootstrap=0)
    rows = result.firm_years
    assert rows["shock"].std() > 0.05
    np.testing.assert_allclose(rows["markup"], rows["elasticity_materials"] / 0.4 * (-rows["shock"]).exp())
    assert "shock" not in result.markups["note"][0]


def test_bootstrap_errors_agree_with_analytic_ones_whatever_the_firms_are_called(plants, plant_columns):
    frame = plants(["1"], firms=200)
    analytic, drawn = (prodflow.estimate(frame, "ols", columns=plant_columns, bootstrap=n) for n in (0, 400))
    np.testing.assert_allclose(drawn.elasticities["std_error"], analytic.elasticities["std_error"], rtol=0.15)
    renamed = frame.with_columns(pl.col("id").hash().rank("dense")).sample(fraction=1, shuffle=True, seed=0)
    assert prodflow.estimate(renamed, "ols", columns=plant_columns, bootstrap=400).elasticities.equals(
        drawn.elasticities
    )


AWKWARD = {
    "five rows": lambda frame: frame.head(5),
    "collinear": lambda frame: frame.with_columns(l=pl.col("k") * 2),
    "constant capital": lambda frame: frame.with_columns(k=1.0),
    "one year": lambda frame: frame.filter(pl.col("year") == 2008),
    "alternate years": lambda frame: frame.filter(pl.col("year") % 2 == 0),
    "six firms": lambda frame: frame.head(36),
    "no investment": lambda frame: frame.with_columns(invest=0.0),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("case", AWKWARD)
@pytest.mark.parametrize("method", METHODS)
def test_awkward_data_give_a_status_and_never_an_exception(plants, plant_columns, method, case):
    frame = AWKWARD[case](plants(["1"], firms=40).with_columns(invest=pl.col("k") * pl.col("m").sqrt()))
    quick = {"iterations": 8} if method == "doty" else {}
    result = prodflow.estimate(frame, method, columns=plant_columns | {"investment": "invest"}, bootstrap=0, **quick)
    assert len(result.elasticities) == 3
    assert result.status == "ok" or result.message
    if case == "five rows" or (case in ("collinear", "constant capital") and method not in ("bounds", "cost_share")):
        assert result.status in ("skipped", "failed")


def test_bad_calls_name_their_cure(plants, plant_columns):
    with pytest.raises(ConfigError, match="Did you mean `acf`"):
        prodflow.estimate(plants(), "acff", columns=plant_columns)
    with pytest.raises(ConfigError, match="Did you mean `bootstrap`"):
        prodflow.estimate(plants(), "ols", columns=plant_columns, bootsrap=3)
    with pytest.raises(DataError, match="one industry"):
        prodflow.estimate(plants(), "ols", columns=plant_columns)


def test_estimates_come_back_whole_and_a_newer_format_is_refused(plants, plant_columns, tmp_path, monkeypatch):
    result = prodflow.estimate(plants(["1"]), "acf", columns=plant_columns, bootstrap=0)
    save_estimates([result], tmp_path / "a.parquet")
    (loaded,) = load_estimates(tmp_path / "a.parquet")
    assert loaded.records == result.records
    assert loaded.firm_years.equals(result.firm_years)
    monkeypatch.setattr(store, "FORMAT_VERSION", 0)
    with pytest.raises(DataError, match="Upgrade"):
        load_estimates(tmp_path / "a.parquet")


def test_format_version_1_still_opens():
    stored = Path(__file__).parent / "stored" / "format-1.parquet"
    (estimate,) = load_estimates(stored)
    written = json.loads(pl.read_parquet_metadata(stored)["prodflow.estimates"])
    assert written["format_version"] == 1
    assert estimate.elasticities["estimate"].to_list() == pytest.approx([0.2, 0.3, 0.5], abs=0.05)
    assert (estimate.simulated, len(estimate.firm_years), len(estimate.markups)) == (True, 60, 3)


def test_what_grows_with_the_firms_is_stored_outside_the_metadata(tmp_path):
    """Every reader of a file holds its metadata, which took gigabytes in a census."""
    frame, columns = prodflow.example()
    sizes = []
    for rows in (frame.filter(pl.col("firm") % 3 == 0), frame):
        result = prodflow.estimate(rows, "ols", columns=columns)
        store.save_estimates([result], tmp_path / "ols.parquet")
        assert store.load_estimates(tmp_path / "ols.parquet")[0].records["sensitivity"] == result.records["sensitivity"]
        sizes.append(sum(map(len, pl.read_parquet_metadata(tmp_path / "ols.parquet").values())))
    assert sizes[1] < 1.1 * sizes[0]
