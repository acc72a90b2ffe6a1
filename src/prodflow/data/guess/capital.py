"""A perpetual inventory, where a survey asked for capital in some years only."""

import polars as pl

from prodflow.data.cleaning.inventory import FAST_INFLATION, typical_growth
from prodflow.data.guess.picker import Picker

_USUAL_DEPRECIATION = 0.1
_MANY_ROWS = 0.3


def propose_inventory(pick: Picker) -> None:
    draft = pick.draft
    if not all(map(pick.of, ("firm", "year", "capital", "investment"))) or "period" in draft.settings:
        return
    (capital, *_), (investment,), (year,) = map(pick.of, ("capital", "investment", "year"))
    known = pl.Series(pick.logs[capital]).is_not_nan()
    rows = pl.DataFrame(
        {"year": draft.frame[year], "known": known, "invests": pick.logs.values[investment].is_not_null()}
    )
    lacking = rows.filter(pl.col("known").mean().over("year") < 0.05)
    if lacking["invests"].sum() < _MANY_ROWS * rows.height:
        return
    inventory: dict[str, float] = {"depreciation": _USUAL_DEPRECIATION}
    reason = (
        f"`{capital}` is lacking in {lacking['year'].n_unique()} of {rows['year'].n_unique()} years, so capital is "
        f"built from `{investment}`; the depreciation rate is only a usual one"
    )
    if (growth := _inflation(pick)) > FAST_INFLATION and "deflators" not in draft.settings:
        inventory["inflation"] = round(growth, 2)
        reason += ", and inflation is the typical growth of revenue per worker, for want of a price index"
    draft.choose("perpetual_inventory", inventory, reason)


def _inflation(pick: Picker) -> float:
    """Zero where the file has real amounts, or nothing to judge by."""
    year, nominal = pick.draft.frame[pick.of("year")[0]], pick.of("revenue") or pick.of("output")
    real = any(pick.readings[name].real for name in (*pick.of("investment"), *pick.of("capital")))
    if (
        real
        or not (nominal and pick.of("labor") and year.dtype.is_integer())
        or (pick.of("revenue") and pick.of("output") not in ([], nominal))
    ):
        return 0.0
    ratio = pl.Series(pick.logs[nominal[0]] - pick.logs[pick.of("labor")[0]])
    return typical_growth(pick.draft.frame[pick.of("firm")[0]], year, ratio)
