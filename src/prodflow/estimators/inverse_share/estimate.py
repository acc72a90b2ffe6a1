"""Fit `inverse_share`: solve the moments, and carry their sampling error to everything that is reported."""

from functools import partial

import numpy as np
import polars as pl

from prodflow.arrays import Array, Mask
from prodflow.data.panel import Panel, PanelSpec
from prodflow.errors import Failed
from prodflow.estimation.base import Assumption, Context, Fit, FitIdentification
from prodflow.estimation.findings import SCALE
from prodflow.estimation.moments.starts import Spread
from prodflow.estimation.sample import expand
from prodflow.estimation.solutions import choose, follow, search
from prodflow.estimation.uncertainty.sampling import Dependence, Sampling
from prodflow.estimators.inverse_share.checks import check, instrument_strengths
from prodflow.estimators.inverse_share.markets import Unobserved
from prodflow.estimators.inverse_share.moments import Moments
from prodflow.estimators.inverse_share.options import InverseShareOptions
from prodflow.numerics import gmm
from prodflow.numerics.inference import mean_influence, std_errors, wald
from prodflow.numerics.newton import derivatives
from prodflow.numerics.search import spread_starts


def _assumptions(spec: PanelSpec, options: InverseShareOptions) -> list[Assumption]:
    """A CES carries what the shares say of materials over to capital and labour, by its form alone."""
    assumptions = [Assumption("markup", 1.0)] if options.market == "price_taking" else []
    if options.scale_sets_markups:
        assumptions.append(Assumption("returns_to_scale", options.imposed_scale))
    if options.shares_give_weights:
        assumptions.append(Assumption("functional_form", inputs=spec.capital + spec.labor))
    return [*assumptions, Assumption("timing")]


def fit(panel: Panel, options: InverseShareOptions, context: Context) -> Fit:
    """One-step GMM on the `Moments` m from several starts, the choice among the minima, and then errors and tests.

        minimise the sum of squares of weight @ m(parameters)

    `Moments.weight` is one for each moment, but larger for those that decide returns to scale. Section 5 of Gandhi,
    Navarro and Rivers (2009) names the moments for a CES, and leaves their weights open.
    """
    moments = Moments(panel, options)
    starts, count = _starts(moments, 2 * options.starts), options.starts
    n_moments, n_parameters = len(moments.weight), len(starts[0])
    if n_moments < n_parameters:
        raise Failed(f"collinear instruments: {n_moments} distinct moments are left for {n_parameters} parameters")

    def elasticities(theta: Array) -> dict[str, float]:
        return dict(zip(panel.spec.inputs, moments.technology.elasticities(theta).mean(axis=0).tolist(), strict=True))

    def is_weak(theta: Array) -> bool:
        return any(own.weak for own in instrument_strengths(_describe(moments, theta), moments, theta))

    objective, exact = gmm.weighted(moments, moments.weight), n_moments == n_parameters
    minima = search(objective, starts[:count], lambda: starts[count:], elasticities, panel, exact)
    choice = choose(
        minima, elasticities, exact, misfit=lambda m: _misfit(moments, m.parameters), panel=panel, is_weak=is_weak
    )
    parameters = choice.minimum.parameters
    result = _describe(moments, parameters)

    def redraw(resampled: Panel) -> Fit:
        again = Moments(resampled, options, moments.market.yearly_size)
        return _describe(again, follow(gmm.weighted(again, again.weight), parameters, choice.minimum.is_root))

    result.add_assumptions(*_assumptions(panel.spec, options))
    result.bootstrap.redraw = redraw
    jacobian, scores = moments(parameters)[1], moments.scores(parameters)
    influence = gmm.influence(jacobian, moments.weight, scores)
    _add_errors(result, moments, parameters, influence)
    choice.report(result)
    check(result, moments, parameters, jacobian, scores, influence, context)
    return result


def _misfit(moments: Moments, parameters: Array) -> float:
    scores = moments.scores(parameters) @ moments.weight.T
    return wald(moments.weight @ moments(parameters)[0], scores.T @ scores)[0]


def _starts(moments: Moments, count: int) -> list[Array]:
    """Materials around their observed share, and the other inputs spread over what returns to scale leave them."""
    panel, options = moments.panel, moments.options
    spec, share = panel.spec, float(np.exp(-moments.market.inverse_share.mean()))
    highest_markup = 1.0 if options.market == "price_taking" else 1.5
    others, starts = spec.capital + spec.labor, []
    settings = spread_starts(np.array([1.0, -0.4]), np.array([highest_markup, 0.8]), count)
    for i, (markup, curvature) in enumerate(settings):
        materials = dict.fromkeys(spec.materials, min(share * markup, 0.9) / len(spec.materials))
        rest = Spread(panel, options.imposed_scale or None, materials).points(others, len(others), 1, skip=i)
        starts.append(moments.technology.start(np.append(rest, list(materials.values())), curvature))
    return starts


def _log_markup(found: Unobserved) -> Array:
    return np.log(np.where(found.markup.value > 0, found.markup.value, np.nan))


def _describe(moments: Moments, parameters: Array) -> Fit:
    options, rows, found = moments.options, moments.rows, moments.unobserved(parameters)
    elasticities = moments.technology.elasticities(parameters)
    markov = moments.markov(found.productivity)
    law = markov.law(0 * parameters)
    result = Fit(
        sample=moments.sample,
        elasticities=dict(zip(moments.panel.spec.inputs, expand(elasticities, rows).T, strict=True)),
        productivity=expand(found.productivity.value, rows),
        shock=expand(found.shock.value, rows),
        coefficients=moments.technology.coefficients(parameters),
        persistence=float(law.slope.mean()),
        row_values={"innovation": expand(law.innovation, moments.sample.mask)},
        identification=FitIdentification(scale_is_imposed=bool(options.imposed_scale)),
    )
    result.coefficients[SCALE] = float(elasticities.sum(axis=1).mean())
    result.coefficients["persistence"] = float(law.slope.mean())
    result.coefficients |= moments.motion.estimate(markov, 0 * parameters)
    if options.market == "price_taking":
        result.markup_caveat = "one by assumption: the method takes firms for price takers"
    elif (found.markup.value > 0).any():
        result.coefficients["mean_log_markup"] = float(np.nanmean(_log_markup(found)))
    if options.revenue_data:
        materials = moments.panel.spec.materials
        label = "materials_total" if len(materials) > 1 and "materials" in materials else "materials"
        result.markups = {label: expand(_log_markup(found), rows)}
        result.markup_caveat = "level assumes that the market's size is unrelated to innovations in productivity"
    if options.scale_sets_markups:
        result.identification.from_shares = moments.panel.spec.inputs
        result.markup_caveat = f"level set by assuming returns to scale of {options.imposed_scale:g}"
    return result


def _add_errors(fit: Fit, moments: Moments, parameters: Array, influence: Array) -> None:
    """The errors, the paper's table 1, and markups by year."""
    technology, rows, found = moments.technology, moments.rows, moments.unobserved(parameters, auxiliary=True)
    slopes = zip(fit.elasticities, derivatives(technology.elasticities, parameters).T, strict=True)
    both = np.hstack([influence, moments.market.auxiliary_influence(found.shock.value)])
    markup = Dependence(both, expand(found.markup.slopes / np.exp(_log_markup(found))[:, None], rows))
    elasticities = {name: Dependence(influence, expand(own, rows)) for name, own in slopes}
    shock = Dependence(both, expand(found.shock.slopes, rows))
    fit.set_sampling(Sampling(elasticities, shock, dict.fromkeys(fit.markups, markup)))
    own = derivatives(lambda theta: np.array([*technology.coefficients(theta).values()]), parameters)
    fit.set_coefficient_errors(technology.coefficients(parameters), influence @ own)
    if not moments.options.imposed_scale:
        fit.errors.coefficients[SCALE] = fit.error_of_sum(list(fit.elasticities))
    if "mean_log_markup" in fit.coefficients:
        _add_markups(fit, expand(_log_markup(found), rows), markup)
    if moments.options.markov_controls:
        markov = moments.markov(moments.unobserved(parameters).productivity)
        moments.motion.add_errors(fit, markov, 0 * parameters, influence, partial(moments.auxiliary_scores, parameters))

    table = [(name, value, fit.errors.coefficients.get(name)) for name, value in fit.coefficients.items()]
    table += [
        (f"mean_elasticity_{name}", value, fit.errors.elasticities[name])
        for name, value in fit.mean_elasticities().items()
    ]
    schema = {"parameter": pl.String, "estimate": pl.Float64, "analytic_std_error": pl.Float64}
    fit.tables["parameters"] = pl.DataFrame(table, schema, orient="row")


def _add_markups(fit: Fit, log_markup: Array, dependence: Dependence) -> None:
    panel, known = fit.sample.panel, np.isfinite(log_markup)

    def mean_and_error(rows: Mask) -> tuple[float, float]:
        sampling = mean_influence(log_markup[rows], panel.firm[rows], panel.n_firms)
        return float(log_markup[rows].mean()), float(std_errors(dependence.of_sums(rows / rows.sum()) + sampling))

    fit.errors.coefficients["mean_log_markup"] = mean_and_error(known)[1]
    years = [(year, *mean_and_error(known & (panel.year == year))) for year in np.unique(panel.year[known]).tolist()]
    fit.tables["markups_by_year"] = pl.DataFrame(years, ["year", "mean_log_markup", "analytic_std_error"], orient="row")
