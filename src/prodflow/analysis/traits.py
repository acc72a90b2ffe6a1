"""What the names under `premia` mean in the clean panel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from prodflow.arrays import Array, Index
from prodflow.config.premia import Premia, as_block
from prodflow.config.validation import validate
from prodflow.data.labels import natural_order
from prodflow.data.panel import RAW, PanelSpec
from prodflow.errors import ConfigError

Request = str | Premia | Mapping[str, Any]
MOST_LEVELS = 20


def requested(premia: Request | Sequence[Request]) -> list[Premia]:
    """From the setting in any of its forms: a trait, a block of settings, or a list of either."""
    items = [premia] if isinstance(premia, str | Premia | Mapping) else premia
    return [validate(Premia, as_block(item), ("premia",)) for item in items]


@dataclass(frozen=True)
class Trait:
    terms: dict[str, Array]
    """One regressor, or a dummy for each value but the first. NaN where the trait is unknown."""
    is_dummy: bool


class Traits:
    def __init__(self, panel: pl.LazyFrame, spec: PanelSpec) -> None:
        self._panel, self._spec = panel, spec

    def check(self, premia: Sequence[Premia]) -> None:
        """Raises `ConfigError` for whatever would stop the regressions."""
        for request in premia:
            for name in request.traits:
                self.trait(name)
            for name in request.controls:
                self._require_values(name, "controls")
            for setting, terms in (("fixed_effects", request.fixed_effects), ("cluster", [request.cluster])):
                for name in (name.strip() for term in terms for name in term.split("^")):
                    self._require_values(name, setting)

    def _require_values(self, name: str, setting: str) -> None:
        if self._column(name, setting) not in ("firm", "year", "industry") and not self._read(name, setting).count():
            raise ConfigError(f"premia: `{setting}` names `{name}`, which is missing in every row of the clean panel.")

    def _column(self, name: str, setting: str) -> str:
        column = self._spec.resolve(name)
        if column is None:
            raise ConfigError(f"premia: `{setting}` names `{name}`, but {self._spec.explain([name])}")
        return column

    def _read(self, name: str, setting: str) -> pl.Series:
        # By position, since polars takes some names for patterns.
        position = self._panel.collect_schema().names().index(self._column(name, setting))
        series = self._panel.select(pl.nth(position)).collect().to_series()
        return series.fill_nan(None) if series.dtype.is_float() else series

    def is_category(self, name: str, setting: str) -> bool:
        column = self._column(name, setting)
        kind = self._panel.collect_schema()[column]
        coded = column == "region" or (name.startswith("dummies(") and column != RAW + name)
        return coded or not (kind.is_numeric() or kind in (pl.Boolean, pl.Null))

    def numbers(self, name: str, setting: str) -> Array:
        values = self._read(name, setting).cast(pl.Float64).to_numpy()
        return np.where(np.isfinite(values), values, np.nan)

    def trait(self, name: str) -> Trait:
        series = self._read(name, "traits")
        levels = series.drop_nulls().unique()
        if len(levels) < 2:
            raise ConfigError(f"premia: the trait `{name}` does not differ between the rows of the clean panel.")
        if not self.is_category(name, "traits"):
            return Trait({name: self.numbers(name, "traits")}, set(levels.cast(pl.Float64)) == {0, 1})
        if len(levels) > MOST_LEVELS:
            raise ConfigError(
                f"premia: the trait `{name}` has {len(levels):,} values, such as {levels.min()!r}, and at most "
                f"{MOST_LEVELS} can be compared. Group them with `derive` or, if they are numbers that were read as "
                "text, set `missing` or `decimal` under `read`."
            )
        plain, ordered = series.name.removeprefix(RAW), levels.sort().to_list()
        if not series.dtype.is_numeric():
            ordered.sort(key=lambda level: natural_order(str(level)))
        terms = {f"{plain}={level}": (series == level).cast(pl.Float64).to_numpy() for level in ordered[1:]}
        return Trait(terms, True)

    def groups(self, term: str, setting: str) -> Index:
        """A number for each value of a column, or each combination as in `industry^year`; -1 where one is missing."""
        codes: Index | None = None
        for name in term.split("^"):
            lengths, runs = self._read(name.strip(), setting).rle().struct.unnest()
            own = np.repeat(runs.rank("dense").fill_null(0).to_numpy().astype(np.intp) - 1, lengths.to_numpy())
            if codes is not None:
                both = pl.Series(codes * (own.max() + 1) + own).rank("dense").to_numpy().astype(np.intp)
                own = np.where((codes < 0) | (own < 0), -1, both)
            codes = own
        assert codes is not None
        return codes
