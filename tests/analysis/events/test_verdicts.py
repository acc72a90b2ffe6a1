from dataclasses import replace
from datetime import date

import polars as pl
import pytest

from prodflow.analysis.events import estimate_event
from prodflow.config.events import Event
from prodflow.data.cleaning.roles import build_panel
from prodflow.errors import ConfigError
from prodflow.estimation.base import Options

SOUND = {"treated": "region > 23", "start": 2004, "cluster": "region", "wild_bootstrap": 0}


@pytest.fixture(scope="module")
def effects(firms):
    """The event's tables where industry 1 has these verdicts and findings, and the others passed."""
    panel, spec = build_panel(firms.frame, firms.columns)

    def run(verdict="passed", markup_verdict="passed", findings=(), **settings):
        own = {"verdict": verdict, "markup_verdict": markup_verdict}
        firm_years = panel.select(
            "firm",
            "year",
            "industry",
            *(pl.when(industry="1").then(pl.lit(v)).otherwise(pl.lit("passed")).alias(k) for k, v in own.items()),
            estimator=pl.lit("mine"),
            productivity="raw:omega",
            markup=pl.col("raw:omega").exp(),
            markup_input=pl.lit("materials"),
        )
        names = ["industry", "estimator", "code", "severity", "inputs"]
        found = pl.DataFrame([("1", "mine", *row) for row in findings], names, orient="row")
        event = Event(**SOUND | settings)
        return estimate_event(panel, spec, event, firm_years, {"mine": ("ols", Options())}, findings=found)

    return run


def verdicts(tables, outcome):
    return set(tables["did"].filter(outcome=outcome)["verdict"])


def test_an_effect_inherits_the_verdicts_of_the_industries_behind_it(effects):
    assert verdicts(effects(), "productivity") == {"passed"}
    tables = effects("unusable")
    assert (verdicts(tables, "productivity"), verdicts(tables, "output")) == ({"unusable"}, {"passed"})
    assert tables["did_findings"].filter(outcome="productivity")["code"].to_list() == ["doubtful_estimates"]


def test_an_industry_with_no_treated_firm_does_not_count(effects):
    tables = effects("unusable", treated="region > 23 AND industry <> '1'", cluster="firm")
    assert "doubtful_estimates" not in tables["did_findings"]["code"]


@pytest.mark.parametrize(
    ("finding", "expected"),
    [
        (("revenue_data", "note", "markup:materials, markup:labor"), "passed"),
        (("assumed_markup", "note", "markup:materials"), "doubtful"),
        (("markups_disagree", "note", "markup:materials, markup:labor"), "doubtful"),
        (("weak_instruments", "doubtful", "capital, materials"), "doubtful"),
        (("weak_instruments", "unusable", "capital"), "passed"),
    ],
)
def test_a_change_in_markups_keeps_only_the_doubts_that_do_not_cancel(effects, finding, expected):
    assert verdicts(effects(markup_verdict="doubtful", findings=[finding]), "markup") == {expected}


def test_an_events_own_doubts_are_coded(measure):
    tables = measure(outcomes=["omega"])
    assert tables["did_findings"].select("outcome", "code", "severity").rows() == [
        ("omega", "few_clusters", "doubtful")
    ]
    assert verdicts(tables, "omega") == {"doubtful"}


def test_quarters(firms):
    """The six years become 2003Q2 to 2004Q3, so the event starts in 2004Q1."""
    panel, spec = build_panel(firms.frame, firms.columns)
    yearly = estimate_event(panel, spec, Event(**SOUND))["did"]
    labels = {2001: 20032, 2002: 20033, 2003: 20034, 2004: 20041, 2005: 20042, 2006: 20043}
    panel, quarterly = panel.with_columns(pl.col("year").replace_strict(labels)), replace(spec, period="quarter")
    for settings in ({"start": "2004Q1"}, {"start": date(2004, 3, 11)}, {"treated": "region > 23 AND year >= 2004"}):
        did = estimate_event(panel, quarterly, Event(**SOUND | settings))["did"]
        assert did["estimate"].to_list() == pytest.approx(yearly["estimate"].to_list())
        assert (did["reference_year"][0], did["term"][-1]) == (20034, "20043")
        assert did["money_per_year"][0] == pytest.approx(4 * yearly["money_per_year"][0])
    with pytest.raises(ConfigError, match="period: quarter"):
        estimate_event(panel, spec, Event(**SOUND | {"start": "2004Q1"}))
