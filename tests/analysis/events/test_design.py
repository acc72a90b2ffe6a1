import polars as pl
import pytest
from polars.testing import assert_frame_equal

from prodflow.analysis.events import check_event
from prodflow.config.events import Event
from prodflow.config.validation import validate
from prodflow.data.cleaning.roles import build_panel
from prodflow.errors import ConfigError


@pytest.fixture(scope="module")
def check(firms):
    cohort = pl.col("region").replace_strict({1: 2004, 2: 2004, 3: 2005}, default=0)
    panel, spec = build_panel(firms.frame.with_columns(cohort=cohort, name=pl.lit("Acme")), firms.columns)
    defaults = {"treated": "region <= 3", "start": 2004, "cluster": "region"}
    return lambda **settings: check_event(panel, spec, validate(Event, defaults | settings))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"treated": "regoin = 3"}, "`region`"),
        ({"treated": "region = 99"}, "nobody is treated.*`region` holds 1, 2"),
        ({"treated": "region > 0"}, "every firm"),
        ({"treated": "cohort > 0"}, "2004, 2005.*start_column"),
        ({"treated": "cohort > 0 AND year >= cohort"}, "turns true in 2004, 2005.*start_column"),
        ({"treated": "labor > 1"}, "freeze_treated"),
        ({"start": "cohort"}, "start_column"),
        ({"start": 2011}, "from 2001 to 2006"),
        ({"start": "2004-03-11"}, "datadate"),
        ({"reference": 2004}, "before the event"),
        ({"reference": 1990}, "`reference` year"),
        ({"outcomes": ["ouptut"]}, "Did you mean `output`"),
        ({"outcomes": ["name"]}, "text such as Acme"),
        ({"fixed_effects": ["firm", "region^year"]}, "absorbs the event"),
        ({"cluster": "name"}, "single value"),
        ({"keep": "year > 3000"}, "no row is left"),
    ],
)
def test_a_bad_event_names_its_cause(check, settings, message):
    with pytest.raises(ConfigError, match=message):
        check(**settings)


def test_a_later_cohort_among_the_untreated_draws_a_warning(check):
    assert "`cohort` = 2005" in check(treated="cohort = 2004")[0]
    assert check(treated="cohort = 2004", keep="cohort <> 2005") == []


def test_a_condition_may_say_when_as_well_as_who(measure):
    assert_frame_equal(measure(treated="region <= 3 AND year >= 2004")["did"], measure()["did"])


def test_a_condition_may_write_two_digit_years_in_full(firms, measure):
    short = measure(firms.frame.with_columns(pl.col("year") - 1910), start=94, keep="year >= 1992")["did"]
    assert short["estimate"].to_list() == pytest.approx(measure(keep="year >= 2002")["did"]["estimate"].to_list())


def test_roles_in_a_condition_are_on_the_files_scale(measure):
    by_role, by_column = (measure(treated=f"{name} > 1.5", freeze_treated=True)["did"] for name in ("labor", "workers"))
    assert_frame_equal(by_role, by_column)


def test_a_firm_that_flees_stays_treated(firms, measure):
    flees = (pl.col("firm") == 0) & (pl.col("year") > 2004)
    tables = measure(firms.frame.with_columns(region=pl.when(flees).then(40).otherwise("region")))
    assert_frame_equal(tables["did"].drop("message"), measure()["did"].drop("message"))
    assert "1 firm(s) move" in tables["did"]["message"][0]
