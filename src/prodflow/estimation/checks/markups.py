"""Whether a markup's level is identified, is plausible, and agrees with that from the other inputs."""

from itertools import combinations

import numpy as np

from prodflow.estimation.base import Assumption, Fit
from prodflow.estimation.bounds import wording
from prodflow.estimation.findings import MARKUP, verdict_on
from prodflow.estimation.market_power.markup_errors import MarkupErrors
from prodflow.estimation.market_power.markups import Markup, fitted_markups, markup_verdict
from prodflow.estimation.thresholds import MARGIN, MATERIAL_MARKDOWN, PLAUSIBLE_MARKUP
from prodflow.estimation.verdicts.assumptions import is_declared


def check_markups(fit: Fit) -> None:
    panel = fit.sample.panel
    markups = fitted_markups(panel, fit)
    from_shares = [MARKUP + label for label in markups if label not in fit.markups]
    if from_shares and not panel.spec.firm_prices:
        message = (
            "Output is revenue over a common deflator, so markups can be compared but their level is not identified."
        )
        fit.flag("revenue_data", "note", message, "Name `output_price` if the file has firms' own prices.", from_shares)
    given = fit.identification.from_shares
    if assumed := [MARKUP + label for label, markup in markups.items() if set(markup.inputs) & set(given)]:
        message = f"The elasticity of {', '.join(given)} is taken from its share, so the markup's level is assumed."
        fit.flag("assumed_markup", "note", message, inputs=assumed)
    if fit.errors.vertices is None:
        _check_plausible(fit, markups)
    if any(markup_verdict(fit, label, markup) == "passed" for label, markup in markups.items()):
        _check_agreement(fit, markups)


def _check_plausible(fit: Fit, markups: dict[str, Markup]) -> None:
    """No firm keeps paying an input twice what it adds, so a low markup casts doubt on the elasticity as well."""
    least, most = PLAUSIBLE_MARKUP
    for label, markup in markups.items():
        if verdict_on(fit.findings, markup.inputs) != "passed":
            continue
        known = markup.level[np.isfinite(markup.level)]
        # If most are plausible, so is the median, and nothing has to be sorted.
        if not len(known) or 2 * np.count_nonzero((known >= least) & (known <= most)) > len(known):
            continue
        if not least <= (median := float(np.median(known))) <= most:
            message = f"The median markup from {label} is {median:.2f}: the elasticity is far from that input's share."
            cure = "Check that its cost and revenue are in the same units, or use another input's markup."
            fit.flag("implausible_markup", "doubtful", message, cure, [MARKUP + label, *markup.inputs * (median < 1)])


def _check_agreement(fit: Fit, markups: dict[str, Markup]) -> None:
    """Every intermediate must give the same markup. Labour gives that markup times its markdown."""
    spec = fit.sample.panel.spec
    with_labor = [label for label, markup in markups.items() if set(markup.inputs) & set(spec.labor)]
    of_labor = [label for label in with_labor if set(markups[label].inputs) <= set(spec.labor)]
    of_materials = [label for label in markups if label not in with_labor]
    competitive = is_declared(spec.assume, Assumption("markdown", 1.0))
    if fit.errors.vertices is None:
        means, errors = (dict(zip(markups, own[:, 0], strict=True)) for own in MarkupErrors(fit, markups).mean_logs())

        def gap(first: str, second: str) -> tuple[float, float]:
            """The 95% interval for the difference of two mean log markups, with their errors taken as unrelated."""
            margin = fit.sample.critical_value * np.hypot(errors[first], errors[second])
            return means[first] - means[second] - margin, means[first] - means[second] + margin

        for first, second in combinations(of_materials, 2):
            low, high = gap(first, second)
            if low > MARGIN or high < -MARGIN:
                _flag_gap(fit, first, second, (low + high) / 2, "", of_materials + with_labor)
                return
        if of_labor and of_materials:
            low, high = gap(of_labor[0], of_materials[0])
            least, most = spec.assume.limits("markdown")
            labels, middle = (of_labor[0], of_materials[0]), (low + high) / 2
            if np.exp(high + MARGIN) < least or np.exp(low - MARGIN) > most:
                why = f", although it is assumed that {wording.claim(spec.assume, 'markdown')}"
                _flag_gap(fit, *labels, middle, why, list(markups))
                return
            if low > MARGIN or high < -MARGIN:
                why = ". A markdown explains that, and the markup from labour includes it"
                _flag_gap(fit, *labels, middle, why, with_labor)
                return
            competitive = competitive or max(-low, high) < MATERIAL_MARKDOWN
    with_labor = [label for label in with_labor if markup_verdict(fit, label, markups[label]) == "passed"]
    if with_labor and not competitive:
        message = (
            "A markup from labour includes any markdown on wages, which arises when firms pay workers less than they "
            "add to revenue. The data cannot rule one out."
        )
        cure = "Use the markup from materials, or declare `assume: {markdown: 1}` if you can defend that."
        fit.flag("hidden_markdown", "note", message, cure, [MARKUP + label for label in with_labor])


def _flag_gap(fit: Fit, first: str, second: str, gap: float, why: str, labels: list[str]) -> None:
    message = f"The markup from {first} is {np.exp(gap):.2f} times that from {second}{why}."
    fit.flag("contradicted", "doubtful", message, inputs=[MARKUP + label for label in labels])
