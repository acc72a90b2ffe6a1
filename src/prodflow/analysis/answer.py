"""By industry: the range of each quantity under each named set of assumptions, and one estimator to use."""

from collections.abc import Iterator

import numpy as np

from prodflow.analysis.declaration import Analysis, Declaration, Firms
from prodflow.analysis.fitted import Industry
from prodflow.analysis.parts import Found
from prodflow.arrays import Array
from prodflow.data.origin import joined
from prodflow.data.panel import Panel
from prodflow.estimation.base import Options
from prodflow.estimation.bounds import NAMED_SETS, TechnologySet, technology_set, wording
from prodflow.estimation.findings import SCALE, Verdict, worst
from prodflow.estimation.result import Record
from prodflow.estimation.sample import MIN_FIRMS
from prodflow.estimation.thresholds import FEW_FIRMS
from prodflow.estimation.verdicts.recommendation import BOUNDS, assumptions_of, recommend
from prodflow.estimators.registry import get_method

ASSUMED = "as assumed"
"""The value of `assumptions` for the dataset's own `assume`. The others are the keys of `NAMED_SETS`."""
MARKUP, TOTAL = "markup", "all_"
"""The quantity that is the geometric mean markup, and what begins that of the sum over a role's inputs."""
COLUMNS: dict[str, type] = {
    **dict.fromkeys(("industry", "quantity", "assumptions"), str),
    **{"ci_low": float, "ci_high": float, "verdict": str, "n_firms": int, "range_assumes": str, "note": str},
    **{"recommended": str, "estimate": float, "estimate_verdict": str, "estimate_assumes": str},
}
CENTRE = "the technology lies at the centre of the range"


def technologies_of(industry: Industry) -> dict[str, TechnologySet]:
    """By `assumptions`, whether or not `bounds` is listed. There are none if the data lack what that method needs."""

    def make() -> dict[str, TechnologySet]:
        if get_method(BOUNDS).unmet(industry.spec, Options(bootstrap=0)):
            return {}
        own = technology_set(panel := Panel.from_frame(industry.frame, industry.spec))
        panel.derived.clear()  # a cycle, which would keep the rows until the garbage collector comes by
        if own.evidence.sample.n_firms < MIN_FIRMS:
            return {}
        return {ASSUMED: own} | {name: own.under(further) for name, further in NAMED_SETS.items()}

    return industry.once("technologies", make)


def measure(industry: Industry, found: Found) -> None:
    if not industry.estimates or not (sets := technologies_of(industry)):
        return
    n_firms, weights = sets[ASSUMED].evidence.sample.n_firms, dict(_quantities(sets[ASSUMED]))
    matrix = np.transpose([*weights.values()])
    verdict: Verdict = "passed" if n_firms >= FEW_FIRMS else "doubtful"
    point, advice, on_markup = _advice(industry, sets[ASSUMED])
    caveats = ["few firms"] if n_firms < FEW_FIRMS else []
    if not industry.spec.firm_prices:
        caveats.append("revenue data")
    for name, own in sets.items():
        shared = {"assumptions": name, "n_firms": n_firms, "range_assumes": wording.assumed(own), **advice}
        shared["note"] = wording.conflict(own) if own.is_empty else "; ".join(caveats) or None
        ends = own.vertices @ matrix if not own.is_empty else np.full((1, len(weights)), np.nan)
        for quantity, low, high, estimate in zip(
            weights, *np.array([ends.min(0), ends.max(0), point @ matrix]).tolist(), strict=True
        ):
            if quantity == MARKUP:
                low, high = np.clip([low, high], *own.assume.limits("markup")).tolist()
            level_is_open = quantity == MARKUP and not industry.spec.firm_prices
            row = {"quantity": quantity, "ci_low": low, "ci_high": high, "estimate": estimate}
            row["verdict"] = "unusable" if own.is_empty else "doubtful" if level_is_open else verdict
            if quantity == MARKUP and on_markup and MARKUP not in own.inputs:
                row["estimate_verdict"] = worst([on_markup, "doubtful" if level_is_open else "passed"])
            found["answer"].extend({"industry": industry.name}, [shared | row])


def _quantities(technologies: TechnologySet) -> Iterator[tuple[str, Array]]:
    """Each as a weighted sum of the elasticities. An input may itself be called `markup`."""
    spec, inputs = technologies.evidence.spec, technologies.inputs
    yield from zip(inputs, np.eye(len(inputs)), strict=True)
    for role, members in spec.members.items():
        if len(members) > 1 and members[0] in inputs:
            yield TOTAL + role, np.isin(inputs, members).astype(np.float64)
    yield SCALE, np.ones(len(inputs))
    if technologies.evidence.materials and MARKUP not in inputs:
        share = technologies.evidence.materials[0]
        yield MARKUP, share.members / np.exp(share.geometric.value)


def _advice(industry: Industry, technologies: TechnologySet) -> tuple[Array, Record, Verdict | None]:
    """The recommended estimator's mean elasticities, the words that go with them, and the verdict on its markup."""
    estimates = [each for each in industry.estimates if each.records]
    if technologies.is_empty:
        return technologies.centre, {}, None
    if (chosen := recommend(estimates, technologies)) is None:
        label = next((each.estimator for each in estimates if each.method == BOUNDS), BOUNDS)
        words = {"recommended": label, "estimate_assumes": CENTRE}
        return technologies.centre, words, None  # A verdict on the range is none on its centre.
    rows = {row["input"]: row for row in chosen.records["elasticities"]}
    verdict = worst(row["verdict"] or "doubtful" for row in rows.values())
    claims = joined([f"that {claim}" for claim in assumptions_of(chosen).values()]).removeprefix("that ")
    advice = {"recommended": chosen.estimator, "estimate_verdict": verdict, "estimate_assumes": claims or None}
    # The first markup is that from materials.
    on_markup = worst([verdict, *(row["verdict"] or "doubtful" for row in chosen.records["markups"][:1])])
    return np.array([rows[name]["estimate"] for name in technologies.inputs]), advice, on_markup


_ABOUT = "By industry, the range of each quantity under each set of assumptions, and the recommended estimator."
_KEYS = ("industry", "quantity", "assumptions")
# The ranges give the mean log share of each input.
_FIRMS = Firms(("industry",), "shares", ("n_firms",))
ANALYSIS = Analysis({"answer": Declaration(_KEYS, _FIRMS, COLUMNS, unique=True, about=_ABOUT)}, measure)
