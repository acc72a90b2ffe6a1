"""Fit `gnr`: the share regression, then the constant of integration from the timing moments.

Mean elasticities are over the rows of the share stage. `labor: flexible` needs adjustment costs or lasting differences
in wages, or its lag is no instrument.
"""

from functools import partial

import numpy as np
from pydantic import Field

from prodflow.arrays import Array, Mask
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimation.base import Context, Diagnostic, Fit
from prodflow.estimation.checks.markov import innovation_test
from prodflow.estimation.findings import SCALE
from prodflow.estimation.moments.assessment import Strength, assess_gmm
from prodflow.estimation.moments.markov import Law, Markov, productivity_at
from prodflow.estimation.moments.motion_controls import MotionControls
from prodflow.estimation.moments.starts import Spread, along_persistence, least_squares
from prodflow.estimation.options import InteractionOptions, MarkovDegree, ScaleOptions, Starts
from prodflow.estimation.sample import Sample, expand
from prodflow.estimation.shares.checks import RESTRICTION_WEIGHT, InnovationTest, check_share_equation
from prodflow.estimation.shares.coordinates import Coordinates, LaborTiming
from prodflow.estimation.shares.strength import timing_f
from prodflow.estimation.solutions import Choice, choose, follow, search
from prodflow.estimation.thresholds import OUTLYING_SHOCKS
from prodflow.estimation.uncertainty.sampling import Dependence, Sampling
from prodflow.estimators.gnr.stages import ShareStage, Sieve
from prodflow.numerics import gmm
from prodflow.numerics.inference import mean_influence, wald
from prodflow.numerics.linear import independent_columns, require_full_rank
from prodflow.numerics.polynomial import Polynomial


class GnrOptions(ScaleOptions, InteractionOptions):
    degree: int = Field(
        2, ge=1, le=5, description="Degree of the polynomials for the elasticity and for the constant of integration."
    )
    markov_degree: MarkovDegree = 3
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
    year_effects: bool = Field(False, description="Add a dummy for each year to the law of motion.")
    share_interaction: bool = Field(
        False, description="Add the product of all inputs to the share polynomial, as the authors' own code does."
    )
    starts: Starts = 6


class Estimation:
    """Both stages of Gandhi, Navarro and Rivers (2020), as in docs/methods/gnr.md.

    `ShareStage` gives the output shock and the integral of the materials elasticity. The second stage then finds the
    polynomial C, the constant of integration, from

        productivity = y - shock - integral - C(k, l)
        E[(productivity - g(lagged productivity)) z] = 0

    where z holds the terms of C. With `labor: flexible`, z has lagged labour in place of current labour. In a bootstrap
    draw both stages follow the `whole` sample's solution.
    """

    def __init__(self, panel: Panel, options: GnrOptions, whole: "Estimation | None" = None) -> None:
        inputs = panel.spec.inputs
        coordinates = Coordinates.of(panel.spec, options.labor, options.own_shares)
        log_shares = panel.matrix(list(coordinates.shares.values()))
        self.sample = sample = Sample(panel)
        sample.require_columns(*inputs)
        rows = sample.require("no usable share", log_shares)
        sample.require_size(len(Polynomial(len(inputs), options.degree)))

        z = panel.matrix(inputs)[rows] @ coordinates.matrix.T
        # A bootstrap draw keeps the full sample's centre, so that its coefficients mean the same.
        self.centre: Array = whole.centre if whole else z.mean(axis=0)
        sieve = Sieve(z - self.centre, coordinates, options.degree, options.share_interaction)
        if whole is None:
            require_full_rank(sieve.basis, sieve.basis_names)
        # A trial with another timing or scale has the same share regression.
        key = f"gnr:{coordinates.shares}:{options.degree}:{options.share_interaction}"
        start = whole.shares.raw if whole else None
        self.shares: ShareStage = ShareStage(sieve, log_shares[rows], start, None if whole else panel.derived.get(key))
        if whole is None:
            panel.derived[key] = self.shares.raw
        self.timing = _Timing(panel, sample, self.shares, options, search=whole is None)
        self.choice: Choice = whole.choice if whole else self._search(options.starts)
        self.constant, is_root = self.choice.minimum.parameters, self.choice.minimum.is_root
        if whole:
            self.constant = follow(self.timing.residuals, self.constant, is_root)
        self.law = self.timing.markov.law(self.constant)

    def _search(self, count: int) -> Choice:
        panel, timing, sieve, known = self.sample.panel, self.timing, self.shares.sieve, self.shares.coefficients
        inputs, size, exact = panel.spec.inputs, timing.terms.shape[1], timing.scale is None

        def elasticities(theta: Array) -> dict[str, float]:
            return dict(zip(inputs, (sieve.mean_slopes @ np.append(known, theta)).tolist(), strict=True))

        flat, timed = elasticities(np.zeros(size)), sieve.coordinates.inputs_timed(inputs)
        spread = Spread(panel, timing.scale, {name: flat[name] for name in inputs if name not in timed})

        def points(count: int, skip: int = 0) -> Array:
            """Constants of integration that are linear, and bring the mean elasticities closest to the spread's."""
            n_slopes = timing.known.shape[1]
            slopes = sieve.mean_slopes[[inputs.index(name) for name in timed], len(known) :][:, :n_slopes]
            gaps = spread.points(timed, len(timed), count, skip) - [flat[name] for name in timed]
            return np.pad(gaps @ np.linalg.pinv(slopes).T, ((0, 0), (0, size - n_slopes)))

        starts = [least_squares(timing.markov)[0], *points(count - 1)]

        def further() -> list[Array]:
            curve = along_persistence(timing.markov, gmm.one_step_whitener(timing.markov.instruments), timing.residuals)
            return [*curve, *points(count, skip=count - 1)]

        return choose(
            search(timing.residuals, starts, further, elasticities, panel, exact),
            elasticities,
            exact,
            # Spurious roots bend the function until its slopes are wild.
            rank_roots=lambda theta: float(sieve.elasticities(np.append(known, theta)).var()),
            misfit=lambda minimum: timing.misfit(minimum.parameters, self.sample),
            panel=panel,
        )

    def point(self) -> Fit:
        panel, shares, timing, sieve = self.sample.panel, self.shares, self.timing, self.shares.sieve
        coefficients, rows = np.concatenate([shares.coefficients, self.constant]), timing.share_rows
        result = Fit(
            sample=self.sample,
            elasticities=dict(zip(panel.spec.inputs, expand(sieve.elasticities(coefficients), rows).T, strict=True)),
            productivity=timing.level - timing.terms @ self.constant,
            shock=expand(shares.shock, rows),
            coefficients=dict(zip(sieve.names, coefficients.tolist(), strict=True)),
            row_values={"innovation": expand(self.law.innovation, self.sample.mask)},
            markup_caveat="assumes price taking, which fixes the materials markup at just under one",
            searched=sieve.coordinates.inputs_timed(panel.spec.inputs),
            persistence=float(self.law.slope.mean()),
        )
        means = result.mean_elasticities()
        result.coefficients |= {name: sum(means[n] for n in members) for name, members in _sums(panel).items()}
        result.coefficients |= {"mean_exp_shock": shares.mean_exp_shock, "persistence": float(self.law.slope.mean())}
        result.coefficients |= timing.motion.estimate(timing.markov, self.constant)
        return result


def fit(panel: Panel, options: GnrOptions, context: Context) -> Fit:
    estimation = Estimation(panel, options)
    result = estimation.point()
    result.redraw = lambda resampled: Estimation(resampled, options, estimation).point()
    test = _add_errors(result, estimation)
    estimation.choice.report(result)
    _diagnose(result, estimation)
    check_share_equation(result, estimation.shares.sieve.coordinates, test, price_taking=True)
    return result


class _Timing:
    """The second stage's data and moments. It narrows `sample` to the rows that have a previous year."""

    def __init__(self, panel: Panel, sample: Sample, shares: ShareStage, options: GnrOptions, search: bool) -> None:
        sieve, coordinates = shares.sieve, shares.sieve.coordinates
        self.share_rows: Mask = sample.mask
        self.level = panel["output"] - expand(shares.shock + sieve.share_terms @ shares.coefficients, self.share_rows)
        self.terms = expand(sieve.constant_terms, self.share_rows)
        sample.require_columns("output")
        sample.require("no usable previous year", panel.lag(self.level))
        self.motion = MotionControls(sample, options.markov_controls, options.year_effects, options.markov_interaction)
        self.rows, controls = sample.mask, self.motion.settle()
        self.before = panel.lag_index()[self.rows]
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
            interacted=self.motion.interacted,
        )
        if not independent_columns(np.column_stack([np.ones(len(instruments)), instruments])).all():
            raise Failed("collinear instruments: the rows with a previous year vary too little for this `degree`")
        self.weight = gmm.one_step_whitener(self.markov.instruments)
        self.scale, self._shares = options.returns_to_scale, shares
        if self.scale is not None:
            self.weight = np.pad(self.weight, (0, 1))
            self.weight[-1, -1] = RESTRICTION_WEIGHT
        # Compressed rows pay for themselves only over the many steps of a search.
        self.residuals = gmm.weighted(
            self.markov.moments if self.scale is None and search else self.moments, self.weight
        )

    def moments(self, constant: Array) -> tuple[Array, Array]:
        """The timing moments, and then the gap in mean returns to scale if they are imposed."""
        values, jacobian = self.markov.rows.moments(constant)
        if self.scale is None:
            return values, jacobian
        slopes = self._shares.sieve.mean_slopes.sum(axis=0)
        gap = slopes @ np.append(self._shares.coefficients, constant) - self.scale
        return np.append(values, gap), np.vstack([jacobian, slopes[-len(constant) :]])

    def misfit(self, constant: Array, sample: Sample) -> float:
        """The timing moments' distance from zero in units of their sampling error, with the share stage as known."""
        scores = self.markov.law(constant).scores(sample.firm, sample.panel.n_firms)
        return wald(scores.sum(axis=0), scores.T @ scores)[0]


def _sums(panel: Panel) -> dict[str, tuple[str, ...]]:
    """The sums of mean elasticities that are reported among the coefficients."""
    spec = panel.spec
    return {SCALE: spec.inputs} | ({"all_materials": spec.materials} if len(spec.materials) > 1 else {})


def _add_errors(fit: Fit, estimation: Estimation) -> InnovationTest:
    shares, timing, law = estimation.shares, estimation.timing, estimation.law
    panel, sieve, rows = fit.sample.panel, shares.sieve, timing.share_rows
    first, coefficient_slopes, shock_slopes = shares.linearize(panel, rows)
    level_slopes = expand(-sieve.share_terms @ coefficient_slopes - shock_slopes, rows)

    def earlier_stage(law: Law) -> Array:
        return first @ law.derivative(level_slopes[timing.rows], level_slopes[timing.before]).T

    scores = law.scores(fit.sample.firm, panel.n_firms) + earlier_stage(law)
    if timing.scale is not None:
        own = mean_influence(np.sum(list(fit.elasticities.values()), axis=0), panel.firm, panel.n_firms)
        scores = np.column_stack(
            [scores, own + first @ coefficient_slopes.T @ sieve.mean_slopes.sum(axis=0)[: sieve.n_share_terms]]
        )
    second = gmm.influence(timing.moments(estimation.constant)[1], timing.weight, scores)

    influence = np.hstack([first @ coefficient_slopes.T, second])
    elasticities = {}
    for name, own in zip(fit.elasticities, sieve.by_input, strict=True):
        matters = (np.abs(own) > 1e-12).any(axis=0)
        elasticities[name] = Dependence(influence[:, matters], expand(sieve.basis @ own[:, matters], rows))
    fit.set_sampling(Sampling(elasticities, Dependence(first, expand(shock_slopes, rows))))
    fit.set_coefficient_errors([*sieve.names, "mean_exp_shock"], np.hstack([influence, first[:, -1:]]))
    fit.coefficient_errors |= {name: fit.error_of_sum(members) for name, members in _sums(panel).items()}
    timing.motion.add_errors(fit, timing.markov, estimation.constant, second, earlier_stage)
    return partial(
        innovation_test, fit.sample, timing.markov, estimation.constant, second, earlier_stages=earlier_stage
    )


def _diagnose(fit: Fit, estimation: Estimation) -> None:
    shares, timing, constant = estimation.shares, estimation.timing, estimation.constant
    coordinates, inputs = shares.sieve.coordinates, list(fit.elasticities)
    log_total = np.log(shares.total) - shares.shock
    explained = 1 - shares.shock.var() / log_total.var() if log_total.std() > 1e-9 else None
    fit.diagnostics += [
        Diagnostic("share_regression_rows", len(log_total)),
        Diagnostic("share_regression_r2", explained),
        Diagnostic("shock_sd", float(shares.shock.std())),
    ]
    if shares.mean_exp_shock > OUTLYING_SHOCKS:
        message = (
            f"The mean of exp(shock) is {shares.mean_exp_shock:.2f}, where the shock is the log of the fitted over "
            "the actual share of revenue. The elasticities that come from shares are divided by this mean."
        )
        cure = "So large a value usually comes from a few shares near zero: check them, and trim them if wrong."
        fit.flag("outliers", "doubtful", message, cure)
    strengths = []
    z = timing.z[:, coordinates.timed]
    statistics = timing_f(fit, timing.markov, constant, z[timing.rows], z[timing.before], timing.known)
    for j, statistic in zip(coordinates.timed, statistics, strict=True):
        behind = [inputs[i] for i in coordinates.inputs_behind(j)]
        if len(behind) > 1:
            cure = "The sum of their elasticities is unaffected. Give each its own cost, or add them up into one input."
        elif j in coordinates.lagged:
            cure = "Lagged labour needs adjustment costs or lasting wage differences; without them use `labor: static`."
        else:
            cure = "The input varies too little once last year's productivity is allowed for: pool industries or years."
        strengths.append(Strength(coordinates.names[j], statistic, behind, cure))
    assess_gmm(fit, None, strengths)
