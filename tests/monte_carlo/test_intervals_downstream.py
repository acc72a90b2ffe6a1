import numpy as np
import polars as pl

from prodflow.monte_carlo.analyses import aggregate_intervals, effect_differences, firm_comparisons
from prodflow.monte_carlo.estimators import markdowns


def draws(study, cell, replications):
    found = [vars(d) for seed in range(replications) for d in study.replicate(cell, np.random.default_rng(seed))]
    return pl.DataFrame(found).with_columns(covered=pl.col("truth").is_between("ci_low", "ci_high"))


def test_errors_of_aggregate_markups_match_their_spread():
    found = draws(aggregate_intervals, {"method": "ols", "firms": 100, "size_sd": 1.0}, 60)
    ratios = found.group_by("estimator", "parameter").agg(pl.mean("std_error") / pl.std("estimate"))["std_error"]
    # The spread of 60 draws is itself uncertain by 9%.
    assert len(ratios) == 8 and ratios.is_between(0.73, 1.27).all()
    assert found["covered"].mean() > 0.87


def test_the_default_interval_of_a_difference_is_the_one_that_covers():
    found = draws(effect_differences, {"pair": "lp-acf", "cluster": "firm", "firms": 200}, 5)
    covered = dict(found.group_by("estimator").agg(pl.sum("covered")).rows())
    assert covered["all stages"] >= 4 > covered["elasticities as known"]


def test_the_interval_of_a_markdown_covers_only_with_the_elasticities_error(monkeypatch):
    monkeypatch.setattr(firm_comparisons, "POPULATION", 10_000)
    found = draws(firm_comparisons, {"method": "ols", "firms": 200, "size_sd": 0.0}, 8)
    firm_comparisons._truth.cache_clear()
    covered = dict(found.filter(parameter="markdown, all years").group_by("estimator").agg(pl.sum("covered")).rows())
    assert covered["all stages"] >= 6 > covered["elasticities as known"]
    assert found.filter(estimator="all stages")["covered"].mean() > 0.87


def test_ravals_test_has_power_against_technologies_that_favour_labour():
    def rejections(design):
        found = draws(markdowns, {"design": design, "firms": 600}, 3)
        return found.filter(parameter="Raval's test rejects")["estimate"].sum()

    assert (rejections("labour-augmenting"), rejections("errors, shock and markups")) == (3, 0)
