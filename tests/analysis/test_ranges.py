"""Premia and growth over spans, under bounds, with sampling weights, and where a trait goes with markups."""

from itertools import product

import numpy as np
import polars as pl
import pytest

import prodflow
from prodflow.analysis.batches import Fits
from prodflow.analysis.comparisons.premia import SHOCK_MOVES
from prodflow.errors import ConfigError
from prodflow.report.conclusions import Conclusion
from prodflow.simulate.treatment import OPTIONS, Treatment, simulate_treatment

PREMIA = {"traits": "exports", "controls": "labor", "outcomes": "productivity"}


@pytest.fixture(scope="module")
def bounded(traders, fit_all):
    panel, spec = traders()
    fits = fit_all(panel, spec, "bounds")
    return panel, spec, fits, Fits(panel, spec, fits).tables("premia", "growth_spans", premia=PREMIA)


def at_vertices(panel, spec, fits):
    """Bare firm-years, with an estimator for each pair of the two industries' vertices."""
    inputs, parts = panel[list(spec.inputs)].to_numpy(), []
    vertices = [fit.tables["vertices"]["elasticity"].to_numpy().reshape(-1, inputs.shape[1]) for fit in fits]
    for number, pair in enumerate(product(*vertices)):
        technology = np.where((panel["industry"] == fits[0].industry).to_numpy()[:, None], *pair)
        productivity = panel["output"] - (inputs * technology).sum(axis=1)
        parts.append(panel.select("firm", "year", "industry", estimator=pl.lit(str(number)), productivity=productivity))
    return pl.concat(parts)


def test_every_interval_is_the_hull_of_those_at_the_vertices(bounded):
    panel, spec, fits, found = bounded
    each = Fits(panel, spec, at_vertices(panel, spec, fits)).tables("premia", "growth_spans", premia=PREMIA)
    terms = ["year", "decomposition", "term"]
    for name, keys in (("premia", ["statistic"]), ("growth_spans", terms), ("growth_decomposition", terms)):
        keys = ["industry", *keys]
        hull = (
            each[name]
            .group_by(keys)
            .agg(pl.min("ci_low"), pl.max("ci_high"), low=pl.min("estimate"), high=pl.max("estimate"))
        )
        both = found[name].drop_nulls("ci_low").join(hull, on=keys, nulls_equal=True, suffix="_hull")
        assert set(both["interval"]) == {"bounds"} and both.height >= 5
        assert (both["ci_low"] <= both["low"] + 1e-9).all() and (both["high"] - 1e-9 <= both["ci_high"]).all()
        widths = (both["ci_high"] - both["ci_low"]) / (both["ci_high_hull"] - both["ci_low_hull"])
        assert widths.median() == pytest.approx(1, abs=0.05)
    for name, table, keys in (
        ("premia", "premia_ranges", {"statistic": "regression"}),
        ("growth_spans", "growth_ranges", {"term": "change"}),
    ):
        estimates = each[name].filter(scope="economy", **keys)["estimate"]
        assumed, *further = found[table][:5].to_dicts()
        assert (assumed["low"], assumed["high"]) == pytest.approx((estimates.min(), estimates.max()))
        assert further[-1]["high"] - further[-1]["low"] < assumed["high"] - assumed["low"] or further[-1]["rejected"]


def test_markups_markdowns_and_dispersion_cover_every_vertex_too(bounded):
    panel, spec, fits, _ = bounded
    names = "aggregate_markups", "markdowns", "dispersion"
    found = Fits(panel, spec, fits).tables(*names)
    fit, own = fits[0], {"industry": fits[0].industry}
    vertices = fit.tables["vertices"]["elasticity"].to_numpy().reshape(-1, 3)
    _, labor, materials = (vertices / fit.elasticities["estimate"].to_numpy()).T
    scaled = [
        ("aggregate_markups", "sales_weighted", "", materials),
        ("aggregate_markups", "harmonic", "harmonic_", materials),
    ]
    for name, column, prefix, factors in [*scaled, ("markdowns", "markdown", "markdown_", labor / materials)]:
        centre, low, high = found[name].filter(**own)[column, f"{prefix}ci_low", f"{prefix}ci_high"].row(0)
        assert 0.7 < low / (centre * factors.min()) < 1 < high / (centre * factors.max()) < 1.3
    ratio = {"measure": "productivity", "ratio": "90/10", **own}
    each = (
        Fits(panel, spec, at_vertices(panel, spec, fits)).table("dispersion").filter(pl.col("year").is_null(), **ratio)
    )
    row = found["dispersion"].filter(pl.col("year").is_null(), **ratio).row(0, named=True)
    assert (
        row["ci_low"] < each["estimate"].min() < each["estimate"].max() < row["ci_high"] < 1.3 * each["estimate"].max()
    )


def test_an_industry_that_joins_causes_no_jump(bounded):
    """Both industries grow by 0.05 a year, and productivity goes with sales only in the one that joins late."""
    panel, spec = bounded[:2]
    panel = panel.filter((pl.col("industry") == "0") | (pl.col("year") > 2003))
    size = pl.col("revenue") - (pl.col("revenue") * pl.col("revenue").exp()).sum() / pl.col("revenue").exp().sum()
    level = 0.05 * pl.col("year") + (pl.col("industry") == "1") * size.over("industry", "year")
    rows = panel.select("firm", "year", "industry", estimator=pl.lit("a"), productivity=level)
    economy = Fits(panel, spec, rows).table("productivity_decomposition").filter(scope="economy")
    assert economy["aggregate"].diff()[1:].to_list() == pytest.approx([0.05] * 5)


def test_a_span_is_the_decomposition_of_its_two_years_alone(bounded):
    panel, spec, fits, found = bounded
    spans = Fits(panel, spec, fits).table("growth_spans", growth_spans=[[2002, 2005]]).filter(scope="industry")
    rows = pl.concat(fit.firm_years for fit in fits)
    ends = (
        own.filter(pl.col("year").is_in([2002, 2005])).with_columns(pl.col("year").replace(2005, 2003))
        for own in (panel, rows)
    )
    yearly = Fits(next(ends), spec, next(ends)).table("growth_decomposition").filter(scope="industry", year=2003)
    assert spans["estimate"].to_list() == pytest.approx(yearly["estimate"].to_list())
    assert spans["n_entering"].to_list() == yearly["n_entering"].to_list()
    assert found["growth_spans"]["first_year", "year"].unique().row(0) == (2001, 2006)


@pytest.mark.parametrize(
    ("spans", "message"),
    [([[2001, 2020]], "no rows for 2020"), ([2004, 2002], "end after"), (2004, "first and a last")],
)
def test_bad_spans(bounded, spans, message):
    with pytest.raises(ConfigError, match=message):
        Fits(*bounded[:3]).table("growth_spans", growth_spans=spans)


def test_sampling_weights_count_as_repeated_firms(bounded):
    panel, spec, fits, _ = bounded
    weight, rows = 1.0 + pl.col("firm").cast(pl.Int64) % 3, pl.concat(fit.firm_years for fit in fits)

    def repeated(frame):
        copies = frame.with_columns(copy=pl.int_ranges(weight.cast(pl.Int64))).explode("copy")
        return copies.with_columns(firm=pl.format("{}/{}", "firm", "copy"))

    weighted, expected = (
        Fits(own, spec, source).tables("premia", "growth_spans", premia=PREMIA)
        for own, source in ((panel.with_columns(sampling_weight=weight), rows), (repeated(panel), repeated(rows)))
    )
    for name in ("premia", "growth_decomposition", "growth_spans"):
        assert weighted[name]["estimate"].to_list() == pytest.approx(expected[name]["estimate"].to_list())


def test_a_premium_in_markups_does_not_hide_in_the_shock():
    data = simulate_treatment(np.random.default_rng(0), Treatment(markup=0.1), 400)
    for controls, doubted in (([], [True, False]), (["treated"], [False, False])):
        options = OPTIONS["dlw"] | {"first_stage_controls": controls}
        result = prodflow.estimate(data.frame, "dlw", columns=data.columns, scale="logs", **options)
        found = result.premia("treated", outcomes=["productivity", "markup"]).filter(statistic="regression")
        assert found["estimate"].to_list() == pytest.approx([0, 0.1], abs=0.05)
        assert found["note"].str.contains(SHOCK_MOVES, literal=True).to_list() == doubted
        net = result.premia("treated", outcomes="markup", net_of_shock=True).filter(statistic="regression")
        assert net["estimate"].item() == pytest.approx(0.1 if controls else 0, abs=0.05)


@pytest.mark.parametrize(
    ("assumed", "price_taking", "ending"),
    [
        ((-0.2, -0.1), (-0.2, -0.15, 0), "is negative whatever the technology, between −0.22 and −0.08."),
        ((-0.2, 0.1), (-0.2, -0.15, 0), "and is negative if firms take prices as given."),
        (
            (-0.2, 0.1),
            (-0.2, -0.15, 0.9),
            "and its sign depends on the technology.",
        ),
        ((-0.2, 0.1), (-0.2, 0.0, 0), "above all on the markup."),
        ((-0.01, 0.01), (-0.01, 0.0, 0), "sampling error leaves its sign open under every technology."),
    ],
)
def test_the_sentence_names_what_decides(assumed, price_taking, ending):
    def row(low, high, rejected=0):
        return {
            "low": low,
            "high": high,
            "ci_low": low - 0.02,
            "ci_high": high + 0.02,
            "rejected": rejected,
            "verdict": "passed",
        }

    assert Conclusion("It", {"as assumed": row(*assumed), "price taking": row(*price_taking)}).sentence.endswith(ending)
