"""What the names in an event's settings mean, and reading only those columns of the clean panel."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from prodflow.arrays import Array, Index
from prodflow.data.identifiers import identifiers_in
from prodflow.data.panel import RAW, SHARE, PanelSpec
from prodflow.data.parsing.expressions import as_written, condition, evaluate, parse
from prodflow.data.parsing.names import alternatives, match
from prodflow.errors import ConfigError
from prodflow.numerics.fixed_effects import renumber

AS_THEY_ARE = ("firm", "year", "industry", "region", "enterprise", "sampling_weight")


class EventColumns:
    """Regressors and outcomes take roles in logs. Conditions, groups and weights take the file's own values."""

    def __init__(self, panel: pl.DataFrame | pl.LazyFrame, spec: PanelSpec) -> None:
        self.panel, self.spec = panel.lazy(), spec
        schema = self.panel.collect_schema()
        roles = {name: pl.col(name) for name in spec.columns if not name.startswith((RAW, SHARE))}
        raw = {name.removeprefix(RAW): pl.nth(i) for i, name in enumerate(schema.names()) if name.startswith(RAW)}
        in_levels = {
            name: raw.get(spec.sources.get(name, ""), value.exp() if schema[name].is_float() else value)
            for name, value in roles.items()
        }
        self._logged = raw | roles
        self._plain = in_levels | raw | {name: roles[name] for name in AS_THEY_ARE if name in roles}
        self._codes: dict[str, Index] = {}

    def _read(self, known: dict[str, pl.Expr], name: str, setting: str) -> pl.Series:
        found = match(name, known)
        if len(found) != 1:
            raise ConfigError(
                f"`{setting}` names `{name}`, which is no role or column. {alternatives(name, list(known))}"
            )
        return self.panel.select(known[found[0]].alias(found[0])).collect().to_series()

    def has(self, name: str) -> bool:
        return len(match(name, self._plain)) == 1

    def plain(self, name: str, setting: str) -> pl.Series:
        return self._read(self._plain, name, setting)

    def logged(self, name: str, setting: str) -> pl.Series:
        return self._read(self._logged, name, setting)

    def numbers(self, name: str, setting: str) -> Array:
        """In logs, if it is a role."""
        return numbers(self.logged(name, setting), setting)

    def mentioned(self, sql: str, setting: str = "treated") -> pl.DataFrame:
        """The columns that a condition refers to."""
        columns = [self.plain(name, setting) for name in parse(sql, setting).meta.root_names() or ["firm"]]
        frame = pl.DataFrame({series.name: series for series in columns})
        if "year" not in frame:
            return frame
        # `year >= 2004` should mean the same in quarterly data, whose label for 2003Q1 is 20031.
        return frame.with_columns(as_written(frame["year"] // (10 if self.spec.calendar.quarterly else 1), sql))

    def condition(self, sql: str, setting: str) -> pl.Series:
        return condition(self.mentioned(sql, setting), sql, setting)

    def groups(self, term: str, setting: str) -> Index:
        """A number for each value of a column, or each combination as in `industry^year`; 0 where one is missing."""
        if term not in self._codes:
            name, _, rest = (part.strip() for part in term.partition("^"))
            series = self.plain(name, setting)
            codes = _ranks(series.fill_nan(None) if series.dtype.is_float() else series)
            if rest:
                others = self.groups(rest, setting)
                codes = _ranks(pl.Series(codes * (others.max() + 1) + others)) * ((codes > 0) & (others > 0))
            self._codes[term] = codes
        return self._codes[term]

    def in_order(self) -> "EventColumns":
        """With the rows by industry, firm and year, as cleaning leaves them."""
        ahead = False
        for codes in (self.groups(name, name) for name in ("year", "firm", "industry")):
            ahead = (codes[1:] > codes[:-1]) | ((codes[1:] == codes[:-1]) & ahead)
        if np.all(ahead):
            return self
        return EventColumns(self.panel.sort("industry", "firm", "year").collect(), self.spec)

    def forget(self) -> None:
        """Frees the numbers of all groups that nothing else holds."""
        self._codes.clear()


def with_derived(panel: pl.LazyFrame, spec: PanelSpec, derive: Mapping[str, str]) -> tuple[pl.LazyFrame, PanelSpec]:
    """The clean panel with further columns. As in a dataset's `derive`, names mean the file's own columns first."""
    for name, sql in derive.items():
        setting, columns = f"derive.{name}", EventColumns(panel, spec)
        keys = {own.name: own.column for own in identifiers_in(panel.collect_schema().names())}
        operands = [
            panel.select(pl.col(keys[found[0]]).alias(used)).collect().to_series()
            if (found := match(used, keys))
            else columns.plain(used, setting).alias(used)
            for used in dict.fromkeys(parse(sql, setting).meta.root_names() or ["firm"])
        ]
        panel = panel.with_columns(evaluate(pl.DataFrame(operands), sql, setting).alias(RAW + name))
        spec = replace(spec, columns=tuple(dict.fromkeys([*spec.columns, RAW + name])))
    return panel, spec


def _ranks(series: pl.Series) -> Index:
    """Ranking the distinct values alone is several times faster than ranking the rows."""
    if series.dtype == pl.Int64 and not series.null_count():
        values = series.to_numpy()
        if int(values.max()) - int(values.min()) < len(values):
            return renumber(values - values.min()) + 1
    lengths, runs = series.rle().struct.unnest()
    levels = runs.drop_nulls().unique().sort()
    ranks = runs.replace_strict(levels, np.arange(1, len(levels) + 1), default=0).to_numpy().astype(np.intp)
    return np.repeat(ranks, lengths.to_numpy())


def holds_numbers(series: pl.Series) -> bool:
    return series.dtype.is_numeric() or series.dtype in (pl.Boolean, pl.Null)


def numbers(series: pl.Series, setting: str) -> Array:
    """NaN where a value is missing or infinite."""
    if not holds_numbers(series):
        examples = ", ".join(series.drop_nulls().cast(pl.String).unique(maintain_order=True).head(3))
        raise ConfigError(f"`{setting}` needs numbers, but `{series.name}` holds text such as {examples}")
    values = series.cast(pl.Float64).to_numpy()
    return np.where(infinite, np.nan, values) if (infinite := np.isinf(values)).any() else values
