"""Starts as users make them, through the Python interface."""

import re
from ast import literal_eval

import numpy as np
import polars as pl
import pytest

import prodflow
from prodflow.errors import ConfigError
from prodflow.simulate.events import simulate_rollout

FRAME = simulate_rollout(np.random.default_rng(0), firms=300, industries=1, turnover=0).frame
FRAME = FRAME.with_columns(D=(pl.col("first_treated").is_between(1, pl.col("year"))).cast(pl.Int64))
COLUMNS = {"firm": "firm", "year": "year", "revenue": "sales"}


def post(frame=FRAME, columns=COLUMNS, **settings):
    event = prodflow.event(frame, columns=columns, **{"start_column": "start", "wild_bootstrap": 0} | settings)
    return event.effects["estimate"][0], "unclear_treatment" in event.findings["code"]


EXPECTED = pytest.approx(post(start_column="first_treated")[0])


def test_the_advice_on_a_dummy_works_as_written():
    with pytest.raises(ConfigError, match="with `derive`") as refusal:
        post(start_column="D")
    derive = literal_eval(re.search(r"derive: (\{.*\})", str(refusal.value))[1])
    assert post(derive=derive) == (EXPECTED, False)
    inputs = {"capital": "capital", "labor": "workers", "materials": "materials"}
    result = prodflow.estimate(FRAME, "ols", columns=COLUMNS | inputs)
    assert result.event(start_column="start", derive=derive, outcomes=["output"]).effects["estimate"][0] == EXPECTED


def test_separate_years_and_quarters():
    count = pl.col("year") - 2001
    frame, columns = FRAME.with_columns(year=2001 + count // 4, quarter=count % 4 + 1), COLUMNS | {"quarter": "quarter"}
    recipe = "min(CASE WHEN D = 1 THEN {} END) OVER (PARTITION BY firm)"
    assert post(frame, columns, derive={"start": recipe.format("year * 10 + quarter")}) == (EXPECTED, False)
    assert post(frame, columns, derive={"start": recipe.format("year")})[1]


def test_zero_is_a_start_where_it_is_a_year():
    frame = FRAME.with_columns(pl.col("year") - 2005, start=pl.col("first_treated").replace(0, None) - 2005)
    assert post(frame) == (EXPECTED, False)
    assert post(frame.with_columns(pl.col("start").fill_null(0)))[1]


@pytest.mark.parametrize("timing", [{"start_column": "first_treated"}, {"treated": "firm < 150", "start": 2005}])
def test_rows_without_a_cluster_are_reported_with_the_result(timing):
    frame = FRAME.with_columns(area=pl.when(pl.col("firm") % 10 > 0).then(pl.col("firm") % 50))
    assert "`area` is missing" in repr(prodflow.event(frame, columns=COLUMNS, cluster="area", **timing))
