"""The bounds in an economist's words: what they assume, what they lack, and what a number outside them implies."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from prodflow.config.assume import Assume
from prodflow.data.origin import joined
from prodflow.estimation.bounds.inequalities import SIZE
from prodflow.estimation.bounds.technologies import GREATEST_SCALE, TechnologySet

CURE_FOR_CONFLICT = "Loosen one of these under `assume`, or check that costs and revenue are in the same units."
_SUBJECTS = {
    "markup": "the mean markup is",
    "markdown": "labour's marginal revenue product over its wage is",
    "returns_to_scale": "returns to scale are",
    "user_cost": "the user cost of capital is",
}
AT_ONE = {
    "markup": "firms take prices as given",
    "markdown": "labour is paid its marginal revenue product",
    "returns_to_scale": "returns to scale are constant",
}


def claim(assume: Assume, name: str) -> str:
    """One assumption as a clause, such as "the mean markup is at least 1"."""
    if name == SIZE:
        return "larger firms are not less productive"
    if assume.limits(name) == (1, 1) and name in AT_ONE:
        return AT_ONE[name]
    return f"{_SUBJECTS[name]} {_limits(assume, name)}"


def _limits(assume: Assume, name: str) -> str:
    low, high = assume.limits(name)
    if low == high:
        return f"{low:g}"
    if high == np.inf:
        return f"at least {low:g}" if low else "not limited"
    return f"between {low:g} and {high:g}" if low else f"at most {high:g}"


def _claims(technologies: TechnologySet, names: Sequence[str]) -> list[str]:
    """Without a cost of materials, labour's limits rest on the markup as well as on the markdown."""
    if not technologies.evidence.materials and {"markdown", "user_cost"} & set(names):
        names = ["markup", *names]
    return [claim(technologies.assume, name) for name in dict.fromkeys(names)]


def assumed(technologies: TechnologySet) -> str:
    """The clauses of all the assumptions that these data can use."""
    names = sorted((each.assumption for each in technologies.inequalities), key=[*_SUBJECTS, SIZE].index)
    return joined(["no elasticity is negative", *_claims(technologies, names)])


def conflict(technologies: TechnologySet) -> str:
    """A sentence on why the set is empty."""
    names = technologies.conflict()
    capped = [] if {SIZE, "returns_to_scale"} & set(names) else [f"returns to scale are below {GREATEST_SCALE:g}"]
    return f"The data allow no technology in which {joined([*_claims(technologies, names), *capped])}."


def lacking(technologies: TechnologySet) -> list[str]:
    """What would narrow the set, the data first."""
    evidence, assume, spec = technologies.evidence, technologies.assume, technologies.evidence.spec
    wanted = {
        "the cost of materials (`materials_cost` with `revenue`)": spec.output_type == "gross"
        and not evidence.materials,
        "the wage bill (`wage_bill` with `revenue`)": bool(spec.labor) and not evidence.labor,
        "a cost for each kind of materials": len(spec.materials) > 1 and len(evidence.materials) == 1,
        "a wage bill for each kind of labour": len(spec.labor) > 1 and len(evidence.labor) == 1,
        "a ceiling on `markup` under `assume`": assume.limits("markup")[1] == np.inf
        and bool(evidence.materials or evidence.labor),
        "limits on `returns_to_scale` under `assume`": assume.limits("returns_to_scale") == (0, np.inf),
        "limits on `user_cost` under `assume`": len(spec.capital) > 1 and assume.limits("user_cost") == (0, np.inf),
    }
    return [name for name, missing in wanted.items() if missing]


def implications(technologies: TechnologySet, elasticities: Mapping[str, float]) -> Iterator[str]:
    """For each assumption that these elasticities break, a clause that completes "They imply that"."""
    evidence, point = technologies.evidence, np.array([elasticities.get(n, np.nan) for n in technologies.inputs])
    unknown = ~np.isfinite(point)
    point[unknown] = 0.0
    for name, value in zip(technologies.inputs, point, strict=True):
        if value < -0.005:
            yield f"more {name} lowers output"
    said = set()
    for each in technologies.inequalities:
        if each.assumption in said or each.normal @ point <= each.limit or each.normal[unknown].any():
            continue
        said.add(each.assumption)
        if each.assumption == SIZE:
            yield f"a firm of twice the size is {1 - 2 ** evidence.slope_on_size(point):.0%} less productive"
            continue
        limit = f"which is assumed to be {_limits(technologies.assume, each.assumption)}"
        if (share := each.share) is None:
            yield f"their sum is {point.sum():.2f}, {limit}"
            continue
        ratio = share.members @ point / np.exp(share.geometric.value)
        if each.assumption == "markup":
            yield f"the markup on {share.name} is {ratio:.2f}, {limit}"
        elif not evidence.materials:
            claims = joined(_claims(technologies, [each.assumption]))
            yield f"the elasticity of {share.name} is {ratio:.3g} times its share, although it is assumed that {claims}"
        elif (of_materials := evidence.materials[0].members @ point) > 0:
            ratio = (
                share.members
                @ point
                / of_materials
                / np.exp((share.arithmetic - evidence.materials[0].arithmetic).value)
            )
            unit = "times its wage" if each.assumption == "markdown" else "a year"
            yield f"the marginal revenue product of {share.name} is {ratio:.2g} {unit}, {limit}"
