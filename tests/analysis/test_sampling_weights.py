"""Aggregates and dispersion of a simulated survey, in which a firm stands for one to five."""

from statistics import NormalDist

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from prodflow.analysis.batches import Fits
from prodflow.analysis.productivity.dispersion import RATIOS
from prodflow.data.cleaning.roles import build_panel
from prodflow.estimation.result import ERROR_COLUMNS

TABLES = ("aggregate_markups", "markup_decomposition", "productivity_decomposition", "dispersion")


@pytest.fixture(scope="module")
def survey(traders, fit_all):
    panel, spec = traders(400)
    fits = fit_all(panel, spec)
    rows = pl.concat(fit.firm_years for fit in fits)
    # Productive firms are sampled more often.
    rank = rows.group_by("firm").agg(pl.mean("productivity")).sort("productivity")
    weights = rank.select("firm", sampling_weight=5.0 - pl.int_range(pl.len()) * 5 // pl.len())
    return panel.join(weights, on="firm", maintain_order="left"), spec, fits, rows


def test_a_common_weight_changes_no_number(survey):
    panel, spec, fits, _ = survey
    plain = Fits(panel.drop("sampling_weight"), spec, fits).tables(*TABLES)
    # Nearly equal weights take the path of unequal ones.
    for weight, tolerance in ((pl.lit(7.0), 1e-9), (7 + 1e-12 * pl.col("sampling_weight"), 0.1)):
        for name, table in Fits(panel.with_columns(sampling_weight=weight), spec, fits).tables(*TABLES).items():
            assert_frame_equal(table, plain[name], rel_tol=tolerance)


def test_whole_weights_give_the_numbers_of_a_panel_with_so_many_copies(survey):
    panel, spec, fits, rows = survey
    copies = panel.with_columns(copy=pl.int_ranges(pl.col("sampling_weight").cast(pl.Int64))).explode("copy")
    renamed = pl.format("{}-{}", "firm", "copy").alias("firm")
    rows = copies["firm", "year", "copy"].join(rows, on=["firm", "year"]).with_columns(renamed)
    whole = Fits(copies.with_columns(renamed).drop("sampling_weight"), spec, rows).tables(*TABLES)
    weighted, plain = (Fits(own, spec, fits).tables(*TABLES) for own in (panel, panel.drop("sampling_weight")))
    points = pl.selectors.float() - pl.selectors.matches("std_error|ci_|^share_")
    for name in TABLES[:3]:
        assert_frame_equal(weighted[name].select(points), whole[name].select(points))
        assert weighted[name]["n_firms"].equals(plain[name]["n_firms"])
    ratios = [own["dispersion"].filter(pl.col("year").is_null())["estimate"].log() for own in (weighted, whole, plain)]
    # Quantiles are interpolated between firms, and not between copies of one.
    assert (ratios[0] - ratios[1]).abs().mean() < (ratios[2] - ratios[1]).abs().mean() / 5


@pytest.mark.long
def test_intervals_cover_the_population_when_high_values_are_sampled_more():
    """Each of 400 industries is a sample of standard normal productivity, with log markups a fifth of that."""
    rng, shape = np.random.default_rng(0), (400, 900)
    value, industry = rng.standard_normal(shape).ravel(), np.repeat(np.arange(shape[0]), shape[1])
    chance = np.where(value > 0.5, 0.6, 0.2)
    frame = pl.DataFrame({"id": np.arange(len(value)), "sector": industry, "y": 1.0, "v": value, "w": 1 / chance})
    roles = {"firm": "id", "industry": "sector", "revenue": "y", "capital": "y", "sampling_weight": "w"}
    panel, spec = build_panel(frame.filter(rng.random(len(value)) < chance), roles)
    values = {"productivity": pl.col("raw:v"), "markup": (pl.col("raw:v") / 5).exp()}
    known = dict.fromkeys(ERROR_COLUMNS, 0.0)
    rows = panel.select("firm", "year", "industry", **values, **known, estimator=pl.lit("known"))
    tables = Fits(panel, spec, rows).tables("dispersion", "aggregate_markups")
    ratios = tables["dispersion"].filter(scope="industry", measure="productivity", year=0)
    truths = [(ratios.filter(ratio=name), np.exp(-2 * NormalDist().inv_cdf(tail))) for name, tail in RATIOS.items()]
    for table, truth in [*truths, (tables["aggregate_markups"].filter(scope="industry"), np.exp(0.02))]:
        covered = table.select(pl.lit(truth).is_between("ci_low", "ci_high").mean()).item()
        assert table.height == shape[0] and 0.92 < covered < 0.98
