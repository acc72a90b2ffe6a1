"""From a fit to its findings and verdicts, and methods written against the first release."""

from dataclasses import replace

import numpy as np
import pytest

from prodflow.errors import ConfigError, Failed
from prodflow.estimation.base import Context, Fit, Method, Options, Rival
from prodflow.estimation.runner import fit_method, run_method
from prodflow.estimation.sample import Sample
from prodflow.estimation.verdicts.judge import judge
from prodflow.estimators.registry import parse_options
from prodflow.simulate.proxy import simulate_proxy, with_markups

OUTSIDE = ("outside_bounds", "doubtful")


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    return replace(with_markups(rng, simulate_proxy(rng, firms=120)), assume={"markup": [0.1, None]}).panel()


def made_up(panel, capital=0.3, labor=0.6, error=0.02, **fields):
    elasticities = {"capital": np.full(len(panel), capital), "labor": np.full(len(panel), labor)}
    fields = {"productivity": panel["omega"], "shock": panel["shock"]} | fields
    return Fit(Sample(panel), elasticities, std_errors=dict.fromkeys(elasticities, error), **fields)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, set()),
        ({"capital": -0.001, "labor": 0.9}, {("zero_elasticity", "doubtful")}),
        ({"capital": -0.1, "labor": 0.95}, {("inadmissible", "unusable"), ("inadmissible", "doubtful"), OUTSIDE}),
        ({"capital": 0.05}, {("implausible_scale", "doubtful")}),
        ({"capital": 0.03, "labor": 0.1}, {("implausible_scale", "unusable")}),
        ({"persistence": 0.99}, set()),
        ({"capital": 0.05, "persistence": 0.99}, {("unit_root", "unusable")}),
        ({"error": 0.15}, {("imprecise", "doubtful")}),
        ({"error": 0.3}, {("imprecise", "unusable")}),
        ({"capital": 0.75, "labor": 0.15}, {("implausible_markup", "doubtful")}),
    ],
)
def test_harmless_facts_are_no_doubts_and_absurd_ones_are(panel, change, expected):
    judge(fit := made_up(panel, **change))
    assert {(f.code, f.severity) for f in fit.findings if f.severity != "note"} == expected


@pytest.mark.parametrize(("vague", "doubted"), [("capital", []), ("labor", [("capital",)])])
def test_a_vague_elasticity_taints_those_of_its_own_and_later_stages_only(panel, vague, doubted):
    fit = made_up(panel, searched=("capital",))
    fit.errors.elasticities[vague] = 0.3
    judge(fit)
    assert [f.inputs for f in fit.findings if (f.code, f.severity) == ("imprecise", "doubtful")] == doubted


def test_productivity_that_is_constant_or_size_is_recognised(panel):
    for productivity, code in (
        (0.01 * panel["omega"], "constant_productivity"),
        (panel["capital"] + panel["omega"] / 2, "productivity_is_size"),
    ):
        judge(fit := made_up(panel, capital=0.2, productivity=productivity))
        assert [f.code for f in fit.findings if f.severity != "note"] == [code]


def test_the_interval_covers_a_rival_and_a_near_one_changes_nothing(panel):
    judge(far := made_up(panel, rivals=[Rival({"capital": 0.31, "labor": 0.3}, {"labor": 0.05})]))
    assert far.errors.intervals["labor"] == pytest.approx((0.2, 0.64), abs=0.002)
    assert far.open_inputs() == ("labor",)
    judge(near := made_up(panel, rivals=[Rival({"capital": 0.31, "labor": 0.59}, {})]))
    assert not near.errors.intervals and not near.doubts


def test_a_method_written_for_the_first_release_keeps_its_bootstrap_and_its_warnings(panel):
    def fit(panel, options, context):
        if context.start is not None and context.start.tolist() != [7.0]:
            raise Failed("the draw did not get the full sample's parameters")
        labor = 0.6 + panel["shock"].mean()
        return made_up(panel, labor=labor, parameters=np.array([7.0]), warnings=["Mind this."], unidentified=("labor",))

    result = run_method(panel, Method("Old", "None.", Options, fit), Options(bootstrap=50), Context(), "old", "old")
    assert result.status == "warning" and "Mind this." in result.message
    assert result.elasticities["std_error"][1] == pytest.approx(0.1 / np.sqrt(960), rel=0.3)
    assert result.elasticities["verdict"].to_list() == ["doubtful", "doubtful"]
    assert result.elasticities["note"].to_list() == [None, "not identified, or weakly"]
    assert result.markups["std_error"].item() > 0


def test_the_former_hook_for_one_draw_gives_the_draws_of_redraw_and_loses_the_same(panel):
    def labor(resampled):
        if (shift := resampled["shock"].mean()) > panel["shock"].mean() + 0.004:
            raise Failed("the solution is gone")
        return 0.6 + shift if shift > panel["shock"].mean() - 0.004 else np.nan

    def draws(**hook):
        method = Method("Own", "None.", Options, lambda panel, *_: made_up(panel, **hook))
        return fit_method(panel, method, Options(bootstrap=40), Context()).draws

    present = draws(redraw=lambda resampled: made_up(resampled, labor=labor(resampled)))
    former = draws(replicate=lambda counts: np.array([0.3, labor(panel.resample(counts))]))
    assert 2 < len(present) < 40
    np.testing.assert_allclose(former, present)


def test_a_markup_on_revenue_data_is_doubtful_though_its_elasticity_passes(panel):
    method = Method("Plain", "None.", Options, lambda panel, *_: made_up(panel))
    result = run_method(panel, method, Options(), Context(), "plain", "plain")
    assert (result.status, set(result.elasticities["verdict"])) == ("ok", {"passed"})
    assert result.markups["verdict"].to_list() == ["doubtful"]
    assert result.firm_years.select("verdict", "markup_verdict").unique().rows() == [("passed", "doubtful")]
    assert result.findings.select("code", "severity", "inputs").rows() == [("revenue_data", "note", "markup:labor")]


def test_former_names_of_options_are_accepted():
    assert parse_options("blundell_bond", {"steps": 1}) == parse_options("blundell_bond", {"weighting": "one_step"})
    assert parse_options("dlw", {"first_stage_variables": "age"}).first_stage_controls == ("age",)
    with pytest.raises(ConfigError, match="only one of them"):
        parse_options("blundell_bond", {"steps": 1, "weighting": "two_step"})
    with pytest.raises(ConfigError, match="must be 1 or 2"):
        parse_options("blundell_bond", {"steps": 3})
