"""What a method rests on, and whether a fit has earned a pass for it.

Not being rejected is no evidence. An assumption is met if the user has declared it, if a test with power did not reject
it, or if it does not matter because the bounds already confine the elasticities that rest on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prodflow.config.assume import LIMITED, Assume
from prodflow.data.panel import MATERIALS_SHARE, Panel, once_per_panel
from prodflow.estimation.base import Assumption, Diagnostic, Fit, StatisticalTest
from prodflow.estimation.bounds import technology_set, wording
from prodflow.estimation.thresholds import (
    DECLARED,
    LASTING_SHARES,
    LITTLE_POWER,
    MATERIAL_SHIFT,
    NARROW_RANGE,
    VARYING_PRICES,
)

RESTS_ON = "rests_on:"
"""It begins the name of the diagnostic that records an assumption, whose message is the claim."""


@dataclass(frozen=True)
class _Premise:
    claim: str
    """Completes "The data cannot test whether"."""
    tests: tuple[str, ...] = ()
    """The diagnostics that examine the estimate's own moments for it, and so have power if that estimate is precise."""
    rejections: tuple[str, ...] = ()
    """The codes of the findings that say it is false."""
    obstacle: str = ""
    """Why no sample can confirm it, if none can."""


_SHORT_LIVED = "no test can see a response to short-lived changes in it"
_PREMISES = {
    "exogenous_inputs": _Premise(
        "firms choose inputs without knowing their productivity", (), ("endogenous_inputs",), _SHORT_LIVED
    ),
    "proxy": _Premise("the proxy reveals productivity", ("proxy_reveals_productivity",), ("invalid_proxy",)),
    "timing": _Premise(
        "the timing of inputs and productivity's law of motion are as modelled",
        ("markov_timing", "markov", "timing", "overidentification"),
        ("not_markov", "overidentification", "level_moments"),
    ),
    "independent_shocks": _Premise(
        "the shocks to the demands for intermediates are unrelated",
        ("overidentification", "signals_agree"),
        ("dependent_shocks", "overidentification"),
    ),
    "functional_form": _Premise(
        "the technology has the assumed form", (), ("functional_form",), "other forms would fit the shares as well"
    ),
    "exclusion": _Premise(
        "the demand for an intermediate depends on capital and labour only through productivity",
        rejections=("not_identified",),
        obstacle="the intermediates also agree if all their demands have such terms",
    ),
    "homothetic": _Premise(
        "expected productivity is a cubic in a CES index of capital and labour",
        rejections=("not_identified",),
        obstacle="another technology would fit as well with another such function",
    ),
}
_REJECT_LIMITS = ("shares_contradict_timing", "restriction_rejected")
_ONE_TECHNOLOGY = (
    "materials prices are not seen to vary between firms, and nothing else tells materials from productivity"
)


def proxy_assumptions(orthogonal: bool) -> list[Assumption]:
    """Of a two-stage proxy method. Orthogonal moments do without the proxy."""
    return [Assumption("timing")] if orthogonal else [Assumption("proxy"), Assumption("timing")]


def claim(assumption: Assumption) -> str:
    if assumption.name not in (known := LIMITED if assumption.value is not None else tuple(_PREMISES)):
        raise ValueError(
            f"A method rests on the unknown assumption `{assumption.name}`. Choose from {', '.join(known)}."
        )
    if assumption.value is None:
        return _PREMISES[assumption.name].claim
    return wording.claim(Assume.model_validate({assumption.name: assumption.value}), assumption.name)


def is_declared(assume: Assume, assumption: Assumption) -> bool:
    if assumption.value is None:
        return assumption.name in assume.holds
    return all(abs(end / assumption.value - 1) <= DECLARED + 1e-9 for end in assume.limits(assumption.name))


@once_per_panel
def materials_vary(panel: Panel) -> bool:
    """Whether materials can be seen to vary for a reason other than productivity, technology or markups.

    Either their price differs between firms, or their share of revenue shows no lasting differences, which leaves
    only prices to move them. Otherwise instruments can be strong and tests quiet, though neither means anything.
    """
    if panel.spec.output_type != "gross" or prices_vary(panel):
        return True
    if MATERIALS_SHARE not in panel:
        return False
    share = panel.years.deviations(panel[MATERIALS_SHARE])
    products = share * panel.lag(share)
    products = products[np.isfinite(products)]
    return bool(len(products) and products.mean() < LASTING_SHARES**2)


def prices_vary(panel: Panel) -> bool:
    if "materials_price" not in panel or not np.isfinite(price := panel["materials_price"]).any():
        return False
    return bool(np.nanstd(panel.years.deviations(price)) > VARYING_PRICES)


def check_assumptions(fit: Fit) -> None:
    """Add the finding `untested` for assumptions that are neither declared, rejected nor tested with power."""
    assume = fit.sample.panel.spec.assume
    doubts = {finding.code for finding in fit.findings if finding.severity != "note"}
    known = [name for name, mean in fit.mean_elasticities().items() if np.isfinite(mean)]
    untested: dict[tuple[str, tuple[str, ...]], list[Assumption]] = {}
    for each in fit.identification.assumptions:
        if (record := Diagnostic(RESTS_ON + each.name, each.value, message=claim(each))) not in fit.diagnostics:
            fit.diagnostics.append(record)
        inputs = tuple(name for name in known if name in (each.inputs or known))
        rejections = _REJECT_LIMITS if each.name in LIMITED else _PREMISES[each.name].rejections
        if not inputs or is_declared(assume, each):
            continue
        if each.value is not None and not _allowed(assume, each.name, each.value):
            message = f"The method takes it that {claim(each)}, but you assume that {wording.claim(assume, each.name)}."
            fit.flag("outside_bounds", "doubtful", message, inputs=inputs)
        elif doubts.isdisjoint(rejections) and (obstacle := _obstacle(fit, each, inputs)):
            untested.setdefault((obstacle, inputs), []).append(each)
    for (obstacle, inputs), alike in untested.items():
        message = f"The data cannot test whether {' or whether '.join(map(claim, alike))}: {obstacle}."
        if obstacle != _SHORT_LIVED and _confined(fit, inputs):
            fit.flag("untested", "note", f"{message} It hardly matters, since the bounds are narrow.", inputs=inputs)
        else:
            # To vouch for these would only hide that the method is seldom right on such data.
            hopeless = alike[0].value is None and obstacle in (_ONE_TECHNOLOGY, _SHORT_LIVED)
            cure = "" if hopeless else f"Declare `assume: {_as_setting(alike)}` if you can defend it."
            fit.flag("untested", "doubtful", message, cure, inputs)


def _allowed(assume: Assume, name: str, value: float) -> bool:
    low, high = assume.limits(name)
    return low * (1 - DECLARED) <= value <= high * (1 + DECLARED)


def _as_setting(assumptions: Sequence[Assumption]) -> str:
    entries = [f"{each.name}: {each.value:g}" for each in assumptions if each.value is not None]
    if names := [each.name for each in assumptions if each.value is None]:
        entries.append(f"holds: [{', '.join(names)}]")
    return f"{{{', '.join(entries)}}}"


def _obstacle(fit: Fit, assumption: Assumption, inputs: Sequence[str]) -> str | None:
    """Why the tests of an assumption lack the power to detect a failure that matters, if they do."""
    panel, name = fit.sample.panel, assumption.name
    tests = () if name in LIMITED else _PREMISES[name].tests
    if name not in LIMITED and _PREMISES[name].obstacle:
        return _PREMISES[name].obstacle
    # Where materials are identified in another way, the other inputs' timing can be tested without prices.
    given = {*fit.identification.stands_alone, *(() if name in LIMITED else fit.identification.from_shares)}
    if given.isdisjoint(panel.spec.materials) and not materials_vary(panel):
        return _ONE_TECHNOLOGY
    if name in LIMITED and name not in fit.identification.confirmed:
        return "without it the elasticities are only weakly identified"
    if tests and not any(isinstance(d, StatisticalTest) and d.name in tests and d.applies for d in fit.diagnostics):
        return "there are too few firms, years or instruments"
    if panel.n_firms < LITTLE_POWER:
        return f"with {panel.n_firms} firms, a test detects only gross failures"
    if name in LIMITED:
        margin = fit.identification.confirmed[name]
        return f"they confirm the elasticities only to within {margin:.2f}" if margin > MATERIAL_SHIFT else None
    error = np.max([fit.errors.elasticities.get(own, np.nan) for own in inputs])
    if np.isnan(error):
        return "the estimate has no standard errors"
    return (
        f"with a standard error of {error:.2f}, a test misses failures that matter" if error > MATERIAL_SHIFT else None
    )


def _confined(fit: Fit, inputs: Sequence[str]) -> bool:
    """Whether the bounds are narrow, and no technology in them lies materially beyond the elasticities' intervals."""
    ranges, means = technology_set(fit.sample.panel).ranges(), fit.mean_elasticities()
    for name in inputs:
        (low, high), error = ranges[name], np.nan_to_num(fit.errors.elasticities.get(name, 0.0))
        reach = fit.sample.critical_value * error + MATERIAL_SHIFT
        if not (high - low <= NARROW_RANGE and means[name] - reach <= low and high <= means[name] + reach):
            return False
    return fit.sample.panel.n_firms >= LITTLE_POWER
