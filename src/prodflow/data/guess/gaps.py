"""The roles for which no column was found, and the columns that might fill them."""

import numpy as np

from prodflow.data.guess.draft import either
from prodflow.data.guess.headers import mentions
from prodflow.data.guess.measures import correlation
from prodflow.data.guess.picker import GROWS_WITH_SIZE, Picker
from prodflow.data.guess.vocabulary import GROSS, MATERIALS


def ask_for_the_rest(pick: Picker) -> None:
    def ask(key: str, question: str, candidates: list[str], otherwise: str = "") -> None:
        perhaps = f" Perhaps {either(candidates)}." if candidates else ""
        pick.draft.ask(key, f"{question}{perhaps} {otherwise}".strip(), candidates)

    if pick.size is None:
        answer = "Name it under `columns`: as `revenue` if it is nominal sales, and otherwise as `output`."
        ask("output or revenue", "Which column is output?", _unexplained(pick, *GROSS, "value_added"), answer)
    if not pick.of("capital"):
        candidates = _unexplained(pick, "capital", "total_assets")
        answer = "Name it under `columns` as `capital`."
        if pick.of("investment"):
            answer += " If there is none, `perpetual_inventory: {depreciation: 0.1}` builds it from investment."
        ask("capital", "Which column is the capital stock?", candidates, answer)
    materials = pick.materials
    if not pick.of("labor") and "labor" not in pick.draft.answers.roles:
        candidates = _unexplained(pick, "labor", "labor_kind", "wage_bill")
        if pick.of("wage_bill") and not candidates:
            pick.take(
                "labor", pick.of("wage_bill")[0], "there is no count of workers, so labour is measured by its cost"
            )
        elif materials and pick.readings[materials[0]].concept == "cogs" and not candidates:
            pick.draft.choose("labor_in_materials", True, "the cost of goods sold is the only variable input")
        else:
            answer = (
                "Name it under `columns` as `labor`. If labour is left out, its effect is credited to the other inputs."
            )
            ask("labor", "Which column is labour?", candidates, answer)
    if not materials:
        candidates = _unexplained(pick, *MATERIALS, "materials_cost", "other_input", "other_input_cost")
        _without_materials(pick, [] if pick.draft.answers.rules_out("materials") else candidates)


def _without_materials(pick: Picker, candidates: list[str]) -> None:
    output = (pick.of("revenue") or pick.of("output") or [""])[0]
    perhaps = f" Perhaps {either(candidates)}." if candidates else ""
    if output and (
        pick.readings[output].concept == "value_added"
        or pick.draft.answers.settings.get("output_type") == "value_added"
    ):
        if candidates:
            pick.draft.notes.append(f"No materials were found, which `lp` and `acf` need as a proxy.{perhaps}")
    elif candidates:
        pick.draft.ask(
            "materials or materials_cost",
            f"Which column is materials?{perhaps} Name it under `columns` as `materials_cost` (nominal) or "
            "`materials` (real), and set `output_type: gross` unless output is value added.",
            candidates,
        )
    elif output:
        pick.draft.notes.append(
            f"The file has no materials, so `{output}` is treated like value added. That is right only if "
            "materials are a fixed part of output."
        )


def _unexplained(pick: Picker, *concepts: str) -> list[str]:
    """Columns without a role that could fill one: first those whose names hint at it, then any that is a size."""
    counters = [name for name, values in pick.logs.values.items() if (values.diff() == 1).all()]
    free = [name for name in pick.logs.values if name not in (*pick.draft.used, *counters)]
    texts = {name: f"{name} {pick.draft.labels.get(name, '')}" for name in free}
    hinted = [name for name in free if any(mentions(texts[name], concept) for concept in concepts)]
    other = [name for name, own in pick.readings.items() if own.sure and own.concept not in concepts]
    unknown = [name for name in free if name not in other]
    if pick.size is None:
        return list(dict.fromkeys([*hinted, *unknown]))
    fit = {name: correlation(pick.logs[name], pick.size) for name in dict.fromkeys([*hinted, *unknown])}
    sizes = [name for name in fit if not fit[name] < (GROWS_WITH_SIZE if name in hinted else 0.4)]
    sizes = [name for name in sizes if pick.logs.values[name].n_unique() > 3 and not _repeats_a_role(pick, name)]
    return sorted(sizes, key=lambda name: (name not in hinted, -np.nan_to_num(fit[name])))


def _repeats_a_role(pick: Picker, name: str) -> bool:
    chosen = (other for other in pick.draft.used if other in pick.logs.values)
    return any(correlation(pick.logs[name], pick.logs[other]) > 0.9999 for other in chosen)
