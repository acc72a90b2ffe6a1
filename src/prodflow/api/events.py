"""The result of one event."""

from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from prodflow.analysis.events.motion import motion_terms
from prodflow.api.display import event_page
from prodflow.api.output import all_figures, as_latex, one_figure
from prodflow.api.study import StudyResults
from prodflow.errors import ConfigError
from prodflow.report.answer import staggered_design
from prodflow.report.estimates import distinct, event_effects
from prodflow.report.figures.captions import event_chart_name
from prodflow.report.marks import LEGEND, MARKS, NO_FIT, Footnotes
from prodflow.report.tables import Table
from prodflow.report.typeset import cell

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
        footnotes, effects = Footnotes(), event_effects(self._study)
        pooled = effects.filter(term="post").to_dicts() if effects.height else []
        rows = [
            [
                row["outcome"],
                row["estimator"] or "",
                NO_FIT.get(row["status"])
                or f"{cell(row['estimate'])}{MARKS.get(row['verdict'], '')} {footnotes.marks(row['note'])}".strip(),
                cell(row["std_error"]),
                "" if row["low"] is None else f"[{cell(row['low'])}, {cell(row['high'])}]",
                cell(row["p"]),
                cell(row["n_obs"]),
            ]
            for row in pooled
        ]
        wild = any(row["wild_p_value"] is not None for row in pooled)
        source = "the wild cluster bootstrap" if wild else "clustered standard errors"
        notes = [f"Intervals and p-values come from {source}.", LEGEND, *footnotes.notes()]
        if pooled and (design := staggered_design(effects)):
            notes.insert(0, f"Staggered treatment, by the method of Callaway and Sant'Anna. {design}")
        notes += self.findings.filter(pl.col("outcome").is_null(), code="missing_outcomes")["message"].to_list()
        header = ["outcome", "estimator", "effect", "std. error", "95% interval", "p", "rows"]
        return as_latex(Table(header, rows, 2, notes=notes, title=self._study.titled(f"Effects of {self.name}")), path)

    def __repr__(self) -> str:
        return event_page(self._study, self.name).text()

    def _repr_html_(self) -> str:
        return event_page(self._study, self.name).html()
