"""One dataset's folder of results, as tables by name."""

from functools import cached_property
from pathlib import Path

import polars as pl

from prodflow.files import read_csv, read_first_rows


class Results:
    """`tables/` holds the tables of docs/outputs.md. A table that the run did not make comes back empty."""

    def __init__(self, folder: str | Path, name: str | None = None, simulated: bool = False) -> None:
        self.folder = Path(folder)
        self.name = name or self.folder.name
        self.simulated, self._on_disk = simulated, bool(folder)
        self._tables: dict[str, pl.DataFrame] = {}

    def table(self, name: str) -> pl.DataFrame:
        """Such as "elasticities", "did", "truth" or "data/warnings"."""
        if name not in self._tables:
            path = self.folder / "tables" / f"{name}.csv"
            self._tables[name] = read_csv(path) if path.exists() else pl.DataFrame()
        return self._tables[name]

    def economy(self, name: str) -> pl.DataFrame:
        """The economy's rows, with which a table begins, or else all rows. A census's industries are left unread."""
        path = self.folder / "tables" / f"{name}.csv"
        if self._on_disk and path.is_file():
            rows = read_first_rows(path, lambda number, row: row.startswith(b"economy,"))
            if rows.height and rows.columns[0] == "scope":
                return rows
        table = self.table(name)
        return table.filter(scope="economy") if "scope" in table and "economy" in table["scope"] else table

    def method_table(self, method: str, name: str) -> pl.DataFrame:
        """One of a method's own tables, with the columns industry and estimator (the label) in front."""
        return self.table(f"methods/{method}/{name}")

    @cached_property
    def methods(self) -> dict[str, str]:
        """The method behind each estimator label, in the config's order."""
        return {row["estimator"]: row["method"] for row in self.table("estimators").to_dicts()}
