"""Firms would not pay for an input that adds nothing, so no input has an elasticity of zero."""

from prodflow.estimation.base import Fit
from prodflow.estimation.thresholds import MARGIN
from prodflow.estimation.verdicts.economics import Economics, total

CODE = "zero_elasticity"


def check_paid_inputs(fit: Fit) -> None:
    economics, means = Economics(fit.sample.panel), fit.mean_elasticities()
    idle, surely_idle = economics.idle(means), economics.idle(means, fit.errors.elasticities)
    if role := economics.sole_input(means, fit.errors.elasticities):
        message = (
            f"Output is put down to {' and '.join(role)} alone ({total(means, role):.2f}), as if the other inputs did "
            "not matter. This false solution arises whatever the technology is, because firms keep a flexible input "
            "in proportion to output."
        )
        fit.flag(CODE, "unusable" if surely_idle else "doubtful", message)
        return
    for group in idle:
        # An elasticity well below zero is `inadmissible`, and one that is taken from a share is as small as its cost.
        if total(means, group) < -MARGIN or set(group) <= set(fit.identification.from_shares):
            continue
        if any(set(group) < set(other) for other in idle):
            continue
        named = " and ".join(group)
        message = f"The elasticity of {named} is {total(means, group):z.3f}, but firms would not pay for so little."
        whole_role = group in economics.flexible_roles
        fit.flag(CODE, "unusable" if whole_role and group in surely_idle else "doubtful", message, inputs=group)
        together = fit.search.inputs if set(group) <= set(fit.search.inputs) else tuple(means)
        if whole_role and (others := [name for name in together if name not in group]):
            fit.flag(CODE, "doubtful", f"The other inputs take the credit for {named}.", inputs=others)
