"""The pooled regression and the event study on one sample, shared by all outcomes that have that sample."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from prodflow.analysis.events.design import Design
from prodflow.arrays import Array, Index, Mask
from prodflow.errors import Failed, Skipped
from prodflow.numerics.fixed_effects import ClusteredRegression, FixedEffects, renumber
from prodflow.numerics.inference import t_critical, t_p_value
from prodflow.numerics.linear import REDUNDANT, independent_columns
from prodflow.numerics.wild_bootstrap import WildBootstrap, WildTest, placebo_p_value

POST = "post"
MAX_WILD_CLUSTERS = 100
FEW_ON_ONE_SIDE = 20


@dataclass(frozen=True)
class Effect:
    term: str
    estimate: float
    std_error: float
    df: int
    wild: WildTest | None

    @property
    def p_value(self) -> float:
        return t_p_value(self.estimate / self.std_error, self.df)

    @property
    def interval(self) -> tuple[float, float]:
        half = t_critical(self.df) * self.std_error
        return self.estimate - half, self.estimate + half


def by_sample(samples: Sequence[Mask]) -> Iterator[tuple[Mask, list[int]]]:
    """Each distinct sample, with the positions at which it occurs."""
    positions: dict[bytes, list[int]] = {}
    for i, rows in enumerate(samples):
        positions.setdefault(np.packbits(rows).tobytes(), []).append(i)
    return ((samples[found[0]], found) for found in positions.values())


class EventModel:
    """Raises `Skipped` or `Failed` where the sample cannot show an effect. `counts` are a bootstrap draw's copies."""

    def __init__(self, design: Design, rows: Mask, seed: int, counts: Array | None = None) -> None:
        self.design, self.rows, self.seed = design, np.flatnonzero(rows), seed
        self.treated, self.post, self.period = design.treated[rows], design.post[rows], design.period[rows]
        if not np.bincount(2 * self.treated + self.post, minlength=4).all():
            raise Skipped("the outcome is needed for treated and untreated firms, both before and after the event")
        weights = design.weights[rows] if counts is None else design.weights[rows] * counts[rows]
        self.effects = FixedEffects([codes[rows] for codes in design.factors], weights / weights.mean())
        self.clusters = renumber(design.clusters[rows])
        self.treated_clusters = np.bincount(self.clusters, self.treated) > 0
        self.untreated_clusters = np.bincount(self.clusters, ~self.treated) > 0
        self._controls = self.net([values[rows] for values in design.controls.values()])

    def net(self, columns: Sequence[Array]) -> Array:
        """Columns net of the fixed effects; exactly zero where those explain them."""
        net = self.effects.remove(columns)
        for j, values in enumerate(columns):
            if net[:, j].var() <= REDUNDANT**2 * values.var() or np.ptp(values) == 0:
                net[:, j] = 0
        return net

    @cached_property
    def pooled(self) -> "Terms":
        return Terms(self, self._controls, {POST: self.treated & self.post})

    @cached_property
    def _years(self) -> Index:
        """Those in which treated and untreated firms are both seen."""
        return np.intersect1d(np.unique(self.period[self.treated]), np.unique(self.period[~self.treated]))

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
        return Terms(self, self._controls, {str(year): self.treated & (self.period == year) for year in years})

    @property
    def n_on_smaller_side(self) -> int:
        return int(min(self.treated_clusters.sum(), self.untreated_clusters.sum()))

    @property
    def has_few_clusters(self) -> bool:
        return len(self.treated_clusters) <= MAX_WILD_CLUSTERS or self.n_on_smaller_side < FEW_ON_ONE_SIDE

    def wild_clusters(self) -> Index:
        """Of many clusters, those on the larger side are pooled. They stay independent, and a draw stays cheap."""
        if len(self.treated_clusters) <= MAX_WILD_CLUSTERS:
            return self.clusters
        scarce = min(self.treated_clusters, self.untreated_clusters, key=np.sum)
        pools = scarce.sum() + np.cumsum(~scarce) % (MAX_WILD_CLUSTERS - scarce.sum())
        return np.where(scarce, np.cumsum(scarce) - 1, pools)[self.clusters]

    def placebo(self, y: Array) -> float | None:
        """The pooled effect's p-value among placebo clusters, if they are few and none is partly treated."""
        draws, weights = self.design.event.wild_bootstrap, self.effects.weights
        if not (draws and self.has_few_clusters) or (self.treated_clusters & self.untreated_clusters).any():
            return None
        controls = self.pooled.regression.x[:, :-1]
        y = y - controls @ ClusteredRegression(controls, self.effects, self.clusters).coefficients(y)
        share_after = np.bincount(self.clusters, weights * self.post) / np.bincount(self.clusters, weights)
        after = self.post - share_after[self.clusters]
        scores, sizes = np.bincount(self.clusters, weights * after * y), np.bincount(self.clusters, weights * after**2)
        seen = sizes > 1e-12 * sizes.max()
        treated = self.treated_clusters[seen]
        if treated.all() or not treated.any():
            return None
        return placebo_p_value(scores[seen], sizes[seen], treated, draws, self.seed)


class Terms:
    """One regression: the controls, then dummies for the treated in some years."""

    def __init__(self, model: EventModel, controls: Array, dummies: dict[str, Mask]) -> None:
        self._model = model
        x = np.asfortranarray(np.hstack([controls, model.net([d.astype(float) for d in dummies.values()])]))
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

    def fit(self, y: Array) -> tuple[list[Effect], Array]:
        """The effects and their covariance, for an outcome that is net of the fixed effects."""
        regression = self.regression
        coefficients = regression.coefficients(y)
        residuals = y - regression.x @ coefficients
        if residuals @ residuals <= REDUNDANT**2 * (y @ y):
            raise Skipped("the fixed effects, controls and event explain the outcome exactly, which leaves no error")
        covariance = regression.covariance(residuals, self._positions)
        errors = np.sqrt(np.diag(covariance))
        if (errors <= REDUNDANT * math.sqrt(residuals @ residuals) / len(y)).any():
            raise Failed("the clusters are too few to give a standard error: cluster by a finer column")
        wild = self._wild.tests(coefficients, residuals) if self._wild else [None] * len(errors)
        effects = [
            Effect(name, float(coefficients[j]), float(error), regression.n_clusters - 1, test)
            for name, j, error, test in zip(self.names, self._positions, errors, wild, strict=True)
        ]
        return effects, covariance
