"""The stored form of a fit's error, against what happens when a firm is left out and the method fitted again."""

import numpy as np
import pytest

from prodflow.data.cleaning.roles import build_panel
from prodflow.data.panel import Panel
from prodflow.estimation.base import Context
from prodflow.estimation.runner import fit_method, refit
from prodflow.estimation.uncertainty.sensitivity import Sensitivity, record
from prodflow.estimators.registry import get_method, parse_options
from prodflow.simulate.proxy import Economy
from prodflow.simulate.traits import Markets, simulate_traits

CASES = {
    "ols": {"technology": "translog"},
    "lp": {"first_stage_controls": ["price"], "year_effects": True},
    "gnr": {"labor": "flexible"},
    "deu": {"window": 3},
    "cost_share": {"by": "year", "user_cost": 0.15},
}


@pytest.mark.parametrize("name", CASES)
def test_the_influence_of_a_sum_is_the_effect_of_leaving_the_firm_out(name):
    rng = np.random.default_rng(0)
    economy = Economy("gross", materials_price_sd=0.3, price_persistence=0.9)
    sample = simulate_traits(rng, economy, Markets(cost_error_sd=0.1), 1500)
    frame, spec = build_panel(sample.frame, sample.columns, scale="logs")
    panel, method = Panel.from_frame(frame, spec), get_method(name)
    options = parse_options(name, {"bootstrap": 0} | CASES[name])
    fit = fit_method(panel, method, options, Context())
    inputs = {own: frame[own].to_numpy() for own in spec.inputs}
    in_frame, year = np.argsort(panel.rows), np.unique(frame["year"], return_inverse=True)[1]
    sensitivity = Sensitivity(record(fit), inputs, fit.productivity[in_frame], year)
    elasticity = fit.elasticities["materials"]
    shifts = sensitivity.productivity(), sensitivity.log_elasticity(["materials"], elasticity[in_frame])

    def quantities(own):
        return np.nan_to_num([own.productivity, np.log(own.elasticities["materials"])])

    # Large and late rows against the others, as in a premium or in growth.
    contrast = (panel["capital"] > 0.3) * 1.0 + (panel.year > 2003)
    known = np.isfinite(fit.productivity)
    position = frame["firm"].rank("dense").to_numpy()[panel.rows] - 1
    predicted, actual = [], []
    for firm in rng.choice(panel.n_firms, 12, replace=False):
        kept = panel.firm != firm
        weights = (contrast - contrast[kept & known].mean()) * (kept & known)
        both = np.array([weights, weights + kept * known])
        again = refit(panel.resample((np.arange(panel.n_firms) != firm) * 1), method, options, fit)
        actual.append(np.sum(both[:, kept] * (quantities(fit)[:, kept] - quantities(again)), axis=1))
        own = position[~kept][0]
        predicted.append([shift.of_sums(w[None, in_frame])[0, own] for shift, w in zip(shifts, both, strict=True)])
    error = np.linalg.norm(np.subtract(predicted, actual), axis=0) / np.linalg.norm(actual, axis=0)
    assert (error < 0.15).all(), error
