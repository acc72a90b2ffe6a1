"""One fit says the same wherever it is shown."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.markers import CARETLEFT, CARETRIGHT

import prodflow
from prodflow.estimation.result import ABOUT_SHOCK, Estimate
from prodflow.report.figures.axes import draw_intervals
from prodflow.report.tables import interval, number

FRAME, COLUMNS = prodflow.example()
SETTINGS = {"columns": COLUMNS, "keep": "firm <= 150"}


@pytest.fixture(scope="module")
def both():
    return prodflow.compare(FRAME, ["ols", "bounds"], **SETTINGS)


def test_estimate_compare_and_the_notebook_show_one_verdict_and_the_markup_that_is_attached(both):
    one = prodflow.estimate(FRAME, "ols", **SETTINGS)
    verdict, first = one.verdicts["verdict"].item(), one.markups.row(0, named=True)
    assert str(one) == str(prodflow.compare(FRAME, ["ols"], **SETTINGS))
    assert str(one).startswith(f"ols: {verdict}") and f": {verdict};" in str(Estimate(**vars(one)))
    attached = one.attach(FRAME).drop_nulls("markup")
    assert set(attached["markup_input"]) == {first["input"]}
    mean = f"{math.exp(attached['markup'].log().mean()):.3f}"
    ends = interval(math.exp(first["ci_low"]), math.exp(first["ci_high"]))
    for text in (str(one), one._repr_html_(), str(both), both._repr_html_()):
        assert all(part in text for part in (mean, ends, ABOUT_SHOCK, f"is the markup from {first['input']}."))


def test_bounds_show_their_range_before_its_centre(both):
    alone = both.select("bounds")
    for row in (alone.elasticities, alone.coefficients.filter(term="returns_to_scale")):
        centre, low, high = row.select("estimate", "ci_low", "ci_high").row(0)
        assert f"{interval(low, high)}<small>centre {centre:.3f}" in both._repr_html_()
        assert any(line.endswith(f"{centre:.3f}") and interval(low, high) in line for line in str(alone).splitlines())
    assert "Centre" in str(alone) and "Estimate" not in str(alone)


def test_an_arrowhead_marks_each_end_that_is_cut_off_and_no_other():
    ax = Figure().subplots()
    ax.set_xlim(0, 1)
    draw_intervals(ax, [0, 1, 2, 3], [0.2, -5, 0.2, np.nan], [0.8, 0.5, np.inf, np.nan], "black", 1, upright=False)
    marks = {line.get_marker(): line.get_xydata().tolist() for line in ax.lines}
    assert marks == {CARETLEFT: [[0, 1]], CARETRIGHT: [[1, 2]]}


def test_an_events_text_html_and_latex_have_the_same_cells():
    frame = FRAME.with_columns(revenue=FRAME["revenue"] * (1 - 0.5 * (FRAME["firm"] % 2) * (FRAME["year"] >= 2004)))
    effect = prodflow.event(frame, columns=COLUMNS, treated="firm % 2 = 1", start=2004)
    row = effect.effects.filter(term="post").row(0, named=True)
    cells = [number(row["estimate"]), number(row["std_error"]), interval(row["ci_low"], row["ci_high"]), "0.001"]
    latex = effect.to_latex()
    assert row["estimate"] < 0 and r"outcome & estimator & effect & std. error & 95\% interval & p & rows" in latex
    plain = latex.replace("$-$", "−").replace("{[}", "[").replace("{]}", "]")
    for text in (str(effect).replace("-", "−"), effect._repr_html_(), plain):
        assert all(cell in text for cell in [*cells, number(row["n_obs"])])
    assert "U+" not in latex and "Pre-trend p" in str(effect)
