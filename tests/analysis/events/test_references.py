"""Real data, through the whole workflow."""

import polars as pl
import pytest
import yaml

from prodflow.bundle import project_folder

QUAKE = {"treated": "region IN (3, 4, 7)", "start": 2011, "outcomes": ["output"], "cluster": "region"}
EVENT_TIMES = [0.030507, -0.000563, -0.024459, -0.019932, -0.050957, -0.137259, -0.100811]


@pytest.fixture(scope="module")
def run(real_data, new_workflow):
    japan = {
        "path": str(real_data / "japan" / "*.dta"),
        "derive": {"cell": "id_muni * 100 + id_sec2d", "prefecture": "floor(id_muni / 1000)"},
        "keep": "id_sec2d > 0",
        "columns": {"firm": "cell", "year": "year", "industry": "id_sec2d", "region": "prefecture", "output": "sales"},
        "events": {"balanced": QUAKE | {"balanced": True}, "all rows": QUAKE},
    }
    config = yaml.safe_load((project_folder() / "config/examples/mpdta.yaml").read_text(encoding="utf-8"))
    config["datasets"]["mpdta"]["path"] = str(real_data / "mpdta.csv")
    config["datasets"]["japan"] = japan
    return new_workflow()(config, targets=[f"results/{name}/tables/did.csv" for name in config["datasets"]])


@pytest.mark.parametrize(
    ("dataset", "event", "estimates", "error"),
    [
        ("japan", "balanced", [-0.087500, -0.012640, -0.012193, -0.150600, -0.040955], 0.010004),
        ("japan", "all rows", [-0.078072, -0.001142, 0.019173, -0.122212, -0.021305], None),
        ("mpdta", "cohort_2004", [-0.079749, -0.010503, -0.070423, -0.137259, -0.100811], 0.026448),
        ("mpdta", "minimum_wage", [-0.039951, *EVENT_TIMES, -0.079749, -0.022910, -0.026054], 0.012034),
    ],
)
def test_reference_values(run, dataset, event, estimates, error):
    did = run.table(dataset, "did").filter(pl.col("event") == event)
    assert did["estimate"].to_list() == pytest.approx(estimates, abs=1e-6)
    assert error is None or did["std_error"][0] == pytest.approx(error, abs=1e-6)


def test_three_prefectures_draw_a_warning(run):
    row = run.table("japan", "did").row(0, named=True)
    assert (row["n_obs"], row["n_treated_clusters"], row["status"]) == (54_455, 3, "warning")
    assert row["wild_p_value"] > row["p_value"]


def test_the_terms_of_a_staggered_event(run):
    terms = run.table("mpdta", "did").filter(event="minimum_wage")["term"].to_list()
    assert terms == ["post", *(f"event_time:{e}" for e in range(-3, 4)), "cohort:2004", "cohort:2006", "cohort:2007"]
