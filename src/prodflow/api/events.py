"""The result of one event."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from prodflow.analysis.events.motion import motion_terms
from prodflow.api.display import event_page
from prodflow.api.output import all_figures, as_latex, one_figure
from prodflow.api.study import StudyResults
from prodflow.errors import ConfigError
from prodflow.report.estimates import distinct, event_effects
from prodflow.report.figures.captions import event_chart_name
from prodflow.report.html.events import pooled_effects

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EventResult:
    """The effects of one event, from `Result.event` or `prodflow.event`. Its tables are polars frames."""

    def __init__(self, study: StudyResults, name: str) -> None:
        self._study, self.name = study, name

    @property
    def effects(self) -> pl.DataFrame:
        """As `did.csv`, by outcome and estimator. The term `post` is the pooled effect, and the others trace it."""
        return self._study.table("did")

    @property
    def findings(self) -> pl.DataFrame:
        """Each doubt about the design or an effect, with its severity and cure."""
        return self._study.table("did_findings")

    @property
    def diagnostics(self) -> pl.DataFrame:
        """Tests for trends before the event, and the rows that were dropped."""
        return self._study.table("did_diagnostics")

    @property
    def differences(self) -> pl.DataFrame:
        """Each estimator's pooled effect less the first one's, with its interval."""
        return self._study.table("did_differences")

    @property
    def ranges(self) -> pl.DataFrame:
        """The pooled effects over all technologies that the assumptions leave open, and under further assumptions."""
        return self._study.table("did_ranges")

    @property
    def motion(self) -> pl.DataFrame:
        """With `in_law_of_motion`, the event's terms in each fit's law of motion, as rows of `coefficients.csv`."""
        table = self._study.table("coefficients")
        return table.filter(pl.col("term").is_in(motion_terms(self.name))) if table.height else table

    def plot(self, outcome: str | None = None) -> "Figure":
        """The event study of one outcome, by default the first, as a matplotlib figure."""
        outcomes = distinct(self.effects, "outcome")
        if outcome is not None and outcome not in outcomes:
            raise ConfigError(f"The event has no outcome `{outcome}`. Choose from: {', '.join(outcomes)}.")
        return one_figure(self._study, event_chart_name(self.name, outcome or next(iter(outcomes), "")))

    def figures(self) -> "dict[str, Figure]":
        """All of the event's figures, by name."""
        return all_figures(self._study)

    def to_latex(self, path: str | Path | None = None) -> str:
        """The pooled effects as a LaTeX table that needs only booktabs. With `path` it is also written to that file."""
        table = pooled_effects(event_effects(self._study))
        missing = self.findings.filter(pl.col("outcome").is_null(), code="missing_outcomes")["message"]
        header, title = [name.lower() for name in table.header], self._study.titled(f"Effects of {self.name}")
        return as_latex(replace(table, header=header, notes=[*table.notes, *missing], title=title), path)

    def __repr__(self) -> str:
        return event_page(self._study, self.name).text()

    def _repr_html_(self) -> str:
        return event_page(self._study, self.name).html()
