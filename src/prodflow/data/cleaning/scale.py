"""Whether a column is in levels or in logs, as far as its values tell."""

import math
import re

import polars as pl

from prodflow.config.columns import Columns
from prodflow.config.source import Cleaning
from prodflow.data.origin import listing
from prodflow.data.panel import RAW
from prodflow.errors import DataError

LARGEST_LOG = 40  # e^40 is 2e17, beyond any firm's sales in any currency
ENOUGH_ROWS = 20
_SUMS_OF_MONEY = ("output", "revenue", "nominal_value_added", "capital", "materials", "materials_cost", "wage_bill")
_SIZES = (*_SUMS_OF_MONEY, "labor")
_NAMED_AS_LOG = re.compile(r"(?i)^(ln|log(?!ist|g))|[_ .](ln|log)$")


def median(values: pl.Series) -> float:
    middle = values.median()
    return middle if isinstance(middle, float) else math.nan


def _spread(values: pl.Series) -> float:
    deviation = values.filter(values.is_finite()).std()
    return deviation if isinstance(deviation, float) else 0.0


def looks_like_logs(values: pl.Series) -> bool:
    """Firms' sizes are large or skewed. Their logs are small, about symmetric, and well above zero or across it."""
    values = values.filter(values.is_finite())
    if len(values) < ENOUGH_ROWS or (values.abs() > LARGEST_LOG).any() or (values == values.round()).all():
        return False
    return (values.skew() or 0) < 1.2 and ((values < 0).sum() > 0.01 * len(values) or median(values) > 2)


def _looks_like_levels(values: pl.Series) -> bool:
    values = values.filter(values.is_finite())
    skewed = len(values) >= ENOUGH_ROWS and (values >= 0).all() and (values.skew() or 0) > 2.5
    return skewed or (values.abs() > LARGEST_LOG).any()


def stored_as_negatives(values: pl.Series) -> bool:
    """Accounts often give costs a minus sign. Logs below zero are far less skewed, and never as large."""
    negatives = values.filter(values < 0)
    # A survey's codes for no answer, such as -9, are few.
    if len(negatives) <= 0.2 * int((values != 0).sum()) or negatives.n_unique() <= min(ENOUGH_ROWS, len(negatives) / 2):
        return False
    sizes = values.abs().filter(values != 0)
    return bool(median(sizes) > LARGEST_LOG or ((values > 0).sum() < 0.1 * len(sizes) and _looks_like_levels(sizes)))


def has_spike_at_zero(logs: pl.Series) -> bool:
    """A log of 0 is a level of one. One worker is about as common as two, but no sum of money is that common."""
    zeros = int((logs == 0).sum())
    if zeros < max(3, logs.count() / 1000):
        return False
    others = logs.filter((logs != 0) & logs.is_finite())
    return len(others) > 0 and zeros > 5 * max(others.filter(others.abs() < 1.2).unique_counts(), default=0)


def wrong_scale(frame: pl.DataFrame, columns: Columns, settings: Cleaning) -> str | None:
    """A warning if some columns seem to be on the other scale, and an error where logs would surely be logged again."""
    values = {name: frame[RAW + name] for name in columns.measures()}
    roles, scale = columns.measures(), settings.scale
    suspects = [name for name, role in roles.items() if _is_on_other_scale(values[name], role, scale)]
    output = (columns.of("output") or columns.of("revenue") or columns.of("nominal_value_added"))[0]
    if scale == "levels" and output not in suspects:
        # Small firms' workers may be as few and as symmetric as logs, but then vary more than a log would.
        spread = _spread(values[output].filter(values[output] > 0).log()) or math.inf
        suspects = [name for name in suspects if roles[name] != "labor" or _spread(values[name]) < 2 * spread]
    if not suspects or settings.trust_scale:
        return None
    other, function = ("logs", "exp") if scale == "levels" else ("levels", "ln")
    shown = listing([f"`{name}` (median {median(values[name]):.3g})" for name in suspects], 8)
    message = (
        f"The scale is `{scale}`, but these columns look like {other}: {shown}. If all are, set `scale: {other}`; if "
        f"only some, convert them with {function}() under `derive`. If they are in {scale}, set `trust_scale: true`"
    )
    money = [name for name, role in roles.items() if role in _SUMS_OF_MONEY]
    named = any(_NAMED_AS_LOG.search(name) for name in suspects if roles[name] in _SIZES)
    if scale == "levels" and (
        named or _are_firms_logs([values[name] for name in money if name in suspects], len(money))
    ):
        raise DataError(message)
    return message


def _are_firms_logs(suspects: list[pl.Series], sums_of_money: int) -> bool:
    """One small, symmetric column may be a level. Most sums of money are not, if they move together as sizes do."""
    if len(suspects) < max(2, sums_of_money / 2) or all(map(_is_lognormal, suspects)):
        return False
    pair = pl.DataFrame({"a": suspects[0], "b": suspects[1]}).filter(pl.col("a").is_finite(), pl.col("b").is_finite())
    return bool(pair.select(pl.corr("a", "b").fill_nan(0) > 0.3).item())


def _is_lognormal(values: pl.Series) -> bool:
    """As the levels of firms of much the same size are: skewed, and far less so in logs."""
    positive = values.filter(values.is_finite() & (values > 0))
    skew = positive.skew() or 0
    return not (values < 0).any() and skew > 0.3 and abs(positive.log().skew() or 0) < skew / 3


def _is_on_other_scale(values: pl.Series, role: str, scale: str) -> bool:
    if role == "materials_share":
        return median(values) < 0 if scale == "levels" else median(values) > 0
    if scale == "logs":
        finite = values.filter(values.is_finite())
        return _looks_like_levels(values) if role in _SIZES else (finite.abs() > LARGEST_LOG).any()
    if stored_as_negatives(values):
        return False
    return looks_like_logs(values) if role in _SIZES else (values < 0).sum() > 0.2 * values.count()
