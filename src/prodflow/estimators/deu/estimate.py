"""One fit: a window for each year, their mean, and what to say about them."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from prodflow.data.origin import listing
from prodflow.data.panel import Panel
from prodflow.data.periods import Calendar
from prodflow.errors import Failed, NoEstimate
from prodflow.estimation.base import Assumption, Context, Diagnostic, Fit
from prodflow.estimation.checks.markov import check_markov
from prodflow.estimation.checks.proxy import check_proxy
from prodflow.estimation.checks.timing import USE_LAGS, Timing
from prodflow.estimation.moments.assessment import Strength, assess_gmm
from prodflow.estimation.proxy.first_stage import FirstStage
from prodflow.estimation.sample import Sample
from prodflow.estimation.thresholds import WEAK_F
from prodflow.estimation.uncertainty.sampling import Dependence, Sampling
from prodflow.estimators.deu.equation import Window, WindowEquation, log_investment, stock_polynomial
from prodflow.estimators.deu.options import DeuOptions
from prodflow.numerics.inference import std_errors
from prodflow.numerics.polynomial import standardize


def _span(year: int, first: int, last: int, options: DeuOptions, calendar: Calendar) -> tuple[int, int]:
    """The window of a year, within the years that have usable rows."""
    if options.window is None:
        return first, last
    half = options.window // 2
    if options.edges == "shift":
        year = max(min(year, calendar.shift(last, -half)), calendar.shift(first, half))
    return max(calendar.shift(year, -half), first), min(calendar.shift(year, half), last)


@dataclass(frozen=True)
class Windows:
    equation: WindowEquation
    spans: dict[int, tuple[int, int]]
    """For every year."""
    fitted: dict[int, Window]
    """For the years that have an estimate."""
    failures: list[NoEstimate]


def _fit_windows(panel: Panel, options: DeuOptions) -> tuple[Fit, Windows]:
    equation = WindowEquation(panel, options)
    sample, names = equation.sample, panel.spec.inputs
    usable = panel.year[sample.mask]
    complete = np.isfinite(equation.inputs).all(axis=1)
    years = np.unique(panel.year[complete]).tolist()
    spans = {year: _span(year, int(usable.min()), int(usable.max()), options, panel.spec.calendar) for year in years}
    fitted: dict[tuple[int, int], Window] = {}
    failures: list[NoEstimate] = []
    for span in dict.fromkeys(spans.values()):
        try:
            fitted[span] = equation.fit(*span)
        except NoEstimate as reason:
            failures.append(reason)
    if not fitted:
        raise type(failures[-1])(f"no window has an estimate; in the last, {failures[-1]}")
    windows = {year: fitted[span] for year, span in spans.items() if span in fitted}
    sample.keep("no window with an estimate", np.any([window.rows for window in fitted.values()], axis=0))

    elasticities = np.full(equation.inputs.shape, np.nan)
    for year, window in windows.items():
        elasticities[complete & (panel.year == year)] = window.elasticities
    known = np.isfinite(elasticities[:, 0])
    # About the mean inputs, so that a change in elasticities between years does not pass for one in productivity.
    centre = equation.inputs[known].mean(axis=0)
    explained = (elasticities * (equation.inputs - centre)).sum(axis=1) + elasticities[known].mean(axis=0) @ centre
    result = Fit(
        sample=sample,
        elasticities=dict(zip(names, elasticities.T, strict=True)),
        productivity=panel["output"] - explained,
    )
    result.coefficients = result.mean_elasticities()
    return result, Windows(equation, spans, windows, failures)


def fit(panel: Panel, options: DeuOptions, context: Context) -> Fit:
    """Each year's elasticities from the window around it, their mean over firm-years, and the tests.

        productivity = y - b_t'(x - mean x) - (mean b)'(mean x)

    Here b_t are the elasticities of the window around year t, and x holds the log inputs.
    """
    result, windows = _fit_windows(panel, options)

    def redraw(resampled: Panel) -> Fit:
        again, own = _fit_windows(resampled, options)
        if (own.spans.keys() & windows.fitted.keys()) - own.fitted.keys():
            raise Failed("a window that has an estimate in the full sample has none in this draw")
        return again

    result.add_assumptions(Assumption("proxy"), Assumption("timing"))
    result.bootstrap.redraw, names = redraw, panel.spec.inputs
    # Windows overlap and share firms: summing their influences firm by firm keeps the covariances.
    influence = np.stack([window.influence for window in windows.fitted.values()], axis=-1)
    years = (panel.year[:, None] == list(windows.fitted)) * 1.0
    result.set_sampling(Sampling({name: Dependence(influence[:, j], years) for j, name in enumerate(names)}))
    result.errors.coefficients = dict(result.errors.elasticities)
    result.tables["windows"] = _window_table(windows.fitted, windows.spans, names)
    _judge(result, windows, names)
    _check_proxy(result, options)
    check_markov(result, windows.equation.markov_test(windows.fitted))
    return result


def _window_table(
    windows: dict[int, Window], spans: dict[int, tuple[int, int]], names: tuple[str, ...]
) -> pl.DataFrame:
    rows = [
        (year, *spans[year], *values, int(window.rows.sum()))
        for year, window in windows.items()
        for values in zip(names, window.elasticities, std_errors(window.influence), window.strength, strict=True)
    ]
    columns = ["year", "first_year", "last_year", "input", "estimate", "std_error", "first_stage_f", "n_obs"]
    return pl.DataFrame(rows, schema=columns, orient="row")


def _judge(result: Fit, windows: Windows, names: tuple[str, ...]) -> None:
    """Report the instruments' strength, and the windows that have no elasticities or ones that no technology has."""
    strengths, fitted = [], windows.fitted
    for name in result.sample.panel.spec.flexible:
        j = names.index(name)
        by_year = {year: float(window.strength[j]) for year, window in fitted.items()}
        message = "the lowest of any window, given the other inputs"
        result.diagnostics.append(Diagnostic(f"first_stage_f:{name}", min(by_year.values()), message=message))
        weak = listing([year for year, value in by_year.items() if value < WEAK_F])
        strengths.append(Strength(name, min(by_year.values()), [name], "Widen `window`, or pool industries.", weak))
        if negative := [year for year, window in fitted.items() if window.elasticities[j] <= 0]:
            message = f"The elasticity of {name}, and so its markup, is not positive in {listing(negative)}."
            result.flag("negative_elasticities", "doubtful", message, "Widen `window`.", [name])
    assess_gmm(result, None, strengths)
    if windows.failures:
        missing = listing([year for year in windows.spans if year not in fitted])
        message = f"No elasticities, and so no markups, exist in {missing}: {windows.failures[0]}."
        result.flag("specification", "note", message, "Widen `window`, or set `edges: shift`.")


def _check_proxy(fit: Fit, options: DeuOptions) -> None:
    """In the first stage that the equation implies: this year's investment and capital in place of productivity."""
    panel, sample = fit.sample.panel, Sample(fit.sample.panel)
    inputs, investment = panel.matrix(panel.spec.inputs), log_investment(panel, options)
    controls = panel.controls(options.controls, year_effects=True)[0]
    rows = sample.require("no first stage", panel["output"], inputs, investment, controls)
    # Elasticities change over the windows, which a trend in each allows for.
    x, trend = standardize(inputs[rows]), standardize(panel.time[rows, None].astype(np.float64))
    stocks = stock_polynomial(x[:, : len(panel.spec.capital)])
    terms = np.hstack([x, x * trend, stocks, standardize(investment[rows, None]), controls[rows]])
    with suppress(NoEstimate):
        check_proxy(fit, FirstStage(sample, terms), (), USE_LAGS, lambda: Timing(fit).shift())
