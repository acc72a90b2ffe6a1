import dataclasses
import inspect
import pickle
import subprocess
import sys

import matplotlib
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import prodflow
from prodflow import ConfigError, DataError
from prodflow.data.clean import clean_frame
from prodflow.data.panel import Panel
from prodflow.estimation.base import Context
from prodflow.estimation.result import Estimate
from prodflow.estimators.registry import METHODS, parse_options, run_estimator

HOSTILE = "<script>alert(1)</script> $a_b$ 50%"


@pytest.fixture(scope="module")
def result(plants, plant_columns):
    estimators = {"ols": {}, HOSTILE: {"method": "fe"}, "op": {}}
    return prodflow.compare(plants(["1", "<b>2"]), estimators, columns=plant_columns, simulated=True)


def test_the_package_loads_nothing_and_lists_everything():
    program = "import sys, prodflow; print(*dir(prodflow)); print(*sys.modules)"
    names, loaded = subprocess.check_output([sys.executable, "-c", program], text=True).splitlines()
    assert {"estimate", "compare", "open_run", "methods", "event", "example", "DataError"} <= set(names.split())
    assert {"numpy", "polars", "pydantic"}.isdisjoint(loaded.split())


def test_help_covers_every_name_and_setting():
    public = [getattr(prodflow, name) for name in dir(prodflow) if not name.startswith("_")]
    for kind in (prodflow.Result, prodflow.EventResult):
        public += [getattr(kind, name) for name in dir(kind) if not name.startswith("_")]
    assert [each for each in public if not inspect.getdoc(each)] == []
    assert all(word in prodflow.compare.__doc__ for word in ("materials_cost:", "keep:", "min_spell=1:"))
    assert "treated:" in prodflow.Result.event.__doc__


def test_methods_lists_needs_and_options():
    table = prodflow.methods()
    assert table["method"].to_list() == list(METHODS)
    needs = dict(table["method", "needs"].rows())
    assert "investment" in needs["op"] and "investment" not in needs["lp"]
    assert "3 kinds of materials" in needs["conditional_independence"]
    assert table.filter(pl.col("needs_for_value_added").is_null())["method"].to_list() == [
        "gnr",
        "inverse_share",
        "conditional_independence",
    ]
    assert dict(prodflow.methods("acf")["option", "default"].rows())["bootstrap"] == "200"
    assert all(name in str(table) and name in table._repr_html_() for name in METHODS)
    with pytest.raises(ConfigError, match="Did you mean `acf`"):
        prodflow.methods("acff")


def test_users_text_stays_text_and_simulated_data_say_so(result):
    html, latex = result._repr_html_(), result.to_latex()
    assert "<script>" not in html and "<b>2" not in html and "&lt;script&gt;" in html
    assert r"\$a\_b\$ 50\%" in latex
    assert all("simulated data" in text for text in (html, latex, str(result), result.to_latex("aggregate_markups")))


def test_each_finding_has_a_line_of_its_own(result, capsys):
    result.summary()
    for text in (str(result), capsys.readouterr().out):
        for row in result.findings.to_dicts():
            subject = f"{row['estimator']}, industry {row['industry']} "
            assert any(line.startswith(subject) and row["message"] in line for line in text.splitlines())
    assert result.findings.height > 4


def test_the_display_does_not_grow_with_the_industries(plants, plant_columns):
    frame = plants(map(str, range(60)), firms=8)
    many = prodflow.compare(frame, ["ols", "op"], columns=plant_columns)
    assert len(str(many).splitlines()) < 60 and len(many._repr_html_()) < 11_000
    assert "Only 8 firms" in str(many.select("ols", industry=17))


def test_a_selection_is_what_a_smaller_run_gives(result, plants, plant_columns):
    alone = prodflow.compare(plants(["1", "<b>2"]), "ols", columns=plant_columns, keep="industry = '1'")
    for name in ("elasticities", "markups", "findings", "aggregate_markups", "dispersion", "firm_years"):
        assert_frame_equal(getattr(result.select("ols", industry=1), name), getattr(alone, name))


def test_a_selection_has_its_own_ranges_of_premia(result):
    part = result.with_premia("k").select(industry=1)
    assert part.premia_ranges.height
    assert_frame_equal(part.premia_ranges, result.select(industry=1).with_premia("k").premia_ranges)


def test_the_opening_names_the_industries_that_have_no_range(plants, plant_columns):
    frame = plants(["wood", "ships"])
    frame = frame.filter((pl.col("sector") == "wood") | pl.col("id").is_in(["1-0", "1-1"]))
    text = " ".join(repr(prodflow.compare(frame, "ols", columns=plant_columns)).split())
    assert "The ranges are those of industry wood. No range is given for ships." in text


def test_figures_show_in_a_notebook_and_leave_the_users_style_alone(result, tmp_path):
    with matplotlib.rc_context({"font.size": 20, "text.parse_math": True}):
        before = dict(matplotlib.rcParams)
        figure = result.plot("markups")
        assert figure._repr_png_()[0].startswith(b"\x89PNG")
        assert dict(matplotlib.rcParams) == before
    assert "95% intervals" in figure._repr_html_()
    assert "Simulated data" in [text.get_text() for text in figure.texts]
    with pytest.raises(ConfigError, match="aggregate_markups"):
        result.select("ols", 1).plot("nothing")


def test_estimate_is_a_result_and_still_an_estimate(plants, plant_columns):
    frame = plants(["1"])
    one = prodflow.estimate(frame, "ols", columns=plant_columns, derive={"big": "k > 20"}, keep="big", min_spell=2)
    assert isinstance(one, prodflow.Result) and isinstance(one, Estimate)
    assert one.attach(frame)["productivity"].count() == one.elasticities["n_obs"][0] < (frame["k"] > 20).sum()
    assert pickle.loads(pickle.dumps(one)).attach(frame).equals(one.attach(frame))
    renamed = dataclasses.replace(one, estimator="mine")
    assert set(renamed.elasticities["estimator"]) == {"mine"} and "mine" in renamed._repr_html_()


def test_estimate_without_a_name_takes_its_seed_as_it_is(plants, plant_columns):
    cleaned, options = clean_frame(plants(["1"]), plant_columns), parse_options("ols", {"bootstrap": 10})
    expected = run_estimator(Panel.from_frame(cleaned.frame, cleaned.spec), "ols", options, Context(3))
    one = prodflow.estimate(plants(["1"]), "ols", columns=plant_columns, bootstrap=10, seed=3)
    assert one.elasticities.equals(expected.elasticities) and one.firm_years.equals(expected.firm_years)


def test_slips_name_their_cure(result, plants, plant_columns):
    with pytest.raises(ConfigError, match="is an option of an estimator"):
        prodflow.compare(plants(), ["ols"], columns=plant_columns, year_effects=True)
    with pytest.raises(ConfigError, match="add `method:`"):
        prodflow.compare(plants(), {"mine": {}}, columns=plant_columns)
    with pytest.raises(ConfigError, match="Give `estimator`"):
        result.covariance()
    with pytest.raises(DataError, match="investment"):
        result.covariance(estimator="op", industry=1)
    with pytest.raises(ConfigError, match="Did you mean `treated`"):
        result.event(treatd="area < 3", start=2010)


def test_effects_on_productivity_are_shown():
    frame, columns = prodflow.example()
    one = prodflow.estimate(frame, "gnr", columns=columns, keep="firm <= 150", markov_controls="lag(exporter)")
    effect = one.coefficients.filter(term="long_run:exporter")["estimate"].item()
    assert all("long_run:exporter" in text and f"{abs(effect):.4f}" in text for text in (str(one), one._repr_html_()))


def test_the_display_says_when_labour_and_materials_disagree(plants, plant_columns):
    frame = plants(["1"])
    mix, noise = np.exp(np.random.default_rng(1).normal(0, 0.2, (2, len(frame))))
    for other, told in ((mix, False), (1 / mix, True)):
        shares = frame.with_columns(pay=pl.col("pay") * mix, bought=pl.col("bought") * other * noise)
        assert ("do not give the same" in str(prodflow.compare(shares, "ols", columns=plant_columns))) == told


def test_the_reference_values_of_premia_growth_and_staggered_events(real_data):
    columns = {"firm": "plant", "year": "year", "output": "output", "labor": "labor", "capital": "capital"}
    columns |= {"materials": "intermediates", "materials_share": "share"}
    plants = pl.read_csv(real_data / "colombia_311_traits.csv")
    default = prodflow.estimate(plants, "gnr", columns=columns, scale="logs")
    terms = default.growth_decomposition.filter(year=82, decomposition="melitz_polanec")["estimate"][1:]
    assert terms.to_list() == pytest.approx([-0.012530, 0.006395, -0.000357, 0.001386], abs=1e-5)
    published = prodflow.estimate(plants, "gnr", columns=columns, scale="logs", share_interaction=True)
    assert published.with_premia("exports").plot("premia").axes and published.plot("dispersion").axes
    premia = published.premia(["exports", "imports"], outcomes="productivity_with_shock")
    assert premia.filter(statistic="ratio_less_one")["estimate"].to_list() == pytest.approx([0.139, 0.037], abs=5e-4)

    counties, columns = pl.read_csv(real_data / "mpdta.csv"), {"firm": "countyreal", "year": "year", "output": "lemp"}
    effect = prodflow.event(counties, columns=columns, data={"scale": "logs"}, start_column="first.treat")
    assert effect.effects.filter(term="post")["estimate", "std_error"].row(0) == pytest.approx(
        (-0.039951, 0.012034), abs=1e-5
    )
    assert "Callaway" in str(effect) and "Callaway" in effect.to_latex()


def test_an_event_needs_no_production_function(plants):
    frame = plants(["1"], firms=200).with_columns(hit=(pl.col("area") < 6) & (pl.col("year") >= 2010))
    frame = frame.with_columns(sales=pl.col("sales").pow(0.1) * (0.3 * pl.col("hit")).exp())
    columns = {"firm": "id", "year": "year", "revenue": "sales"}
    effect = prodflow.event(frame, columns=columns, treated="area < 6", start=2010, name="<i>")
    estimate = effect.effects.filter(term="post")["estimate"].item()
    assert estimate == pytest.approx(0.3, abs=0.03)
    assert all(f"{estimate:.3f}" in text for text in (str(effect), effect._repr_html_(), effect.to_latex()))
    assert "<i>" not in effect._repr_html_()
    assert "output" in effect.plot().axes[0].get_ylabel()


@pytest.mark.parametrize("bootstrap", [0, 20])
@pytest.mark.parametrize("method", ["ols", "op", "gnr", "dlw"])
def test_covariances_agree_with_the_reported_errors(method, bootstrap):
    frame, columns = prodflow.example()
    result = prodflow.estimate(frame, method, columns=columns, keep="firm <= 150", bootstrap=bootstrap)
    errors = dict(result.coefficients.drop_nulls("std_error")["term", "std_error"].rows())
    means, terms = result.covariance(), result.covariance("coefficients")
    np.testing.assert_allclose(np.sqrt(np.diag(means)), result.elasticities["std_error"])
    assert dict(zip(terms.index, np.sqrt(np.diag(terms)), strict=True)) == pytest.approx(errors)
    assert np.sqrt(means.to_numpy().sum()) == pytest.approx(errors["returns_to_scale"])
    assert np.linalg.eigvalsh(terms).min() > -1e-12


def test_the_covariance_of_least_squares_is_the_clustered_sandwich(plants, plant_columns):
    frame = plants(["1"])
    x, y = np.c_[np.ones(len(frame)), np.log(frame["k", "l", "m"].to_numpy())], np.log(frame["sales"].to_numpy())
    bread = np.linalg.inv(x.T @ x)
    scores = (x * (y - x @ bread @ x.T @ y)[:, None]).reshape(60, 6, 4).sum(axis=1)
    expected = bread @ scores.T @ scores @ bread
    result = prodflow.estimate(frame, "ols", columns=plant_columns)
    np.testing.assert_allclose(result.covariance(), expected[1:, 1:], rtol=1e-6)
    np.testing.assert_allclose(result.covariance("coefficients").iloc[:4, :4], expected, rtol=1e-6)
    drawn = prodflow.estimate(frame, "ols", columns=plant_columns, bootstrap=400).covariance("coefficients")
    np.testing.assert_allclose(drawn.loc["constant"][:4], expected[0], rtol=0.3)


def test_premia_fit_on_one_page_of_latex():
    frame, columns = prodflow.example()
    result = prodflow.estimate(frame, "ols", columns=columns).with_premia("exporter")
    latex, first = result.to_latex("premia"), result.table("premia").row(0, named=True)
    assert latex.count(r"\begin{table}") == 1
    assert f"({first['std_error']:.3f})" in latex and "Trait: exporter." in latex
