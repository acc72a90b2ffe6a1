"""Levels or logs: one scale for the dataset, and the conversion of the columns that are on the other."""

import re

from prodflow.config.columns import KEY_ROLES
from prodflow.data.cleaning.scale import has_spike_at_zero
from prodflow.data.guess.draft import quoted
from prodflow.data.guess.picker import Picker

_OFTEN = 0.05
_MAY_BE_NONE = ("investment", "rd", "materials", "materials_cost")


def put_on_one_scale(pick: Picker) -> None:
    """The scale is that of most columns."""
    draft, logs = pick.draft, pick.logs
    roles = {role: pick.of(role) for role in draft.columns if pick.of(role)[0] in logs.values and role not in KEY_ROLES}
    names = list(dict.fromkeys(name for own in roles.values() for name in own))
    if not names:
        return
    logs.ask_about_scale(names)
    in_logs = sum(map(logs.in_logs, names)) > len(names) / 2
    draft.choose("scale", "logs" if in_logs else "levels", "by the names and the spread of the values")
    scale = draft.settings["scale"]
    in_logs = scale == "logs"
    for role in ("labor", "materials_cost"):
        if _add_up(pick, role, in_logs):
            del roles[role]
    sums = dict.fromkeys(name for role in _MAY_BE_NONE for name in roles.get(role, []))
    spiked = [name for name in sums if logs.in_logs(name) and has_spike_at_zero(logs.values[name])]
    if spiked and in_logs:
        draft.choose(
            "zero_means_none", spiked, "so many of these logs are exactly 0 that they must stand for a level of zero"
        )

    converted = {}
    for name in dict.fromkeys(name for own in roles.values() for name in own if logs.in_logs(name) != in_logs):
        if name in logs.negated:
            continue
        sql = f"{'LN' if in_logs else 'EXP'}({quoted(name)})"
        sql = f"CASE WHEN {quoted(name)} = 0 THEN 0 ELSE {sql} END" if name in spiked else sql
        converted[name] = draft.derived("_".join([*re.findall(r"\w+", name), "in", scale]), sql)
    for name in (name for own in roles.values() for name in own if name in logs.negated and name not in converted):
        sql = f"LN(ABS({quoted(name)}))" if in_logs else f"ABS({quoted(name)})"
        converted[name] = draft.derived("_".join([*re.findall(r"\w+", name), "unsigned"]), sql)
    for role, own in roles.items():
        sign = "; the file gives it a minus sign" if logs.negated.intersection(own) else ""
        draft.assign(role, [converted.get(name, name) for name in own], draft.reasons[role] + sign)


def _add_up(pick: Picker, role: str, in_logs: bool) -> bool:
    """As separate inputs, kinds of labour or of materials would lose every firm that lacks one of them."""
    kinds, logs = pick.of(role), pick.logs
    if len(kinds) < 2 or role in pick.draft.answers.roles or logs.in_logs(kinds[0]):
        return False
    # Separate inputs go by their columns' names, which therefore must not be those of roles.
    if role not in kinds and all((logs.values[kind] == 0).sum() <= _OFTEN * len(logs.values[kind]) for kind in kinds):
        return False
    total = " + ".join(f"ABS({quoted(kind)})" if kind in logs.negated else quoted(kind) for kind in kinds)
    summed = pick.draft.derived(f"total_{role}", f"LN({total})" if in_logs else total)
    pick.draft.assign(role, summed, f"{', '.join(kinds)} added up, since a zero has no log")
    return True
