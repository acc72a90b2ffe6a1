"""How elasticities, shocks and markups depend on estimated parameters, so that any average of them has an error."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.data.panel import Panel
from prodflow.numerics.inference import cluster_sum, mean_influence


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

    def of_sums(self, weights: Array, groups: Index | None = None, n_groups: int = 1) -> Array:
        """Firms by groups of rows: the influence of the quantity's weighted sums. Unusable rows need weight zero."""
        if len(self.slopes) == 1:
            totals = weights.sum(keepdims=True) if groups is None else cluster_sum(weights, groups, n_groups)
            return (self.influence @ self.known_slopes.T) * totals
        if groups is None:
            return self.influence @ (weights @ self.known_slopes)[:, None]
        spread = np.zeros((len(weights), n_groups))
        spread[np.arange(len(weights)), groups] = weights
        return self.influence @ (self.known_slopes.T @ spread)

    @cached_property
    def known_slopes(self) -> Array:
        known = np.isfinite(self.slopes)
        return self.slopes if known.all() else np.where(known, self.slopes, 0.0)


@dataclass(frozen=True)
class Sampling:
    elasticities: Mapping[str, Dependence]
    shock: Dependence | None = None
    markups: Mapping[str, Dependence] = field(default_factory=dict)
    """Of the log markups that the model itself gives."""

    def of_means(self, panel: Panel, elasticities: Mapping[str, Array]) -> Array:
        """Firms by inputs: the influence of the mean elasticities, from the parameters and from sampling the rows."""
        columns = []
        for name, values in elasticities.items():
            known = np.isfinite(values)
            if not known.any():
                columns.append(np.full(panel.n_firms, np.nan))
                continue
            own = mean_influence(values, panel.firm, panel.n_firms)
            columns.append(self.elasticities[name].of_sums(known / known.sum())[:, 0] + own)
        return np.column_stack(columns)
