"""The demo's files go through their layouts and give back the truth that they were made from."""

from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

from prodflow.analysis.events import estimate_event
from prodflow.data.clean import clean_dataset
from prodflow.data.panel import Panel
from prodflow.estimation.base import Context
from prodflow.estimation.market_power.markups import fitted_markups
from prodflow.estimators.registry import METHODS, get_method, run_estimator
from prodflow.files import read_csv
from prodflow.pipeline.config import load_config
from prodflow.simulate.demo import FILES, write_demo
from prodflow.simulate.processes import autoregression

CONFIG = load_config([Path(__file__).parents[2] / "config" / "config.yaml"])


@pytest.mark.parametrize(
    ("name", "label", "dirt"),
    [("compustat", "op", 5), ("esee", "gnr", 3), ("census", "conditional_independence", 1)],
)
def test_a_valid_method_recovers_the_truth_from_the_raw_files(tmp_path, name, label, dirt):
    dataset, folder = CONFIG.datasets[name], tmp_path / "results" / "simulated" / name
    write_demo(name, folder, CONFIG.seed)
    assert sorted(path.name for path in folder.iterdir()) == sorted(FILES[name])
    with chdir(tmp_path):
        cleaned, truths = clean_dataset(dataset), read_csv(dataset.truth)
        assert clean_dataset(dataset).frame.equals(cleaned.frame), "a last bit that varies would re-run every industry"
    assert (cleaned.sample["rows_dropped"] > 0).sum() == dirt

    estimator = dataset.estimator(label)
    industries = cleaned.frame.partition_by("industry", as_dict=True)
    assert {industry for (industry,) in industries} == set(truths["industry"]) - {"all"}
    for (industry,), rows in industries.items():
        panel = Panel.from_frame(rows, cleaned.spec)
        truth = dict(truths.filter(industry=industry).select("quantity", "value").rows())
        fit = get_method(estimator.method).fit(panel, estimator.options, Context())
        log_markup = truth.pop("log_markup")
        for input_name, estimate in fit.mean_elasticities().items():
            assert abs(estimate - truth[input_name]) < 3.5 * fit.std_errors[input_name] < 0.1
        # At the true elasticity, so that this checks the shares and the recorded truth rather than the estimator.
        error = np.log(fit.mean_elasticities()["materials"] / truth["materials"])
        markup = next(iter(fitted_markups(panel, fit).values()))
        assert np.nanmean(markup.log) - error == pytest.approx(log_markup, abs=0.01)


def test_the_demo_runs_every_method():
    used = {dataset.estimator(label).method for dataset in CONFIG.datasets.values() for label in dataset.estimators}
    assert used == set(METHODS)


def test_files_depend_on_the_seed_alone(tmp_path):
    def contents(seed):
        write_demo("census", tmp_path, seed)
        return [(tmp_path / file).read_bytes() for file in FILES["census"]]

    assert contents(1) == contents(1) != contents(2)


@pytest.mark.parametrize("coefficients", [(0.9,), (0.5, 0.35), (1.6, -0.72)])
def test_an_autoregression_is_stationary_from_its_first_period(coefficients):
    values = autoregression(np.random.default_rng(0).normal(size=(6, 50_000)), *coefficients)
    assert values.var(axis=1) == pytest.approx(np.ones(6), abs=0.03)
    fitted = np.linalg.lstsq(values[[4, 3][: len(coefficients)]].T, values[5])[0]
    assert fitted == pytest.approx(coefficients, abs=0.02)


def test_in_the_earthquake_acf_fails_by_its_markov_assumption_alone(tmp_path):
    dataset = CONFIG.datasets["census"]
    write_demo("census", tmp_path / "results" / "simulated" / "census", CONFIG.seed)
    with chdir(tmp_path):
        cleaned = clean_dataset(dataset)
    options, frames = dataset.estimator("acf").options, cleaned.frame.partition_by("industry")
    fits = [run_estimator(Panel.from_frame(rows, cleaned.spec), "acf", options) for rows in frames]
    for fit in fits:
        doubts = {row["code"] for row in fit.records["findings"] if row["severity"] != "note"}
        assert doubts - {"outside_bounds"} == {"not_markov"}  # the bias may carry it outside
    firm_years, event = [fit.firm_years.lazy() for fit in fits], dataset.events["quake"]
    did = estimate_event(cleaned.frame, cleaned.spec, event, firm_years, {"acf": ("acf", options)})["did"]
    assert did.filter(outcome="productivity", term="post")["estimate"].item() == pytest.approx(-0.1, abs=0.03)
