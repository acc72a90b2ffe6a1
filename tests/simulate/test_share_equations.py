from typing import get_args

import numpy as np
import pytest

from prodflow.simulate.share_equations import Economy, Form, Market, simulate


@pytest.mark.parametrize("market", get_args(Market))
@pytest.mark.parametrize("technology", get_args(Form))
def test_firms_meet_their_first_order_condition(technology, market):
    economy = Economy(technology, market)
    panel = simulate(economy, 40, 3, np.random.default_rng(0)).panel()
    x, step = panel.matrix(panel.spec.inputs), np.array([0, 0, 1e-5])
    elasticity = (economy.produce(x + step)[0] - economy.produce(x - step)[0]) / 2e-5
    assert panel["share:materials"] == pytest.approx(
        np.log(elasticity) - panel["log_markup"] - panel["shock"], abs=1e-6
    )
    assert panel.spec.firm_prices == (market in ("common_markup", "firm_markups"))
