"""Effects when the event moves the estimated shock, and over all the technologies that are left open."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import prodflow
from prodflow.analysis.events import estimate_event
from prodflow.config.events import Event
from prodflow.data.cleaning.roles import build_panel
from prodflow.data.panel import Panel
from prodflow.estimation.base import Context
from prodflow.estimation.runner import run_method
from prodflow.estimators.registry import get_method, parse_options
from prodflow.simulate.treatment import OPTIONS, START, Treatment, simulate_treatment

TIMINGS = [
    {"treated": "start > 0", "start": START, "cluster": "region", "wild_bootstrap": 199},
    {"start_column": "start"},
]


def sample(timing, firms=400, **changes):
    return simulate_treatment(np.random.default_rng(0), Treatment(staggered="start_column" in timing, **changes), firms)


@pytest.mark.parametrize("timing", TIMINGS)
def test_higher_markups_do_not_hide_in_the_shock(timing):
    data = sample(timing, markup=0.1)
    result = prodflow.estimate(data.frame, "dlw", columns=data.columns, scale="logs", **OPTIONS["dlw"])

    def effects(**settings):
        event = result.event(outcomes=["productivity", "markup"], **timing, **settings)
        doubted = event.findings.filter(code="shock_moves", severity="doubtful")["outcome"].to_list()
        return event.effects.filter(term="post")["estimate"].to_list(), doubted

    assert effects() == (pytest.approx([0, 0.1], abs=0.05), ["productivity"])
    assert effects(in_law_of_motion=True) == (pytest.approx([0, 0.1], abs=0.05), [])
    (_, markup), doubted = effects(net_of_shock=True)
    assert markup < 0.04 and doubted == ["productivity", "markup"]


@pytest.mark.parametrize("timing", TIMINGS)
def test_bounds_cover_the_effect_at_every_vertex(timing):
    """With two industries, each at its own vertex, and productivity worked out here."""
    data = sample(timing, productivity=-0.1, capital=-0.4)
    frame, columns = data.frame.with_columns(industry=pl.col("firm") // 200), data.columns | {"industry": "industry"}
    result = prodflow.compare(frame, ["bounds"], columns=columns, scale="logs")
    event = result.event(outcomes=["productivity"], **timing)
    vertices = result.table("methods/bounds/vertices").pivot("input", index=["industry", "vertex"], values="elasticity")
    inputs, own = list(data.truth), {}
    for industry, vertex, *b in vertices["industry", "vertex", *inputs].rows():
        own[f"{industry}/{vertex}"] = (frame["output"].to_numpy() - frame[inputs].to_numpy() @ b) * (
            frame["industry"] == int(industry)
        ).to_numpy()

    def effects(**outcomes):
        given = frame.with_columns(**outcomes)
        return prodflow.event(
            given, columns=columns, scale="logs", outcomes=list(outcomes), **timing | {"wild_bootstrap": 0}
        ).effects

    def at_extremes(parts):
        names = [parts.filter(pl.col("outcome").str.starts_with(industry))["outcome"] for industry in "01"]
        return effects(**{end: sum(own[name[i]] for name in names) for end, i in (("lowest", 0), ("highest", -1))})

    by_vertex = effects(**own)
    ends = at_extremes(by_vertex.filter(term="post").sort("estimate"))
    lowest, highest = ends.filter(term="post").to_dicts()
    found, ranges = event.effects.row(0, named=True), event.ranges.row(0, named=True)
    assert found["interval"] == "bounds" and lowest["estimate"] < -0.1 < highest["estimate"]
    assert (ranges["low"], ranges["high"]) == pytest.approx((lowest["estimate"], highest["estimate"]))
    assert (found["ci_low"], found["ci_high"]) == pytest.approx((lowest["ci_low"], highest["ci_high"]), abs=0.005)
    assert (found["p_value"] < 0.05) == (found["ci_high"] < 0)
    terms = ends.join(event.effects, on="term", suffix="_range")
    assert terms["estimate"].is_between(terms["ci_low_range"], terms["ci_high_range"]).all()
    # A later term has extremes of its own, and the sampling error at those.
    term = event.effects["term"][-1]
    parts = by_vertex.filter(term=term).sort("estimate")
    lowest, highest = at_extremes(parts).filter(term=term).to_dicts()
    found = event.effects.row(-1, named=True)
    critical = (lowest["estimate"] - lowest["ci_low"]) / lowest["std_error"]
    below, above = (critical * max(own["std_error"], found["std_error"]) for own in (lowest, highest))
    assert (found["ci_low"], found["ci_high"]) == pytest.approx(
        (lowest["estimate"] - below, highest["estimate"] + above)
    )
    along = event.ranges.filter(assumptions="at this markup")
    assert (along["low"].min(), along["high"].max()) == pytest.approx((ranges["low"], ranges["high"]), abs=0.02)
    assert "along_markup_event" in event.figures() and "The effect of `event` on productivity" in repr(event)


def test_a_staggered_event_may_take_its_terms_a_few_at_a_time(measure, monkeypatch, firms):
    frame = firms.frame.with_columns(start=pl.col("region").replace_strict({1: 2003, 2: 2004, 3: 2005}, default=0))
    settings = {"estimators": {"ols": ("ols", {})}, "start_column": "start", "outcomes": ["productivity"]}
    together = measure(frame, **settings)["did"]
    monkeypatch.setattr("prodflow.analysis.events.staggered.model.HELD_WEIGHTS", frame.height)
    assert_frame_equal(measure(frame, **settings)["did"], together)
    assert not measure(frame, bare=True, **settings)["did"]["std_error"].equals(together["std_error"])


def test_markups_have_a_range_where_one_intermediate_has_no_cost():
    data = sample({}, markup=0.1)
    frame = data.frame.with_columns(water=pl.col("labor") + pl.col("firm") % 5, bill=pl.lit(None, pl.Float64))
    roles = {"materials": ["materials", "water"], "materials_cost": ["materials_cost", "bill"], "materials_price": None}
    result = prodflow.estimate(frame, "ols", columns=data.columns | roles, scale="logs")
    ranges = result.event(outcomes=["markup"], treated="start > 0", start=START).ranges
    assert ranges["low"][0] == ranges["high"][0] == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize("timing", TIMINGS)
def test_a_widened_interval_travels_in_the_right_direction(timing):
    """Capital falls by 0.5, so an elasticity that may be 0.3 higher makes the effect that much times 0.5 higher."""
    data = sample(timing, capital=-0.5)
    panel, spec = build_panel(data.frame, data.columns, scale="logs")
    ols, options = get_method("ols"), parse_options("ols", {})

    def widened(*arguments):
        fit = ols.fit(*arguments)
        mean, margin = fit.mean_elasticities()["capital"], fit.sample.critical_value * fit.std_errors["capital"]
        fit.intervals["capital"] = mean - margin, mean + margin + 0.3
        return fit

    rows = []
    for method in (ols, replace(ols, fit=widened)):
        fits = [run_method(Panel.from_frame(panel, spec), method, options, Context(), "ols", "ols")]
        event = Event(outcomes=["productivity"], **timing)
        rows.append(estimate_event(panel, spec, event, fits, {"ols": ("ols", options)})["did"].row(0, named=True))
    plain, wide = rows
    assert (plain["interval"], wide["interval"], wide["ci_low"]) == ("wald", "widened", pytest.approx(plain["ci_low"]))
    assert 0.05 < wide["ci_high"] - plain["ci_high"] < 0.2


@pytest.mark.parametrize("timing", TIMINGS)
def test_sampling_weights_count_as_repeated_firms(timing):
    data = sample(timing, 120, productivity=0.1)
    frame = data.frame.with_columns(weight=1 + pl.col("firm") % 3, owner=pl.col("region") // 2)
    copies = (
        frame.with_columns(copy=pl.int_ranges("weight"))
        .explode("copy")
        .with_columns(firm=pl.format("{}/{}", "firm", "copy"))
    )
    survey = {"sampling_weight": "weight", "enterprise": "owner"}
    weighted, repeated = (
        prodflow.event(own, columns=data.columns | roles, scale="logs", **timing).effects.row(0, named=True)
        for own, roles in ((frame, survey), (copies, {}))
    )
    for name in ("estimate", "money_per_year"):
        assert weighted[name] == pytest.approx(repeated[name])
    assert weighted["fewest_firms"] == 10 < repeated["fewest_firms"]
