"""Cost shares: a column that gives them, or amounts that turn out to be costs and revenue."""

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.data.guess.draft import either
from prodflow.data.guess.measures import correlation, median_ratio
from prodflow.data.guess.picker import Picker
from prodflow.data.guess.vocabulary import MATERIALS

_PLAUSIBLE = (0.05, 1.0)
_SAME_LEVEL = 0.05
"""In logs. Real and nominal shares drift apart, but are about equal in the deflators' base year."""


def pick_materials_share(pick: Picker) -> None:
    cost, revenue, materials = pick.of("materials_cost"), pick.of("revenue"), pick.materials
    if pick.size is None or not materials or pick.draft.settings.get("output_type") == "value_added":
        return
    nominal = bool(cost and revenue)
    implied = pick.logs.total(cost) - pick.logs[revenue[0]] if nominal else pick.logs.total(materials) - pick.size
    for name in pick.candidates("materials_share"):
        share, sure = pick.logs[name], pick.readings[name].sure
        agrees = correlation(share, implied) > 0.7 and 0.7 < median_ratio(share, implied) < 1.4
        if not nominal and (agrees or (sure and 0.02 < median_ratio(share, 0 * share) < 1)):
            matches = _is_share_of_materials(pick, name, implied, agrees)
            return pick.take("materials_share", name, "it agrees with materials over output" if matches else "")
        if sure and not agrees:
            source = f"`{cost[0]}` over `{revenue[0]}`, which is used instead" if nominal else "a fraction of revenue"
            pick.draft.notes.append(f"`{name}` is left out, since it does not agree with {source}.")


def _is_share_of_materials(pick: Picker, name: str, implied: Array, agrees: bool) -> bool:
    """The shares of raw materials and of all intermediates move together, but one is always the larger."""
    assert pick.size is not None
    share = pick.logs[name]
    free = [other for other in pick.logs.values if other not in pick.draft.used and other != name]
    free = [other for other in free if other not in pick.readings or pick.readings[other].concept in MATERIALS]
    misfit = _misfit(share - implied)
    better = [other for other in free if _misfit(share - pick.logs[other] + pick.size) < 0.5 * misfit - 1e-3]
    years = pick.draft.frame[pick.of("year")[0]] if pick.of("year") else 0
    gaps = pl.DataFrame({"gap": share - implied}).fill_nan(None).with_columns(year=years)
    gaps = gaps.group_by("year").agg(pl.median("gap"))
    apart = agrees and ((gaps["gap"] > _SAME_LEVEL).all() or (gaps["gap"] < -_SAME_LEVEL).all())
    if not (better or apart):
        return agrees
    rival = f" It fits {either(better)} better." if better else ""
    pick.draft.ask(
        "share of materials",
        f"Is `{name}` the share of `{pick.materials[0]}`, and not of some other inputs? It is typically "
        f"{median_ratio(share, implied):.2f} times that over output.{rival} If not, correct `materials` or remove "
        "`materials_share`, or every markup will be wrong.",
        [*pick.materials, *better],
    )
    return False


def _misfit(gaps: Array) -> float:
    known = gaps[np.isfinite(gaps)]
    return float(np.median(np.abs(known))) if len(known) else np.nan


def complete_shares(pick: Picker) -> None:
    """A share needs a cost and a revenue. Materials that the user names beside revenue are taken to be nominal too."""
    draft, output, revenue = pick.draft, pick.of("output"), pick.of("revenue")
    if pick.size is None:
        return
    if draft.settings.get("output_type") == "value_added":
        is_value_added = output and (
            pick.readings[output[0]].concept == "value_added" or "output_type" in draft.answers.settings
        )
        if is_value_added and pick.of("wage_bill") and "nominal_value_added" not in draft.answers.roles:
            nominal = pick.best("value_added", real=False) if pick.readings[output[0]].real else output[0]
            if nominal and not revenue:
                pick.take("nominal_value_added", nominal, "taken to be nominal, and used for labour's share of revenue")
        return
    if (
        not pick.materials
        or pick.of("materials_share")
        or pick.of("materials_price")
        or (revenue and pick.of("materials_cost"))
    ):
        return
    amounts = [*(revenue or output), *pick.materials]
    ratio = median_ratio(pick.logs.total(pick.materials), pick.logs[amounts[0]])
    if (pick.of("output_price") and not revenue) or not _PLAUSIBLE[0] < ratio < _PLAUSIBLE[1]:
        return
    plain = not any(pick.readings[name].real or pick.readings[name].concept == "quantity" for name in amounts)
    given = draft.answers.roles
    if plain and revenue and not output and "materials" in given and "materials_cost" not in given:
        draft.assign("materials_cost", pick.materials, "taken to be nominal, as revenue is")
    else:
        pairs = f"revenue={amounts[0]} materials_cost={','.join(pick.of('materials_cost') or pick.materials)}"
        draft.notes.append(
            f"There are no cost shares, which markups, `gnr` and narrow bounds need. If `{amounts[0]}` and "
            f"`{amounts[1]}` are sums of money in the same prices, add `--role {pairs}`."
        )
