import numpy as np
import polars as pl
import pytest

import prodflow
from prodflow.simulate.learning import Learning, simulate_learning
from prodflow.simulate.treatment import OPTIONS, START, Treatment, simulate_treatment

ONE_START = {"treated": "start > 0", "start": START}


def terms(treatment, method="gnr", firms=800, edit=lambda frame: frame, **settings):
    """The effects on impact and in the long run."""
    sample = simulate_treatment(np.random.default_rng(0), treatment, firms)
    result = prodflow.estimate(edit(sample.frame), method, columns=sample.columns, scale="logs", **OPTIONS[method])
    timing = {"start_column": "start"} if treatment.staggered else ONE_START
    return result.event(outcomes=["output"], in_law_of_motion=True, **timing | settings).motion[[0, 2]]


def distance(found, truth=0.0):
    return ((found["estimate"] - truth) / found["std_error"]).abs()


@pytest.mark.parametrize("staggered", [False, True])
def test_a_lasting_gap_is_no_effect(staggered):
    gap = Treatment(gap=0.15, staggered=staggered)
    assert distance(terms(gap)).max() < 3 < distance(terms(gap, selection="past_productivity"))[1]


def test_selection_on_past_productivity_is_noticed():
    data = simulate_learning(np.random.default_rng(0), Learning("treated"), 1500)
    result = prodflow.estimate(data.frame, "gnr", columns=data.columns, scale="logs", degree=1)
    guessed, wrong = (
        result.event(start_column="start", outcomes=["output"], in_law_of_motion=True, selection=selection).motion[:1]
        for selection in (None, "group")
    )
    assert distance(guessed, 0.08).item() < 3 < distance(wrong, 0.08).item()
    assert guessed["verdict"].item() == wrong["verdict"].item() == "doubtful"


def test_rows_outside_keep_are_no_comparison():
    spillover = Treatment(productivity=0.1, spillover=0.1)
    assert distance(terms(spillover, keep="NOT neighbour"), 0.1).max() < 3 < distance(terms(spillover), 0.1)[0]


def test_errors_follow_the_events_clusters():
    shocks = Treatment(regional_sd=0.06)
    by_firm, by_region = terms(shocks), terms(shocks, cluster="region")
    assert (by_region["std_error"] > 1.5 * by_firm["std_error"]).all()
    alone = terms(Treatment(treated_regions=1), firms=400, cluster="region")
    assert alone["ci_low"].is_null().all() and "passed" not in alone["verdict"]


def test_higher_markups_do_not_pass_for_lower_productivity():
    assert distance(terms(Treatment(markup=0.1), "dlw")).max() < 3
    sample = simulate_treatment(np.random.default_rng(0), Treatment(markup=0.1), 500)
    for controls, flagged in (([], True), (["treated"], False)):
        options = OPTIONS["dlw"] | {"markov_controls": ["treated", "lag(treated)"], "first_stage_controls": controls}
        fit = prodflow.estimate(sample.frame, "dlw", columns=sample.columns, scale="logs", **options)
        assert ("shock_moves" in fit.findings["code"]) == flagged


def test_a_missing_cluster_costs_no_firm_its_productivity():
    def blank(frame):
        return frame.with_columns(area=pl.when(pl.col("firm") % 9 > 0).then("region"))

    assert terms(Treatment(), "dlw", 400, blank, cluster="area")["std_error"].is_not_null().all()
