"""Whether the guessed roles make sense together."""

import numpy as np

from prodflow.data.guess.draft import either
from prodflow.data.guess.measures import correlation, elasticities, median_ratio
from prodflow.data.guess.picker import Picker

_COST_SHARES = (0.01, 1.5)
_RETURNS_TO_SCALE = (0.6, 1.4)


def check_units(pick: Picker) -> None:
    """A cost in other units than revenue gives right elasticities and absurd markups."""
    logs, draft = pick.logs, pick.draft
    if sales := pick.of("nominal_value_added") or pick.of("revenue"):
        nominal = logs[sales[0]]
    elif pick.of("output_price"):
        sales, nominal = pick.of("output"), logs[pick.of("output")[0]] + logs[pick.of("output_price")[0]]
    else:
        return
    costs = {role: logs.total(pick.of(role)) for role in ("wage_bill", "materials_cost") if pick.of(role)}
    if pick.of("materials") and pick.of("materials_price"):
        costs["materials"] = logs.total(pick.of("materials")) + logs[pick.of("materials_price")[0]]
    for role, cost in costs.items():
        share = median_ratio(cost, nominal)
        is_proxy = role != "wage_bill" and draft.settings.get("output_type") == "value_added"
        if not is_proxy and (share < _COST_SHARES[0] or share > _COST_SHARES[1]):
            draft.ask(
                f"units of {role}",
                f"The cost from `{pick.of(role)[0]}` is typically {share:.3g} times the value of `{sales[0]}`. Are "
                "they in the same unit? If not, rescale one with `derive`, or every markup will be wrong.",
            )


def check_elasticities(pick: Picker) -> None:
    """An odd result is a question, unless the names are plain and the inputs do not even vary with each other."""
    draft = pick.draft
    materials = pick.materials
    gross = draft.settings.get("output_type") == "gross"
    inputs = [*pick.of("capital"), *pick.of("labor"), *(materials if gross else [])]
    if pick.size is None or not inputs or draft.questions:
        return
    slopes = elasticities(pick.size, [pick.logs[name] for name in inputs])
    if np.isnan(slopes).any() or (_RETURNS_TO_SCALE[0] < slopes.sum() < _RETURNS_TO_SCALE[1] and slopes.min() > -0.1):
        return
    each = ", ".join(f"`{name}` {slope:.2f}" for name, slope in zip(inputs, slopes, strict=True))
    finding = f"Least squares gives elasticities that sum to {slopes.sum():.2f} ({each}), which is implausible."
    guessed = [name for name in (*pick.of("output"), *pick.of("revenue"), *inputs) if not draft.readings[name].sure]
    if guessed:
        draft.ask(
            "roles",
            f"{finding} Does {either(guessed)} have another meaning than was guessed? If so, correct it under "
            "`columns`.",
        )
    elif (
        len(inputs) > 1
        and not draft.answers.roles.keys() & {"output", "revenue", "capital", "labor"}
        and correlation(pick.logs[inputs[0]], pick.logs[inputs[1]]) > 0.5
    ):
        draft.ask("roles", f"{finding} Is each column the firm's own total, and not an index or an amount per worker?")
    else:
        draft.notes.append(f"{finding} Check the roles, and whether some columns are in logs or per worker.")


def check_over_time(pick: Picker) -> None:
    """A firm is about as large as it was a period ago, yet its capital does change."""
    draft = pick.draft
    if pick.size is None or not (pick.of("firm") and pick.of("year") and pick.of("capital")):
        return
    (firm,), (capital, *_) = pick.of("firm"), pick.of("capital")
    if pick.seldom_changes(capital) and "capital" not in draft.answers.roles:
        draft.ask(
            "share capital",
            f"`{capital}` seldom changes from year to year. Is it the stock of fixed assets, and not the owners' "
            "share capital? If not, name another column as `capital`.",
        )
    lasts = correlation(pick.size, pick.previous(pick.size))
    if lasts < 0.2 and correlation(pick.size, pick.logs[capital]) > 0.5:
        draft.ask(
            "same firm",
            f"Does a value of `{firm}` mean the same firm in every year? Output is unrelated to its value a year "
            "before, as if rows were numbered anew. If they were, lags mean nothing, and only `ols` and `cost_share` "
            "apply.",
        )
