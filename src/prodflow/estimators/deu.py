"""De Loecker, Eeckhout and Unger (2020): Cobb-Douglas elasticities by instrumental variables on rolling windows.

Last year's investment and capital stand in for last year's productivity, so that what is left of output is this
year's innovation and the output shock. Neither was known when last year's variable inputs were chosen.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl
from pydantic import Field, field_validator

from prodflow.arrays import Array, Index, Mask
from prodflow.data.origin import listing
from prodflow.data.panel import Panel, PanelSpec
from prodflow.errors import Failed, NoEstimate
from prodflow.estimators.base import Context, Diagnostic, Fit, Method, Options
from prodflow.estimators.sample import Sample
from prodflow.numerics.inference import cluster_sum, mean_influence, std_errors
from prodflow.numerics.linear import LinearFit, independent_columns, orthonormal_basis, regress

WEAK_F = 10.0


class DeuOptions(Options):
    window: int | None = Field(
        5, ge=1, description="Years in the window centred on each year: an odd number, or null to pool all years."
    )
    edges: Literal["truncate", "shift"] = Field(
        "truncate", description="Near the first and last year, cut the window short, or move it to keep its length."
    )
    investment: Literal["reported", "capital_change"] | None = Field(
        None,
        description="The `investment` column, or capital less last year's depreciated capital, which costs each firm "
        "a further year. By default the column, if there is one.",
    )
    depreciation: float = Field(0.1, ge=0, le=1, description="The rate in `investment: capital_change`.")
    controls: tuple[str, ...] = Field((), description="Further exogenous regressors. Text columns become dummies.")
    year_effects: bool = Field(False, description="Add a dummy for each year of the window.")

    @field_validator("window")
    @classmethod
    def _odd(cls, window: int | None) -> int | None:
        if window is not None and window % 2 == 0:
            raise ValueError(f"a centred window has an odd number of years, such as {window + 1}")
        return window


@dataclass(frozen=True)
class _Window:
    elasticities: Array
    influence: Array
    strength: Array
    """The first-stage F of each input; NaN for capital, which is its own instrument."""
    rows: Mask


class _Equation:
    """The regressors and instruments on all rows, to be fitted on any span of years."""

    def __init__(self, panel: Panel, options: DeuOptions) -> None:
        self.panel = panel
        self.inputs = panel.matrix(panel.spec.inputs)
        capital = self.inputs[:, 0]
        self.instruments = np.column_stack([capital, panel.lag(self.inputs[:, 1:])])
        past_capital = panel.lag(capital - np.nanmean(capital))
        past_investment = panel.lag(_investment(panel, options))
        controls, _ = panel.controls(options.controls, options.year_effects)
        self.shifters = np.column_stack([np.ones(len(panel)), past_investment, past_capital, past_capital**2, controls])
        self.sample = Sample(panel)
        self.sample.require_columns("output", *panel.spec.inputs)
        self.sample.keep("no previous year", panel.lag_index() >= 0)
        self.sample.require("no usable input in the previous year", self.instruments, past_capital)
        self.sample.require("no positive investment in the previous year", past_investment)
        self.sample.require("no usable control", controls)
        self.sample.require_size(self.inputs.shape[1] + 4)

    def fit(self, first: int, last: int) -> _Window:
        panel, sample = self.panel, Sample(self.panel)
        sample.mask = rows = self.sample.mask & (panel.year >= first) & (panel.year <= last)
        shifters = self.shifters[rows]
        shifters = shifters[:, independent_columns(shifters)]
        n_shifters = shifters.shape[1]
        sample.require_size(n_shifters + self.inputs.shape[1])
        x, z = np.hstack([shifters, self.inputs[rows]]), np.hstack([shifters, self.instruments[rows]])
        regression = regress(panel["output"][rows], x, ["control"] * n_shifters + list(panel.spec.inputs), z)
        influence = regression.influence(sample.firm, panel.n_firms)[:, n_shifters:]
        strength = _conditional_f(regression, x, z, sample.firm, len(panel.spec.flexible))
        return _Window(regression.coefficients[n_shifters:], influence, np.append(np.nan, strength), rows)


def _investment(panel: Panel, options: DeuOptions) -> Array:
    if options.investment != "capital_change" and "investment" in panel.spec.columns:
        return panel["investment"]
    capital = panel["capital"]
    rate = 1 - (1 - options.depreciation) * np.exp(panel.lag(capital) - capital)
    return capital + np.log(np.where(rate > 0, rate, np.nan))


def _conditional_f(regression: LinearFit, x: Array, z: Array, firm: Index, n_endogenous: int) -> Array:
    """For each of the last regressors, the clustered first-stage F of what the other regressors leave of it."""
    loadings = regression.loadings[:, -n_endogenous:]
    own_part = x @ (regression.loadings.T @ loadings) / np.square(loadings).sum(axis=0)
    basis = orthonormal_basis(z)
    unexplained = own_part - basis @ (basis.T @ own_part)
    # The first-stage coefficient, `loadings @ own_part`, is one by construction; F is its inverse variance.
    variance = np.square(cluster_sum(loadings * unexplained, firm, firm[-1] + 1)).sum(axis=0)
    return 1 / np.maximum(variance, np.finfo(float).tiny)


def _span(year: int, first: int, last: int, options: DeuOptions) -> tuple[int, int]:
    """The window of a year, within the years that have usable rows."""
    if options.window is None:
        return first, last
    half = options.window // 2
    if options.edges == "shift":
        year = max(min(year, last - half), first + half)
    return max(year - half, first), min(year + half, last)


def fit(panel: Panel, options: DeuOptions, context: Context) -> Fit:
    equation = _Equation(panel, options)
    sample, names = equation.sample, panel.spec.inputs
    usable = panel.year[sample.mask]
    complete = np.isfinite(equation.inputs).all(axis=1)
    years = np.unique(panel.year[complete]).tolist()
    spans = {year: _span(year, int(usable.min()), int(usable.max()), options) for year in years}
    fitted: dict[tuple[int, int], _Window] = {}
    failures: list[NoEstimate] = []
    for span in dict.fromkeys(spans.values()):
        try:
            fitted[span] = equation.fit(*span)
        except NoEstimate as reason:
            failures.append(reason)
    if not fitted:
        raise type(failures[-1])(f"no window has an estimate; in the last, {failures[-1]}")
    windows = {year: fitted[span] for year, span in spans.items() if span in fitted}
    if context.start is not None and (set(spans) & set(context.start.tolist())) - set(windows):
        raise Failed("a window that has an estimate in the full sample has none in this draw")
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
        parameters=np.array(list(windows), dtype=float),
    )
    result.coefficients = result.mean_elasticities()
    if context.start is None:
        # Windows overlap and share firms: summing their influences firm by firm keeps the covariances.
        influence = mean_influence(elasticities, panel.firm, panel.n_firms)
        for year, window in windows.items():
            influence += np.mean(panel.year[known] == year) * window.influence
        result.std_errors = dict(zip(names, std_errors(influence).tolist(), strict=True))
        result.coefficient_errors = dict(result.std_errors)
        result.tables["windows"] = _window_table(windows, spans, names)
        _judge(result, windows, names)
        if failures:
            result.warnings.append(
                f"No elasticities, and so no markups, in {listing([year for year in years if year not in windows])} "
                f"({failures[0]}). Widen `window`, or set `edges: shift`."
            )
    return result


def _window_table(
    windows: dict[int, _Window], spans: dict[int, tuple[int, int]], names: tuple[str, ...]
) -> pl.DataFrame:
    rows = [
        (year, *spans[year], *values, int(window.rows.sum()))
        for year, window in windows.items()
        for values in zip(names, window.elasticities, std_errors(window.influence), window.strength, strict=True)
    ]
    columns = ["year", "first_year", "last_year", "input", "estimate", "std_error", "first_stage_f", "n_obs"]
    return pl.DataFrame(rows, schema=columns, orient="row")


def _judge(result: Fit, windows: dict[int, _Window], names: tuple[str, ...]) -> None:
    """Report the instruments' strength, and the windows whose elasticities no technology has."""
    for j, name in enumerate(names[1:], start=1):
        strength = {year: float(window.strength[j]) for year, window in windows.items()}
        message = "the lowest of any window, given the other inputs"
        result.diagnostics.append(Diagnostic(f"first_stage_f:{name}", min(strength.values()), message=message))
        if weak := [year for year, value in strength.items() if value < WEAK_F]:
            result.unidentified += (name,)
            result.warnings.append(
                f"Last year's {name} is a weak instrument in {listing(weak)} (first-stage F under {WEAK_F:.0f}), so "
                "those years' elasticities and errors are unreliable. Widen `window`, or pool industries."
            )
    if negative := [year for year, window in windows.items() if (window.elasticities[1:] <= 0).any()]:
        result.warnings.append(
            f"A variable input's elasticity, and so its markup, is not positive in {listing(negative)}. Widen `window`."
        )


def _refuses(spec: PanelSpec, options: DeuOptions) -> str | None:
    if options.investment == "reported" and "investment" not in spec.columns:
        return "`investment: reported` needs the role `investment`: name it under `columns`"
    return None


METHOD = Method(
    title="De Loecker, Eeckhout and Unger",
    assumptions="Productivity is first-order autoregressive, investment and capital reveal it, and variable inputs "
    "have persistent variation of their own. Deflated sales count as output, so differences in firms' prices bias the "
    "elasticities. Markups keep the output shock.",
    options=DeuOptions,
    fit=fit,
    needs=lambda spec, options: options.controls,
    refuses=_refuses,
    needs_labor=False,
    cost=0.1,
)
