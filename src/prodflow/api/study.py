"""What stands behind a result: the clean panel, the estimators and their fits, and every table by name."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from prodflow.analysis import aggregates
from prodflow.analysis.dispersion import dispersion
from prodflow.analysis.events import estimate_event
from prodflow.analysis.events.motion import with_events, with_treatments
from prodflow.analysis.growth import growth_decomposition
from prodflow.analysis.market_power import markdowns, markup_agreement
from prodflow.analysis.markup_distribution import markup_distribution
from prodflow.analysis.premia import premia
from prodflow.analysis.traits import Request
from prodflow.config.events import Event
from prodflow.data.panel import Panel, PanelSpec
from prodflow.data.split import by_industry
from prodflow.errors import DataError
from prodflow.estimation.base import Context, Options
from prodflow.estimation.result import COLUMNS, Estimate
from prodflow.estimation.runner import job_seed
from prodflow.estimators.registry import describe_estimator, run_estimator
from prodflow.report.firm_years import stack_firm_years
from prodflow.report.fit_tables import fit_tables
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
            for label, (method, options) in self.estimators.items():
                seed = self.seed if self.dataset is None else job_seed(self.seed, self.dataset, industry, label)
                context = Context(seed, threads=self.threads)
                estimates.append(run_estimator(Panel.from_frame(rows, spec), method, options, context, label))
                if progress:
                    progress(f"{label} on industry {industry}: {estimates[-1].status}")
        return estimates


@dataclass(frozen=True)
class Rows:
    """Everything by firm and year. Of an opened run it stays on disk until it is needed."""

    panel: pl.LazyFrame
    spec: PanelSpec
    by_estimator: Mapping[str, Sequence[Estimate | Path | pl.LazyFrame]]
    """Estimates and their files bring their sampling error along. Bare firm-years are all that an archive has."""
    industries: Collection[str] | None = None
    """Those that were selected, since a file may hold others too."""

    @property
    def source(self) -> list[Estimate | Path | pl.LazyFrame]:
        return [part for parts in self.by_estimator.values() for part in parts]

    def firm_years(self, labels: Iterable[str]) -> pl.LazyFrame:
        parts = [part for label in labels for part in self.by_estimator[label]]
        rows = stack_firm_years([_scan(part) for part in parts])
        return rows if self.industries is None else rows.filter(pl.col("industry").is_in(list(self.industries)))

    def narrowed(self, labels: Iterable[str], industries: Collection[str] | None) -> "Rows":
        parts = {label: self.by_estimator[label] for label in labels}
        if industries is None:
            return replace(self, by_estimator=parts)
        for label, own in parts.items():
            parts[label] = [part for part in own if not isinstance(part, Estimate) or part.industry in industries]
        return Rows(self.panel.filter(pl.col("industry").is_in(list(industries))), self.spec, parts, industries)


def _scan(part: Estimate | Path | pl.LazyFrame) -> pl.LazyFrame:
    if isinstance(part, Estimate):
        return part.firm_years.lazy()
    return pl.scan_parquet(part, glob=False) if isinstance(part, Path) else part


class Study(Results):
    """Serves the report's code from memory. A table that rests on the firm-years is made when first asked for."""

    def __init__(
        self,
        setup: Setup,
        tables: Mapping[str, pl.DataFrame],
        estimates: Sequence[Estimate],
        rows: Rows | None,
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
    ) -> "Study":
        """`about` has the tables that describe the data."""
        parts = {label: [each for each in estimates if each.estimator == label] for label in setup.estimators}
        tables = {name if name == "sample" else f"data/{name}": table for name, table in about.items()}
        tables |= fit_tables(estimates, [describe_estimator(label, *own) for label, own in setup.estimators.items()])
        return cls(setup, tables, estimates, Rows(panel.lazy(), spec, parts), spec.simulated)

    @property
    def rows(self) -> Rows:
        if self._rows is None:
            raise DataError(
                "This needs the firm-level results, but the result has only the tables, as in an archive of "
                "confidential data. Open the folder in which `prodflow run` ran, with `panel.parquet` and `estimates/`."
            )
        return self._rows

    @property
    def is_part(self) -> bool:
        """Whether some of the data's industries have been selected."""
        return self._rows is not None and self._rows.industries is not None

    @property
    def names(self) -> list[str]:
        """Of the tables that there are, or that can be made."""
        return list(dict.fromkeys([*self._tables, *_MAKERS]))

    def table(self, name: str) -> pl.DataFrame:
        """Empty if there is none, or if it would take firm-years that are not there."""
        if name not in self._tables and name in _MAKERS and (self._rows or _MAKERS[name] is _distribution):
            self._tables = _MAKERS[name](self) | self._tables
        return self._tables.get(name, pl.DataFrame())

    def narrowed(self, labels: Sequence[str], industries: Collection[str] | None) -> "Study":
        """Without the tables that pool fits, which are made again from those that remain."""

        def chosen(columns: Collection[str]) -> pl.Expr:
            kept = {"estimator": labels, "industry": industries}
            tests = [pl.col(key).is_in(list(own)) for key, own in kept.items() if key in columns and own is not None]
            return pl.all_horizontal(pl.lit(True), *tests)

        tables = {
            name: table.filter(chosen(table.columns))
            for name, table in self._tables.items()
            if name in (*COLUMNS, "estimators", "truth", "sample") or "/" in name
        }
        rows = self._rows and self._rows.narrowed(labels, industries)
        estimates = [e for e in self.estimates if e.estimator in labels and e.industry in (industries or [e.industry])]
        setup = replace(self.setup, estimators={label: self.setup.estimators[label] for label in labels})
        return Study(setup, tables, estimates, rows, self.simulated)

    def with_tables(self, tables: Mapping[str, pl.DataFrame]) -> "Study":
        """These alone, under the same name and estimators."""
        return Study(self.setup, {"estimators": self.table("estimators"), **tables}, [], None, self.simulated)

    def with_premia(self, traits: Request | Sequence[Request]) -> "Study":
        table = premia(self.rows.panel, self.rows.spec, self.rows.source, traits)
        return Study(self.setup, self._tables | {"premia": table}, self.estimates, self._rows, self.simulated)

    def with_event_in_motion(self, event: Event, name: str) -> "Study":
        """With every estimator fitted again, and the event in the law of motion of those that it names."""
        events, estimators = {name: event}, self.setup.estimators
        event.compared(list(estimators))
        moved = {label: (method, with_events(own, label, events)) for label, (method, own) in estimators.items()}
        panel, spec = with_treatments(self.rows.panel.collect(), self.rows.spec, events)
        setup = replace(self.setup, estimators=moved)
        return Study.of_fits(setup, setup.fit(panel, spec), panel, spec, {})

    def run_event(self, event: Event, name: str) -> dict[str, pl.DataFrame]:
        """Every event of the Python interface is run here."""
        rows, setup = self.rows, self.setup
        estimated = event.needs_estimates and bool(setup.estimators)
        return estimate_event(
            rows.panel,
            rows.spec,
            event,
            rows.source if estimated else None,
            setup.estimators,
            findings=self.table("findings") if estimated else None,
            name=name,
            dataset=setup.dataset or "",
            seed=setup.seed,
        )


def _distribution(study: Study) -> dict[str, pl.DataFrame]:
    return {"markup_distribution": markup_distribution(study.table("markups"))}


def _aggregates(study: Study) -> dict[str, pl.DataFrame]:
    return aggregates.aggregate_tables(study.rows.panel, study.rows.source, study.rows.spec.period)


def _of_firm_years(make: Callable[..., pl.DataFrame]) -> Callable[[Study], dict[str, pl.DataFrame]]:
    return lambda study: {make.__name__: make(study.rows.panel, study.rows.spec, study.rows.source)}


_MAKERS: dict[str, Callable[[Study], dict[str, pl.DataFrame]]] = {
    "markup_distribution": _distribution,
    **dict.fromkeys(aggregates.COLUMNS, _aggregates),
    **{make.__name__: _of_firm_years(make) for make in (growth_decomposition, dispersion, markdowns, markup_agreement)},
}
