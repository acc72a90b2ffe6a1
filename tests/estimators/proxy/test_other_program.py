"""`op`, `lp` and `acf` against StatsPAI 1.40.2, on a simulated panel that is stored beside this file.

The panel is `simulate_proxy` with 120 firms and `bend=0.6`, less a twentieth of its rows. StatsPAI was called with
`polynomial_degree=2` and `productivity_degree=3`.
"""

from pathlib import Path

import polars as pl
import pytest

import prodflow

STATSPAI = {"op": [0.266728, 0.615281], "lp": [0.266729, 0.615279], "acf": [0.246575, 0.642477]}


@pytest.mark.parametrize("method", STATSPAI)
def test_capital_and_labour_match(method):
    frame = pl.read_parquet(Path(__file__).with_name("simulated.parquet"))
    columns = {name: name for name in frame.columns}
    result = prodflow.estimate(frame, method, columns=columns, scale="logs", output_type="value_added", bootstrap=0)
    assert result.elasticities["estimate"].to_list() == pytest.approx(STATSPAI[method], abs=1e-5)
