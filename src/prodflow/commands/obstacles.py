"""Whether a method can run on a clean panel, found out without fitting it."""

import polars as pl

from prodflow.data.clean import Cleaned
from prodflow.data.panel import Panel
from prodflow.data.parsing.labels import natural_order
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
    everywhere = len(too_small(cleaned, with_lag(cleaned, usable))) == cleaned.summary["industries"].height
    if everywhere and needs_lags(cleaned, method_name, options, usable):
        periods = f"consecutive {cleaned.spec.calendar.noun}s"
        return f"it needs lags, and no industry has {MIN_FIRMS} firms with all its values in {periods}"
    return None


def with_lag(cleaned: Cleaned, usable: pl.Series) -> pl.Series:
    """The usable rows whose previous period is usable too."""
    same = (pl.col(name) == pl.col(name).shift() for name in ("firm", "industry"))
    follows = pl.all_horizontal(*same, cleaned.spec.calendar.count(pl.col("year")).diff() == 1)
    return (cleaned.frame.select(follows).to_series() & usable & usable.shift()).fill_null(False)


def needs_lags(cleaned: Cleaned, method_name: str, options: Options, usable: pl.Series) -> bool:
    """Only a method knows, and one that does says so before any real work when it is given rows without any."""
    trial = cleaned.frame.filter(usable & ~with_lag(cleaned, usable)).head(_TRIAL_ROWS)
    try:
        panel = Panel.from_frame(trial, cleaned.spec)
        get_method(method_name).fit(panel, options.model_copy(update={"bootstrap": 0}), Context())
    except Skipped:
        return True
    except Failed:
        pass  # It set to work, so it can do without lags.
    return False


def usable_rows(cleaned: Cleaned, method_name: str, options: Options) -> pl.Series:
    names = ("output", *cleaned.spec.inputs, *get_method(method_name).needs(cleaned.spec, options))
    columns = {column for name in names if (column := cleaned.spec.resolve(name))}
    return cleaned.frame.select(pl.all_horizontal(pl.col(column).is_not_null() for column in columns)).to_series()


def too_small(cleaned: Cleaned, usable: pl.Series) -> list[str]:
    rows = cleaned.frame.select("industry", "firm", usable=usable)
    firms = rows.group_by("industry").agg(pl.col("firm").filter("usable").n_unique())
    return sorted(firms.filter(pl.col("firm") < MIN_FIRMS)["industry"], key=natural_order)
