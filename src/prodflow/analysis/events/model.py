"""The pooled regression and the event study on one sample, shared by all outcomes that have that sample."""

import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from prodflow.analysis.events.design import Design
from prodflow.analysis.events.effect import POST, ROUNDING, Effect, Explained
from prodflow.analysis.events.fit_errors import Carried, FitErrors, Rows
from prodflow.arrays import Array, Index, Mask
from prodflow.errors import Failed, NoEstimate, Skipped
from prodflow.estimation.findings import Finding
from prodflow.estimation.thresholds import FEW_FIRMS, FEW_ON_ONE_SIDE
from prodflow.numerics.fixed_effects import ClusteredRegression, FixedEffects, renumber
from prodflow.numerics.linear import REDUNDANT, independent_columns
from prodflow.numerics.wild_bootstrap import WildBootstrap, placebo_p_value

MAX_WILD_CLUSTERS = 100


class Pooled(NamedTuple):
    """A pooled effect, with what its verdict and the rules on disclosure need."""

    effect: Effect
    fewest_firms: int
    industry_weights: Array
    doubts: list[Finding]


class Model(Protocol):
    """What both kinds of event can say of any outcome. It has a value for each row of the panel."""

    def pooled_effect(self, values: Array, errors: FitErrors | None = None) -> Pooled: ...
    def pooled_estimates(self, gaps: Sequence[Array]) -> Array: ...
    def pooled_error(self, values: Array) -> float: ...


def stretched(model: Model, effects: Sequence[Effect], values: Array, errors: FitErrors) -> list[Effect]:
    """Under bounds, with the sampling error at the technologies that make the first effect lowest and highest.

    The other effects have extremes of their own, and borrow the larger of those two factors.
    """
    pooled, *others = effects
    if errors.kind != "bounds" or not (extremes := errors.at_extremes(values, pooled.slopes)):
        return list(effects)
    below, above = (float(np.fmax(model.pooled_error(own) / pooled.std_error, 1)) for own in extremes)
    return [
        replace(pooled, stretch=(below, above)),
        *(replace(own, stretch=(max(below, above),) * 2) for own in others),
    ]


AnyModel = TypeVar("AnyModel", bound=Model)
_Fitted = TypeVar("_Fitted", bound=Model, contravariant=True)


class Regressand(Protocol[_Fitted]):
    """An outcome, or the gap between two."""

    @property
    def rows(self) -> Mask: ...
    def estimate(self, model: _Fitted) -> None: ...
    def give_up(self, reason: NoEstimate) -> None: ...


def estimate_all(model_of: Callable[[Mask], AnyModel], regressands: Sequence[Regressand[AnyModel]]) -> None:
    """Those with the same rows share a model, which is most of the work."""
    for rows, positions in by_sample([regressand.rows for regressand in regressands]):
        model = None
        for regressand in (regressands[i] for i in positions):
            try:
                model = model or model_of(rows)
                regressand.estimate(model)
            except NoEstimate as reason:
                regressand.give_up(reason.with_traceback(None))  # which would keep the model alive


def by_sample(samples: Sequence[Mask]) -> Iterator[tuple[Mask, list[int]]]:
    """Each distinct sample, with the positions at which it occurs."""
    positions: dict[bytes, list[int]] = {}
    for i, rows in enumerate(samples):
        positions.setdefault(np.packbits(rows).tobytes(), []).append(i)
    return ((samples[found[0]], found) for found in positions.values())


class EventModel:
    """Raises `Skipped` or `Failed` where the sample cannot show an effect. `counts` are a bootstrap draw's copies."""

    def __init__(self, design: Design, seed: int, sample: Mask, counts: Array | None = None) -> None:
        self.design, self.seed, self._carried = design, seed, dict[int, Carried]()
        self.rows = rows = design.by_cluster[sample[design.by_cluster]]
        self.treated, self.period = design.treated[rows], design.period[rows]
        self.post, self.treated_rows = self.period >= design.event.first_year, rows[self.treated]
        if not np.bincount(2 * self.treated + self.post, minlength=4).all():
            raise Skipped("the outcome is needed for treated and untreated firms, both before and after the event")
        weights = design.weights[rows] if counts is None else design.weights[rows] * counts[rows]
        self.effects = FixedEffects([codes[rows] for codes in design.factors], weights / weights.mean())
        self.clusters = renumber(design.clusters[rows])
        self.treated_clusters = np.bincount(self.clusters, self.treated) > 0
        self.untreated_clusters = np.bincount(self.clusters, ~self.treated) > 0
        self.controls = self.net([values[rows] for values in design.controls.values()])

    def net(self, columns: Sequence[Array | Mask]) -> Array:
        """Columns net of the fixed effects; exactly zero where those explain them."""
        net = self.effects.remove(columns)
        for j, values in enumerate(columns):
            spread = (share := values.mean()) * (1 - share) if values.dtype == bool else values.var()
            size = max(abs(float(values.min())), abs(float(values.max())))
            if net[:, j] @ net[:, j] <= (REDUNDANT**2 * spread + (ROUNDING * size) ** 2) * len(values):
                net[:, j] = 0
        return net

    @cached_property
    def pooled(self) -> "Terms":
        return Terms(self, {POST: self.treated & self.post})

    def carry(self, errors: FitErrors, regressions: Sequence["Terms"]) -> list[Carried | None]:
        """Into the terms of each regression. Clusters that are not in the sample follow those that are."""
        if not errors:
            return [None] * len(regressions)
        position, clusters = self._on_panel

        def weights_of(rows: Rows) -> Array:
            own = position[rows]
            return np.vstack([terms.loadings(own) for terms in regressions]) * (own >= 0)

        sizes = [len(terms.names) for terms in regressions]
        whole, ends = errors.carry(weights_of, sum(sizes), clusters, self._carried), np.cumsum(sizes)
        parts = (slice(end - size, end) for size, end in zip(sizes, ends, strict=True))
        return [
            Carried(whole.influence[:, own], whole.reach[:, own], {} if own.start else whole.slopes) for own in parts
        ]

    @cached_property
    def _on_panel(self) -> tuple[Any, Any]:
        """For each row of the panel: its position in the sample or -1, and its cluster."""
        position = np.full(len(self.design.clusters), -1, dtype=np.int32)
        position[self.rows] = np.arange(len(self.rows))
        outside = np.ones(self.design.clusters.max() + 1, dtype=bool)
        outside[self.design.clusters[self.rows]] = False
        return position, np.argsort(np.argsort(outside, kind="stable")).astype(np.int32)[self.design.clusters]

    def pooled_effect(self, values: Array, errors: FitErrors | None = None) -> Pooled:
        errors = FitErrors() if errors is None else errors
        effects, _ = self.pooled.fit(self.net([values[self.rows]])[:, 0], *self.carry(errors, [self.pooled]))
        (effect,) = stretched(self, effects, values, errors)
        return Pooled(effect, self.fewest_firms(POST), self.industry_weights, self.doubts)

    def pooled_error(self, values: Array) -> float:
        return self.pooled.error(self.net([values[self.rows]])[:, 0])

    def pooled_estimates(self, gaps: Sequence[Array]) -> Array:
        return self.pooled.estimates(self.net([gap[self.rows] for gap in gaps]))[0]

    @cached_property
    def industry_weights(self) -> Array:
        """How much each counts in the pooled effect: nothing, where the fixed effects leave it no comparison."""
        industry = self.design.industry
        by_row = self.effects.weights * self.pooled.regression.x[:, -1] ** 2
        weights = np.bincount(industry[self.rows], by_row, industry.max() + 1)
        return np.where(weights > REDUNDANT**2 * weights.max(), weights, 0.0)

    @cached_property
    def _years(self) -> Index:
        """Those in which treated and untreated firms are both seen."""
        return np.flatnonzero(self._firms_by_year.all(axis=1)) + self.period.min()

    @cached_property
    def reference(self) -> int:
        event = self.design.event
        before = self._years[self._years < event.first_year]
        if not len(before) or (event.reference is not None and event.reference not in before):
            raise Skipped("the base year has no outcome for treated and untreated firms: set another `reference`")
        return int(before[-1]) if event.reference is None else event.reference

    @cached_property
    def yearly(self) -> "Terms":
        years = self._years[self._years != self.reference]
        return Terms(self, {str(year): self.treated & (self.period == year) for year in years})

    @property
    def n_on_smaller_side(self) -> int:
        return int(min(self.treated_clusters.sum(), self.untreated_clusters.sum()))

    @property
    def has_few_clusters(self) -> bool:
        return len(self.treated_clusters) <= MAX_WILD_CLUSTERS or self.n_on_smaller_side < FEW_ON_ONE_SIDE

    @property
    def doubts(self) -> list[Finding]:
        n_clusters, n_treated = len(self.treated_clusters), int(self.treated_clusters.sum())
        if n_clusters >= FEW_FIRMS and self.n_on_smaller_side >= FEW_ON_ONE_SIDE:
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

    def fewest_firms(self, term: str) -> int:
        """In any of the four groups that a term compares: treated and untreated, in its years and in the base."""
        if term == POST:
            return int(self._firms_before_and_after.min())
        years = np.array([int(term), self.reference]) - self.period.min()
        return int(self._firms_by_year[years].min())

    @cached_property
    def _firms_before_and_after(self) -> Index:
        return self.design.count_firms(self.rows, 2 * self.treated + self.post, 4)

    @cached_property
    def _firms_by_year(self) -> Index:
        """A firm has one row a year."""
        years = self.period - self.period.min()
        groups, count = 2 * years + self.treated, 2 * years.max() + 2
        if self.design.enterprise is not None:
            return self.design.count_firms(self.rows, groups, count).reshape(-1, 2)
        return np.bincount(groups, minlength=count).reshape(-1, 2)

    def wild_clusters(self) -> Index:
        """Of many clusters, those on the larger side are pooled. They stay independent, and a draw stays cheap."""
        if len(self.treated_clusters) <= MAX_WILD_CLUSTERS:
            return self.clusters
        scarce = min(self.treated_clusters, self.untreated_clusters, key=np.sum)
        pools = scarce.sum() + np.cumsum(~scarce) % (MAX_WILD_CLUSTERS - scarce.sum())
        return np.where(scarce, np.cumsum(scarce) - 1, pools)[self.clusters]

    def placebo(self, y: Array, null: float) -> float | None:
        """The pooled effect's p-value among placebo clusters, if they are few and none is partly treated."""
        draws, weights = self.design.event.wild_bootstrap, self.effects.weights
        if not (draws and self.has_few_clusters) or (self.treated_clusters & self.untreated_clusters).any():
            return None
        y = y - null * self.pooled.regression.x[:, -1]
        if (controls := self.pooled.regression.x[:, :-1]).size:
            y = y - controls @ ClusteredRegression(controls, self.effects, self.clusters).coefficients(y)
        halves = 2 * self.clusters + self.post
        (before, after), (y_before, y_after) = (
            np.bincount(halves, values, 2 * len(self.treated_clusters)).reshape(-1, 2).T
            for values in (weights, weights * y)
        )
        scores, sizes = (before * y_after - after * y_before) / (before + after), before * after / (before + after)
        seen = sizes > 1e-12 * sizes.max()
        treated = self.treated_clusters[seen]
        if treated.all() or not treated.any():
            return None
        return placebo_p_value(scores[seen], sizes[seen], treated, draws, self.seed)


class Terms:
    """One regression: the controls, then dummies for the treated in some years."""

    def __init__(self, model: EventModel, dummies: dict[str, Mask]) -> None:
        # The model keeps its terms. A reference back would hold its memory until the next garbage collection.
        self._model, controls, x = weakref.proxy(model), model.controls, model.net(list(dummies.values()))
        if controls.size:
            x = np.asfortranarray(np.hstack([controls, x]))
        kept = independent_columns(x)
        found = kept[controls.shape[1] :]
        # A year that the effects absorb drops out harmlessly; one tied to other years would silently change the base.
        if not found.any() or x[:, controls.shape[1] :][:, ~found].any():
            raise Failed(
                "the fixed effects and controls leave no comparison of treated with untreated firms over these years: "
                "use fewer of them"
            )
        self.names = [name for name, keep in zip(dummies, found, strict=True) if keep]
        self.regression = ClusteredRegression(x if kept.all() else x[:, kept], model.effects, model.clusters)
        self._positions = np.arange(kept.sum() - len(self.names), kept.sum())

    def estimates(self, y: Array) -> Array:
        return self.regression.coefficients(y)[self._positions]

    @cached_property
    def _wild(self) -> WildBootstrap | None:
        model = self._model
        if not (model.design.event.wild_bootstrap and model.has_few_clusters):
            return None
        return WildBootstrap(
            self.regression, model.wild_clusters(), self._positions, model.design.event.wild_bootstrap, model.seed
        )

    def loadings(self, rows: Index) -> Array:
        """Terms by these rows of the sample: their weights in the estimates."""
        regression = self.regression
        return regression.bread[self._positions] @ regression.x[rows].T * regression.effects.weights[rows]

    def error(self, y: Array) -> float:
        """Of the first term."""
        residuals = y - self.regression.x @ self.regression.coefficients(y)
        return math.sqrt(self.regression.covariance(residuals, self._positions[:1]).item())

    def fit(self, y: Array, carried: Carried | None = None) -> tuple[list[Effect], Array]:
        """The effects and their covariance, for an outcome that is net of the fixed effects."""
        regression = self.regression
        coefficients = regression.coefficients(y)
        residuals = y - regression.x @ coefficients
        if residuals @ residuals <= REDUNDANT**2 * (y @ y):
            raise Explained("the fixed effects, controls and event explain the outcome exactly, which leaves no error")
        influence = regression.influence(residuals, regression.clusters)[:, self._positions]
        own = regression.correction * np.square(influence).sum(axis=0)
        if (np.sqrt(own) <= REDUNDANT * math.sqrt(residuals @ residuals) / len(y)).any():
            raise Failed("the clusters are too few to give a standard error: cluster by a finer column")
        wild = self._wild.tests(coefficients, residuals) if self._wild else [None] * len(own)
        if carried:
            influence = carried.influence + np.pad(influence, ((0, len(carried.influence) - len(influence)), (0, 0)))
        covariance = regression.correction * influence.T @ influence
        effects = [
            Effect(name, float(coefficients[j]), math.sqrt(variance), regression.n_clusters - 1, test)
            for name, j, variance, test in zip(self.names, self._positions, np.diag(covariance), wild, strict=True)
        ]
        if carried:
            effects = [carried.into(*numbered, known) for numbered, known in zip(enumerate(effects), own, strict=True)]
        return effects, covariance
