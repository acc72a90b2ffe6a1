from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from prodflow.errors import Failed
from prodflow.estimation.base import Context
from prodflow.estimators.fe import METHOD
from prodflow.simulate.proxy import Economy, simulate_proxy


@pytest.fixture(scope="module")
def simulated():
    return simulate_proxy(np.random.default_rng(0), Economy(firm_effect_sd=0.3, exit=True), firms=60)


def test_equals_least_squares_with_a_dummy_for_each_firm_and_year(simulated):
    from statsmodels.regression.linear_model import OLS

    panel = simulated.panel()
    fit = METHOD.fit(panel, METHOD.options(year_effects=True), Context())
    x = np.hstack([panel.matrix(["capital", "labor"]), np.eye(60)[panel.firm], panel.controls([], True)[0]])
    expected = OLS(panel["output"], x).fit(cov_type="cluster", cov_kwds={"groups": panel.firm, "use_correction": False})
    np.testing.assert_allclose(list(fit.mean_elasticities().values()), expected.params[:2])
    np.testing.assert_allclose(list(fit.errors.elasticities.values()), expected.bse[:2])
    assert fit.sample.dropped == {"no other year of the firm": (np.bincount(panel.firm) == 1).sum()}


def test_an_input_that_never_changes_within_a_firm_is_refused(simulated):
    fixed = replace(simulated, frame=simulated.frame.with_columns(pl.col("capital").first().over("firm") + 0.1))
    with pytest.raises(Failed, match="`capital` constant"):
        METHOD.fit(fixed.panel(), METHOD.options(), Context())
