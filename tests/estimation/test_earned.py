"""A pass is earned: by lying within the bounds, by agreeing with the others, and by declared or tested assumptions."""

from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest

import prodflow
from prodflow.analysis.batches import Fits
from prodflow.estimation.base import Assumption, Context, Fit, Method, Options, StatisticalTest
from prodflow.estimation.bounds import technology_set
from prodflow.estimation.checks.markups import check_markups
from prodflow.estimation.findings import MARKUP
from prodflow.estimation.runner import run_method
from prodflow.estimation.sample import Sample
from prodflow.estimation.verdicts.recommendation import recommend
from prodflow.estimation.verdicts.review import review
from prodflow.simulate.realistic import Economy, simulate

TRUE = {"markup": 1, "markdown": 1, "returns_to_scale": 1}


@cache
def industry(firms=300, **economy):
    return simulate(np.random.default_rng(0), Economy(**economy), firms)


def fitted(method, simulated, **settings):
    return prodflow.estimate(simulated.frame, method, columns=simulated.columns, scale="logs", bootstrap=0, **settings)


def made_up(values, error=0.01, label="own", rests_on=(), assume=None, simulated=None, **fields):
    """A method that gives these elasticities, and whose test of timing finds nothing."""
    panel = replace(simulated or industry(), assume=assume or {}).panel()
    rows = {name: np.full(len(panel), value) for name, value in zip(panel.spec.inputs, values, strict=True)}
    quiet = [StatisticalTest.of("markov_timing", "it holds", 1.0, 2, 0.6)]
    fit = Fit(Sample(panel), rows, panel["omega"], std_errors=dict.fromkeys(rows, error), diagnostics=quiet, **fields)
    fit.add_assumptions(*rests_on)
    method = Method("Own", "None.", Options, lambda *_: fit)
    return run_method(panel, method, Options(), Context(), "own", label)


def doubts(result):
    return {row["code"]: row for row in result.findings.filter(pl.col("severity") != "note").to_dicts()}


def verdicts(result, table="elasticities"):
    return dict(getattr(result, table)["input", "verdict"].rows())


def test_a_fit_outside_the_bounds_is_told_what_it_implies_and_how_far_off_it_can_be():
    assert not doubts(made_up([0.12, 0.28, 0.6]))
    result = made_up([0.05, 0.15, 0.78])
    message = doubts(result)["outside_bounds"]["message"]
    implied = float(message.split("marginal revenue product of labor is ")[1].split()[0])
    assert implied == pytest.approx(0.15 / 0.78 / (0.28 / 0.6), abs=0.04)
    reach = float(message.split(" for labor")[0].split()[-1])
    assert 0.28 - 0.15 < reach < 0.45
    assert set(verdicts(result).values()) == set(verdicts(result, "markups").values()) == {"doubtful"}
    assert "twice the size is" in doubts(made_up([0.25, 0.35, 0.65]))["outside_bounds"]["message"]


def test_one_of_several_intermediates_may_miss_its_limit_by_chance_but_not_by_much():
    whole = industry()
    costs = {f"{part}_cost": pl.col(whole.columns["materials_cost"]) + np.log(0.5) for part in "ab"}
    frame = whole.frame.with_columns(**costs, **dict.fromkeys("ab", pl.col(whole.columns["materials"])))
    columns = {**whole.columns, "materials": ["a", "b"], "materials_cost": list(costs)}
    split = replace(whole, frame=frame, columns=columns)
    lowest = technology_set(split.panel()).ranges()["a"][0]
    for gap, error, outside in [(0.04, 0.025, False), (0.04, 0.01, True), (0.06, 0.1, True)]:
        result = made_up([0.12, 0.28, lowest - gap, 0.35], error, simulated=split)
        assert ("outside_bounds" in doubts(result)) == outside


def test_narrow_bounds_reject_an_estimate_only_beyond_its_sampling_error():
    simulated, assume = industry(substitution=3.0), {"markup": 1}
    exact = simulated.frame.with_columns(materials_cost=pl.col("revenue") + np.log(0.6))
    for frame, error, outside in [(exact, 0.012, False), (exact, 0.005, True), (simulated.frame, 0.012, True)]:
        own = replace(simulated, frame=frame, assume=assume)
        highest = technology_set(own.panel()).ranges()["materials"][1]
        result = made_up([0.05, 0.28, highest + 0.027], error, assume=assume, simulated=own)
        assert ("outside_bounds" in doubts(result)) == outside


def test_a_fit_just_outside_the_bounds_takes_no_pass_from_one_inside_that_it_contradicts():
    exact = replace(industry(), frame=industry().frame.with_columns(materials_cost=pl.col("revenue") + np.log(0.6)))
    inside, outside = (
        made_up([0.05, 0.28, materials], error, label, assume={"markup": 1}, simulated=exact)
        for materials, error, label in [(0.6, 0.001, "inside"), (0.627, 0.012, "outside")]
    )
    assert not doubts(outside)
    assert [list(doubts(each)) for each in review([inside, outside])] == [[], ["contradicted"]]
    assert recommend([outside], technology_set(replace(exact, assume={"markup": 1}).panel())) is outside


def test_inputs_of_an_earlier_stage_stand_when_the_others_leave_the_bounds():
    result = made_up([0.4, 0.28, 0.6], stands_alone=("materials",))
    assert verdicts(result) == {"capital": "doubtful", "labor": "doubtful", "materials": "passed"}
    assert verdicts(result, "markups")["materials"] == "passed"
    assert verdicts(made_up([0.12, 0.28, 0.45], stands_alone=("materials",)))["materials"] == "doubtful"


def test_a_markup_does_not_pass_while_another_input_of_its_fit_fails():
    result = made_up([0.12, 0.28, 0.6], unidentified=("capital",))
    assert verdicts(result)["materials"] == "passed" and verdicts(result, "markups")["materials"] == "doubtful"


def test_price_taking_has_to_be_declared_and_must_not_be_denied():
    simulated = industry(substitution=3.0)
    assert "`assume: {markup: 1}`" in doubts(fitted("gnr", simulated))["untested"]["cure"]
    assert set(verdicts(fitted("gnr", simulated, assume={"markup": 1})).values()) == {"passed"}
    denied = fitted("gnr", simulated, assume={"markup": [1.08, None]})
    assert any("but you assume" in message for message in denied.findings.filter(code="outside_bounds")["message"])


def test_a_quiet_test_counts_only_if_it_has_power():
    timing, values = [Assumption("timing")], [0.12, 0.28, 0.6]
    priced = replace(
        industry(),
        frame=industry().frame.with_columns(pl.col("materials") + pl.col("firm").sin() / 3, output=pl.col("output")),
    )
    assert "not seen to vary" in doubts(made_up(values, rests_on=timing))["untested"]["message"]
    assert not doubts(made_up(values, rests_on=timing, simulated=priced))
    assert (
        "standard error of 0.08"
        in doubts(made_up(values, 0.08, rests_on=timing, simulated=priced))["untested"]["message"]
    )
    few = replace(priced, frame=priced.frame.filter(pl.col("firm") < 50))
    assert "50 firms" in doubts(made_up(values, rests_on=timing, simulated=few))["untested"]["message"]
    assert not doubts(made_up(values, rests_on=timing, assume={"holds": ["timing"]}))


def test_an_assumption_does_not_matter_where_the_bounds_confine_the_estimate():
    result = made_up([0.12, 0.28, 0.6], 0.03, rests_on=[Assumption("timing")], assume=TRUE)
    assert result.findings.filter(code="untested")["severity"].to_list() == ["note"]


def test_wide_bounds_vouch_for_nothing_though_the_interval_covers_them():
    assume = {"markup": [0.7, 1.6]}
    low, high = technology_set(replace(industry(), assume=assume).panel()).ranges()["materials"]
    assert 0.3 < high - low < 0.4
    timing = Assumption("timing", inputs=("materials",))
    assert "untested" in doubts(made_up([0.12, 0.28, 0.6], 0.1, rests_on=[timing], assume=assume))


def test_an_imposed_scale_is_an_assumption_too():
    simulated, options = industry(substitution=3.0), {"returns_to_scale": 1}
    message = doubts(fitted("gnr", simulated, assume={"markup": 1}, **options))["untested"]["message"]
    assert "returns to scale are constant" in message
    assert not doubts(fitted("gnr", simulated, assume={"markup": 1, **options}, **options))


def test_fits_that_contradict_each_other_both_lose_their_pass_and_so_does_all_that_rests_on_them():
    first, near = made_up([0.12, 0.28, 0.6], label="first"), made_up([0.12, 0.27, 0.61], label="near")
    far, failing = made_up([0.05, 0.35, 0.61], label="far"), made_up([0.05, 0.15, 0.78], label="failing")
    assert [each.status for each in review([first, near, failing])] == ["ok", "ok", "warning"]
    one, other = review([first, far])
    assert verdicts(one) == verdicts(other) == {"capital": "doubtful", "labor": "doubtful", "materials": "passed"}
    assert "`far` gives 0.350" in one.message
    assert set(one.markups["verdict"]) == set(one.markups_by_year["verdict"]) == {"doubtful"}
    assert one.firm_years["verdict", "markup_verdict"].unique().rows() == [("doubtful", "doubtful")]
    assert review([one, other])[0].records == one.records and first.status == "ok"


def test_a_markdown_within_the_limits_leaves_the_markup_from_materials_and_no_other():
    result = made_up([0.12, 0.28, 0.6], 0.005, simulated=industry(markdown=1.4))
    assert verdicts(result, "markups") == {"materials": "passed", "labor": "doubtful", "variable": "doubtful"}
    assert "A markdown explains" in doubts(result)["contradicted"]["message"]
    assert set(verdicts(made_up([0.12, 0.28, 0.6], 0.005, assume={"markdown": 1}), "markups").values()) == {"passed"}


@pytest.mark.parametrize("labor", [0.24, 0.32])
def test_a_markdown_beyond_either_limit_puts_every_markup_in_doubt(labor):
    panel = replace(industry(), assume={"markdown": 1}).panel()
    rows = {name: np.full(len(panel), value) for name, value in {"labor": labor, "materials": 0.6}.items()}
    fit = Fit(Sample(panel), rows, panel["omega"], std_errors=dict.fromkeys(rows, 0.001))
    check_markups(fit)
    assert [set(f.inputs) for f in fit.findings if f.code == "contradicted"] == [
        {MARKUP + name for name in ("labor", "materials", "variable")}
    ]


@pytest.mark.parametrize("flexible", [True, False])
def test_flexible_labour_is_named_as_the_cure_just_where_a_trial_supports_it(flexible):
    simulated = industry(1500, substitution=3.0, flexible_labor=flexible)
    cures = [row["cure"] for row in doubts(fitted("gnr", simulated)).values()]
    assert any("`labor: flexible`" in cure for cure in cures) == flexible
    if flexible:
        cured = fitted("gnr", simulated, labor="flexible", assume={"markup": 1})
        assert cured.elasticities["estimate"][1] == pytest.approx(simulated.truth["labor"], abs=0.08)


def test_the_answer_has_each_named_range_and_attach_takes_its_recommendation():
    frames = [industry(substitution=3.0).frame, industry(markdown=3.0).frame]
    frame = pl.concat(own.with_columns(pl.col("firm") + 1000 * i, industry=i) for i, own in enumerate(frames))
    columns = industry().columns | {"industry": "industry"}
    result = prodflow.compare(frame, ["ols", "gnr"], columns=columns, scale="logs")
    labor = result.answer.filter(quantity="labor").with_columns(width=pl.col("ci_high") - pl.col("ci_low"))
    widths = dict(labor.filter(industry="0")["assumptions", "width"].rows())
    assert widths["all three"] < widths["competitive labour"] < widths["as assumed"]
    assert labor.filter(assumptions="as assumed")["recommended"].to_list() == ["gnr", "bounds"]

    attached = result.attach(frame, "recommended")
    assert attached.group_by("industry", "estimator").len().sort("industry")["estimator"].to_list() == ["gnr", "bounds"]
    centre = result.answer.filter(industry="1", assumptions="as assumed")["quantity", "estimate"].rows()[:3]
    expected = pl.col("output") - sum(pl.col(name) * value for name, value in centre)
    np.testing.assert_allclose(*attached.filter(industry=1).select("productivity", expected), atol=1e-9)
    assert attached.filter(industry=0)["productivity"].equals(result.attach(frames[0], "gnr")["productivity"])
    assert str(result).splitlines()[1].startswith("These 95% ranges for the output elasticities assume only")


def test_without_a_wage_bill_a_fit_from_shares_is_preferred_to_the_centre():
    simulated = industry(substitution=3.0, flexible_labor=True)
    columns = {role: name for role, name in simulated.columns.items() if role != "wage_bill"}
    answer = prodflow.compare(simulated.frame, ["gnr", "dlw"], columns=columns, scale="logs").answer
    assert set(answer["recommended"]) == {"gnr"}


def test_the_recommended_markup_is_in_doubt_where_the_method_assumes_it():
    simulated = industry(substitution=3.0)
    result = prodflow.compare(simulated.frame, ["ols", "gnr"], columns=simulated.columns, scale="logs", assume=TRUE)
    answer = dict(result.answer.filter(assumptions="as assumed")["quantity", "estimate_verdict"].rows())
    assert (answer["materials"], answer["markup"]) == ("passed", "doubtful")
    shown = next(line for line in str(result).splitlines() if line.startswith("estimate by gnr"))
    assert shown.count("†") == 1 and shown.endswith("†")


def test_a_method_may_give_its_elasticities_in_any_order():
    panel, values = industry().panel(), {"materials": 0.6, "labor": 0.28, "capital": 0.12}
    rows = {name: np.full(len(panel), value) for name, value in values.items()}
    method = Method("Own", "None.", Options, lambda *_: Fit(Sample(panel), rows, panel["omega"]))
    estimate = run_method(panel, method, Options(), Context(), "own", "own")
    answer = Fits(panel.frame, panel.spec, [estimate]).table("answer").filter(assumptions="as assumed")
    assert dict(answer["quantity", "estimate"].rows()[:3]) == pytest.approx(values)


def test_a_method_may_name_a_row_value_as_a_later_column():
    ones = np.ones(len(industry().frame))
    rows = made_up([0.12, 0.28, 0.6], row_values={"markdown": -ones, "in_sample": -ones}).firm_years
    assert rows["markdown"].min() > 0 and rows["in_sample"].min() == 1


def test_a_method_may_narrow_its_sample_in_place():
    sample = Sample(industry().panel())
    sample.mask &= sample.panel.firm < 7
    assert sample.n_firms == 7


def test_a_range_says_what_its_outcome_includes():
    simulated = industry(60)
    columns = {role: name for role, name in simulated.columns.items() if role != "materials_cost"}
    result = prodflow.compare(simulated.frame, ["bounds"], columns=columns, scale="logs")
    notes = dict(result.with_premia("struck").table("premia_ranges")["outcome", "note"].rows())
    assert "markdown on wages" in notes["markup"] and notes["productivity"] is None
    columns = {role: name for role, name in columns.items() if role != "revenue"}
    result = prodflow.compare(simulated.frame, ["bounds"], columns=columns, scale="logs")
    assert result.table("growth_ranges")["note"].str.contains("revenue productivity").all()
