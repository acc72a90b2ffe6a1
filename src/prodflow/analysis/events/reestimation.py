"""Productivity and markups from production functions that are estimated again on resampled firms."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from prodflow.analysis.shocks import markup_with_shock
from prodflow.arrays import Array, Index
from prodflow.config.events import ESTIMATED
from prodflow.data.panel import Panel, PanelSpec
from prodflow.errors import NoEstimate
from prodflow.estimation.base import Context, Fit, Options
from prodflow.estimation.market_power.markups import fitted_markups
from prodflow.estimation.runner import fit_method, job_seed, refit
from prodflow.estimators.registry import get_method
from prodflow.numerics.bootstrap import draw_counts


@dataclass(frozen=True)
class Redrawn:
    counts: Array
    """For each row of the clean panel, how often its firm was drawn."""
    outcomes: dict[tuple[str, str | None], Array]
    """By outcome and estimator; NaN for firms not drawn, and in industries whose fit failed."""


class Reestimator:
    """Fits each industry once as the workflow does, then follows those solutions from draw to draw."""

    def __init__(
        self,
        panel: pl.DataFrame,
        spec: PanelSpec,
        estimators: Mapping[str, tuple[str, Options]],
        seed: int,
        dataset: str,
        net_of_shock: bool,
    ) -> None:
        self._n_rows, self._net_of_shock = panel.height, net_of_shock
        self._estimators = {
            label: (get_method(method), options.model_copy(update={"bootstrap": 0}))
            for label, (method, options) in estimators.items()
        }
        self._industries: list[tuple[Index, Panel, dict[str, Fit]]] = []
        self.n_refits = dict.fromkeys(estimators, 0)
        self.n_failed = dict.fromkeys(estimators, 0)
        for frame in panel.with_row_index(":row").sort("industry").partition_by("industry"):
            industry, fits = Panel.from_frame(frame, spec), {}
            for label, (method, options) in self._estimators.items():
                context = Context(seed=job_seed(seed, dataset, frame["industry"][0], label))
                with suppress(NoEstimate):
                    fits[label] = fit_method(industry, method, options, context)
            self._industries.append((frame[":row"].to_numpy().astype(np.intp), industry, fits))

    def draw(self, rng: np.random.Generator) -> Redrawn:
        """Firms are resampled within their industry, and every estimator sees the same draw."""
        keys = [(name, label) for name in ESTIMATED for label in self._estimators]
        drawn = Redrawn(np.zeros(self._n_rows), {key: np.full(self._n_rows, np.nan) for key in keys})
        for rows, industry, fits in self._industries:
            counts = draw_counts(rng, industry.n_firms)
            drawn.counts[rows[industry.rows]] = counts[industry.firm]
            resampled, context = industry.resample(counts), Context(seed=int(rng.integers(2**63)))
            for label, fit in fits.items():
                self.n_refits[label] += 1
                try:
                    again = refit(resampled, *self._estimators[label], fit, context)
                except (NoEstimate, np.linalg.LinAlgError):
                    self.n_failed[label] += 1
                    continue
                shock = 0.0 if again.shock is None or self._net_of_shock else again.shock
                drawn.outcomes["productivity", label][rows[resampled.rows]] = again.productivity + shock
                if markup := next(iter(fitted_markups(resampled, again).values()), None):
                    drawn.outcomes["markup", label][rows[resampled.rows]] = markup_with_shock(markup.log, shock)
        return drawn
