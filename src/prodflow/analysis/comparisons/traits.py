"""What the names under `premia` mean in the clean panel."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
import polars as pl

from prodflow.arrays import Array, Index
from prodflow.config.premia import Premia, as_block
from prodflow.config.validation import validate
from prodflow.data.panel import RAW, PanelSpec
from prodflow.data.parsing.labels import natural_order
from prodflow.errors import ConfigError

Request = str | Premia | Mapping[str, Any]
MOST_LEVELS = 20


class Trait(TypedDict):
    terms: dict[str, str | None]
    """The trait itself, or a dummy for each value but the first, with that value as text."""
    is_dummy: bool


def requested(premia: Request | Sequence[Request]) -> list[Premia]:
    """From the setting in any of its forms: a trait, a block of settings, or a list of either."""
    items = [premia] if isinstance(premia, str | Premia | Mapping) else premia
    return [validate(Premia, as_block(item), ("premia",)) for item in items]


def survey(panel: pl.LazyFrame, spec: PanelSpec, given: Mapping[str, Any]) -> dict[str, Any]:
    """The setting `premia`, with each trait's terms, which have to be the same in all industries.

    Raises `ConfigError` for whatever would stop the regressions.
    """
    requests, columns = requested(given.get("premia") or ()), TraitColumns(panel, spec)
    for request in requests:
        groups = {"fixed_effects": request.fixed_effects, "cluster": [request.cluster]}
        named = [(name.strip(), key) for key, terms in groups.items() for term in terms for name in term.split("^")]
        for name, key in (*((name, "controls") for name in request.controls), *named):
            if columns.resolve(name, key) not in ("firm", "year", "industry") and not columns.summary(
                name, pl.Expr.count
            ):
                raise ConfigError(f"premia: `{key}` names `{name}`, which is missing in every row of the clean panel.")
    traits = {name: _describe(name, columns) for request in requests for name in request.traits}
    blocks = [request.model_dump(mode="json") for request in requests]
    for block in blocks:
        block["numeric_controls"] = [name for name in block["controls"] if not columns.is_category(name)]
    return {"premia": blocks, "traits": traits}


def _describe(name: str, columns: "TraitColumns") -> Trait:
    plain = columns.resolve(name, "traits").removeprefix(RAW)
    if not columns.summary(name, lambda column: (column != column.drop_nulls().first()).any()):
        raise ConfigError(f"premia: the trait `{name}` does not differ between the rows of the clean panel.")
    if not columns.is_category(name):
        is_dummy = columns.summary(name, lambda column: column.cast(pl.Float64).is_in([0.0, 1.0]).all())
        return {"terms": {name: None}, "is_dummy": is_dummy}
    levels: pl.Series = columns.summary(name, lambda column: column.drop_nulls().unique().sort().implode())
    if len(levels) > MOST_LEVELS:
        raise ConfigError(
            f"premia: the trait `{name}` has {len(levels):,} values, such as {levels.min()!r}, and at most "
            f"{MOST_LEVELS} can be compared. Group them with `derive` or, if they are numbers that were read as "
            "text, set `missing` or `decimal` under `read`."
        )
    ordered = list(zip(levels, levels.cast(pl.String), strict=True))
    if not levels.dtype.is_numeric():
        ordered.sort(key=lambda level: natural_order(str(level[0])))
    return {"terms": {f"{plain}={level}": text for level, text in ordered[1:]}, "is_dummy": True}


class TraitColumns:
    """Of the whole panel, or of one industry."""

    def __init__(self, panel: pl.DataFrame | pl.LazyFrame, spec: PanelSpec) -> None:
        self._panel, self._spec, self._schema = panel, spec, panel.collect_schema()

    def resolve(self, name: str, setting: str = "") -> str:
        column = self._spec.resolve(name)
        if column is None:
            raise ConfigError(f"premia: `{setting}` names `{name}`, but {self._spec.explain([name])}")
        return column

    def read(self, name: str) -> pl.Series:
        assert isinstance(self._panel, pl.DataFrame)
        series = self._panel.get_column(self.resolve(name))
        return series.fill_nan(None) if series.dtype.is_float() else series

    def summary(self, name: str, reduce: Callable[[pl.Expr], pl.Expr]) -> Any:
        """One value, for which the whole column need not be held."""
        # By position, since polars takes some names for patterns.
        column = pl.nth(self._schema.names().index(self.resolve(name)))
        column = column.fill_nan(None) if self._schema[self.resolve(name)].is_float() else column
        return self._panel.lazy().select(reduce(column)).collect(engine="streaming").item()

    def is_category(self, name: str) -> bool:
        column = self.resolve(name)
        coded = column == "region" or (name.startswith("dummies(") and column != RAW + name)
        return coded or not (self._schema[column].is_numeric() or self._schema[column] in (pl.Boolean, pl.Null))

    def numbers(self, name: str, level: str | None = None) -> Array:
        """The column, or a dummy for one of its values; NaN where it is unknown."""
        series = self.read(name) if level is None else self.read(name).cast(pl.String) == level
        values = series.cast(pl.Float64).to_numpy()
        return np.where(np.isfinite(values), values, np.nan)

    def groups(self, term: str) -> Index:
        """A number for each value of a column, or each combination as in `industry^year`; -1 where one is missing."""
        ranks = (self.read(name.strip()).rank("dense").fill_null(0).to_numpy() for name in term.split("^"))
        codes = next(ranks).astype(np.intp) - 1
        for own in ranks:
            both = np.unique(codes * (int(own.max()) + 1) + own, return_inverse=True)[1]
            codes = np.where((codes < 0) | (own == 0), -1, both)
        return codes

    def labels(self, term: str, rows: Index) -> Index:
        """For the groups of these rows: a hash of their values, which means the same in every industry."""
        values = {
            str(n): self.read(name.strip()).gather(rows).cast(pl.String) for n, name in enumerate(term.split("^"))
        }
        return pl.DataFrame(values).hash_rows().to_numpy().view(np.int64)
