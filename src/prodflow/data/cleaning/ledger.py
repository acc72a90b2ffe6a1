"""The account of every dropped row, and of everything else that a reader of the results should know."""

import polars as pl


class Ledger:
    def __init__(self) -> None:
        self._steps: list[tuple[str, int, int]] = []
        self._conditions: list[tuple[str, str, int, int, int]] = []
        self.warnings: list[str] = []
        self.omitted: set[str] = set()
        """Columns of a wide file that were not read."""
        self.types: dict[str, pl.DataType] = {}
        """Of each column, in the first file that has it."""

    def start(self, rows: int, step: str = "rows read") -> None:
        self._steps.append((step, 0, rows))

    def record(self, step: str, rows_left: int) -> None:
        """A step that has been taken. One that adds rows, as reshaping does, drops a negative number."""
        self._steps.append((step, self._steps[-1][2] - rows_left, rows_left))

    def keep(
        self, frame: pl.DataFrame, condition: pl.Expr | pl.Series, step: str, consume: bool = False
    ) -> pl.DataFrame:
        """The rows where `condition` is true; those where it is false or unknown are counted under `step`.

        With `consume`, `frame` may be emptied, so that a large table is never held twice.
        """
        mask = frame.select(condition).to_series() if isinstance(condition, pl.Expr) else condition
        if not mask.all(ignore_nulls=False):
            source = frame if consume else frame.clone()
            frame = pl.DataFrame([source.drop_in_place(name).filter(mask) for name in source.columns])
        self.record(step, frame.height)
        return frame

    def count(self, setting: str, condition: str, truth: pl.Series) -> None:
        self._conditions.append((setting, condition, int(truth.sum()), int((~truth).sum()), truth.null_count()))

    def conditions(self) -> dict[str, pl.DataFrame]:
        """The table of that name, if there were any."""
        schema = ["setting", "condition", "n_true", "n_false", "n_unknown"]
        return {"conditions": pl.DataFrame(self._conditions, schema, orient="row")} if self._conditions else {}

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def table(self) -> pl.DataFrame:
        schema = {"step": pl.String, "rows_dropped": pl.Int64, "rows_left": pl.Int64}
        return pl.DataFrame(self._steps, schema=schema, orient="row")
