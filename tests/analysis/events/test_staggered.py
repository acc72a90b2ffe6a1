import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from prodflow.analysis.events import describe_event, estimate_event
from prodflow.config.events import Event
from prodflow.config.validation import validate
from prodflow.data.cleaning.roles import build_panel
from prodflow.errors import ConfigError
from prodflow.estimation.base import Options
from prodflow.simulate.events import simulate_rollout

START, YEAR = pl.col("first_treated"), pl.col("year")
ROLLOUT = simulate_rollout(np.random.default_rng(0), firms=900, years=6)
"""Unbalanced, from 2001 to 2006, with cohorts from 2003."""
FRAME = ROLLOUT.frame
BALANCED = simulate_rollout(np.random.default_rng(1), firms=300, years=6, turnover=0).frame
EVENT = {"start_column": "first_treated", "outcomes": ["omega"]}
FIGURES = ["estimate", "std_error", "ci_low", "band_low"]


@pytest.fixture(scope="module")
def did(measure):
    return lambda frame=FRAME, **settings: measure(frame, **EVENT | settings)["did"]


def describe(frame=FRAME, **settings):
    return " ".join(describe_event(*build_panel(frame, ROLLOUT.columns), validate(Event, EVENT | settings)))


def row(table, term="post"):
    return table.filter(term=term).row(0, named=True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("frame", "group", "controls", "reference"),
    [
        (BALANCED, "never_treated", [], None),
        (BALANCED, "not_yet_treated", ["size", "age"], None),
        (BALANCED, "not_yet_treated", [], -1),
        (BALANCED, "not_yet_treated", [], -2),
        (BALANCED.filter(START > 0), "not_yet_treated", [], None),
        (FRAME, "never_treated", ["size"], None),
        (FRAME, "not_yet_treated", [], None),
    ],
)
def test_against_diff_diff(did, frame, group, controls, reference):
    from diff_diff import CallawaySantAnna

    balanced = frame is not FRAME
    frame = frame.with_columns(size=pl.col("capital").log(), age=pl.col("firm") % 7)
    ours = did(frame, control_group=group, controls=controls, reference=reference, fixed_effects=["firm", "year"])
    base = {"base_period": "universal", "anticipation": -1 - reference} if reference else {}
    theirs = CallawaySantAnna(control_group=group, estimation_method="reg", **base).fit(
        frame.to_pandas(), "omega", "firm", "year", "first_treated", covariates=controls or None, aggregate="all"
    )
    terms = {f"event_time:{time}": own for time, own in theirs.event_study_effects.items() if np.isfinite(own["se"])}
    assert set(terms) == {term for term in ours["term"] if term.startswith("event_time")}
    # It counts the periods of anticipation as treated, and weights a cohort's years equally whatever their firms.
    if reference != -2:
        terms["post"] = {"effect": theirs.overall_att, "se": theirs.overall_se}
        terms |= {f"cohort:{start}": own for start, own in theirs.group_effects.items() if balanced}
    for term, own in terms.items():
        assert row(ours, term)["estimate"] == pytest.approx(own["effect"], abs=1e-8), term
        assert row(ours, term)["std_error"] == pytest.approx(own["se"], rel=1e-6 if balanced else 0.02), term


def test_without_noise_post_is_the_mean_effect_of_treated_firm_years(did):
    frame = FRAME.with_columns(y=pl.col("effect") + pl.col("firm").sin() + pl.col("industry") * (YEAR - 2000) ** 2)
    treated = frame.filter((YEAR == START - 1).any().over("firm"), YEAR >= START)
    table = did(frame, outcomes=["y"])
    assert row(table)["estimate"] == pytest.approx(treated["effect"].mean())
    assert row(table)["n_treated_firms"] == treated["firm"].n_unique()
    assert row(table, "cohort:2004")["estimate"] == pytest.approx(treated.filter(START == 2004)["effect"].mean())
    assert row(table, "event_time:2")["fewest_firms"] == treated.filter(YEAR == START + 2).height
    across_industries = did(frame, outcomes=["y"], fixed_effects=["firm", "year"])
    assert abs(row(across_industries)["estimate"] - row(table)["estimate"]) > 0.1


def test_the_error_is_that_of_the_clusters_influence(did):
    """Against numerical derivatives in each cluster's weight, with groups, controls and weights at once."""
    frame = FRAME.with_columns(zone=pl.col("firm") % 5, w=pl.col("workers"))
    settings = {"weights": "w", "controls": ["capital"], "cluster": "zone", "control_group": "not_yet_treated"}
    post, step = row(did(frame, **settings)), 1e-6
    nudged = (frame.with_columns(pl.col("w") * (1 + step * (pl.col("zone") == zone))) for zone in range(5))
    slopes = [(row(did(own, **settings))["estimate"] - post["estimate"]) / step for own in nudged]
    assert post["std_error"] == pytest.approx(np.linalg.norm(slopes), rel=1e-4)
    assert (post["verdict"], post["n_clusters"], post["weighted"]) == ("doubtful", 5, True)


def test_a_weight_counts_as_copies_of_the_firm(did):
    copies = FRAME.filter(pl.col("firm") % 3 == 0).with_columns(pl.col("firm") + 10_000)
    weighted = did(FRAME.with_columns(w=1 + (pl.col("firm") % 3 == 0)), weights="w")
    assert_frame_equal(weighted.select("estimate"), did(pl.concat([FRAME, copies])).select("estimate"))
    assert weighted["top_share"].is_between(0, 0.2).all()


def test_controls_remove_what_they_should(did):
    frame = FRAME.with_columns(x=pl.col("firm").sin() + (START > 0), kind=(pl.col("firm") % 2).cast(pl.String))
    trends = {"x": pl.col("x") * YEAR, "kind": pl.col("firm") % 2 * YEAR}
    cases = [({"controls": [name]}, trend) for name, trend in trends.items()]
    for settings, added in [*cases, ({"input_polynomial": 2}, pl.col("capital").log() ** 2)]:
        moved = frame.with_columns(pl.col("omega") + added)
        assert_frame_equal(did(moved, **settings)[FIGURES], did(frame, **settings)[FIGURES])
        assert row(did(moved))["estimate"] != pytest.approx(row(did(frame))["estimate"], abs=1e-3)


def test_keep_and_balanced_are_the_same_as_dropping_rows(did):
    assert_frame_equal(did(keep="year < 2006"), did(FRAME.filter(YEAR < 2006)))
    assert_frame_equal(did(balanced=True), did(FRAME.filter(pl.len().over("firm") == 6)))


def test_row_order_and_the_identifiers_type_change_nothing(did):
    shuffled = FRAME.sample(fraction=1, shuffle=True, seed=0).with_columns(firm=pl.format("f{}", 999 - pl.col("firm")))
    assert_frame_equal(did(shuffled), did())


@pytest.mark.parametrize(
    ("period", "label", "last"),
    [
        (5, lambda year: year * 5 - 8032, 1998),
        ("quarter", lambda year: (year + 6011) // 4 * 10 + (year + 3) % 4 + 1, 20042),
    ],
)
def test_other_calendars_count_event_time_in_periods(did, period, label, last):
    relabelled = FRAME.with_columns(label(YEAR), label(START) * (START > 0))
    table = did(relabelled, period=period)
    assert_frame_equal(table[FIGURES], did()[FIGURES])
    assert table["term"][-5:].to_list()[::4] == ["event_time:3", f"cohort:{last}"]


def test_firms_treated_before_or_after_the_data(did):
    early, late = pl.col("firm") % 10 == 0, (pl.col("firm") % 10 == 1) & (START == 0)
    frame = FRAME.with_columns(first_treated=pl.when(early).then(1990).when(late).then(2020).otherwise(START))
    assert_frame_equal(did(frame), did(FRAME.filter(~early)))
    assert "first row on are left out" in describe(frame) and "count as never treated" in describe(frame)


def test_without_never_treated_firms_the_last_cohort_is_the_comparison(did):
    table = did(FRAME.filter(START > 0))
    assert table["control_group"][0] == "not_yet_treated" and table["term"][-1] == "cohort:2005"


def test_a_tiny_cohort_is_doubted_and_the_average_is_not(did):
    first = BALANCED.filter(START == 2003)["firm"].min()
    table = did(BALANCED.filter((START != 2003) | (pl.col("firm") == first)))
    alone = row(table, "cohort:2003")
    assert (alone["fewest_firms"], alone["verdict"], alone["std_error"], alone["band_low"]) == (
        1,
        "doubtful",
        None,
        None,
    )
    assert row(table)["verdict"] == "passed"


def test_few_comparison_firms_in_each_industry_are_doubted(did):
    frame = BALANCED.with_columns(industry=pl.col("firm").rank("dense").over(START > 0) % 40)
    post = row(did(frame.filter((START > 0) | (pl.col("firm").rank("dense").over(START) <= 40))))
    assert "too narrow" in post["message"]


def test_the_band_is_wider_than_the_intervals(did):
    terms = did().filter(pl.col("term").str.starts_with("event_time"))
    ratio = (terms["band_high"] - terms["band_low"]) / (terms["ci_high"] - terms["ci_low"])
    assert ratio.is_between(1.3, 1.45).all()  # Eight independent terms would give 2.73 / 1.96.
    assert did(wild_bootstrap=0)["band_low"].is_null().all()


def test_a_pre_trend_makes_every_term_doubtful(did):
    table = did(FRAME.with_columns(pl.col("omega") + 0.05 * YEAR * (START > 0)))
    assert set(table["verdict"]) == {"doubtful"} and "drifting apart" in row(table)["message"]


def test_estimators_effects_and_their_difference(measure):
    estimators = {"ols": ("ols", {}), "fe": ("fe", {})}
    tables = measure(FRAME, estimators, start_column="first_treated", difference_bootstrap=10)
    post = tables["did"].filter(term="post")
    assert post["outcome"].to_list() == ["output", "productivity", "productivity", "markup", "markup"]
    truth = FRAME.filter((YEAR == START - 1).any().over("firm"), YEAR >= START)["effect"].mean()
    ols, fe = post.filter(outcome="productivity").to_dicts()
    assert abs(ols["estimate"] - truth) < 3 * ols["std_error"]
    difference = tables["did_differences"].row(0, named=True)
    assert difference["estimate"] == pytest.approx(fe["estimate"] - ols["estimate"], abs=1e-3)
    known = measure(FRAME, estimators, start_column="first_treated", difference_bootstrap=0)["did_differences"]
    assert difference["draws"] == 10 and difference["std_error"] > known["std_error"][0]


def test_productivity_inherits_verdicts_and_is_not_compared_across_industries():
    moves = (pl.col("firm") % 9 == 0) & (START > 0) & (YEAR >= START)
    panel, spec = build_panel(
        FRAME.with_columns(industry=pl.when(moves).then(3).otherwise("industry")), ROLLOUT.columns
    )

    def post(gap, **settings):
        verdict = pl.when(pl.col("industry") == "1").then(pl.lit("unusable")).otherwise(pl.lit("passed"))
        productivity = pl.col("raw:omega") + gap * (pl.col("industry") == "3")
        firm_years = panel.select(
            "firm", "year", "industry", estimator=pl.lit("a"), productivity=productivity, verdict=verdict
        )
        event = Event(start_column="first_treated", outcomes=["productivity"], **settings)
        return row(estimate_event(panel, spec, event, firm_years, {"a": ("ols", Options())})["did"])

    assert post(5)["estimate"] == pytest.approx(post(0)["estimate"])
    assert post(0)["verdict"] == "unusable"
    assert "did not pass" not in (post(0, keep="industry <> '1'")["message"] or "")


@pytest.mark.parametrize(
    ("start", "settings", "message"),
    [
        (START, {"treated": "region = 1"}, "leave out `treated`"),
        (START, {"freeze_treated": True}, "leave out `freeze_treated`"),
        (START, {"reference": 2002}, "-1, -2"),
        (START, {"date_column": "year"}, "holds dates"),
        (START, {"fixed_effects": ["year"]}, "add `firm`"),
        (START, {"fixed_effects": ["firm", "first_treated^year"]}, "all start together"),
        (START, {"cluster": "industry^year"}, "leave out `year`"),
        (START, {"start_column": "first_traeted"}, "`first_treated`"),
        (START, {"keep": "first_treated > 0", "control_group": "never_treated"}, "not_yet_treated"),
        (START, {"start_column": None, "treated": "firm < 9", "start": 2003, "control_group": "never_treated"}, "only"),
        (START, {"start_column": None}, "needs `treated` and `start`"),
        (pl.lit(2004), {}, "the same start"),
        (START * 0, {}, "from 2001 to 2006.*none"),
        (START + ((START > 0) & (YEAR > 2004)), {}, "more than one start"),
    ],
)
def test_a_bad_event_names_its_cause(start, settings, message):
    with pytest.raises(ConfigError, match=message):
        describe(FRAME.with_columns(first_treated=start), **settings)


def test_warnings_before_any_fit():
    assert "in 4 cohorts (2003 to 2006" in describe()
    assert "goes back to 0" in describe(FRAME.with_columns(START * (YEAR <= START)))
    by_region = simulate_rollout(np.random.default_rng(0), regions=30).frame
    assert "Try `cluster: region`" in describe(by_region)
    assert "cluster" not in describe(by_region, cluster="region")
