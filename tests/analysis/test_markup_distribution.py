import polars as pl
import pytest

from prodflow.analysis.markups.markup_distribution import markup_distribution


def test_figures_by_hand():
    markups = pl.DataFrame(
        {
            "industry": ["a", "b", "c"] * 2,
            "estimator": ["acf"] * 3 + ["ols"] * 3,
            "input": "materials",
            "median": [0.9, 1.1, 1.6, 1.0, 1.2, None],
            "note": ["revenue data", "revenue data; elasticity not identified", None, None, None, None],
        }
    )
    acf, ols = markup_distribution(markups).to_dicts()
    assert (acf["n_industries"], acf["median"], acf["share_above_one"]) == (3, 1.1, pytest.approx(2 / 3))
    assert (acf["n_common"], acf["median_common"], acf["share_above_one_common"]) == (2, 1.0, 0.5)
    assert (acf["note"], ols["note"]) == ("elasticity not identified; revenue data", None)
    assert (ols["n_industries"], ols["share_above_one"]) == (2, 0.5)
    assert markup_distribution(markups.clear()).schema == markup_distribution(markups).schema
