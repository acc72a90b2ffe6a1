"""Regressions of log markups on a covariate, as `premia` runs them, for the tables of a method's own paper."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from prodflow.arrays import Array, Index
from prodflow.data.panel import Panel
from prodflow.estimation.base import Fit
from prodflow.estimation.market_power.markup_errors import MarkupErrors
from prodflow.estimation.market_power.markups import Markup, fitted_markups, markup_note
from prodflow.estimation.sample import MIN_FIRMS
from prodflow.numerics.cluster_products import Regressors, n_distinct
from prodflow.numerics.fixed_effects import renumber
from prodflow.numerics.inference import std_errors, t_p_value

SCHEMA = {
    "input": pl.String,
    "covariate": pl.String,
    "term": pl.String,
    "estimate": pl.Float64,
    "std_error": pl.Float64,
    "p_value": pl.Float64,
    "n_obs": pl.Int64,
    "note": pl.String,
    "n_firms": pl.Int64,
}


@dataclass(frozen=True)
class EstimatedMarkups:
    """The markups of a fit that has its `sampling`, and their regressions on a covariate (docs/methods/dlw.md):

        log markup = constant + year effect + b * covariate + error

    The standard errors allow for the estimated elasticities and output shock.
    """

    panel: Panel
    fit: Fit

    @property
    def main(self) -> str | None:
        """The markup of the paper's tables: from labour and materials together, where both have a share."""
        labels = fitted_markups(self.panel, self.fit)
        return "variable" if "variable" in labels else next(iter(labels), None)

    def summary(self) -> dict[str, Any]:
        """The main markup's label, the mean and standard deviation of its log, and its caveats."""
        label = self.main
        if label is None:
            return {"input": "", "markup": np.nan, "markup_sd": np.nan, "note": "no markup: the data lack shares"}
        markup = fitted_markups(self.panel, self.fit)[label]
        logs = markup.log[np.isfinite(markup.log)]
        mean, spread = (logs.mean(), logs.std(ddof=1)) if len(logs) > 1 else (np.nan, np.nan)
        note = markup_note(self.panel.spec, self.fit, label, markup)
        return {"input": label, "markup": float(mean), "markup_sd": float(spread), "note": note}

    def regressions(self, covariates: Sequence[str], year_effects: bool) -> pl.DataFrame:
        """One regression for each markup and covariate; a text covariate has a term for each level but its first."""
        rows = []
        for label, markup in fitted_markups(self.panel, self.fit).items():
            note = markup_note(self.panel.spec, self.fit, label, markup)
            for covariate in dict.fromkeys(covariates):
                for row in self._regress(label, markup, covariate, year_effects):
                    notes = "; ".join(filter(None, [row.get("note"), note]))
                    rows.append({"input": label, "covariate": covariate, **row, "note": notes})
        return pl.DataFrame(rows, schema=SCHEMA)

    def _regress(self, label: str, markup: Markup, covariate: str, year_effects: bool) -> list[dict[str, Any]]:
        panel, errors = self.panel, MarkupErrors(self.fit, {label: markup})
        values, terms = panel.controls([covariate])
        rows = np.flatnonzero(np.isfinite(markup.log) & np.isfinite(values).all(axis=1))
        n_firms, found = n_distinct(panel.firm[rows]), []
        if n_firms >= MIN_FIRMS and terms:
            effects = renumber(panel.time - panel.time.min()) if year_effects else 0 * panel.firm
            regressors = Regressors(values, [effects], panel.firm, rows)
            sums, _ = regressors.sums(
                markup.log, lambda weights: np.vstack([errors.of_sums(w[None]) for w in weights]).T
            )
            estimates, influence = sums.solve()
            known = np.isfinite(estimates)
            fewest = _fewest_firms(values[rows][:, known], panel.firm[rows])
            found = [
                {"term": term, "estimate": estimate, "std_error": error, "n_obs": len(rows), "n_firms": fewest}
                | {"p_value": t_p_value(estimate / error, n_firms - 1) if error > 0 else None}
                for term, estimate, error in zip(terms, estimates, std_errors(influence.T), strict=True)
                if np.isfinite(estimate)
            ]
        reason = "too few firms have a markup and the covariate" if n_firms < MIN_FIRMS else "no variation"
        return found or [{"term": covariate, "n_obs": len(rows), "note": f"not estimated: {reason}"}]

    def check(self, covariates: Sequence[str]) -> None:
        """Say so if regressions were asked for and cannot be run."""
        if covariates and self.main is None:
            cure = "Name `revenue` and an input's cost, or its share, under `columns`."
            self.fit.flag("specification", "note", "There are no markups to regress.", cure)


def _fewest_firms(terms: Array, firm: Index) -> int:
    """All the firms or, where the terms are dummies, those of the smallest category."""
    groups = [np.ones(len(firm), dtype=bool)]
    if np.isin(terms, (0, 1)).all():
        groups = [*(terms.T == 1), terms.sum(axis=1) == 0]
    return min(n_distinct(firm[rows]) for rows in groups if rows.any())
