"""The inputs and their costs: each taken from a name, and kept only where the values bear it out."""

from prodflow.data.guess.headers import mentions, read_headers
from prodflow.data.guess.measures import correlation, elasticities, median_ratio
from prodflow.data.guess.picker import Picker
from prodflow.data.guess.vocabulary import MATERIALS

_MOSTLY_KNOWN = 0.9


def pick_inputs(pick: Picker) -> None:
    if name := pick.best("capital"):
        pick.take("capital", name)
    _labor(pick)
    _wage_bill(pick)
    _materials(pick)
    if (name := pick.best("investment", optional=True)) and _is_investment(pick, name):
        pick.take("investment", name)
    if name := pick.best("rd", optional=True):
        pick.take("rd", name)


def _is_investment(pick: Picker, name: str) -> bool:
    """`i` may stand for intermediates, which are a far larger part of output."""
    if pick.readings[name].sure or pick.materials:
        return True
    return pick.size is not None and median_ratio(pick.logs[name], pick.size) < 0.25


def _labor(pick: Picker) -> None:
    if name := pick.best("labor"):
        return pick.take("labor", name)
    kinds = pick.candidates("labor_kind")
    kinds = [name for name in kinds if pick.logs.in_logs(name) == pick.logs.in_logs(kinds[0])]
    kinds.sort(key=pick.draft.frame.columns.index)
    if len(kinds) > 1 and correlation(pick.logs[kinds[0]], pick.logs[kinds[1]]) > 0.98:
        return None
    if len(kinds) > 1 or (kinds and kinds[0][-1].isdigit()):
        pick.draft.assign("labor", kinds, "their names" if len(kinds) > 1 else pick.readings[kinds[0]].why)


def _wage_bill(pick: Picker) -> None:
    for name in pick.candidates("wage_bill"):
        if pick.readings[name].real:
            continue
        if not pick.readings[name].sure and not _is_a_total(pick, name):
            pick.draft.notes.append(
                f"`{name}` is left out, since it looks like a wage rate. For markups from labour, name the total "
                "cost of labour as `wage_bill`."
            )
            continue
        pick.take("wage_bill", name)
        return


def _is_a_total(pick: Picker, wage: str) -> bool:
    """A wage bill rises in step with the workforce, and a wage rate hardly does."""
    if pick.size is not None and correlation(pick.logs[wage], pick.size) > 0.8:
        return True
    return bool(pick.of("labor")) and elasticities(pick.logs[wage], [pick.logs.total(pick.of("labor"))])[0] > 0.6


def _materials(pick: Picker) -> None:
    draft = pick.draft
    real = pick.best(*MATERIALS, "materials_cost", "cogs", real=True)
    vague = pick.best(*MATERIALS, real=False)
    cost = pick.best("materials_cost", real=False) or (None if vague else pick.best("cogs", real=False))
    price = pick.best("materials_price", optional=True)
    if pick.materials:
        if price and not pick.of("materials"):
            pick.take("materials_price", price)
        return
    if vague and pick.readings[vague].concept == "intermediates":  # a part must not stand in for the total
        real, cost = (None if name and _is_raw(name) else name for name in (real, cost))
    if vague and not cost and (pick.readings[vague].nominal or _goes_with_revenue(pick, vague, real, price)):
        vague, cost = None, vague
    if quantity := real or vague:
        pick.take("materials", quantity)
    if cost:
        remarks = {"materials_cost": "", "cogs": "the cost of goods sold often includes some wages"}
        pick.take("materials_cost", cost, remarks.get(pick.readings[cost].concept, "taken to be nominal"))
    if price and (quantity or cost) and not (quantity and cost):
        pick.take("materials_price", price)
        if vague and not real and not pick.of("output"):
            draft.ask(
                "materials_cost",
                f"Is `{vague}` already deflated by `{price}`? If not, name it as `materials_cost` instead of "
                "`materials`.",
            )
    elif bool(quantity) != bool(cost):
        _further_inputs(pick, "materials" if quantity else "materials_cost")


def _is_raw(name: str) -> bool:
    """Whether it names raw materials, and not all intermediates."""
    reading = read_headers([name], {}).get(name)
    is_materials = mentions(name, "materials") or (reading is not None and reading.concept == "materials")
    return is_materials and not mentions(name, "intermediates")


def _goes_with_revenue(pick: Picker, materials: str, real: str | None, price: str | None) -> bool:
    """Whether plain `materials` are their cost: they are so where output too is only known by its value."""
    if not pick.of("revenue"):
        return False
    plausible = 0.05 < median_ratio(pick.logs[materials], pick.logs[pick.of("revenue")[0]]) < 1
    return plausible and bool(real or not (price or pick.of("output")))


def _further_inputs(pick: Picker, role: str) -> None:
    """Energy stands beside raw materials, but is already part of a total."""
    (first,) = pick.of(role)
    parts = pick.candidates("other_input_cost" if pick.readings[first].concept == "materials_cost" else "other_input")
    parts = [
        name for name in parts if pick.logs.values[name].count() >= _MOSTLY_KNOWN * pick.logs.values[first].count()
    ]
    parts = [name for name in parts if pick.logs.in_logs(name) == pick.logs.in_logs(first)]
    if role == "materials":  # quantities cannot be added up, and a zero has no log
        parts = [name for name in parts if pick.logs.coverage(name) >= _MOSTLY_KNOWN * pick.logs.coverage(first)]
    if role == "materials_cost":
        parts = [name for name in parts if 0.001 < median_ratio(pick.logs[name], pick.logs[first]) < 1]
    if parts and mentions(first, "materials") and not mentions(first, "intermediates"):
        pick.draft.assign(role, [first, *parts], "their names")
