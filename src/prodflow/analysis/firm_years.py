"""Each estimator's firm-year results, row for row with the clean panel."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from prodflow.arrays import Array, Index
from prodflow.estimation.result import Estimate
from prodflow.estimation.store import load_estimates

Source = pl.DataFrame | pl.LazyFrame | Sequence[pl.LazyFrame | Estimate | Path]
"""One frame of any estimators, or parts of which each has one estimator's: frames, estimates, or their stored files.

Only estimates and their files bring along the elasticities' sampling error for sums other than mean markups.
"""
FIT_COLUMNS = ("verdict", "markup_verdict", "markup_input", "markup_note", "markdown_verdict", "markdown_note")
"""They are the same in all rows of a fit. Estimates of the first release lack the verdicts."""


@dataclass(frozen=True)
class Aligned:
    values: dict[str, Array]
    """NaN where the estimator has none."""
    fits: pl.DataFrame
    """`industry`, `FIT_COLUMNS` and `fitted`, in the order of `FirmYears.industries`; null where there is no fit."""


class FirmYears:
    """Reads one estimator's few columns at a time, since all of a census's take many gigabytes."""

    def __init__(self, panel: pl.DataFrame | pl.LazyFrame, source: Source) -> None:
        self._keys = panel.lazy().select("firm", pl.col("year").cast(pl.Int64), "industry").collect()
        runs = self._keys["industry"].rle().struct.unnest()
        self.industries = runs["value"].unique().sort().alias("industry")
        lengths = runs["len"].to_numpy().astype(np.intp)
        self.industry: Index = np.repeat(self.industries.search_sorted(runs["value"]).to_numpy(), lengths).astype(
            np.intp
        )
        """Each row's position in `industries`."""
        self._first_row = dict(zip(runs["value"], np.cumsum(lengths) - lengths, strict=True))
        self._parts: dict[str, list[pl.LazyFrame]] = {}
        self._estimates: dict[str, list[Estimate]] = {}
        self._files: dict[str, list[Path]] = {}
        if isinstance(source, pl.DataFrame | pl.LazyFrame):
            for label in source.lazy().select(pl.col("estimator").unique()).collect(engine="streaming").to_series():
                self._parts[label] = [source.lazy().filter(pl.col("estimator") == label)]
        else:
            self._add_parts(source)

    def _add_parts(self, source: Sequence[pl.LazyFrame | Estimate | Path]) -> None:
        for estimate in source:
            if isinstance(estimate, Estimate) and estimate.firm_years.height:
                self._estimates.setdefault(estimate.estimator, []).append(estimate)
        for label, estimates in self._estimates.items():
            self._parts[label] = [pl.concat([e.firm_years for e in estimates], how="diagonal_relaxed").lazy()]
        others = [part for part in source if not isinstance(part, Estimate)]
        frames = [pl.scan_parquet(part, glob=False) if isinstance(part, Path) else part for part in others]
        firsts = pl.collect_all([frame.select("estimator").head(1) for frame in frames])
        for part, frame, first in zip(others, frames, firsts, strict=True):
            if first.height:
                self._parts.setdefault(first.item(), []).append(frame)
                self._files.setdefault(first.item(), []).extend([part] if isinstance(part, Path) else [])

    def estimates(self, estimator: str) -> dict[str, Estimate]:
        """By industry, where the source has more than frames. Those from files come without their firm-years."""
        files = self._files.get(estimator, [])
        stored = [estimate for file in files for estimate in load_estimates(file, firm_years=False, sensitivity=True)]
        return {estimate.industry: estimate for estimate in (*self._estimates.get(estimator, []), *stored)}

    @property
    def estimators(self) -> list[str]:
        return sorted(self._parts)

    def read(self, estimator: str, columns: Sequence[str]) -> Aligned:
        values = {name: np.full(self._keys.height, np.nan) for name in columns}
        fits = [pl.DataFrame(schema=dict.fromkeys(("industry", *FIT_COLUMNS), pl.String))]
        for part in self._parts.get(estimator, []):
            wanted = (*self._keys.columns, *columns, *FIT_COLUMNS)
            rows, frame = self._place(
                part.select(pl.selectors.by_name(wanted, require_all=False)).collect(engine="streaming")
            )
            for name in values.keys() & frame.columns:
                values[name][rows] = frame[name].cast(pl.Float64).to_numpy()
            firsts = np.flatnonzero(np.diff(self.industry[rows], prepend=-1))
            words = frame.select(pl.selectors.by_name(FIT_COLUMNS, require_all=False).gather(firsts).cast(pl.String))
            fits.append(pl.DataFrame([self._keys["industry"].gather(rows[firsts]), *words]))
        known = pl.concat(fits, how="diagonal").unique("industry", keep="first").with_columns(fitted=True)
        return Aligned(values, self.industries.to_frame().join(known, on="industry", how="left", maintain_order="left"))

    def _place(self, frame: pl.DataFrame) -> tuple[Index, pl.DataFrame]:
        """The panel's row for each of the frame's, less those that it lacks."""
        if "industry" in frame.columns:
            # Stored estimates hold whole industries in the panel's order, which spares a join on text.
            runs = frame["industry"].rle().struct.unnest()
            lengths = runs["len"].to_numpy().astype(np.intp)
            firsts = np.array([self._first_row.get(name, 0) for name in runs["value"]], dtype=np.intp)
            rows = np.arange(frame.height) + np.repeat(firsts - np.cumsum(lengths) + lengths, lengths)
            inside = rows.max(initial=0) < self._keys.height
            if inside and all((self._keys[key].gather(rows) == frame[key]).all() for key in ("year", "firm")):
                return rows, frame
        joined = frame.join(self._keys.select("firm", "year").with_row_index(":row"), on=["firm", "year"])
        return joined[":row"].to_numpy().astype(np.intp), joined
