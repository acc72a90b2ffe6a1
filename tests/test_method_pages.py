"""The methods' pages name functions that exist, and their plain code gives the numbers of the fast code."""

import pkgutil
import re

import numpy as np
import polars as pl
import pytest
from docsite.markdown import ROOT, blocks, prose

import prodflow
from prodflow.estimators.registry import METHODS

METHOD_PAGES = ROOT / "docs/methods"


@pytest.mark.parametrize("method", [*METHODS, "proxy"])
def test_a_page_has_equations_and_names_the_functions_that_compute_them(method):
    text = prose(METHOD_PAGES / f"{method}.md")
    assert re.search(r"\$[^$]*[=\\][^$]*\$", text)
    names = re.findall(r"`(prodflow(?:\.\w+)+)`", text.partition("## Where each part is computed")[2])
    assert names
    for name in names:
        assert pkgutil.resolve_name(name).__doc__, f"{name} has no docstring"


def textbook(method):
    """The page's function, without the lines after it that call it on the page's example."""
    (code,) = [block.code for block in blocks(METHOD_PAGES / f"{method}.md", "python") if "def textbook_" in block.code]
    names = {}
    exec(code.rpartition("\n\n\n")[0], names)
    return names[f"textbook_{method}"]


def with_gaps(example):
    frame, columns = prodflow.example(example)
    return frame.filter(np.random.default_rng(0).random(len(frame)) > 0.15), columns


def arrays(frame, *names):
    return frame["firm"].to_numpy(), frame["year"].to_numpy(), *(np.log(frame[name].to_numpy()) for name in names)


def test_the_textbook_acf_equals_the_fast_one():
    frame, columns = with_gaps("value_added")
    plain = textbook("acf")(*arrays(frame, "value_added", "capital", "labor", "materials"))
    result = prodflow.estimate(frame, "acf", columns=columns, output_type="value_added", bootstrap=0)
    np.testing.assert_allclose(result.elasticities["estimate"], plain, atol=1e-7, rtol=0)


def test_the_textbook_gnr_equals_the_fast_one_in_every_row():
    frame, columns = with_gaps("price_takers")
    shares = frame.with_columns(share=pl.col("materials_cost") / pl.col("revenue"))
    plain = textbook("gnr")(*arrays(shares, "output", "capital", "labor", "materials", "share"))
    rows = prodflow.estimate(frame, "gnr", columns=columns).firm_years.sort(pl.col("firm").cast(int), "year")
    fast = rows.select(f"elasticity_{name}" for name in ("capital", "labor", "materials"))
    np.testing.assert_allclose(fast, plain, atol=1e-6, rtol=0)


def test_a_table_that_a_message_names_opens_by_that_name():
    frame, columns = prodflow.example("value_added")
    result = prodflow.estimate(frame, "acf", columns=columns, output_type="value_added", bootstrap=0, s_set=True)
    assert result.table("s_set")["input"].unique().sort().to_list() == ["capital", "labor"]
    with pytest.raises(prodflow.ConfigError, match="s_set"):
        result.table("s_sets")
