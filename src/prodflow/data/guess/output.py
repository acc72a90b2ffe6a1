"""Output, its price, and whether it is gross or value added."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from prodflow.data.guess.headers import tokens
from prodflow.data.guess.measures import correlation, elasticities, median_ratio
from prodflow.data.guess.picker import Picker
from prodflow.data.guess.vocabulary import GROSS, MATERIALS


def pick_output(pick: Picker) -> None:
    draft = pick.draft
    has_materials = pick.materials or pick.candidates(*MATERIALS, "materials_cost", "cogs")
    kind = draft.settings.get("output_type")
    if given := pick.of("output") or pick.of("revenue") or pick.of("nominal_value_added"):
        _around_given_output(pick, given[0])
    elif pick.candidates("value_added") and (
        kind == "value_added" or not (kind or (has_materials and pick.candidates(*GROSS)))
    ):
        name = str(pick.best("value_added"))
        pick.take("output", name)
        draft.choose("output_type", "value_added", f"`{name}` is value added")
    else:
        _gross_output(pick)
    if sizes := pick.of("output") or pick.of("revenue"):
        pick.size = pick.logs[sizes[0]]


def _around_given_output(pick: Picker, name: str) -> None:
    if not pick.of("output") and not pick.of("revenue"):
        pick.take("output", name)
    if pick.readings[name].concept == "value_added" or pick.of("nominal_value_added"):
        pick.draft.choose("output_type", "value_added", f"`{name}` is value added")
    elif (
        pick.readings[name].concept in ("revenue", "production_value")
        and not pick.readings[name].real
        and pick.of("output")
        and "revenue" not in pick.draft.answers.roles
    ):
        pick.draft.assign("revenue", name, "by its name it is nominal")
    elif not pick.of("output") and (price := pick.best("output_price", optional=True)):
        _price(pick, "output_price", price, name)


def _gross_output(pick: Picker) -> None:
    revenue = pick.best("revenue", "production_value", real=False)
    output = pick.best(*GROSS, real=True) or pick.best("quantity")
    vague = None if output else pick.best("gross_output", "output")
    price = pick.best("output_price", optional=True)
    # Where costs are given and nothing else is nominal, `gross output` is the value that they are set against.
    with_costs = not (revenue or price) and (pick.of("materials_cost") or pick.candidates("materials_cost", "cogs"))
    if vague and (pick.readings[vague].nominal or (with_costs and pick.readings[vague].concept == "gross_output")):
        revenue, vague = revenue or vague, None
    if revenue:
        pick.take("revenue", revenue)
    if revenue and vague and not _is_deflated(pick, vague, revenue, price):
        pick.draft.notes.append(
            f"`{vague}` is left out, since it may be nominal. If it is a quantity or deflated, name it as `output`."
        )
    elif name := output or vague:
        pick.take("output", name)
        if revenue and pick.readings[name].concept != "quantity" and not (price and _is_own_price(pick, price)):
            reason = (
                f"`{revenue}` over `{name}` is taken for a deflator; set this to true if it is each firm's own price"
            )
            pick.draft.choose("firm_prices", False, reason)
    if price and revenue and not pick.of("output"):
        _price(pick, "output_price", price, revenue)
    elif price and not revenue and (name := output or vague):
        if output or not pick.is_index(pick.logs[price]):
            _price(pick, "output_price", price, name)
        else:
            pick.draft.ask(
                "output_price",
                f"Is `{name}` already deflated by `{price}`? Name `{price}` as `output_price` in either case. If it "
                f"is not yet deflated, also name `{name}` as `revenue` instead of `output`.",
            )


def _price(pick: Picker, role: str, price: str, amount: str) -> None:
    if pick.readings[price].sure or pick.is_index(pick.logs[price]):
        pick.take(role, price)
        if not _is_own_price(pick, price) and not pick.is_index(pick.logs[price]):
            pick.draft.choose(
                "firm_prices", False, f"by its name, `{price}` is a deflator and not each firm's own price"
            )
    else:
        pick.draft.notes.append(f"`{price}` is left out. If it is the price behind `{amount}`, name it as `{role}`.")


def _is_own_price(pick: Picker, price: str) -> bool:
    """A deflator of fine industries varies within a coarse one, and would pass for firms' own prices."""
    words = tokens(f"{price} {pick.draft.labels.get(price, '')}")
    return not {"deflator", "ppi", "piship", "producer"}.intersection(words) and not pick.is_index(pick.logs[price])


def _is_deflated(pick: Picker, output: str, revenue: str, price: str | None) -> bool:
    """Two nominal measures side by side would pass for a quantity and its value, and so for firms' own prices."""
    implied = pick.logs[revenue] - pick.logs[output]
    if pick.is_index(implied) or (price and correlation(implied, pick.logs[price]) > 0.99):
        return True
    years = pick.draft.frame[pick.of("year")[0]] if pick.of("year") else pl.repeat(0, len(implied), eager=True)
    levels = pl.DataFrame({"year": years, "gap": implied}).fill_nan(None).group_by("year").agg(pl.median("gap"))
    trends = levels.select(pl.max("gap") - pl.min("gap") > 0.25).item()
    return pick.readings[output].sure and bool(trends or not 0.5 < median_ratio(implied, 0 * implied) < 2)


def settle_output_type(pick: Picker) -> None:
    if pick.size is None or "output_type" in pick.draft.settings:
        return
    draft, materials = pick.draft, pick.materials
    output = (pick.of("revenue") or pick.of("output"))[0]
    if not materials:
        draft.choose("output_type", "value_added", "no materials were found; if you name them, set this to gross")
    elif pick.readings[materials[0]].concept == "proxy":
        draft.choose("output_type", "value_added", f"`{materials[0]}` is a proxy in those data, and not an input")
    elif pick.readings[output].concept != "output" or _looks_gross(pick, materials):
        draft.choose("output_type", "gross", "materials are an input")
    else:
        draft.ask(
            "output_type",
            f"Is `{output}` gross output or value added? Neither its name nor its relation to `{materials[0]}` shows "
            "which. Set `output_type: gross` or `output_type: value_added`.",
        )


def _looks_gross(pick: Picker, materials: Sequence[str]) -> bool:
    """Materials are a good part of gross output and seldom exceed it. They often exceed value added."""
    assert pick.size is not None
    total = pick.logs.total(materials)
    others = [pick.logs[name] for name in (*pick.of("capital"), *pick.of("labor"))]
    known = np.isfinite(total - pick.size)
    exceeds = (total > pick.size).sum() > 0.15 * known.sum()
    return not exceeds and median_ratio(total, pick.size) > 0.1 and elasticities(pick.size, [total, *others])[0] > 0.3
