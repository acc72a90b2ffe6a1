"""Variables that move productivity, and their effects (De Loecker 2013; Doraszelski and Jaumandreu 2013).

    productivity = g(its lag) + effect * x + interaction * x * (its lag less the mean) + year effect + innovation

A lasting change in x moves productivity by the sum of the effects of all its lags, over one less the persistence.
"""

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.estimation.base import Diagnostic, Fit
from prodflow.estimation.findings import LONG_RUN, MOTION
from prodflow.estimation.moments.markov import Law, Markov
from prodflow.estimation.sample import Sample
from prodflow.estimation.thresholds import FEW_ON_ONE_SIDE, LEVEL, MISSING_OUTCOMES
from prodflow.estimation.variables import Shifter, shifters
from prodflow.numerics.inference import chi2_p_value, cluster_sum, mean_influence, std_errors
from prodflow.numerics.linear import REDUNDANT, independent_columns
from prodflow.numerics.newton import derivatives

FIRMS_BEHIND = "firms_behind_effect"
"""A diagnostic where they are few, with the coefficient's term as its message. Archives go by it."""
_NOTICEABLE = 0.5
"""A bias of this many standard errors takes an interval's coverage from 95% to 92%."""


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
        self._stands_for: list[tuple[Shifter, Array]] = []
        """Each variable that is left out, with its slopes on those that are kept."""
        if self._shifters:
            values = np.column_stack([shifter.values[rows] for shifter in self._shifters])
            design = np.column_stack([np.ones(len(fixed)), fixed, values])
            independent = independent_columns(design)
            kept = independent[-values.shape[1] :]
            self._kept, self._values = list(compress(self._shifters, kept)), values[:, kept]
            if kept.any() and not kept.all():
                slopes = np.linalg.lstsq(design[:, independent], values[:, ~kept])[0][-kept.sum() :]
                self._stands_for = list(zip(compress(self._shifters, ~kept), slopes.T, strict=True))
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
        if self.count:
            self._check_stand_ins(fit)
            self._check_firms(fit)
        if self.count and not self._year_effects:
            self._check_common_shocks(fit)

    def _terms_of(self, shifter: Shifter) -> list[str]:
        return [MOTION + shifter.term, *[f"{MOTION}{shifter.term}*productivity"] * self._interact]

    def _check_stand_ins(self, fit: Fit) -> None:
        """Leaving a variable out sets its effect to zero, which is not harmless if other effects depend on that."""
        for lost, slopes in self._stands_for:
            tolerance = REDUNDANT * np.nanmax(np.abs(lost.values)) / np.ptp(self._values, axis=0)
            mixed = [term for own in compress(self._kept, np.abs(slopes) > tolerance) for term in self._terms_of(own)]
            for name, weights in self._sums().items():
                if abs(weights @ slopes - (name == lost.name)) > weights @ tolerance:
                    mixed.append(LONG_RUN + name)
            if mixed:
                message = f"`{mixed[0]}` depends on the effect of `{lost.term}`, which these data cannot tell."
                cure = "An event needs years before its start, and two from its start on."
                fit.flag("specification", "unusable", message, cure * lost.name.startswith("event:"), mixed)

    def _check_firms(self, fit: Fit) -> None:
        def n_firms(rows: Mask) -> int:
            return len(np.unique(self._sample.firm[rows]))

        for shifter, values in zip(self._kept, self._values.T, strict=True):
            # An effect is learnt from the firms on either side of the most common value, and told apart from that of
            # another lag by the firms in which the variable changes.
            levels, counts = np.unique(values, return_counts=True)
            unusual = values != levels[counts.argmax()]
            level = min(n_firms(unusual), n_firms(~unusual)) if len(levels) == 2 else n_firms(unusual)
            pairs = zip(self._kept, self._values.T, strict=True)
            changing = [n_firms(own != values) for s, own in pairs if s.name == shifter.name and s is not shifter]
            firms = dict.fromkeys(self._terms_of(shifter), min([level, *changing])) | {LONG_RUN + shifter.name: level}
            if few := {term: count for term, count in firms.items() if count < FEW_ON_ONE_SIDE}:
                fit.diagnostics += [Diagnostic(FIRMS_BEHIND, count, message=term) for term, count in few.items()]
                message = (
                    f"The effect of `{shifter.term}` rests on fewer than {FEW_ON_ONE_SIDE} firms, so its standard "
                    "error is too small."
                )
                fit.flag("few_clusters", "doubtful", message, "Pool this industry with a similar one.", few)

    def _check_common_shocks(self, fit: Fit) -> None:
        """Without year effects, a variable that spreads over time takes the credit for growth that all firms share."""
        panel, rows = self._sample.panel, self._sample.mask
        now, before = fit.productivity[rows], panel.lag(fit.productivity)[rows]
        if (known := np.isfinite(now + before)).sum() <= (size := self.count + 1) + np.ptp(panel.time):
            return
        columns = np.column_stack([self._values, before, now])[known]
        year = np.unique(panel.time[rows][known], return_inverse=True)[1]
        counts, columns = np.bincount(year), columns - columns.mean(axis=0)
        within = columns - (cluster_sum(columns, year, len(counts)) / counts[:, None])[year]
        scale = np.maximum(np.linalg.norm(columns, axis=0), REDUNDANT)
        fits = []
        for own in (columns / scale, within / scale):
            inverse = np.linalg.pinv(own[:, :-1].T @ own[:, :-1], hermitian=True, rcond=REDUNDANT**2)
            slopes = inverse @ (own[:, -1] @ own[:, :-1])
            fits.append((slopes / scale[:-1], np.sum((own[:, -1] - own[:, :-1] @ slopes) ** 2), inverse))
        (plain, squares, inverse), (by_year, fewer_squares, _) = fits
        variance = max(fewer_squares / max(len(year) - size - len(counts), 1), REDUNDANT**2)
        common_shocks = chi2_p_value((squares - fewer_squares) / variance, len(counts) - 1) < LEVEL
        covariance, terms = (variance * inverse / np.outer(scale[:-1], scale[:-1]))[:-1, :-1], []
        only_time = np.linalg.norm(within / scale, axis=0)[: self.count] < REDUNDANT
        for name, total in self._sums().items():
            weights = np.vstack([np.diag(total), total])
            errors = np.sqrt(np.einsum("ij,jk,ik->i", weights, covariance, weights))
            moves = common_shocks and (np.abs(weights @ (by_year - plain)[:-1]) > _NOTICEABLE * errors).any()
            if (moves or total @ only_time) and name.partition("=")[0] != "year":
                terms += [term for own in compress(self._kept, total) for term in self._terms_of(own)]
                terms.append(LONG_RUN + name)
        if terms:
            message = f"`{terms[0]}` includes changes in productivity that all firms had in the same years."
            fit.flag("specification", "doubtful", message, "Set `year_effects: true`.", terms)
