"""A user's own frame with firm-year results added to it."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from prodflow.api.matching import match_rows
from prodflow.api.study import StudyResults
from prodflow.data.clean import read_frame
from prodflow.data.identifiers import identifiers_in
from prodflow.data.origin import listing
from prodflow.data.panel import RAW
from prodflow.data.parsing.names import fold
from prodflow.errors import DataError
from prodflow.estimation.base import Options
from prodflow.estimation.result import IN_SAMPLE
from prodflow.estimation.verdicts.recommendation import BOUNDS
from prodflow.report.firm_years import stack_firm_years

_LEFT_OUT = ("firm", "year", "industry", "estimator", IN_SAMPLE)
_ALWAYS = ("productivity", "markup", "verdict")


def attach(study: StudyResults, frame: Any, labels: Sequence[str] | None, suffix: str) -> Any:
    """Without `labels`, the results are those of each industry's recommended estimator."""
    if isinstance(frame, pl.LazyFrame):
        # A query need not give its rows in the same order twice, so the result rests on the rows that were matched.
        return attach(study, frame.collect(), labels, suffix).lazy()
    if not isinstance(frame, pl.DataFrame) and not (hasattr(frame, "reset_index") and hasattr(frame, "columns")):
        raise DataError(f"`attach` needs a polars or pandas frame, not {type(frame).__name__}")
    keys = _keys(study, frame)
    if len(keys) and not keys["firm"].count():
        warnings.warn("No row of the frame is among those that were estimated on, so all are missing.", stacklevel=3)
    if labels is None:
        new = _columns(_recommended(study), keys, "", "estimator")
    else:
        endings = {label: f"_{label}" if len(labels) > 1 else "" for label in labels}
        new = [own for label, ending in endings.items() for own in _columns(study.firm_years([label]), keys, ending)]
    own = [*frame.columns, *(() if isinstance(frame, pl.DataFrame) else frame.index.names)]
    new = _renamed(new, {str(name) for name in own}, suffix)
    if isinstance(frame, pl.DataFrame):
        return frame.hstack(new)
    import pandas as pd

    # By position, since an index may repeat.
    added = pl.DataFrame(new).to_pandas()
    joined = pd.concat([frame.reset_index(drop=True), added], axis=1).set_axis(frame.index)
    joined.attrs, joined.columns.name = frame.attrs, frame.columns.name
    return joined


def _keys(study: StudyResults, frame: Any) -> pl.DataFrame:
    """Only the columns that the panel has are read, since the others may hold anything."""
    schema = study.rows.panel.collect_schema()
    identifiers = identifiers_in(schema)
    known = {fold(name.removeprefix(RAW)) for name in schema if name.startswith(RAW)}
    known |= {fold(identifier.name) for identifier in identifiers}
    names = [name for name in frame.columns if fold(str(name)) in known]
    if isinstance(frame, pl.DataFrame):
        numeric = {name for name in names if frame[name].dtype.is_numeric()}
    else:
        kinds = [
            *frame.dtypes.items(),
            *((name, frame.index.get_level_values(i).dtype) for i, name in enumerate(frame.index.names)),
        ]
        numeric = {str(name) for name, kind in kinds if _is_number(kind)}
    codes = [identifier.name for identifier in identifiers if identifier.role == "firm"]
    table = read_frame(frame[names], codes)
    return match_rows(table, numeric, study.rows.panel.lazy(), study.rows.spec, study.table("sample"))


def _is_number(kind: Any) -> bool:
    """Of a pandas type."""
    return (kind.categories.dtype if str(kind) == "category" else kind).kind in "iuf"


def _recommended(study: StudyResults) -> pl.DataFrame:
    """The centre of the bounds is computed here if that method is not among the result's."""
    chosen = study.table("answer").select("industry", estimator="recommended").drop_nulls().unique()
    listed = [label for label in study.setup.estimators if label in chosen["estimator"]]
    parts = [study.firm_years(listed)] if listed else []
    if central := chosen.filter(~pl.col("estimator").is_in(listed))["industry"].to_list():
        panel = study.rows.panel.lazy().filter(pl.col("industry").is_in(central)).collect()
        fits = replace(study.setup, estimators={BOUNDS: (BOUNDS, Options(bootstrap=0))}).fit(panel, study.rows.spec)
        parts.append(stack_firm_years(fit.firm_years for fit in fits))
    if not parts:
        raise DataError("No industry has a recommended estimator, since none has a range. See `.answer`.")
    return pl.concat(parts, how="diagonal_relaxed").join(chosen, on=chosen.columns, how="semi")


def _columns(rows: pl.DataFrame, keys: pl.DataFrame, ending: str, *also: str) -> list[pl.Series]:
    rows = rows if "verdict" in rows.columns else rows.with_columns(verdict=pl.lit(None, pl.String))
    # Among several estimators' firm-years, those of one have the others' columns too, with nothing in them.
    names = [name for name in rows.columns if name not in _LEFT_OUT and (name in _ALWAYS or rows[name].count())]
    joined = keys.join(rows, on=["firm", "year"], how="left", maintain_order="left")
    return [joined[name].alias(name + ending) for name in (*names, *also)]


def _renamed(columns: list[pl.Series], taken: set[str], suffix: str) -> list[pl.Series]:
    renamed = []
    for column in columns:
        name = column.name
        while name in taken:
            name += suffix or "_"
        taken.add(name)
        renamed.append(column.alias(name))
    if clashes := [f"`{old.name}`" for old, new in zip(columns, renamed, strict=True) if old.name != new.name]:
        message = f"The frame already has {listing(clashes)}. It keeps them, and the new ones end in `{suffix or '_'}`."
        warnings.warn(message, stacklevel=4)
    return renamed
