"""Levels or logs: one scale for the dataset, and the conversion of the columns that are on the other."""

import re

from prodflow.config.columns import KEY_ROLES
from prodflow.data.guess.draft import quoted
from prodflow.data.guess.picker import Picker
from prodflow.data.scale import has_spike_at_zero

_OFTEN = 0.05
_MAY_BE_NONE = ("investment", "rd", "materials", "materials_cost")


def put_on_one_scale(pick: Picker) -> None:
    """The scale is that of most columns."""
    draft, logs = pick.draft, pick.logs
    roles = {role: pick.of(role) for role in draft.columns if role not in KEY_ROLES}
    names = list(dict.fromkeys(name for own in roles.values() for name in own))
    if not names:
        return
    logs.ask_about_scale(names)
    in_logs = sum(map(logs.in_logs, names)) > len(names) / 2
    scale = "logs" if in_logs else "levels"
    draft.choose("scale", scale, "by the names and the spread of the values")
    if _add_up_labor(pick, in_logs):
        del roles["labor"]
    sums = dict.fromkeys(name for role in _MAY_BE_NONE for name in roles.get(role, []))
    spiked = [name for name in sums if logs.in_logs(name) and has_spike_at_zero(logs.values[name])]
    if spiked and in_logs:
        draft.choose(
            "zero_means_none", spiked, "so many of these logs are exactly 0 that they must stand for a level of zero"
        )

    converted = {}
    for name in dict.fromkeys(name for own in roles.values() for name in own if logs.in_logs(name) != in_logs):
        sql = f"{'LN' if in_logs else 'EXP'}({quoted(name)})"
        sql = f"CASE WHEN {quoted(name)} = 0 THEN 0 ELSE {sql} END" if name in spiked else sql
        converted[name] = draft.derived("_".join([*re.findall(r"\w+", name), "in", scale]), sql)
    for role, own in roles.items():
        draft.assign(role, [converted.get(name, name) for name in own], draft.reasons[role])


def _add_up_labor(pick: Picker, in_logs: bool) -> bool:
    """As separate inputs, kinds of labour would lose every firm that lacks one of them."""
    kinds, values = pick.of("labor"), pick.logs.values
    if len(kinds) < 2 or pick.logs.in_logs(kinds[0]):
        return False
    if all((values[kind] == 0).sum() <= _OFTEN * len(values[kind]) for kind in kinds):
        return False
    total = " + ".join(map(quoted, kinds))
    summed = pick.draft.derived("total_labor", f"LN({total})" if in_logs else total)
    pick.draft.assign("labor", summed, "the kinds of labour added up, since a zero has no log")
    return True
