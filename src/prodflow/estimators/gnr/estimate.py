"""Fit `gnr`: the share regression, then the constant of integration from the timing moments."""

import numpy as np
from pydantic import Field

from prodflow.arrays import Array, Mask
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimators.base import Context, Diagnostic, Fit, Options
from prodflow.estimators.gnr.coordinates import Coordinates, LaborTiming
from prodflow.estimators.gnr.stages import ShareStage, Sieve
from prodflow.estimators.gnr.strength import report_f, report_imprecision, timing_f
from prodflow.estimators.proxy.markov import Law, Markov, productivity_at
from prodflow.estimators.proxy.variables import variable_matrix
from prodflow.estimators.sample import Sample, expand
from prodflow.estimators.solutions import choose, follow
from prodflow.numerics import gmm
from prodflow.numerics.inference import mean_influence, std_errors
from prodflow.numerics.linear import independent_columns, require_full_rank
from prodflow.numerics.polynomial import Polynomial
from prodflow.numerics.search import find_minima, spread_starts

OUTLYING_SHOCKS = 1.1
"""A mean of exp(shock) above this takes a shock with a standard deviation near 0.45, or a few extreme shares."""
NEGATIVE_SHARE = 0.25


class GnrOptions(Options):
    degree: int = Field(
        2, ge=1, le=5, description="Degree of the polynomials for the elasticity and for the constant of integration."
    )
    markov_degree: int = Field(3, ge=1, le=5, description="Degree of productivity's law of motion.")
    labor: LaborTiming = Field(
        "predetermined",
        description="`predetermined`: set before this year's productivity is known. `flexible`: responds to it, so its "
        "lag instruments it. `static`: also free to adjust, so it has a share equation; needs `wage_bill`.",
    )
    own_shares: bool = Field(
        True,
        description="Where a role lists several inputs, each with a cost, give each its own share equation. Otherwise "
        "their total has one, and their lagged mix tells them apart.",
    )
    markov_controls: tuple[str, ...] = Field(
        (), description="Variables that shift productivity and are set before its innovation, such as `lag(rd)`."
    )
    year_effects: bool = Field(False, description="Add a dummy for each year to the law of motion.")
    starts: int = Field(6, ge=1, description="Starting points of the search for roots.")


def fit(panel: Panel, options: GnrOptions, context: Context) -> Fit:
    inputs = panel.spec.inputs
    coordinates = Coordinates.of(panel.spec, options.labor, options.own_shares)
    log_shares = panel.matrix(list(coordinates.shares.values()))
    sample = Sample(panel)
    sample.require_columns(*inputs)
    rows = sample.require("no usable share", log_shares)
    sample.require_size(len(Polynomial(len(inputs), options.degree)))

    z = panel.matrix(inputs)[rows] @ coordinates.matrix.T
    # A bootstrap draw keeps the full sample's centre, so that its coefficients mean the same.
    centre = z.mean(axis=0) if context.start is None else context.start[: len(inputs)]
    sieve = Sieve(z - centre, coordinates, options.degree)
    share_start = constant_start = None
    if context.start is None:
        require_full_rank(sieve.basis, sieve.polynomial.names(coordinates.names)[: sieve.basis.shape[1]])
    else:
        share_start, constant_start = np.split(context.start[len(inputs) :], [sieve.n_share_terms])
    shares = ShareStage(sieve, log_shares[rows], share_start)
    timing = _Timing(panel, sample, shares, options)

    choice = None
    if constant_start is None:
        choice = choose(
            find_minima(timing.residuals, timing.starts(options.starts), max_steps=80),
            lambda theta: dict(zip(inputs, (sieve.mean_slopes @ [*shares.coefficients, *theta]).tolist(), strict=True)),
            exactly_identified=True,
            # Spurious roots put everything on one input, or bend the function until its slopes are wild.
            rank_roots=lambda theta: float(sieve.elasticities(np.append(shares.coefficients, theta)).var()),
        )
        constant, is_root = choice.minimum.parameters, choice.minimum.is_root
    else:
        is_root = bool(constant_start[-1])
        constant = follow(timing.residuals, constant_start[:-1], is_root)

    coefficients = np.concatenate([shares.coefficients, constant])
    law = timing.markov.law(constant)
    result = Fit(
        sample=sample,
        elasticities=dict(zip(inputs, expand(sieve.elasticities(coefficients), rows).T, strict=True)),
        productivity=timing.level - timing.terms @ constant,
        shock=expand(shares.shock, rows),
        coefficients=dict(zip(sieve.names, coefficients.tolist(), strict=True)),
        parameters=np.concatenate([centre, shares.raw, constant, [is_root]]),
        row_values={"innovation": expand(law.innovation, sample.mask)},
        markup_caveat="assumes price taking, which fixes the materials markup at 1 / mean exp(shock)",
    )
    sums = _sums(panel)
    means = sieve.mean_slopes @ coefficients
    result.coefficients |= {name: float(means @ weights) for name, weights in sums.items()}
    result.coefficients |= {"mean_exp_shock": shares.mean_exp_shock, "persistence": float(law.slope.mean())}
    if choice is not None:
        result.solutions, result.warnings = choice.solutions, choice.warnings
        _add_errors(result, shares, timing, law, constant, sums)
        _diagnose(result, shares, timing, constant)
    return result


class _Timing:
    """The second stage's data and moments. It narrows `sample` to the rows that have a previous year."""

    def __init__(self, panel: Panel, sample: Sample, shares: ShareStage, options: GnrOptions) -> None:
        sieve, coordinates = shares.sieve, shares.sieve.coordinates
        self.share_rows: Mask = sample.mask
        self.level = panel["output"] - expand(shares.shock + sieve.share_terms @ shares.coefficients, self.share_rows)
        self.terms = expand(sieve.constant_terms, self.share_rows)
        controls = variable_matrix(panel, options.markov_controls, options.year_effects)
        sample.require_columns("output")
        sample.require("no usable previous year", panel.lag(self.level))
        self.rows = sample.require("no usable control", controls)
        self.before = panel.lag_index()[self.rows]
        controls = controls[self.rows]
        sample.require_size(self.terms.shape[1] + 1 + options.markov_degree + controls.shape[1])

        self.z = expand(sieve.z, self.share_rows)
        self.known = coordinates.known_before(self.z[self.rows], self.z[self.before])
        instruments = Polynomial(len(coordinates.timed), options.degree, constant=False).terms(self.known)
        self.markov = Markov(
            productivity_at(self.level, self.terms, self.rows),
            productivity_at(self.level, self.terms, self.before),
            instruments,
            options.markov_degree,
            controls,
        )
        if not independent_columns(np.column_stack([np.ones(len(instruments)), instruments])).all():
            raise Failed("collinear instruments: the rows with a previous year vary too little for this `degree`")
        self.weight = gmm.one_step_whitener(self.markov.instruments)
        self.residuals = gmm.weighted(self.markov.rows.moments, self.weight)

    def starts(self, count: int) -> list[Array]:
        """Least squares, then flat functions with slopes spread over the admissible range."""
        n_slopes, n_terms = self.known.shape[1], self.terms.shape[1]
        least_squares = np.linalg.lstsq(self.markov.rows.terms.T, self.markov.rows.level, rcond=None)[0]
        slopes = spread_starts(np.zeros(n_slopes), np.full(n_slopes, 1.2 / max(n_slopes, 2)), count - 1)
        return [least_squares, *np.pad(slopes, ((0, 0), (0, n_terms - n_slopes)))]


def _sums(panel: Panel) -> dict[str, Array]:
    """The sums of mean elasticities that are reported among the coefficients, as weights on the inputs."""
    spec = panel.spec
    groups = {"returns_to_scale": spec.inputs} | ({"all_materials": spec.materials} if len(spec.materials) > 1 else {})
    return {name: np.isin(spec.inputs, members).astype(np.float64) for name, members in groups.items()}


def _add_errors(
    fit: Fit, shares: ShareStage, timing: _Timing, law: Law, constant: Array, sums: dict[str, Array]
) -> None:
    panel, sieve, rows = fit.sample.panel, shares.sieve, timing.share_rows
    first, coefficient_slopes, level_slopes = shares.linearize(panel, rows)
    level_slopes = expand(level_slopes, rows)
    scores = law.scores(fit.sample.firm, panel.n_firms)
    scores += first @ law.derivative(level_slopes[timing.rows], level_slopes[timing.before]).T
    second = gmm.influence(timing.markov.rows.moments(constant)[1], timing.weight, scores)

    by_row = np.column_stack(list(fit.elasticities.values()))[rows]
    first_slopes, second_slopes = np.split(sieve.mean_slopes, [sieve.n_share_terms], axis=1)
    known = first @ (first_slopes @ coefficient_slopes).T + mean_influence(by_row, panel.firm[rows], panel.n_firms)

    def error(weights: Array) -> float:
        """Of a weighted sum of mean elasticities; one from the share stage alone survives a singular second stage."""
        slopes = weights @ second_slopes
        return float(std_errors(known @ weights + (second @ slopes if np.abs(slopes).max() > 1e-12 else 0.0)))

    fit.std_errors = dict(zip(fit.elasticities, map(error, np.eye(len(known.T))), strict=True))
    influence = np.hstack([first @ coefficient_slopes.T, second, first[:, -1:]])
    fit.coefficient_errors = dict(zip([*sieve.names, "mean_exp_shock"], std_errors(influence).tolist(), strict=True))
    fit.coefficient_errors |= {name: error(weights) for name, weights in sums.items()}


def _diagnose(fit: Fit, shares: ShareStage, timing: _Timing, constant: Array) -> None:
    coordinates, inputs = shares.sieve.coordinates, list(fit.elasticities)
    log_total = np.log(shares.total) - shares.shock
    explained = 1 - shares.shock.var() / log_total.var() if log_total.std() > 1e-9 else None
    fit.diagnostics += [
        Diagnostic("share_regression_rows", len(log_total)),
        Diagnostic("share_regression_r2", explained),
        Diagnostic("shock_sd", float(shares.shock.std())),
    ]
    if shares.mean_exp_shock > OUTLYING_SHOCKS:
        fit.warnings.append(
            f"The mean of exp(shock) is {shares.mean_exp_shock:.2f}, and it divides the elasticities of the static "
            "inputs. So large a value usually comes from a few shares near zero: check them, and trim them if wrong."
        )
    z = timing.z[:, coordinates.timed]
    statistics = timing_f(fit, timing.markov, constant, z[timing.rows], z[timing.before], timing.known)
    for j, statistic in zip(coordinates.timed, statistics, strict=True):
        behind = [inputs[i] for i in coordinates.inputs_behind(j)]
        if len(behind) > 1:
            cure = "The sum of their elasticities is unaffected. Give each its own cost, or add them up into one input."
        elif j in coordinates.lagged:
            cure = "Lagged labour needs adjustment costs or lasting wage differences; without them use `labor: static`."
        else:
            cure = "Net of last year's productivity there is too little variation: pool industries or years."
        report_f(fit, coordinates.names[j], statistic, behind, cure)
    report_imprecision(fit)
    for name, values in fit.elasticities.items():
        negative = float(np.mean(values[timing.share_rows] < 0))
        fit.diagnostics.append(Diagnostic(f"negative_elasticity_share:{name}", negative))
        if negative > NEGATIVE_SHARE and name not in fit.unidentified:
            fit.warnings.append(
                f"The elasticity of {name} is negative in {negative:.0%} of rows. Use its mean only, or lower `degree`."
            )
