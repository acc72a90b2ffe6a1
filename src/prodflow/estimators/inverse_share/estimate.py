"""Fit `inverse_share`: solve the moments, and carry their sampling error to everything that is reported."""

from collections.abc import Callable

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimators.base import Context, Fit
from prodflow.estimators.inverse_share.checks import check
from prodflow.estimators.inverse_share.markets import Unobserved
from prodflow.estimators.inverse_share.moments import Moments
from prodflow.estimators.inverse_share.options import InverseShareOptions
from prodflow.estimators.sample import expand
from prodflow.estimators.solutions import choose, follow
from prodflow.numerics import gmm
from prodflow.numerics.inference import mean_influence, std_errors
from prodflow.numerics.search import find_minima, spread_starts


def fit(panel: Panel, options: InverseShareOptions, context: Context) -> Fit:
    if context.start is not None:
        (is_root, n_parameters), rest = context.start[:2], context.start[2:]
        start, yearly_size = np.split(rest, [int(n_parameters)])
        moments = Moments(panel, options, yearly_size.reshape(2, -1))
        return _describe(moments, follow(gmm.weighted(moments, moments.weight), start, bool(is_root)), bool(is_root))

    moments = Moments(panel, options)
    starts = _starts(moments)
    n_moments, n_parameters = len(moments.weight), len(starts[0])
    if n_moments < n_parameters:
        raise Failed(f"collinear instruments: {n_moments} distinct moments are left for {n_parameters} parameters")
    choice = choose(
        find_minima(gmm.weighted(moments, moments.weight), starts, max_steps=80),
        lambda theta: dict(
            zip(panel.spec.inputs, moments.technology.elasticities(theta).mean(axis=0).tolist(), strict=True)
        ),
        exactly_identified=n_moments == n_parameters,
    )
    parameters = choice.minimum.parameters
    result = _describe(moments, parameters, choice.minimum.is_root)
    result.solutions, result.warnings = choice.solutions, choice.warnings
    jacobian, scores = moments(parameters)[1], moments.scores(parameters)
    _add_errors(result, moments, parameters, gmm.influence(jacobian, moments.weight, scores))
    check(result, moments, parameters, jacobian, scores)
    return result


def _starts(moments: Moments) -> list[Array]:
    """Around the observed share, with the rest of constant returns spread over capital and labour."""
    spec, options = moments.panel.spec, moments.options
    share = min(float(np.exp(-moments.market.inverse_share.mean())), 0.9)
    highest_markup = 1.0 if options.market == "price_taking" else 1.5
    low, high = np.array([0.05, 1.0, -0.4]), np.array([0.65, highest_markup, 0.8])
    starts = []
    for capital, markup, curvature in spread_starts(low, high, options.starts):
        materials = min(share * markup, 0.9)
        others = (1 - materials) * np.array([capital, *[(1 - capital) / len(spec.labor)] * len(spec.labor)])
        central = np.concatenate([others, np.full(len(spec.materials), materials / len(spec.materials))])
        starts.append(moments.technology.start(central, curvature))
    return starts


def _log_markup(found: Unobserved) -> Array:
    return np.log(np.where(found.markup.value > 0, found.markup.value, np.nan))


def _describe(moments: Moments, parameters: Array, is_root: bool) -> Fit:
    options, rows, found = moments.options, moments.rows, moments.unobserved(parameters)
    elasticities = moments.technology.elasticities(parameters)
    law = moments.markov(found.productivity).law(np.zeros(len(parameters)))
    result = Fit(
        sample=moments.sample,
        elasticities=dict(zip(moments.panel.spec.inputs, expand(elasticities, rows).T, strict=True)),
        productivity=expand(found.productivity.value, rows),
        shock=expand(found.shock.value, rows),
        coefficients=moments.technology.coefficients(parameters),
        parameters=np.concatenate([[is_root, len(parameters)], parameters, moments.market.yearly_size.ravel()]),
        row_values={"innovation": expand(law.innovation, moments.sample.mask)},
    )
    result.coefficients["returns_to_scale"] = float(elasticities.sum(axis=1).mean())
    result.coefficients["persistence"] = float(law.slope.mean())
    if options.market == "price_taking":
        result.markup_caveat = "one by assumption: the method takes firms for price takers"
    elif (found.markup.value > 0).any():
        result.coefficients["mean_log_markup"] = float(np.nanmean(_log_markup(found)))
    if options.revenue_data:
        materials = moments.panel.spec.materials
        label = "materials_total" if len(materials) > 1 and "materials" in materials else "materials"
        result.markups = {label: expand(_log_markup(found), rows)}
        result.markup_caveat = "level assumes that the market's size is unrelated to innovations in productivity"
    if options.imposed_scale:
        result.markup_caveat = f"level set by assuming returns to scale of {options.imposed_scale:g}"
    return result


def _add_errors(fit: Fit, moments: Moments, parameters: Array, influence: Array) -> None:
    """The errors, the paper's table 1, and markups by year."""
    technology, firm, n_firms = moments.technology, moments.market.firm, moments.panel.n_firms
    means = influence @ _derivative(lambda theta: technology.elasticities(theta).mean(axis=0), parameters)
    means += mean_influence(technology.elasticities(parameters), firm, n_firms)
    fit.std_errors = dict(zip(fit.elasticities, std_errors(means).tolist(), strict=True))
    own = influence @ _derivative(lambda theta: np.array([*technology.coefficients(theta).values()]), parameters)
    fit.coefficient_errors = dict(zip(technology.coefficients(parameters), std_errors(own).tolist(), strict=True))
    if not moments.options.imposed_scale:
        fit.coefficient_errors["returns_to_scale"] = float(std_errors(means.sum(axis=1)))
    if "mean_log_markup" in fit.coefficients:
        _add_markups(fit, moments, parameters, influence)

    table = [(name, value, fit.coefficient_errors.get(name)) for name, value in fit.coefficients.items()]
    table += [
        (f"mean_elasticity_{name}", value, fit.std_errors[name]) for name, value in fit.mean_elasticities().items()
    ]
    schema = {"parameter": pl.String, "estimate": pl.Float64, "analytic_std_error": pl.Float64}
    fit.tables["parameters"] = pl.DataFrame(table, schema, orient="row")


def _add_markups(fit: Fit, moments: Moments, parameters: Array, influence: Array) -> None:
    market, found = moments.market, moments.unobserved(parameters, auxiliary=True)
    influence = np.hstack([influence, market.auxiliary_influence(found.shock.value)])
    log_markup = _log_markup(found)

    def mean_and_error(rows: Array) -> tuple[float, float]:
        slopes = (found.markup.slopes[rows] / found.markup.value[rows, None]).mean(axis=0)
        sampling = mean_influence(log_markup[rows], market.firm[rows], market.n_firms)
        return float(log_markup[rows].mean()), float(std_errors(influence @ slopes + sampling))

    known = np.isfinite(log_markup)
    fit.coefficient_errors["mean_log_markup"] = mean_and_error(known)[1]
    years = [(int(market.years[t]), *mean_and_error(known & (market.year == t))) for t in np.unique(market.year[known])]
    fit.tables["markups_by_year"] = pl.DataFrame(years, ["year", "mean_log_markup", "analytic_std_error"], orient="row")


def _derivative(function: Callable[[Array], Array], at: Array) -> Array:
    """Parameters by outputs, from central differences: these functions are smooth, cheap and needed once."""
    step = 1e-6
    return np.array([function(at + move) - function(at - move) for move in step * np.eye(len(at))]) / (2 * step)
