"""The pooled regression and the event study on one sample, shared by all outcomes that have that sample."""

import math
import weakref
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from prodflow.analysis.events.design import EventDesign
from prodflow.analysis.events.effect import POST, Effect, Explained, Term
from prodflow.analysis.events.fit_errors import NO_ERRORS, ElasticityErrors, ErrorCarrier
from prodflow.arrays import Array, Index, Mask
from prodflow.errors import Failed, Skipped
from prodflow.estimation.findings import Finding
from prodflow.estimation.thresholds import FEW_FIRMS, FEW_ON_ONE_SIDE
from prodflow.numerics.fixed_effects import ClusteredRegression, Clusters, FixedEffects
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import REDUNDANT, independent_columns
from prodflow.numerics.wild_bootstrap import WildBootstrap, placebo_p_value

MAX_WILD_CLUSTERS = 100

NO_CLUSTERS = "the clusters are too few to give a standard error: cluster by a finer column"


class OutcomeModel(Protocol):
    """What both kinds of event can say of any outcome. It has a value for each row of the panel."""

    def pooled_estimate(self, values: Array) -> float: ...
    def pooled_effect(
        self, values: Array, errors: ElasticityErrors = NO_ERRORS, less: ElasticityErrors = NO_ERRORS
    ) -> Term:
        """For the gap between two outcomes, `less` has the errors of the second."""


class EventModel:
    """Raises `Skipped` or `Failed` where the sample cannot show an effect. `counts` are a bootstrap draw's copies."""

    def __init__(self, design: EventDesign, seed: int, sample: Mask, counts: Array | None = None) -> None:
        self.design, self.seed, self.sample = design, seed, sample
        self.treated, post = design.treated & sample, design.post
        if not all((side & time).any() for side in (self.treated, sample & ~self.treated) for time in (post, ~post)):
            raise Skipped("the outcome is needed for treated and untreated firms, both before and after the event")
        weights = np.where(sample, design.weights if counts is None else design.weights * counts, 0.0)
        weights *= np.count_nonzero(sample) / weights.sum()
        self.effects = FixedEffects(design.factors, weights)
        self.clusters = Clusters(self.effects, design.clusters)
        self.treated_clusters, self.untreated_clusters = (
            (np.bincount(design.clusters, side) > 0)[self.clusters.seen]
            for side in (self.treated, sample & ~self.treated)
        )
        controls = self.effects.remove(list(design.controls.values()))
        self.controls = controls[:, independent_columns(controls * np.sqrt(weights)[:, None])]
        self._carrier = ErrorCarrier(design.firm, design.clusters, design.absorbs_industry)

    @cached_property
    def pooled(self) -> "Regression":
        return Regression(self, [POST], np.where(self.treated & self.design.post, np.int8(0), np.int8(-1)))

    @cached_property
    def yearly(self) -> "Regression":
        years, period = self._years[self._years != self.reference], self.design.period
        dummy, hit = np.full(len(period), -1, dtype=np.int16), self.treated & np.isin(period, years)
        dummy[hit] = years.searchsorted(period[hit])
        return Regression(self, list(map(str, years)), dummy)

    def with_errors(
        self, effects: Sequence[Effect], values: Array, errors: ElasticityErrors, less: ElasticityErrors = NO_ERRORS
    ) -> list[Term]:
        """Of the production functions, for the pooled effect and any yearly ones that follow it."""
        regressions = [self.pooled, self.yearly] if len(effects) > 1 else [self.pooled]

        def weights_of(rows: slice) -> Array:
            return np.vstack([own.loadings(rows) for own in regressions])

        def error_of(term: str, outcome: Array) -> float:
            return (self.pooled if term == POST else self.yearly).std_error(term, self.effects.net(outcome))

        return self._carrier.add(list(map(self._term, effects)), values, errors, less, weights_of, error_of)

    def pooled_effect(
        self, values: Array, errors: ElasticityErrors = NO_ERRORS, less: ElasticityErrors = NO_ERRORS
    ) -> Term:
        return self.with_errors(self.pooled.fit(self.effects.net(values)), values, errors, less)[0]

    def pooled_estimate(self, values: Array) -> float:
        return float(self.pooled.regression.coefficients(self.effects.net(values))[-1])

    def _net_treatment(self) -> Array:
        return self.pooled.regression.fitted(np.eye(self.controls.shape[1] + 1)[-1])

    @cached_property
    def _industry_weights(self) -> Array:
        """How much each counts in the pooled effect: nothing, where the fixed effects leave it no comparison."""
        weights = np.bincount(self.design.industry, self.effects.weighted(self._net_treatment() ** 2))
        return np.where(weights > REDUNDANT**2 * weights.max(), weights, 0.0)

    @cached_property
    def _firms_by_year(self) -> Index:
        """Each of the design's `periods` by untreated and treated."""
        design, count = self.design, 2 * len(self.design.periods)
        groups = 2 * (design.period - design.periods[0]) + design.treated
        return design.count_firms(self.sample, groups, count).reshape(-1, 2)

    @cached_property
    def _firms_before_and_after(self) -> Index:
        return self.design.count_firms(self.sample, 2 * self.treated + self.design.post, 4)

    @cached_property
    def _treated(self) -> tuple[Index, Index, dict[str, int]]:
        """The treated firms' rows and their periods, and what all terms count alike."""
        rows, clusters = np.flatnonzero(self.treated), self.treated_clusters
        counts = {
            "n_treated_firms": int(np.count_nonzero(np.bincount(self.design.firm[rows]))),
            "n_clusters": len(clusters),
        }
        return rows, self.design.period[rows], counts | {"n_treated_clusters": int(clusters.sum())}

    def _term(self, effect: Effect) -> Term:
        """It compares four groups of firms: treated and untreated, in its years and in the base."""
        design, start, (rows, period, counts) = self.design, self.design.event.first_year, self._treated
        if effect.term == POST:
            rows, firms = rows[period >= start], self._firms_before_and_after
            n_periods = int(np.count_nonzero(self._firms_by_year[design.periods >= start, 1]))
        else:
            year = int(effect.term)
            rows, firms = rows[period == year], self._firms_by_year[np.isin(design.periods, [year, self.reference])]
            n_periods = int(year >= start)
        counts = counts | {"fewest_firms": int(firms.min())}
        return Term(effect, counts, self._doubts, rows, design.weights[rows], n_periods, self._industry_weights)

    @property
    def _years(self) -> Index:
        """Those in which treated and untreated firms are both seen."""
        return self.design.periods[self._firms_by_year.all(axis=1)]

    @cached_property
    def reference(self) -> int:
        event = self.design.event
        before = self._years[self._years < event.first_year]
        if not len(before) or (event.reference is not None and event.reference not in before):
            raise Skipped("the base year has no outcome for treated and untreated firms: set another `reference`")
        return int(before[-1]) if event.reference is None else event.reference

    @property
    def _is_lopsided(self) -> bool:
        return bool(min(self.treated_clusters.sum(), self.untreated_clusters.sum()) < FEW_ON_ONE_SIDE)

    @property
    def draws(self) -> int:
        """Of the wild bootstrap and the placebo test, which run only where the clusters are few."""
        few = len(self.treated_clusters) <= MAX_WILD_CLUSTERS or self._is_lopsided
        return self.design.event.wild_bootstrap if few else 0

    @property
    def _doubts(self) -> list[Finding]:
        n_clusters, n_treated = len(self.treated_clusters), int(self.treated_clusters.sum())
        if n_clusters >= FEW_FIRMS and not self._is_lopsided:
            return []
        cure = (
            "Rely on the placebo test, where there is one, and on the wild cluster bootstrap, whose intervals are "
            "wider than they need be when only a handful are treated."
            if self.design.event.wild_bootstrap
            else "Turn `wild_bootstrap` on for tests that hold up."
        )
        message = (
            f"{n_treated} of {n_clusters} clusters are treated. With so few, the clustered standard error and its "
            "p-value tend to be too small."
        )
        return [Finding("few_clusters", "doubtful", (), message, cure)]

    @cached_property
    def wild(self) -> WildBootstrap:
        """Of many clusters, those on the larger side are pooled. They stay independent, and a draw stays cheap."""
        pools, own = np.zeros(len(self.clusters.seen), dtype=np.intp), np.arange(len(self.treated_clusters))
        if len(own) > MAX_WILD_CLUSTERS:
            scarce = min(self.treated_clusters, self.untreated_clusters, key=np.sum)
            shared = scarce.sum() + np.cumsum(~scarce) % (MAX_WILD_CLUSTERS - scarce.sum())
            own = np.where(scarce, np.cumsum(scarce) - 1, shared)
        pools[self.clusters.seen] = own
        return WildBootstrap(self.clusters, pools, self.draws, self.seed)

    @cached_property
    def _placebo_basis(self) -> tuple[Array, Array]:
        return self._before_and_after(1.0), self._before_and_after(self._less_controls(self._net_treatment()))

    def _before_and_after(self, values: Array | float) -> Array:
        """Two rows: the weighted sums in each cluster of the sample."""
        halves, seen = 2 * self.design.clusters, self.clusters.seen
        halves += self.design.post
        return cluster_sum(self.effects.weighted(values), halves, 2 * len(seen)).reshape(-1, 2)[seen].T

    def _less_controls(self, y: Array) -> Array:
        if not self.controls.size:
            return y
        gram = self.pooled.regression.gram[:-1, :-1]
        return y - self.controls @ np.linalg.solve(gram, self.effects.weighted(y) @ self.controls)

    def placebo(self, y: Array, null: float) -> float | None:
        """The pooled effect's p-value among placebo clusters, if they are few and none is partly treated."""
        if not self.draws or (self.treated_clusters & self.untreated_clusters).any():
            return None
        (before, after), treatment = self._placebo_basis
        y_before, y_after = self._before_and_after(self._less_controls(y)) - null * treatment
        scores, sizes = (before * y_after - after * y_before) / (before + after), before * after / (before + after)
        seen = sizes > 1e-12 * sizes.max()
        treated = self.treated_clusters[seen]
        if treated.all() or not treated.any():
            return None
        return placebo_p_value(scores[seen], sizes[seen], treated, self.draws, self.seed)


class Regression:
    """The controls, then dummies for the treated in some years, as `ClusteredRegression` takes them."""

    def __init__(self, model: EventModel, names: Sequence[str], dummy: Any) -> None:
        # The model keeps its regressions. A reference back would hold its memory until the next garbage collection.
        self._model, first = weakref.proxy(model), model.controls.shape[1]
        self.regression = own = ClusteredRegression(model.clusters, model.controls, dummy)
        # A year that the effects absorb drops out harmlessly; one tied to other years would silently change the base.
        if not own.kept[first:].any() or (own.varies != own.kept)[first:].any():
            raise Failed(
                "the fixed effects and controls leave no comparison of treated with untreated firms over these years: "
                "use fewer of them"
            )
        self._positions = {name: j for j, name in enumerate(names, first) if own.kept[j]}
        self._bread = own.bread[list(self._positions.values())]

    def loadings(self, rows: slice) -> Array:
        """Terms by these rows: their weights in the estimates, which are rows of (X'WX)^-1 X'W."""
        return self._bread @ self.regression.regressors(rows).T * self.regression.effects.weights[rows]

    def std_error(self, term: str, y: Array) -> float:
        influence = self.regression.influence(self.regression.solve(y)[1])[:, self._positions[term]]
        return math.sqrt(self.regression.correction * influence @ influence)

    def fit(self, y: Array) -> list[Effect]:
        """For an outcome that is net of the fixed effects."""
        regression, model = self.regression, self._model
        coefficients, residuals = regression.solve(y)
        squares = float(np.einsum("i,i,i", regression.effects.weights, residuals, residuals))
        if squares <= REDUNDANT**2 * (squares + coefficients @ regression.gram @ coefficients):
            raise Explained("the fixed effects, controls and event explain the outcome exactly, which leaves no error")
        influence, factor = regression.influence(residuals), math.sqrt(regression.correction)
        errors = factor * np.linalg.norm(influence, axis=0)
        if errors[list(self._positions.values())].min() <= REDUNDANT * math.sqrt(squares) / model.sample.sum():
            raise Failed(NO_CLUSTERS)
        estimates = {j: float(coefficients[j]) for j in self._positions.values()}
        wild = model.wild.tests(regression, estimates, residuals, influence) if model.draws else [None] * len(estimates)
        df = len(model.treated_clusters) - 1
        return [
            Effect(name, estimates[j], float(errors[j]), df, factor * influence[:, j], factor, test)
            for (name, j), test in zip(self._positions.items(), wild, strict=True)
        ]
