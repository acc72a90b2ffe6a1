"""Fit `gnr`: the share regression, then the constant of integration from the timing moments.

Mean elasticities are over the rows of the share stage. `labor: flexible` needs adjustment costs or lasting differences
in wages, or its lag is no instrument.
"""

import math
from functools import partial

import numpy as np
from pydantic import Field

from prodflow.arrays import Array, Mask, take_rows
from prodflow.data.panel import Panel, PanelSpec
from prodflow.errors import Failed
from prodflow.estimation.base import Assumption, Context, Diagnostic, Fit, FitSearch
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
from prodflow.numerics.linear import independent_columns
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
        self.coordinates = coordinates = Coordinates.of(panel.spec, options.labor, options.own_shares)
        log_shares = panel.matrix(list(coordinates.shares.values()))
        self.sample = sample = Sample(panel)
        sample.require_columns(*inputs)
        rows = sample.require("no usable share", log_shares)
        sample.require_size(math.comb(len(inputs) + options.degree, options.degree))

        # A trial with another timing or scale has the same first stage.
        key = f"gnr:{coordinates.shares}:{options.degree}:{options.share_interaction}"
        known = {} if whole else panel.derived
        if key not in known:
            z = (coordinates.matrix @ take_rows(panel.matrix(inputs), rows).T).T
            # A bootstrap draw keeps the full sample's centre, so that its coefficients mean the same.
            centre, start = (whole.shares.sieve.centre, whole.shares.raw) if whole else (z.mean(axis=0), None)
            sieve = Sieve(z, centre, coordinates, options.degree, options.share_interaction)
            known[key] = ShareStage(sieve, take_rows(log_shares, rows), sample.firm, panel.n_firms, start)
        self.shares: ShareStage = known[key]
        self.timing = _Timing(sample, self.shares, coordinates, options, search=whole is None)
        self.choice: Choice = whole.choice if whole else self._search(options.starts)
        self.constant, is_root = self.choice.minimum.parameters, self.choice.minimum.is_root
        if whole:
            self.constant = follow(self.timing.residuals, self.constant, is_root)
        self.law = self.timing.markov.law(self.constant)

    def _search(self, count: int) -> Choice:
        panel, timing, sieve, known = self.sample.panel, self.timing, self.shares.sieve, self.shares.coefficients
        inputs, size, exact = panel.spec.inputs, sieve.constant_terms.shape[1], timing.scale is None
        given, of_constant = sieve.mean_slopes[:, : len(known)] @ known, sieve.mean_slopes[:, len(known) :]

        def elasticities(theta: Array) -> dict[str, float]:
            return dict(zip(inputs, (given + of_constant @ theta).tolist(), strict=True))

        flat, timed = elasticities(np.zeros(size)), self.coordinates.inputs_timed(inputs)
        spread = Spread(panel, timing.scale, {name: flat[name] for name in inputs if name not in timed})

        def points(count: int, skip: int = 0) -> Array:
            """Constants of integration that are linear, and bring the mean elasticities closest to the spread's."""
            slopes = of_constant[[inputs.index(name) for name in timed], : timing.known.shape[1]]
            gaps = spread.points(timed, len(timed), count, skip) - [flat[name] for name in timed]
            return np.linalg.lstsq(slopes, gaps.T)[0].T @ np.eye(slopes.shape[1], size)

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
        by_row = zip(panel.spec.inputs, sieve.elasticities(coefficients), strict=True)
        result = Fit(
            sample=self.sample,
            elasticities={name: expand(values, rows) for name, values in by_row},
            productivity=expand(timing.level - sieve.constant_terms @ self.constant, rows),
            shock=expand(shares.shock, rows),
            coefficients=dict(zip(sieve.names, coefficients.tolist(), strict=True)),
            row_values={"innovation": expand(self.law.innovation, self.sample.mask)},
            markup_caveat="assumes price taking, which fixes the materials markup at just under one",
            persistence=float(self.law.slope.mean()),
            search=FitSearch(inputs=self.coordinates.inputs_timed(panel.spec.inputs)),
        )
        means = result.mean_elasticities()
        result.coefficients |= {name: sum(means[n] for n in members) for name, members in _sums(panel).items()}
        result.coefficients |= {"mean_exp_shock": shares.mean_exp_shock, "persistence": float(self.law.slope.mean())}
        result.coefficients |= timing.motion.estimate(timing.markov, self.constant)
        return result


def _assumptions(spec: PanelSpec, options: GnrOptions) -> list[Assumption]:
    if options.labor == "static" and spec.labor:
        return [Assumption("markup", 1.0), Assumption("markdown", 1.0), Assumption("timing", inputs=spec.capital)]
    return [Assumption("markup", 1.0), Assumption("timing", inputs=spec.capital + spec.labor)]


def fit(panel: Panel, options: GnrOptions, context: Context) -> Fit:
    estimation = Estimation(panel, options)
    result = estimation.point()
    result.add_assumptions(*_assumptions(panel.spec, options))
    result.bootstrap.redraw = lambda resampled: Estimation(resampled, options, estimation).point()
    test = _add_errors(result, estimation)
    estimation.choice.report(result)
    _diagnose(result, estimation)
    check_share_equation(result, estimation.coordinates, test, price_taking=True, context=context)
    return result


class _Timing:
    """The second stage's data and moments. It narrows `sample` to the rows that have a previous year.

    `now` and `before` are the positions of these rows, and of their previous years, among the rows of the share stage.
    """

    def __init__(
        self, sample: Sample, shares: ShareStage, coordinates: Coordinates, options: GnrOptions, search: bool
    ) -> None:
        panel, sieve, terms = sample.panel, shares.sieve, shares.sieve.constant_terms
        self.share_rows: Mask = sample.mask
        self.level = panel["output"][self.share_rows] - shares.shock - sieve.share_terms @ shares.coefficients
        sample.require_columns("output")
        sample.require("no usable previous year", panel.lag(expand(self.level, self.share_rows)))
        self.motion = MotionControls(sample, options.markov_controls, options.year_effects, options.markov_interaction)
        controls, position = self.motion.settle(), np.cumsum(self.share_rows) - 1
        self.now, self.before = position[sample.mask], position[panel.lag_index()[sample.mask]]
        sample.require_size(terms.shape[1] + 1 + options.markov_degree + controls.shape[1])

        self.current, self.previous = take_rows(sieve.z, self.now), take_rows(sieve.z, self.before)
        self.known = coordinates.known_before(self.current, self.previous)
        instruments = Polynomial(len(coordinates.timed), options.degree).terms(self.known)
        self.markov = Markov(
            productivity_at(self.level, terms, self.now),
            productivity_at(self.level, terms, self.before),
            instruments[:, 1:],
            options.markov_degree,
            controls,
            interacted=self.motion.interacted,
        )
        if not independent_columns(instruments).all():
            raise Failed("collinear instruments: the rows with a previous year vary too little for this `degree`")
        self.weight = gmm.one_step_whitener(self.markov.instruments)
        self.scale, self.scale_slopes, self._shares = options.returns_to_scale, sieve.mean_slopes.sum(axis=0), shares
        if self.scale is not None:
            self.weight = np.pad(self.weight, (0, 1))
            self.weight[-1, -1] = RESTRICTION_WEIGHT
        # Cross-products pay for themselves only over the many steps of a search.
        moments = self.markov.moments if self.scale is None and search else self.moments
        self.residuals = gmm.weighted(moments, self.weight)

    def moments(self, constant: Array) -> tuple[Array, Array]:
        """The timing moments, and then the gap in mean returns to scale if they are imposed."""
        values, jacobian = self.markov.rows.moments(constant)
        if self.scale is None:
            return values, jacobian
        gap = self.scale_slopes @ np.append(self._shares.coefficients, constant) - self.scale
        return np.append(values, gap), self.with_scale(jacobian)

    def with_scale(self, jacobian: Array) -> Array:
        """The Jacobian of all `moments`, from that of the timing moments."""
        return jacobian if self.scale is None else np.vstack([jacobian, self.scale_slopes[-jacobian.shape[1] :]])

    def misfit(self, constant: Array, sample: Sample) -> float:
        """The timing moments' distance from zero in units of their sampling error, with the share stage as known."""
        scores = self.markov.law(constant).scores(sample.firm, sample.panel.n_firms)
        return wald(scores.sum(axis=0), scores.T @ scores)[0]


def _sums(panel: Panel) -> dict[str, tuple[str, ...]]:
    """The sums of mean elasticities that are reported among the coefficients."""
    spec = panel.spec
    return {SCALE: spec.inputs} | ({"all_materials": spec.materials} if len(spec.materials) > 1 else {})


def _add_errors(fit: Fit, estimation: Estimation) -> InnovationTest:
    shares, timing, law, theta = estimation.shares, estimation.timing, estimation.law, estimation.constant
    panel, sieve, rows = fit.sample.panel, shares.sieve, timing.share_rows

    def earlier_stage(law: Law) -> Array:
        """A row's level enters the moments as the current one and, a year later, as the lagged one."""
        weights = np.zeros((law.instruments.shape[1], len(timing.level)))
        for own, as_current, as_lagged in zip(weights, law.instruments.T, law.by_lagged.T, strict=True):
            own[timing.now] = as_current / len(as_current)
            own[timing.before] += as_lagged
        return shares.level_influence(weights.T)

    scores = law.scores(fit.sample.firm, panel.n_firms) + earlier_stage(law)
    if timing.scale is not None:
        own = mean_influence(np.sum(list(fit.elasticities.values()), axis=0), panel.firm, panel.n_firms)
        scores = np.column_stack([scores, own + shares.influence @ timing.scale_slopes[: sieve.n_share_terms]])
    jacobian = timing.markov.instruments.T @ timing.markov.derivative(theta).T / timing.markov.n
    second = gmm.influence(timing.with_scale(jacobian), timing.weight, scores)

    basis, elasticities = expand(sieve.basis, rows), {}
    for name, own in zip(fit.elasticities, sieve.by_input, strict=True):
        of_shares, of_constant = own[:, : sieve.n_share_terms], own[:, sieve.n_share_terms :]
        # An elasticity from the shares alone keeps its error where the second stage has none.
        through_constant = second @ of_constant.T if of_constant.any() else 0.0
        elasticities[name] = Dependence(shares.influence @ of_shares.T + through_constant, basis)
    fit.set_sampling(Sampling(elasticities, Dependence(shares.shock_influence, expand(shares.shock_slopes, rows))))
    influence = np.column_stack([shares.influence, second, shares.mean_influence])
    fit.set_coefficient_errors([*sieve.names, "mean_exp_shock"], influence)
    fit.errors.coefficients |= {name: fit.error_of_sum(members) for name, members in _sums(panel).items()}
    timing.motion.add_errors(fit, timing.markov, theta, second, earlier_stage)
    return partial(innovation_test, fit.sample, timing.markov, theta, second, earlier_stages=earlier_stage)


def _diagnose(fit: Fit, estimation: Estimation) -> None:
    shares, timing, constant = estimation.shares, estimation.timing, estimation.constant
    coordinates, inputs = estimation.coordinates, list(fit.elasticities)
    variance = shares.log_share.var()
    explained = 1 - shares.shock.var() / variance if variance > 1e-18 else None
    fit.diagnostics += [
        Diagnostic("share_regression_rows", len(shares.shock)),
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
    current, previous = timing.current[:, coordinates.timed], timing.previous[:, coordinates.timed]
    statistics = timing_f(fit, timing.markov, constant, current, previous, timing.known)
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
