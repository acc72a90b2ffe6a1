"""Variables that move productivity, and their effects (De Loecker 2013; Doraszelski and Jaumandreu 2013).

    productivity = g(its lag) + effect * x + interaction * x * (its lag less the mean) + year effect + innovation

A lasting change in x moves productivity by the sum of the effects of all its lags, over one less the persistence.
"""

from collections.abc import Callable, Sequence

import numpy as np

from prodflow.arrays import Array
from prodflow.estimation.base import Fit
from prodflow.estimation.findings import LONG_RUN, MOTION
from prodflow.estimation.moments.markov import Law, Markov
from prodflow.estimation.sample import Sample
from prodflow.estimation.thresholds import FEW_ON_ONE_SIDE, MISSING_OUTCOMES
from prodflow.estimation.variables import shifters
from prodflow.numerics.inference import mean_influence, std_errors
from prodflow.numerics.linear import independent_columns
from prodflow.numerics.newton import derivatives


class MotionControls:
    """Narrows `sample` to the rows that have the `variables`. Call `settle` once the sample is final.

    `effects` are one vector: each kept variable's effect, then any interactions, then the persistence.
    """

    def __init__(self, sample: Sample, variables: Sequence[str], year_effects: bool, interact: bool = False) -> None:
        self._sample, self._interact, self._year_effects = sample, interact, year_effects
        self._shifters = self._kept = shifters(sample.panel, variables)
        self.count, self._offered = len(self._shifters), sample.n_obs
        self._lacking = {
            s.term: int((np.isnan(s.values) & (sample.panel.lag_index(s.periods) >= 0))[sample.mask].sum())
            for s in self._shifters
        }
        sample.require("no usable control", *(shifter.values for shifter in self._shifters))

    def settle(self, beside: Array | None = None) -> Array:
        """On the sample's rows: the year dummies, any regressors `beside` them, and the variables that add to these."""
        rows = self._sample.mask
        fixed = self._sample.panel.controls((), self._year_effects)[0][rows]
        fixed = fixed if beside is None else np.hstack([fixed, beside])
        self._values = fixed[:, :0]
        if self._shifters:
            values = np.column_stack([shifter.values[rows] for shifter in self._shifters])
            kept = independent_columns(np.column_stack([np.ones(len(fixed)), fixed, values]))[-values.shape[1] :]
            self._kept, self._values = (
                [s for s, keep in zip(self._shifters, kept, strict=True) if keep],
                values[:, kept],
            )
        self.count = len(self._kept)
        return np.hstack([fixed, self._values])

    @property
    def interacted(self) -> Array | None:
        return self._values if self._interact and self.count else None

    def estimate(self, markov: Markov, theta: Array) -> dict[str, float]:
        """For a `markov` whose controls are those of `settle`."""
        return self.coefficients(markov.effects(theta, self.count).coefficients) if self.count else {}

    def add_errors(
        self,
        fit: Fit,
        markov: Markov,
        theta: Array,
        influence: Array,
        earlier_stages: Callable[[Law], Array] | None = None,
    ) -> None:
        """`influence` is that of theta, and `earlier_stages` gives their part in a law's scores."""
        if self.count:
            law, firm, n_firms = markov.effects(theta, self.count), self._sample.firm, len(influence)
            total = law.scores(firm, n_firms) + (0.0 if earlier_stages is None else earlier_stages(law))
            if len(theta):
                moved = derivatives(lambda at: markov.effects(at, self.count).coefficients, theta, law.coefficients)
                total += influence @ moved
            # Effects and persistence are means over the rows, which vary from sample to sample as well.
            total[:, -1] += mean_influence(law.slope, firm, n_firms)
            if self._interact:
                lagged = mean_influence(markov.lagged.at(theta), firm, n_firms)
                total[:, : self.count] += np.outer(lagged, law.coefficients[self.count : -1])
            self.set_errors(fit, law.coefficients, total)
        self.check(fit)

    def _sums(self) -> dict[str, Array]:
        """For each variable, the weights that add up the effects of its lags."""
        names = np.array([shifter.name for shifter in self._kept])
        return {name: 1.0 * (names == name) for name in names.tolist()}

    @property
    def terms(self) -> list[str]:
        """Of the coefficients that it adds to a fit."""
        if not self.count:
            return []
        terms = [MOTION + shifter.term for shifter in self._kept]
        interactions = [f"{term}*productivity" for term in terms] * self._interact
        return [*terms, *interactions, "persistence", *(LONG_RUN + name for name in self._sums())]

    def _long_run(self, effects: Array) -> tuple[Array, Array]:
        """The long-run effects, and their derivatives in `effects`. There are none unless productivity settles."""
        sums = np.array(list(self._sums().values())).T
        multiplier = 1 / (1 - effects[-1]) if abs(effects[-1]) < 1 else np.nan
        long_run, slopes = multiplier * effects[: self.count] @ sums, np.zeros((len(effects), sums.shape[1]))
        slopes[: self.count], slopes[-1] = multiplier * sums, multiplier * long_run
        return long_run, slopes

    def coefficients(self, effects: Array) -> dict[str, float]:
        return dict(zip(self.terms, np.append(effects, self._long_run(effects)[0]).tolist(), strict=True))

    def set_errors(self, fit: Fit, effects: Array, influence: Array) -> None:
        fit.set_coefficient_errors(self.terms, np.hstack([influence, influence @ self._long_run(effects)[1]]))
        if abs(effects[-1]) + 2 * np.nan_to_num(std_errors(influence[:, -1])) >= 1:
            message = (
                f"Persistence is {effects[-1]:.2f} and may be one, so the data set no limit to the long-run effect."
            )
            long_run = [LONG_RUN + name for name in self._sums()]
            fit.flag("long_run_unbounded", "unusable", message, "Report the effect after one period.", long_run)

    def check(self, fit: Fit) -> None:
        kept = {shifter.term for shifter in self._kept}
        if lost := [f"`{shifter.term}`" for shifter in self._shifters if shifter.term not in kept]:
            message = (
                f"No effect of {', '.join(lost[:5])} is estimated: it is constant here, or repeats other controls."
            )
            fit.flag("specification", "note", message)
        term = max(self._lacking, key=self._lacking.__getitem__, default=None)
        if term and self._lacking[term] > MISSING_OUTCOMES * self._offered:
            fit.flag(
                "missing_controls",
                "doubtful",
                f"`{term}` is missing in {self._lacking[term]:,} of the {self._offered:,} rows that could be used, "
                "so the law of motion rests on a selected sample.",
                "If a missing value means zero, fill it in with `derive`. Under the role `rd`, zeros stay in.",
            )
        for shifter, values in zip(self._kept, self._values.T, strict=True):
            # The firms that depart from the most common value are those from which the effect is learnt.
            levels, counts = np.unique(values, return_counts=True)
            firms = len(np.unique(self._sample.firm[values != levels[counts.argmax()]]))
            if firms < FEW_ON_ONE_SIDE:
                message = f"The effect of `{shifter.term}` rests on {firms} firms, so its standard error is too small."
                terms = [MOTION + shifter.term, LONG_RUN + shifter.name]
                fit.flag("few_clusters", "doubtful", message, "Pool this industry with a similar one.", terms)
