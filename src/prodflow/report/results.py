"""One dataset's folder of results, as tables by name."""

from functools import cached_property
from pathlib import Path

import polars as pl

from prodflow.files import read_csv


class Results:
    """`tables/` holds the tables of docs/outputs.md. A table that the run did not make comes back empty."""

    def __init__(self, folder: str | Path, name: str | None = None, simulated: bool = False) -> None:
        self.folder = Path(folder)
        self.name = name or self.folder.name
        self.simulated, self._on_disk = simulated, bool(folder)
        self._tables: dict[str, pl.DataFrame] = {}
        self._overviews: dict[str, pl.DataFrame] = {}

    def table(self, name: str) -> pl.DataFrame:
        """Such as "elasticities", "did", "truth" or "data/warnings"."""
        if name not in self._tables:
            path = self.folder / "tables" / f"{name}.csv"
            self._tables[name] = read_csv(path) if path.exists() else pl.DataFrame()
        return self._tables[name]

    def overview(self, name: str) -> pl.DataFrame:
        """A table without the single years of single industries, where it has the economy's. They are most of it."""
        path = self.folder / "tables" / f"{name}.csv"
        if name not in self._overviews:
            first = read_csv(path, rows=1) if self._on_disk and path.is_file() else pl.DataFrame()
            pooled = first.height and "year" in first and "scope" in first and first["scope"][0] == "economy"
            shown = (pl.col("scope") == "economy") | pl.col("year").is_null()
            self._overviews[name] = read_csv(path, shown) if pooled else self.table(name)
        return self._overviews[name]

    def method_table(self, method: str, name: str) -> pl.DataFrame:
        """One of a method's own tables, with the columns industry and estimator (the label) in front."""
        return self.table(f"methods/{method}/{name}")

    @cached_property
    def methods(self) -> dict[str, str]:
        """The method behind each estimator label, in the config's order."""
        return {row["estimator"]: row["method"] for row in self.table("estimators").to_dicts()}
