import numpy as np
import polars as pl
import pytest

from prodflow.data.cleaning.roles import build_panel
from prodflow.data.panel import Panel
from prodflow.estimators.registry import parse_options, run_estimator
from prodflow.simulate.proxy import Economy
from prodflow.simulate.traits import Markets, simulate_traits


@pytest.fixture(scope="session")
def traders():
    """Makes a clean panel of simulated exporters and others, in which some firms have gaps or change industry."""

    def make(firms=300, industries=2, edit=lambda frame: frame, markets=None, response=0.0, **settings):
        economy = Economy("gross", materials_price_sd=0.3, response=response)
        sample = simulate_traits(
            np.random.default_rng(0), economy, markets or Markets(size_sd=0.5, cost_error_sd=0.05), firms
        )
        firm, year = pl.col("firm"), pl.col("year")
        moved = (firm % 17 == 0) & (year > 2003)
        frame = sample.frame.filter((firm % 11 != 0) | (year != 2003)).with_columns(
            industry=(firm + moved) % industries
        )
        return build_panel(edit(frame), sample.columns | {"industry": "industry"}, scale="logs", **settings)

    return make


@pytest.fixture(scope="session")
def fit_all():
    def fit(panel, spec, method="ols", **options):
        parsed = parse_options(method, {"bootstrap": 0} | options)
        return [run_estimator(Panel.from_frame(own, spec), method, parsed) for own in panel.partition_by("industry")]

    return fit
