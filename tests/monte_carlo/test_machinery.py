import math
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest

from prodflow.config.validation import validate
from prodflow.errors import ConfigError
from prodflow.files import read_csv
from prodflow.monte_carlo.fitting import fit_draws
from prodflow.monte_carlo.registry import STUDIES, get_study
from prodflow.monte_carlo.run import run_study
from prodflow.monte_carlo.settings import MonteCarlo
from prodflow.monte_carlo.study import Draw, Published, Study
from prodflow.simulate.proxy import simulate_proxy, with_markups


def sample_mean(cell, rng):
    yield Draw("mean", "level", rng.normal(cell["shift"], size=cell["size"]).mean(), 0.0, cell["size"] ** -0.5)


MEANS = Study("Means", "", {"kind": ["normal"], "shift": [0.0, 0.5], "size": [16]}, sample_mean, replications=5)


@pytest.fixture
def register(monkeypatch):
    def add(study):
        monkeypatch.setitem(sys.modules, "study_of_means", SimpleNamespace(STUDY=study))
        monkeypatch.setitem(STUDIES, "means", "study_of_means")

    add(MEANS)
    return add


def test_the_summary_has_the_textbook_figures(register):
    centred, shifted = run_study("means", 2000).summary.to_dicts()
    assert centred["coverage"] == pytest.approx(0.95, abs=0.015)
    assert (shifted["bias"], shifted["sd"], shifted["rmse"]) == pytest.approx(
        (0.5, 0.25, math.hypot(0.5, 0.25)), abs=0.02
    )
    assert shifted["coverage"] == pytest.approx(0.484, abs=0.04)


def test_failures_are_counted_and_bounds_count_toward_coverage(register):
    draws = [Draw("e", "p", 1.0, 0.0, 0.1, message="weak"), Draw("e", "p", np.nan, 0.0, ci_low=-1, ci_high=np.inf)]
    register(replace(MEANS, replicate=lambda cell, rng: [*draws, Draw("e", "p", np.nan, 0.0, message="failed")]))
    row = run_study("means", 1).summary.row(0, named=True)
    assert (row["bias"], row["coverage"], row["failed"], row["warned"]) == (1.0, 0.5, 2, 1)


def test_a_draw_depends_on_the_seed_but_not_on_the_rest_of_the_run(register):
    whole = run_study("means").draws.filter(pl.col("replication") < 2, shift=0.5)
    assert run_study("means", 2, {"shift": [0.5]}).draws.equals(whole)
    assert not run_study("means", 2, {"shift": [0.5]}, seed=2).draws.equals(whole)


def test_a_papers_figures_stand_beside_ours_in_their_cells(register):
    register(replace(MEANS, published=[Published({"shift": 0.5}, "mean", "level", {"mean": 0.49})]))
    summary = run_study("means").summary
    assert summary["paper_mean"].to_list() == [None, 0.49]
    assert summary.columns[summary.columns.index("mean") + 1] == "paper_mean"


def test_several_grids_give_their_union():
    study = replace(MEANS, grid=[{"a": ["x"], "b": [1, 2]}, {"a": ["x", "y"], "b": [2]}])
    assert list(study.cells()) == ["a=x,b=1", "a=x,b=2", "a=y,b=2"]
    assert list(study.cells({"a": ["y"], "b": [7]})) == ["a=y,b=7"]


@pytest.mark.parametrize(
    ("studies", "message"),
    [
        ({"mean": {}}, "no Monte Carlo study `mean`"),
        ({"means": {"grid": {"sizes": [4]}}}, "no axis `sizes`"),
        ({"means": {"grid": {"size": [2.5]}}}, "whole numbers"),
        ({"means": {"grid": {"size": []}}}, "at least one"),
        ({"means": {"grid": {"kind": ["uniform"]}}}, "takes normal"),
    ],
)
def test_the_config_names_what_is_wrong(register, studies, message):
    with pytest.raises(ConfigError, match=message):
        validate(MonteCarlo, {"studies": studies})


def test_a_studys_own_replications_come_first(register):
    assert MonteCarlo().replications_of("means") == 5
    assert MonteCarlo(replications=7).replications_of("means") == 7
    assert MonteCarlo(replications=7, studies={"means": {"replications": 9}}).replications_of("means") == 9


@pytest.mark.parametrize("name", STUDIES)
def test_every_registered_study_has_cells(name):
    assert get_study(name).cells()


@pytest.mark.long
def test_the_workflow_gives_what_python_gives(workflow):
    name, grid = "conditional_independence", {"design": ["ar1"], "firms": [100], "years": [4, 6]}
    config = {"datasets": {}, "monte_carlo": {"replications": 2, "studies": {name: {"grid": grid}}}}
    workflow(config, targets=[f"monte_carlo_{name}"])
    folder = workflow.folder / "results" / "monte_carlo" / name
    expected = run_study(name, 2, grid).summary["bias"].to_list()
    assert read_csv(folder / "summary.csv")["bias"].to_list() == pytest.approx(expected)
    assert "](figures/materials_by_years.png)" in (folder / "summary.md").read_text()
    assert (folder / "figures" / "materials_by_years.png").exists()
    assert (folder / "tables" / "materials_elasticity.csv").exists()


def test_a_fit_or_a_test_that_could_not_be_made_counts_as_a_failure():
    rng = np.random.default_rng(0)
    two_firms = with_markups(rng, simulate_proxy(rng, firms=2))
    draws = [*fit_draws(two_firms.panel(), two_firms.truth, "ols"), Draw.of_test("ols", "rejects", None)]
    assert [draw.parameter for draw in draws if math.isnan(draw.estimate)] == [
        "capital",
        "labor",
        "markup:labor",
        "rejects",
    ]
