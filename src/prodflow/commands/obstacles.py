"""Whether a method can run on a clean panel, found out without fitting it."""

import polars as pl

from prodflow.data.clean import Cleaned
from prodflow.data.labels import natural_order
from prodflow.data.panel import Panel
from prodflow.errors import Failed, Skipped
from prodflow.estimation.base import Context, Options
from prodflow.estimation.sample import MIN_FIRMS
from prodflow.estimators.registry import get_method, parse_options

_TRIAL_ROWS = 500


def obstacle(cleaned: Cleaned, method_name: str, options: Options | None = None) -> str | None:
    """Why the method can run in none of the industries, if it cannot."""
    method, options = get_method(method_name), options or parse_options(method_name, {})
    if reason := method.unmet(cleaned.spec, options):
        return reason
    usable = usable_rows(cleaned, method_name, options)
    if len(too_small(cleaned, usable)) == cleaned.summary["industries"].height:
        return f"no industry has {MIN_FIRMS} firms with all the values that it needs"
    if not cleaned.summary["industries"]["n_with_lag"].sum():
        # Only a method knows whether it needs lags, and one that does says so before any real work.
        trial = cleaned.frame.filter(usable).head(_TRIAL_ROWS)
        try:
            method.fit(Panel.from_frame(trial, cleaned.spec), options.model_copy(update={"bootstrap": 0}), Context())
        except Skipped:
            return "it needs more rows, or firms that are observed in consecutive years"
        except Failed:
            return None
    return None


def usable_rows(cleaned: Cleaned, method_name: str, options: Options) -> pl.Series:
    names = ("output", *cleaned.spec.inputs, *get_method(method_name).needs(cleaned.spec, options))
    columns = {column for name in names if (column := cleaned.spec.resolve(name))}
    return cleaned.frame.select(pl.all_horizontal(pl.col(column).is_not_null() for column in columns)).to_series()


def too_small(cleaned: Cleaned, usable: pl.Series) -> list[str]:
    rows = cleaned.frame.select("industry", "firm", usable=usable)
    firms = rows.group_by("industry").agg(pl.col("firm").filter("usable").n_unique())
    return sorted(firms.filter(pl.col("firm") < MIN_FIRMS)["industry"], key=natural_order)
