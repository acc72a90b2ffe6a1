"""What stands behind a result: the clean panel, the estimators and their fits, and every table by name."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from prodflow.analysis.batches import Fits
from prodflow.analysis.events import estimate_event
from prodflow.analysis.events.columns import with_derived
from prodflow.analysis.events.motion import with_events, with_treatments
from prodflow.analysis.fit_tables import fit_tables
from prodflow.analysis.parts import Parts
from prodflow.analysis.registry import DECLARED, MADE_BY
from prodflow.config.events import Event
from prodflow.data.panel import Panel, PanelSpec
from prodflow.data.split import by_industry
from prodflow.errors import DataError
from prodflow.estimation.base import Context, Options
from prodflow.estimation.result import Estimate
from prodflow.estimation.runner import job_seed
from prodflow.estimation.verdicts.review import review
from prodflow.estimators.registry import describe_estimator, run_estimator
from prodflow.report.collect import estimators_table
from prodflow.report.firm_years import stack_firm_years
from prodflow.report.results import Results

Estimators = Mapping[str, tuple[str, Options]]
"""The method and options behind each label."""


@dataclass(frozen=True)
class Setup:
    """With the clean panel, all that it takes to fit again."""

    estimators: Estimators
    seed: int
    dataset: str | None
    """Its name, from which each fit's seed derives as in the workflow. Without one, `seed` is used as it is."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Of the data, as the user gave them."""
    threads: int = 1

    def fit(
        self, panel: pl.DataFrame, spec: PanelSpec, progress: Callable[[str], object] | None = None
    ) -> list[Estimate]:
        estimates = []
        for industry, rows in by_industry(panel).items() if self.estimators else ():
            own = []
            for label, (method, options) in self.estimators.items():
                seed = self.seed if self.dataset is None else job_seed(self.seed, self.dataset, industry, label)
                context = Context(seed, threads=self.threads)
                own.append(run_estimator(Panel.from_frame(rows, spec), method, options, context, label))
                if progress:
                    progress(f"{label} on industry {industry}: {own[-1].status}")
            estimates += review(own)
        return estimates


class StudyResults(Results):
    """Serves the report's code from memory. A table that rests on the firm-years is made when first asked for."""

    def __init__(
        self,
        setup: Setup,
        tables: Mapping[str, pl.DataFrame],
        estimates: Sequence[Estimate],
        rows: Fits | None,
        simulated: bool,
    ) -> None:
        super().__init__("", setup.dataset or "data", simulated)
        self.setup, self.estimates, self._rows, self._tables = setup, estimates, rows, dict(tables)

    @classmethod
    def of_fits(
        cls,
        setup: Setup,
        estimates: Sequence[Estimate],
        panel: pl.DataFrame,
        spec: PanelSpec,
        about: Mapping[str, pl.DataFrame],
    ) -> "StudyResults":
        """`about` has the tables that describe the data."""
        tables = {name if name == "sample" else f"data/{name}": table for name, table in about.items()}
        described = estimators_table([describe_estimator(label, *own) for label, own in setup.estimators.items()])
        tables |= fit_tables(estimates) | {"estimators": described}
        return cls(setup, tables, estimates, Fits(panel.lazy(), spec, estimates), spec.simulated)

    @property
    def rows(self) -> Fits:
        if self._rows is None:
            raise DataError(
                "This needs the firm-level results, but the result has only the tables, as in an archive of "
                "confidential data. Open the folder in which `prodflow run` ran, with `panel.parquet` and `estimates/`."
            )
        return self._rows

    @property
    def is_part(self) -> bool:
        """Whether some of the data's industries have been selected."""
        return self._rows is not None and self._rows.selected is not None

    @property
    def names(self) -> list[str]:
        """Of the tables that there are, or that can be made."""
        return list(dict.fromkeys([*self._tables, *DECLARED]))

    def table(self, name: str) -> pl.DataFrame:
        """Empty if there is none, or if it would take firm-years that are not there."""
        if name not in self._tables and (analysis := MADE_BY.get(name)):
            if not analysis.measure:
                sources = {source: self.table(source) for source in DECLARED[name].made_from}
                self._tables |= analysis.finish(Parts([sources]))
            elif self._rows:
                self._tables = self._rows.tables(name, **self.setup.settings) | self._tables
        return self._tables.get(name, pl.DataFrame())

    def titled(self, title: str) -> str:
        return f"{title} (simulated data)" if self.simulated else title

    def firm_years(self, labels: Iterable[str]) -> pl.DataFrame:
        parts: dict[str, list[pl.DataFrame]] = {label: [] for label in labels}
        for batch in self.rows.narrowed(parts, None).batches():
            for estimate in batch:
                parts[estimate.estimator].append(estimate.firm_years)
        return stack_firm_years(part for own in parts.values() for part in own)

    def narrowed(self, labels: Sequence[str], industries: Collection[str] | None) -> "StudyResults":
        """Without the tables that pool fits, which are made again from those that remain."""

        def chosen(columns: Collection[str]) -> pl.Expr:
            kept = {"estimator": labels, "industry": industries}
            tests = [pl.col(key).is_in(list(own)) for key, own in kept.items() if key in columns and own is not None]
            return pl.all_horizontal(pl.lit(True), *tests)

        kept = [name for name, own in DECLARED.items() if "industry" in own.keys and "scope" not in own.keys]
        if self._rows:
            kept.remove("answer")  # Its recommendation is among the estimators that remain.
        tables = {
            name: table.filter(chosen(table.columns))
            for name, table in self._tables.items()
            if name in (*kept, "estimators", "truth", "sample") or "/" in name
        }
        rows = self._rows and self._rows.narrowed(labels, industries)
        estimates = [e for e in self.estimates if e.estimator in labels and e.industry in (industries or [e.industry])]
        setup = replace(self.setup, estimators={label: self.setup.estimators[label] for label in labels})
        return StudyResults(setup, tables, estimates, rows, self.simulated)

    def with_tables(self, tables: Mapping[str, pl.DataFrame]) -> "StudyResults":
        """These alone, under the same name and estimators."""
        return StudyResults(self.setup, {"estimators": self.table("estimators"), **tables}, [], None, self.simulated)

    def with_setting(self, name: str, value: Any) -> "StudyResults":
        """With the table that has this setting's name, and the others of its analysis, made again."""
        setup = replace(self.setup, settings={**self.setup.settings, name: value})
        tables = self._tables | self.rows.tables(name, **setup.settings)
        return StudyResults(setup, tables, self.estimates, self._rows, self.simulated)

    def with_columns(self, derive: Mapping[str, str]) -> "StudyResults":
        """With further columns in the clean panel, from SQL expressions."""
        panel, spec = with_derived(self.rows.panel.lazy(), self.rows.spec, derive)
        rows = replace(self.rows, panel=panel, spec=spec)
        return StudyResults(self.setup, self._tables, self.estimates, rows, self.simulated)

    def with_event_in_motion(self, event: Event, name: str) -> "StudyResults":
        """With every estimator fitted again, and the event in the law of motion of those that it names."""
        events, estimators = {name: event}, self.setup.estimators
        event.compared(list(estimators))
        moved = {label: (method, with_events(own, label, events)) for label, (method, own) in estimators.items()}
        panel, spec = with_treatments(self.rows.panel.lazy().collect(), self.rows.spec, events)
        setup = replace(self.setup, estimators=moved)
        return StudyResults.of_fits(setup, setup.fit(panel, spec), panel, spec, {})

    def run_event(self, event: Event, name: str) -> dict[str, pl.DataFrame]:
        """Every event of the Python interface is run here."""
        rows, setup = self.rows, self.setup
        estimated = event.needs_estimates and bool(setup.estimators)
        return estimate_event(
            rows.panel,
            rows.spec,
            event,
            rows if estimated else None,
            setup.estimators,
            findings=self.table("findings") if estimated else None,
            name=name,
            dataset=setup.dataset or "",
            seed=setup.seed,
        )
