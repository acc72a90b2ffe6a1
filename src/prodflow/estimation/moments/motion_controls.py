"""Variables that move productivity, and their effects (De Loecker 2013; Doraszelski and Jaumandreu 2013).

    productivity = g(its lag) + effect * x + interaction * x * (its lag less the mean) + year effect + innovation

A lasting change in x moves productivity by the sum of the effects of all its lags, over one less the persistence.
"""

from collections.abc import Callable

import numpy as np

from prodflow.arrays import Array
from prodflow.estimation.base import Fit
from prodflow.estimation.checks.motion import check_motion
from prodflow.estimation.findings import LONG_RUN, MOTION
from prodflow.estimation.moments.markov import Law, Markov
from prodflow.estimation.moments.motion_design import CLUSTER, EVENT, MotionDesign
from prodflow.estimation.thresholds import FEW_FIRMS, FEW_ON_ONE_SIDE
from prodflow.numerics.inference import cluster_sum, mean_influence, std_errors
from prodflow.numerics.newton import derivatives


class MotionControls(MotionDesign):
    """Their `effects` are one vector: each kept variable's effect, then any interactions, then the persistence."""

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
            law, firm, n_firms = markov.effects(theta, self.count), self.sample.firm, len(influence)
            total = law.scores(firm, n_firms) + (0.0 if earlier_stages is None else earlier_stages(law))
            if len(theta):
                moved = derivatives(lambda at: markov.effects(at, self.count).coefficients, theta, law.coefficients)
                total += influence @ moved
            # Effects and persistence are means over the rows, which vary from sample to sample as well.
            total[:, -1] += mean_influence(law.slope, firm, n_firms)
            if self.interact:
                lagged = mean_influence(markov.lagged.at(theta), firm, n_firms)
                total[:, : self.count] += np.outer(lagged, law.coefficients[self.count : -1])
            self.set_errors(fit, law.coefficients, total)
        check_motion(fit, self)

    @property
    def terms(self) -> list[str]:
        """Of the coefficients that it adds to a fit."""
        if not self.count:
            return []
        terms = [MOTION + shifter.term for shifter in self.kept]
        interactions = [f"{term}*productivity" for term in terms] * self.interact
        return [*terms, *interactions, "persistence", *(LONG_RUN + name for name in self.sums())]

    def _long_run(self, effects: Array) -> tuple[Array, Array]:
        """The long-run effects, and their derivatives in `effects`. There are none unless productivity settles."""
        sums = np.array(list(self.sums().values())).T
        multiplier = 1 / (1 - effects[-1]) if abs(effects[-1]) < 1 else np.nan
        long_run, slopes = multiplier * effects[: self.count] @ sums, np.zeros((len(effects), sums.shape[1]))
        slopes[: self.count], slopes[-1] = multiplier * sums, multiplier * long_run
        return long_run, slopes

    def coefficients(self, effects: Array) -> dict[str, float]:
        return dict(zip(self.terms, np.append(effects, self._long_run(effects)[0]).tolist(), strict=True))

    def set_errors(self, fit: Fit, effects: Array, influence: Array) -> None:
        fit.set_coefficient_errors(self.terms, np.hstack([influence, influence @ self._long_run(effects)[1]]))
        for name in self.events:
            if EVENT + name in self.sums():
                self._cluster(fit, name)
        if abs(effects[-1]) + 2 * np.nan_to_num(std_errors(influence[:, -1])) >= 1:
            message = (
                f"Persistence is {effects[-1]:.2f} and may be one, so the data set no limit to the long-run effect."
            )
            long_run = [LONG_RUN + name for name in self.sums()]
            fit.flag("long_run_unbounded", "unusable", message, "Report the effect after one period.", long_run)

    def _cluster(self, fit: Fit, event: str) -> None:
        """Sum the influence of an event's terms within its clusters, where these hold several firms.

        A cluster with a share h of its side, treated or not, pulls the estimate to itself. Its influence is therefore
        divided by sqrt(1 - h), and the degrees of freedom are Welch's, in the manner of Bell and McCaffrey (2002).
        """
        panel, terms = self.sample.panel, self.all_terms_of(EVENT + event)
        cluster = np.unique(panel.codes(CLUSTER + event), return_inverse=True)[1]
        if (n_clusters := cluster.max() + 1) == panel.n_firms:
            return
        treatment, own = self.values[:, self.sums()[EVENT + event].argmax()], cluster[self.sample.mask]
        mass = np.bincount(own, np.abs(self.net(treatment)).round(9), n_clusters)
        side = (np.bincount(own, treatment * (np.abs(self.net(treatment)) > 1e-9), n_clusters) > 0).astype(np.intp)
        sizes = np.bincount(side, mass > 0, 2)
        fewest = sizes[sizes > 0].min()
        if sizes.sum() < FEW_FIRMS or fewest < FEW_ON_ONE_SIDE:
            message = f"Few clusters stand behind `{terms[0]}`, so its interval is rough."
            message = message if fewest > 1 else f"A single cluster stands behind `{terms[0]}`, so it has no interval."
            cure = "Rely on the event's difference-in-differences, which pools industries."
            fit.flag("few_clusters", "doubtful", message, cure, terms)
        share = mass / np.maximum(np.bincount(side, mass), 1e-300)[side]
        concentration = np.bincount(side, share**2, 2)[sizes > 0]
        of_firm = cluster[np.flatnonzero(np.diff(panel.firm, prepend=-1))]
        for term in terms:
            fit.errors.coefficients[term], fit.errors.df[term] = np.nan, 1.0
            if fewest > 1:
                influence = cluster_sum(fit.errors.influence[term], of_firm, n_clusters) / np.sqrt(1 - share)
                fit.errors.coefficients[term] = float(std_errors(influence))
                df = concentration.sum() ** 2 / (concentration**3 / (1 - concentration)).sum()
                fit.errors.df[term] = max(float(df), 1.0)
