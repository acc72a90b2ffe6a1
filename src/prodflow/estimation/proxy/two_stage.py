"""The two stages of `op`, `lp` and `acf`, which differ in the proxy and in what the first stage identifies."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from prodflow.arrays import Array, Index, take_rows
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimation.base import Diagnostic, Fit, FitSearch, StatisticalTest
from prodflow.estimation.checks.markov import innovation_test, past_inputs
from prodflow.estimation.moments.following import RADIUS
from prodflow.estimation.moments.markov import Law, Markov, productivity_at
from prodflow.estimation.moments.motion_controls import MotionControls
from prodflow.estimation.moments.powers import square_root
from prodflow.estimation.moments.second_stage import SecondStage, usable_instruments
from prodflow.estimation.moments.solver import Solved
from prodflow.estimation.moments.starts import Spread, least_squares
from prodflow.estimation.options import SelectionOptions, TwoStageOptions
from prodflow.estimation.proxy.draws import Changing, Draws
from prodflow.estimation.proxy.first_stage import FirstStage
from prodflow.estimation.proxy.survival import Survival, exits
from prodflow.estimation.sample import Sample, expand
from prodflow.estimation.solutions import choose, follow, search
from prodflow.estimation.technology import Technology
from prodflow.estimation.thresholds import CONSTANT_PRODUCTIVITY, MIN_EXITS
from prodflow.estimation.uncertainty.sampling import Sampling
from prodflow.estimation.variables import (
    output_controls,
    polynomial_terms,
    require_informative_proxy,
    shifter_matrix,
    timing_instruments,
    variable_matrix,
)
from prodflow.estimation.verdicts.cures import for_weak_instruments
from prodflow.numerics import gmm
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import require_full_rank
from prodflow.numerics.search import Residuals

ROUNDING = 1e-9


class TwoStage:
    """Both stages of a proxy estimator (docs/methods/proxy.md).

    The first stage gives phi, which is planned output less the terms in the `free` inputs. For trial coefficients b of
    the other terms x, the second stage computes

        productivity = phi - b'x
        innovation = productivity - g(last year's productivity)

    where g is a polynomial fitted by least squares. GMM then solves E[innovation * z] = 0. By default z holds current
    capital and the lags of the other inputs in x. If x holds capital alone, b instead minimises the sum of squares of
    the innovation plus the output shock. With `selection`, g also depends on the probability of survival.
    """

    def __init__(self, panel: Panel, options: TwoStageOptions, free: Sequence[str], selection: bool) -> None:
        self.panel, self.options, self._free, self.selection = panel, options, free, selection
        self.technology = Technology(panel, options.technology, scale=options.returns_to_scale)
        self.inputs = [name for name in self.technology.free_inputs if name not in free]
        self.sample = Sample(panel)
        # With capital alone left, nothing in the second stage responds to the innovation, and least squares serves.
        only_stocks = set(self.inputs) <= set(panel.spec.capital)
        self.least_squares = bool(free) and only_stocks and not (options.instruments or options.extra_instruments)
        fitted_to = options.law_fitted_to if isinstance(options, SelectionOptions) else None
        self._joint = fitted_to == "output" if fitted_to else len(panel.spec.capital) > 1
        self._first_stage(free)
        self._second_stage()

    def _first_stage(self, free: Sequence[str]) -> None:
        """Regress output on the free terms, and on a polynomial in the other inputs and the proxy."""
        panel, options, sample, technology = self.panel, self.options, self.sample, self.technology
        self.proxy = options.proxy_column(panel.spec)
        arguments = list(dict.fromkeys([*panel.spec.capital, *self.inputs, self.proxy]))
        shifters = shifter_matrix(panel, options.first_stage_controls, options.has_year_effects("first_stage"))
        sample.require_columns("output", *technology.inputs, *arguments)
        sample.require("no usable control", shifters)
        controls, control_names = output_controls(sample, options.controls)
        sample.require_size(len(arguments) + 1)
        require_informative_proxy(sample, self.proxy)
        rows = sample.mask

        self.names, self._all_names = technology.names + control_names, technology.all_names + control_names
        terms = np.hstack([technology.terms, controls])
        holds_free = technology.polynomial.exponents[:, [name in free for name in technology.free_inputs]].any(axis=1)
        self.early = np.concatenate([holds_free, np.full(len(control_names), bool(free))])
        """Which coefficients the first stage identifies."""
        self.terms = np.asfortranarray(terms[:, ~self.early])
        self._own_instruments = controls[:, :0] if free else controls

        # A polynomial in the inputs alone that is no richer than the technology would make productivity a constant.
        degree = max(
            options.first_stage_degree, technology.degree + (self.proxy in technology.inputs and not shifters.size)
        )
        self._control_function = np.vstack(
            [polynomial_terms(panel.matrix(arguments), rows, degree).T, shifters[rows].T, self._own_instruments[rows].T]
        ).T
        early_names = [name for name, early in zip(self.names, self.early, strict=True) if early]
        self.first = FirstStage(sample, self._control_function, terms[:, self.early][rows], early_names)
        self.level = self.first.level - technology.offset

    def _second_stage(self) -> None:
        """Keep the rows that have a previous year, and set up their instruments and moments."""
        panel, options, sample, first = self.panel, self.options, self.sample, self.first
        sample.keep("no previous year", panel.lag_index() >= 0)
        sample.require("no usable previous year", panel.lag(first.level))
        years = options.has_year_effects("second_stage")
        self.motion = MotionControls(sample, options.markov_controls, years, options.markov_interaction)
        timing = variable_matrix(panel, options.instruments or timing_instruments(panel.spec, self.inputs))
        extra = np.hstack([variable_matrix(panel, options.extra_instruments), self._own_instruments])
        rows = sample.require("no usable instrument", timing, extra)
        controls = self.motion.settle()
        sample.require_size(self.terms.shape[1] + controls.shape[1] + options.markov_degree + 1)
        self._lagged_rows = panel.lag_index()[rows]
        self._late_names = [name for name, early in zip(self.names, self.early, strict=True) if not early]
        self.markov = self._law_of_motion(
            np.hstack([polynomial_terms(timing, rows, self.technology.degree), extra[rows]]), controls
        )

    @property
    def gmm(self) -> SecondStage:
        """Not kept, because it refers back to this model, whose arrays would then outlive each bootstrap draw."""
        panel, firm = self.panel, self.sample.firm
        return SecondStage(self.markov, firm, panel, self.inputs, self.options, self._earlier_stages, self._is_constant)

    def _law_of_motion(self, instruments: Array, controls: Array) -> Markov:
        panel, first, rows = self.panel, self.first, self.sample.mask
        current = productivity_at(self.level, self.terms, rows)
        if self.least_squares:
            require_full_rank(
                np.column_stack([np.ones(len(current.level)), current.terms]), ["constant", *self._late_names]
            )
            carried = first.shock[rows, None]
        else:
            carried = usable_instruments(instruments, controls, current.terms, self._late_names)
        self.n_exits = int(exits(panel)[first.rows].sum()) if self.selection else 0
        self.survival = Survival(panel, first.rows, self._control_function) if self.n_exits >= MIN_EXITS else None
        lagged = productivity_at(self.level, self.terms, self._lagged_rows)
        shifter = self.survival.probability[self._lagged_rows] if self.survival else None
        degree = self.options.markov_degree
        return Markov(current, lagged, carried, degree, controls, shifter, interacted=self.motion.interacted)

    def _is_constant(self, theta: Array, share: float = CONSTANT_PRODUCTIVITY) -> bool:
        variance = self.markov.variance(theta)
        return variance < share * (variance + self.first.shock_variance)

    def coefficients(self, theta: Array) -> Array:
        """Of both stages, in the order of `names`."""
        out = np.empty(len(self.names))
        out[self.early], out[~self.early] = self.first.free_coefficients, theta
        return out

    def _elasticities(self, theta: Array) -> dict[str, float]:
        return self.technology.mean_elasticities(self.coefficients(theta)[: len(self.technology.names)])

    def _spread(self) -> Spread:
        first_stage = self._elasticities(np.zeros(self.terms.shape[1]))
        return Spread(self.panel, self.technology.scale, {name: first_stage[name] for name in self._free})

    def search(self) -> Solved:
        """The second stage's coefficients: the minima from many starts, and the choice among them."""
        if not self.terms.size:  # returns to scale and the first stage leave nothing to find
            return Solved(np.empty(0), np.empty((0, 0)))
        if not self.least_squares:
            return self.gmm.search(self._elasticities, self._spread())
        panel, count = self.panel, (self.options.starts + 1) // 2
        points = partial(self._spread().points, self.inputs, self.terms.shape[1], count)
        starts = [*least_squares(self.markov), *points()]
        minima = search(self._residuals(), starts, lambda: points(skip=count), self._elasticities, panel, False)
        choice = choose(
            minima, self._elasticities, False, misfit=lambda m: panel.n_firms * np.log(m.objective), panel=panel
        )
        theta = choice.minimum.parameters
        return Solved(theta, np.eye(len(theta)), choice=choice)

    def _residuals(self) -> Residuals:
        """Output less the technology and expected productivity: the innovation plus the shock, which the rows carry."""
        rows = self.markov.for_search
        shock, root = rows.instruments[0], None if rows.products is None else square_root(rows.products)
        if self._joint:
            rows, shock = replace(rows, level=rows.level + shock), 0 * shock

        def residuals(theta: Array) -> tuple[Array, Array]:
            innovation, derivative = rows(theta)
            values, slopes = (innovation + shock) / np.sqrt(rows.n), derivative / np.sqrt(rows.n)
            return (values, slopes.mT) if root is None else (values @ root, (slopes @ root).mT)

        return rows.searchable(residuals)

    def redraw(self, solved: Solved, resampled: Panel) -> Fit:
        again = TwoStage(resampled, self.options, self._free, self.selection)
        if again.terms.shape[1] != len(solved.theta):
            raise Failed("this draw lacks a level of some control")
        if not len(solved.theta):
            return again.point(solved.theta)
        if self.least_squares:
            return again.point(follow(again._residuals(), solved.theta, False, RADIUS))
        return again.point(again.gmm.follow(solved).theta)

    def point(self, theta: Array) -> Fit:
        """The elasticities, productivity and output shock at these second-stage coefficients, without errors."""
        technology, coefficients = self.technology, self.coefficients(theta)
        return Fit(
            sample=self.sample,
            elasticities=technology.elasticities(coefficients[: len(technology.names)]),
            productivity=self.level - self.terms @ theta,
            shock=self.first.shock,
            coefficients=dict(zip(self._all_names, technology.expanded(coefficients).tolist(), strict=True))
            | self.motion.estimate(self.markov, theta),
            search=FitSearch(inputs=tuple(name for name in technology.inputs if name not in self._free)),
        )

    def can_replicate(self, solved: Solved) -> bool:
        """Whether `Draws` covers this fit. Iterated GMM, and two steps with `markov_controls`, need `redraw`."""
        if not self.least_squares and self.gmm.two_step and (solved.first_step is None or self.motion.count):
            return False
        return self.markov.earlier is None and self.markov.has_cross_products

    def replicate(self, solved: Solved, counts: Index) -> Array:
        """Bootstrap draws that reuse every regressor and instrument: the mean elasticities, then the coefficients.

        The effects of `markov_controls` are not drawn, and keep their analytic errors.
        """
        first, rows, technology, copies = self.first, self.sample.mask, self.technology, counts.astype(np.float64)
        changes = first.resampled(copies)
        shock = Changing(first.shock[rows], -first.fitted_derivative[rows]) if self.least_squares else None
        draws = Draws(self.markov, self.sample.firm, first, *self._level_derivatives, shock, self._joint)
        coefficients = np.empty((len(counts), len(self.names)))
        coefficients[:, self.early] = first.free_coefficients + changes[:, first.split :]
        coefficients[:, ~self.early] = draws.solve(copies, changes, solved)
        means = technology.resampled_means(coefficients[:, : len(technology.names)], copies)
        drawn = np.hstack([means, technology.expanded(coefficients)])
        drawn[~np.isfinite(drawn).all(axis=1)] = np.nan
        return np.pad(drawn, ((0, 0), (0, len(self.motion.terms))), constant_values=np.nan)

    @cached_property
    def _level_derivatives(self) -> tuple[Array, Array]:
        slopes = self.first.level_derivative
        return take_rows(slopes, self.sample.mask), take_rows(slopes, self._lagged_rows)

    def _earlier_stages(self, theta: Array, law: Law) -> Array:
        """Firms by moments: what the errors of the first stage and of the survival probit add to the scores."""
        scores = self.first.influence @ law.derivative(*self._level_derivatives).T
        if self.survival:
            moved = self.survival.derivative[self._lagged_rows] * self.markov.shifter_slope(theta)[:, None]
            scores -= self.survival.influence @ (moved.T @ law.instruments) / self.markov.n
        return scores

    def _least_squares_influence(self, theta: Array) -> Array:
        """The normal equations are moments in innovation plus shock, with the residual's derivatives as instruments."""
        rows, firm, n = self.sample.mask, self.sample.firm, self.markov.n
        derivative = self.markov.derivative(theta).T
        law = self.markov.law(theta, derivative)
        scores = law.scores(firm, self.panel.n_firms) + self._earlier_stages(theta, law)
        scores += cluster_sum(law.instruments * self.first.shock[rows, None], firm, self.panel.n_firms) / n
        scores -= self.first.influence @ (self.first.fitted_derivative[rows].T @ law.instruments) / n
        return gmm.influence(law.instruments.T @ derivative / n, gmm.one_step_whitener(derivative), scores)

    def complete(self, solved: Solved) -> Fit:
        """The fit with its errors, and with what the second stage can say of itself."""
        fit, technology, theta = self.point(solved.theta), self.technology, solved.theta
        if self._is_constant(theta, ROUNDING):
            raise Failed(
                "productivity is constant at every solution, which is least squares under another name. Name another "
                "`proxy`, or set `orthogonal: true`"
            )
        influence = np.empty((self.panel.n_firms, len(self.names)))
        influence[:, self.early] = self.first.free_influence
        if len(theta):
            influence[:, ~self.early] = (
                self._least_squares_influence(theta) if self.least_squares else self.gmm.influence(solved)
            )
        self._influence = influence[:, ~self.early]
        shock = None if fit.shock is None else self.first.shock_dependence
        fit.set_sampling(Sampling(technology.dependence(influence[:, : len(technology.names)]), shock))
        fit.set_coefficient_errors(self._all_names, technology.expanded_influence(influence))
        self.motion.add_errors(fit, self.markov, theta, self._influence, partial(self._earlier_stages, theta))
        law = self.markov.law(theta)
        fit.row_values["innovation"] = expand(law.innovation, self.sample.mask)
        fit.persistence = float(law.slope.mean())
        fit.diagnostics += [
            Diagnostic("first_stage_rows", int(self.first.rows.sum())),
            Diagnostic("first_stage_r_squared", self.first.r_squared),
            Diagnostic("persistence", fit.persistence, message="mean slope of the law of motion"),
        ]
        if self.selection:
            fit.diagnostics.append(Diagnostic("exits", self.n_exits, message="firms that leave before the last year"))
            if not self.survival:
                message = f"Only {self.n_exits} firms leave the panel, so there is no correction for exit."
                fit.flag("specification", "note", message, "Set `exit: false`.")
        if self.least_squares and solved.choice:
            solved.choice.report(fit)
        elif solved.choice:
            self.gmm.assess(solved, fit, technology, for_weak_instruments(self.panel, has_first_stage=True))
        fit.bootstrap.redraw = partial(self.redraw, solved)
        if self.can_replicate(solved):
            fit.bootstrap.replicate_many = partial(self.replicate, solved)
        return fit

    def markov_test(self, theta: Array) -> StatisticalTest:
        """After `complete`."""
        blocks = past_inputs(self.sample, (1, 2), [self.proxy])
        used = blocks[0][:, :0] if self.least_squares else None
        return innovation_test(
            self.sample, self.markov, theta, self._influence, blocks, partial(self._earlier_stages, theta), used
        )
