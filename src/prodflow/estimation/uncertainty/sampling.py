"""How elasticities, shocks and markups depend on estimated parameters, so that any average of them has an error."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from prodflow.arrays import Array, only, take_rows
from prodflow.data.panel import Panel
from prodflow.groups import Groups
from prodflow.numerics.inference import mean_influence


@dataclass(frozen=True)
class Dependence:
    """Of a quantity that has a value in each row of the panel."""

    influence: Array
    """Firms by parameters."""
    slopes: Array
    """Rows by parameters: the quantity's derivatives. One row serves for all where they are the same."""

    @classmethod
    def on(cls, influence: Array, slopes: Array) -> "Dependence":
        """Without the parameters that do not matter, so that it survives their having no influence to speak of."""
        matters = (np.abs(slopes) > 1e-12).any(axis=0)
        return cls(influence, slopes) if matters.all() else cls(influence[:, matters], slopes[:, matters])

    def of_sums(self, weights: Array, groups: Groups | None = None) -> Array:
        """The influence of the quantity's weighted sums. Unusable rows need weight zero.

        The last axis of `weights` has the rows. In the result it gives way to the `groups`, if any, and the firms.
        """
        slopes = self.known_slopes
        if len(slopes) == 1:
            totals = weights.sum(axis=-1) if groups is None else groups.sums(weights)
            return totals[..., None] * (self.influence @ slopes[0])
        if groups is None:
            return (weights @ slopes) @ self.influence.T
        sums = np.stack([weights.take(rows, axis=-1) @ take_rows(slopes, rows) for rows in groups.rows], axis=-2)
        return sums @ self.influence.T

    @cached_property
    def known_slopes(self) -> Array:
        return only(np.isfinite(self.slopes), self.slopes)


@dataclass(frozen=True)
class Sampling:
    elasticities: Mapping[str, Dependence]
    shock: Dependence | None = None
    markups: Mapping[str, Dependence] = field(default_factory=dict)
    """Of the log markups that the model itself gives."""
    _known: dict[str, tuple[Array, Array]] = field(default_factory=dict, init=False, repr=False, compare=False)
    """By input: the elasticities that `of_means` was last given, and their mean's influence. Many steps ask for it."""

    def of_means(self, panel: Panel, elasticities: Mapping[str, Array]) -> Array:
        """Firms by inputs: the influence of the mean elasticities, from the parameters and from sampling the rows."""
        for name, values in elasticities.items():
            if name not in self._known or self._known[name][0] is not values:
                known, influence = np.isfinite(values), np.full(panel.n_firms, np.nan)
                if count := np.count_nonzero(known):
                    influence = self.elasticities[name].of_sums(known / count)
                    influence += mean_influence(values, panel.firm, panel.n_firms)
                self._known[name] = values, influence
        return np.array([self._known[name][1] for name in elasticities]).T
