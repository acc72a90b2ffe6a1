"""Runs the analyses over a run's fits, holding one batch of industries at a time."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from prodflow.analysis.declaration import Analysis
from prodflow.analysis.fitted import FIT_COLUMNS, Industry
from prodflow.analysis.parts import SALES, Batch, Found, Parts, Rows, intact_batch, save_batch
from prodflow.analysis.registry import ANALYSES, MADE_BY, settings_of
from prodflow.data.movers import rows_elsewhere
from prodflow.data.panel import PanelSpec
from prodflow.data.parsing.labels import natural_order
from prodflow.data.split import by_industry
from prodflow.estimation.result import Estimate
from prodflow.estimation.store import load_estimates
from prodflow.estimation.verdicts.review import review

Source = pl.DataFrame | pl.LazyFrame | Sequence[pl.LazyFrame | Estimate | Path]
"""Estimates that have been reviewed, the files that hold them, or bare firm-years, which have no sampling error."""
WORDS = "words"
"""The part that has each fit's `FIT_COLUMNS` after its review."""
_FINGERPRINTS = "fingerprints"


def _by_industry(estimates: Iterable[Estimate]) -> dict[str, list[Estimate]]:
    grouped = defaultdict(list)
    for estimate in estimates:
        grouped[estimate.industry].append(estimate)
    return grouped


def read_batch(files: Iterable[str | Path], reviewed: bool = True) -> list[Estimate]:
    """From the files of all estimators for some industries. Here their fits meet, and are reviewed together."""
    stored = _by_industry(estimate for file in files for estimate in load_estimates(file))
    return [estimate for own in stored.values() for estimate in (review(own) if reviewed else own)]


def measure(industries: Iterable[Industry], analyses: Sequence[Analysis] = ANALYSES) -> Batch:
    """In one pass, so that each fit's errors are rebuilt once for all tables."""
    found: Found = defaultdict(Rows)
    for industry in industries:
        sales = np.bincount(industry.year, industry.sales)
        found[SALES].add({"industry": industry.name}, year=industry.years, period=industry.periods, sales=sales)
        for fit in industry.fits:
            found[WORDS].extend(fit.keys, [{name: fit.words[name] for name in FIT_COLUMNS}])
        for analysis in analyses:
            if analysis.measure:
                analysis.measure(industry, found)
    return {name: rows.frame() for name, rows in found.items()}


def update_batch(
    path: str | Path, fingerprint: str, wanted: Mapping[str, str], read: Callable[[list[str]], Iterable[Industry]]
) -> list[str]:
    """Measures the industries that the file lacks under the fingerprints that are `wanted`, and returns their names."""
    old = intact_batch(path)
    stored = dict(old[_FINGERPRINTS].rows()) if _FINGERPRINTS in old else {}
    due = [name for name in wanted if stored.get(name) != wanted[name]]
    if stored != wanted:
        kept = pl.col("industry").is_in(wanted.keys() - due)
        unchanged = {name: rows.filter(kept) for name in old if (rows := old[name]).height}
        parts = Parts([measure(read(due) if due else ()), unchanged])
        fingerprints = pl.DataFrame({"industry": list(wanted), "fingerprint": list(wanted.values())})
        batch = {name: rows for name in parts.names if (rows := parts[name]).height}
        save_batch(batch | {_FINGERPRINTS: fingerprints}, path, fingerprint)
    return due


@dataclass(frozen=True)
class Fits:
    """A clean panel with its fits. Files are read when they are needed, and those in one folder are a batch."""

    panel: pl.DataFrame | pl.LazyFrame
    spec: PanelSpec
    source: Source
    estimators: Collection[str] | None = None
    """Those that were selected. The source keeps the others, since a verdict depends on them."""
    selected: Collection[str] | None = None
    """Industries, likewise."""
    reviewed: bool = True
    """False leaves the verdicts in files as they were stored."""

    def narrowed(self, estimators: Collection[str], industries: Collection[str] | None) -> "Fits":
        if industries is None:
            return replace(self, estimators=estimators)
        panel = self.panel.filter(pl.col("industry").is_in(list(industries)))
        return replace(self, panel=panel, estimators=estimators, selected=industries)

    def batches(self) -> Iterator[list[Estimate]]:
        parts = [self.source] if isinstance(self.source, pl.DataFrame | pl.LazyFrame) else self.source
        folders, held = defaultdict(list), list[Estimate]()
        for part in parts:
            if isinstance(part, Path):
                folders[part.parent].append(part)
            else:
                held += [part] if isinstance(part, Estimate) else _bare(part.lazy().collect())
        for batch in (read_batch(files, self.reviewed) for files in folders.values()) if folders else [held]:
            batch = [own for own in batch if self.estimators is None or own.estimator in self.estimators]
            yield [own for own in batch if self.selected is None or own.industry in self.selected]

    def industries(self, settings: Mapping[str, Any] | None = None) -> Iterator[Iterator[Industry]]:
        """By batch."""
        panel = self.panel.lazy()
        elsewhere = by_industry(rows_elsewhere(panel))
        rest = set(panel.select(pl.col("industry").unique()).collect().to_series())

        def each(names: Collection[str], fits: Mapping[str, list[Estimate]]) -> Iterator[Industry]:
            rows = panel.filter(pl.col("industry").is_in(list(names))).collect()
            frames = rows.partition_by("industry", as_dict=True)
            for name in sorted(names, key=natural_order):
                yield Industry(frames[name,], self.spec, fits[name], elsewhere.get(name), settings or {})

        for fits in map(_by_industry, chain(filter(None, self.batches()), [[]])):
            # Last come the industries that have no fit, whose sales count all the same.
            if names := rest & set(fits) if fits else rest:
                yield each(names, fits)
                rest = rest - names

    def parts(self, analyses: Sequence[Analysis] = ANALYSES, **given: Any) -> Parts:
        """`given` are a dataset's settings, such as `premia`."""
        settings = settings_of(analyses, self.panel.lazy(), self.spec, given)
        return Parts([measure(batch, analyses) for batch in self.industries(settings)], settings)

    def tables(self, *names: str, **given: Any) -> dict[str, pl.DataFrame]:
        """These, and any others of the same analyses."""
        analyses = [analysis for analysis in ANALYSES if any(MADE_BY[name] is analysis for name in names)]
        parts = self.parts(analyses, **given)
        text = {pl.Categorical: pl.String}
        return {name: table.cast(text) for analysis in analyses for name, table in analysis.finish(parts)}  # type: ignore[arg-type]

    def table(self, name: str, **given: Any) -> pl.DataFrame:
        return self.tables(name, **given)[name]


def _bare(firm_years: pl.DataFrame) -> list[Estimate]:
    fits = firm_years.partition_by("industry", "estimator", as_dict=True) if firm_years.height else {}
    return [Estimate(industry, label, label, "ok", "", {}, firm_years=own) for (industry, label), own in fits.items()]
