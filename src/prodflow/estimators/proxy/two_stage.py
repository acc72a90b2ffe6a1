"""The estimator behind `op`, `lp` and `acf`, which differ in the proxy and in what the first stage identifies."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.data.panel import Panel
from prodflow.estimators.base import Context, Diagnostic, Fit
from prodflow.estimators.proxy.first_stage import FirstStage
from prodflow.estimators.proxy.markov import Innovation, Law, Markov, productivity_at
from prodflow.estimators.proxy.options import TwoStageOptions
from prodflow.estimators.proxy.second_stage import (
    RADIUS,
    SecondStage,
    Solved,
    follow_one_step,
    starting_points,
    usable_instruments,
)
from prodflow.estimators.proxy.strength import weak_advice
from prodflow.estimators.proxy.survival import Survival, exits
from prodflow.estimators.proxy.variables import (
    output_controls,
    polynomial_terms,
    require_informative_proxy,
    timing_instruments,
    variable_matrix,
)
from prodflow.estimators.sample import Sample, expand
from prodflow.estimators.solutions import choose, follow
from prodflow.estimators.technology import Technology
from prodflow.numerics import gmm
from prodflow.numerics.inference import cluster_sum, std_errors
from prodflow.numerics.linear import require_full_rank
from prodflow.numerics.polynomial import Polynomial
from prodflow.numerics.search import Residuals, find_minima

MIN_EXITS = 10


def fit_two_stage(
    panel: Panel, options: TwoStageOptions, context: Context, free: Sequence[str] = (), selection: bool = False
) -> Fit:
    """The first stage identifies every term that holds a `free` input; `selection` corrects for exit."""
    model = TwoStage(panel, options, free, selection)
    solved = model.search() if context.start is None else model.follow(context.start)
    coefficients = model.coefficients(solved.theta)
    fit = Fit(
        sample=model.sample,
        elasticities=model.technology.elasticities(coefficients[: len(model.technology.names)]),
        productivity=model.first.level - model.terms @ solved.theta,
        shock=model.first.shock,
        coefficients=dict(zip(model.names, coefficients.tolist(), strict=True)),
        parameters=solved.parameters,
    )
    if context.start is None:
        model.add_inference(solved, fit)
        if model.can_replicate:
            fit.replicate = partial(model.replicate, solved)
    return fit


class TwoStage:
    def __init__(self, panel: Panel, options: TwoStageOptions, free: Sequence[str], selection: bool) -> None:
        self.panel, self.options, self.selection = panel, options, selection
        self.technology = Technology(panel, options.technology)
        self.inputs = [name for name in self.technology.inputs if name not in free]
        self.sample = Sample(panel)
        # With capital alone left, nothing in the second stage responds to the innovation, and least squares serves.
        self.least_squares = (
            bool(free) and len(self.inputs) == 1 and not (options.instruments or options.extra_instruments)
        )
        self._first_stage(free)
        self._second_stage()

    def _first_stage(self, free: Sequence[str]) -> None:
        panel, options, sample, technology = self.panel, self.options, self.sample, self.technology
        arguments = list(dict.fromkeys([*self.inputs, options.proxy_column(panel.spec)]))
        shifters = variable_matrix(panel, options.first_stage_controls, options.has_year_effects("first_stage"))
        sample.require_columns("output", *technology.inputs, *arguments)
        sample.require("no usable control", shifters)
        controls, control_names = output_controls(sample, options.controls)
        sample.require_size(len(arguments) + 1)
        require_informative_proxy(sample, options.proxy_column(panel.spec))
        rows = sample.mask

        self.names = technology.names + control_names
        terms = np.hstack([technology.terms, controls])
        exponents = Polynomial(len(technology.inputs), technology.degree, constant=False).exponents
        holds_free = exponents[:, [name in free for name in technology.inputs]].any(axis=1)
        self.early = np.concatenate([holds_free, np.full(len(control_names), bool(free))])
        """Which coefficients the first stage identifies."""
        self.terms = np.asfortranarray(terms[:, ~self.early])
        self._own_instruments = controls[:, :0] if free else controls

        degree = max(options.first_stage_degree, technology.degree)
        self._control_function = np.vstack(
            [polynomial_terms(panel.matrix(arguments), rows, degree).T, shifters[rows].T, self._own_instruments[rows].T]
        ).T
        early_names = [name for name, early in zip(self.names, self.early, strict=True) if early]
        self.first = FirstStage(sample, self._control_function, terms[:, self.early][rows], early_names)

    def _second_stage(self) -> None:
        panel, options, sample, first = self.panel, self.options, self.sample, self.first
        sample.keep("no previous year", panel.lag_index() >= 0)
        sample.require("no usable previous year", panel.lag(first.level))
        controls = variable_matrix(panel, options.markov_controls, options.has_year_effects("second_stage"))
        timing = variable_matrix(panel, options.instruments or timing_instruments(self.inputs))
        extra = np.hstack([variable_matrix(panel, options.extra_instruments), self._own_instruments])
        sample.require("no usable control", controls)
        rows = sample.require("no usable instrument", timing, extra)
        sample.require_size(self.terms.shape[1] + controls.shape[1] + options.markov_degree + 1)

        self._lagged_rows = panel.lag_index()[rows]
        current = productivity_at(first.level, self.terms, rows)
        names = [name for name, early in zip(self.names, self.early, strict=True) if not early]
        if self.least_squares:
            require_full_rank(np.column_stack([np.ones(len(current.level)), current.terms]), ["constant", *names])
            carried = first.shock[rows, None]
        else:
            instruments = np.hstack([polynomial_terms(timing, rows, self.technology.degree), extra[rows]])
            carried = usable_instruments(instruments, controls[rows], current.terms, names)
        self.n_exits = int(exits(panel)[first.rows].sum()) if self.selection else 0
        self.survival = Survival(panel, first.rows, self._control_function) if self.n_exits >= MIN_EXITS else None
        self.markov = Markov(
            current,
            productivity_at(first.level, self.terms, self._lagged_rows),
            carried,
            options.markov_degree,
            controls[rows],
            self.survival.probability[self._lagged_rows] if self.survival else None,
        )
        self.gmm = SecondStage(self.markov, sample.firm, panel.n_firms, self.inputs, options, self._earlier_stages)

    def coefficients(self, theta: Array) -> Array:
        """Of both stages, in the order of `names`."""
        out = np.empty(len(self.names))
        out[self.early], out[~self.early] = self.first.free_coefficients, theta
        return out

    def _elasticities(self, theta: Array) -> dict[str, float]:
        return self.technology.mean_elasticities(self.coefficients(theta)[: len(self.technology.names)])

    def search(self) -> Solved:
        if not self.least_squares:
            return self.gmm.search(self._elasticities)
        minima = find_minima(
            _residuals(self.markov.compressed), starting_points(self.markov, 1, (self.options.starts + 1) // 2)
        )
        choice = choose(minima, self._elasticities, exactly_identified=False)
        theta = choice.minimum.parameters
        return Solved(theta, theta, np.eye(len(theta)), choice)

    def follow(self, start: Array) -> Solved:
        if not self.least_squares:
            return self.gmm.follow(start)
        return Solved(follow(_residuals(self.markov.compressed), start, False, RADIUS), start, np.eye(len(start)))

    def replicate(self, solved: Solved, counts: Index) -> Array:
        """A bootstrap draw that reuses every regressor and instrument: the mean elasticities, then the coefficients."""
        free, level, shock = self.first.resampled(counts)
        now, before = self._positions
        rows = self.markov.resampled(
            counts.take(self.gmm.firm),
            level.take(now),
            level.take(before),
            shock.take(now) if self.least_squares else None,
        )
        if self.least_squares:
            theta = follow(_residuals(rows), solved.theta, False, RADIUS)
        else:
            theta = follow_one_step(rows, solved.theta, bool(solved.parameters[-1]))[0]
        coefficients = np.empty(len(self.names))
        coefficients[self.early], coefficients[~self.early] = free, theta
        technology = self.technology
        means = coefficients[: len(technology.inputs)]
        if technology.degree > 1:
            by_row = np.array(list(technology.elasticities(coefficients[: len(technology.names)]).values()))
            means = np.average(by_row[:, technology.rows], axis=1, weights=counts[self.panel.firm[technology.rows]])
        return np.concatenate([means, coefficients])

    @property
    def can_replicate(self) -> bool:
        one_step = self.least_squares or not self.gmm.two_step
        return one_step and self.markov.compressed is not self.markov.rows

    @cached_property
    def _positions(self) -> tuple[Index, Index]:
        """Of the second stage's rows and their lags, among the first stage's."""
        position = np.cumsum(self.first.rows) - 1
        return position[self.sample.mask], position[self._lagged_rows]

    @cached_property
    def _level_derivatives(self) -> tuple[Array, Array]:
        return self.first.level_derivative[self.sample.mask], self.first.level_derivative[self._lagged_rows]

    def _earlier_stages(self, theta: Array, law: Law) -> Array:
        scores = self.first.influence @ law.derivative(*self._level_derivatives).T
        if self.survival:
            moved = self.survival.derivative[self._lagged_rows] * self.markov.shifter_slope(theta, law)[:, None]
            scores -= self.survival.influence @ (moved.T @ law.instruments) / self.markov.n
        return scores

    def _least_squares_influence(self, theta: Array) -> Array:
        """The normal equations are moments in innovation plus shock, with the residual's derivatives as instruments."""
        rows, firm, n = self.sample.mask, self.sample.firm, self.markov.n
        derivative = self.markov.rows(theta)[1].T
        law = self.markov.law(theta, derivative)
        scores = law.scores(firm, self.panel.n_firms) + self._earlier_stages(theta, law)
        scores += cluster_sum(law.instruments * self.first.shock[rows, None], firm, self.panel.n_firms) / n
        scores -= self.first.influence @ (self.first.fitted_derivative[rows].T @ law.instruments) / n
        return gmm.influence(law.instruments.T @ derivative / n, gmm.one_step_whitener(derivative), scores)

    def add_inference(self, solved: Solved, fit: Fit) -> None:
        assert solved.choice is not None
        fit.solutions, fit.warnings = solved.choice.solutions, list(solved.choice.warnings)
        influence = np.empty((self.panel.n_firms, len(self.names)))
        influence[:, self.early] = self.first.free_influence
        influence[:, ~self.early] = (
            self._least_squares_influence(solved.theta) if self.least_squares else self.gmm.influence(solved)
        )
        own = slice(len(self.technology.names))
        fit.std_errors = self.technology.std_errors(
            self.coefficients(solved.theta)[own], np.nan_to_num(influence[:, own])
        )
        if np.isnan(influence).any():  # the first stage's inputs keep their errors
            fit.std_errors |= dict.fromkeys(self.inputs, np.nan)
        fit.coefficient_errors = dict(zip(self.names, std_errors(influence).tolist(), strict=True))
        law = self.markov.law(solved.theta)
        fit.row_values["innovation"] = expand(law.innovation, self.sample.mask)
        fit.diagnostics += [
            Diagnostic("first_stage_rows", int(self.first.rows.sum())),
            Diagnostic("first_stage_r_squared", self.first.r_squared),
            Diagnostic("persistence", float(law.slope.mean()), message="mean slope of the law of motion"),
        ]
        if self.selection:
            fit.diagnostics.append(Diagnostic("exits", self.n_exits, message="firms that leave before the last year"))
            if not self.survival:
                fit.warnings.append(
                    f"Only {self.n_exits} firms leave the panel, too few to model survival, so there is no correction "
                    "for exit. Set `exit: false`."
                )
        if not self.least_squares:
            self.gmm.assess(solved, fit, weak_advice(self.panel.spec))


def _residuals(rows: Innovation) -> Residuals:
    """Output less the technology and expected productivity: the innovation plus the shock, which `rows` carries."""

    def residuals(theta: Array) -> tuple[Array, Array]:
        innovation, derivative = rows(theta)
        return (innovation + rows.instruments[0]) / np.sqrt(rows.n), derivative.T / np.sqrt(rows.n)

    return residuals
