import numpy as np
import polars as pl
import pytest

from prodflow.analysis.events import estimate_event
from prodflow.config.events import Event
from prodflow.data.cleaning.roles import build_panel
from prodflow.report.answer import Answer
from prodflow.report.figures.events import charts
from prodflow.report.html.events import event_sections
from prodflow.report.results import Results
from prodflow.simulate.events import simulate_rollout

STAGGERED = {"start_column": "first_treated"}


@pytest.fixture
def results(tmp_path):
    """Of simulated firms with cohorts from 2003 to 2006, the first of them a single firm."""
    sample = simulate_rollout(np.random.default_rng(1), firms=300, years=6, turnover=0)
    first = pl.col("first_treated") == 2003
    frame = sample.frame.filter(~first | (pl.col("firm") == pl.col("firm").filter(first).min()))

    def write(settings, withheld="none"):
        tables = estimate_event(*build_panel(frame, sample.columns), Event(outcomes=["output"], **settings))
        tables["did"] = tables["did"].with_columns(
            estimate=pl.when(~pl.col("term").str.starts_with(withheld)).then("estimate")
        )
        (tmp_path / "tables").mkdir()
        for name, table in tables.items():
            table.write_csv(tmp_path / "tables" / f"{name}.csv")
        return Results(tmp_path)

    return write


def points(ax, hollow):
    marked = [line for line in ax.lines if line.get_marker() == "o" and (line.get_mfc() == "white") == hollow]
    return sorted(x for line in marked for x in line.get_xdata())


def test_only_doubtful_terms_are_hollow_and_the_band_is_drawn(results):
    found = results(STAGGERED)
    times, cohorts = next(charts(found)).figure.axes
    assert (points(times, False), points(times, True)) == (list(range(-4, 3)), [3])
    assert (points(cohorts, False), points(cohorts, True)) == ([2004, 2005, 2006], [2003])
    drawn = [segment[0, 1] for segment in times.collections[0].get_segments() if len(segment)]
    banded = found.table("did").filter(pl.col("term").str.starts_with("event_time"))["band_low"].drop_nulls()
    assert drawn == pytest.approx(banded.to_list())


def test_the_base_year_is_no_hollow_point(results):
    one_cohort = {"treated": "first_treated = 2005", "keep": "first_treated IN (0, 2005)", "start": 2005}
    (ax,) = next(charts(results(one_cohort))).figure.axes
    assert (points(ax, False), points(ax, True)) == ([2001, 2002, 2003, 2005, 2006], [])


@pytest.mark.parametrize(("withheld", "panel"), [("event_time", 0), ("cohort", 1)])
def test_a_panel_whose_terms_are_all_withheld_says_so(results, withheld, panel):
    assert next(charts(results(STAGGERED, withheld))).figure.axes[panel].texts[0].get_text() == "withheld"


def test_the_report_and_the_summary_name_the_design(results):
    found = results(STAGGERED)
    effect, design = Answer(found).effect_sentences()
    assert f"interval of {found.table('did')['ci_low'][0]:+.3f} to" in effect.replace("−", "-")
    assert "4 cohorts, against the never treated" in design
    assert "Callaway and Sant'Anna" in event_sections(found)[0].effects.notes[0]
