"""What events need of each industry's fits. It is kept beside the tables' parts, so that no event reads the estimates.

An array with a value for each of the industry's rows is kept as its bytes.
"""

import json
from base64 import b64decode
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from pydantic_core import to_json

from prodflow.analysis.declaration import Analysis
from prodflow.analysis.fitted import Fitted, Industry, Quantity
from prodflow.analysis.parts import Found
from prodflow.analysis.pooling import merge_notes, names_any
from prodflow.analysis.ranges import central
from prodflow.arrays import Array
from prodflow.data.panel import PanelSpec
from prodflow.estimation.findings import CAUSES, MARKUP, worst
from prodflow.estimation.result import Record
from prodflow.estimation.uncertainty.sensitivity import KNOWN

NET_OF_SHOCK, FINDINGS = "events_net_of_shock", "events_findings"
"""Settings: the values of `net_of_shock` among the events, and by industry and estimator the findings of bare fits."""


def part(net_of_shock: bool, kind: str, label: str | None = None) -> str:
    """The name of a part. Its `kind` is an outcome, `words`, `shock`, `error` or `set`; the bounds have no `label`."""
    return f"event {json.dumps([net_of_shock, kind, label])}"


def _settings(panel: pl.LazyFrame, spec: PanelSpec, given: Mapping[str, Any]) -> dict[str, Any]:
    events = given.get("events", {}).values()
    return {NET_OF_SHOCK: sorted({event.net_of_shock for event in events if event.needs_estimates})}


class _Keeper:
    def __init__(self, industry: Industry, found: Found, net_of_shock: bool) -> None:
        self._industry, self._found, self._net = industry, found, net_of_shock
        self._per_markup: Array | None = None

    def _keep(self, kind: str, label: str | None, **row: Any) -> None:
        self._found[part(self._net, kind, label)].extend({"industry": self._industry.name}, [row])

    def _outcome(self, name: str, label: str | None, quantity: Quantity, is_level: bool = False, **words: Any) -> None:
        """`is_level` says that the error moves all rows alike, as it moves log markups under Cobb-Douglas."""
        known, shift = np.isfinite(quantity.values), quantity.shift
        words = {"name": name, "estimator": label, "verdict": quantity.verdict, "is_level": is_level} | words
        if known.any():
            self._keep(name, label, values=quantity.values.tobytes())
            words |= {"known": np.packbits(known).tobytes(), "note": merge_notes([*quantity.caveats, *shift.gaps])}
            words["lacks_error"] = KNOWN in shift.gaps
            if (others := shift.alternatives) and (others.is_set or not is_level):
                words["interval"] = "bounds" if others.is_set else "widened"
        self._keep("words", None, **words)

    def add_bounds(self) -> None:
        if own := central(self._industry):
            self._per_markup = own.open.per_markup
            self._keep("set", None, **own.open.to_record())
            for name, quantity in own.outcomes.items():
                self._outcome(name, None, quantity, has_error=name == "productivity")

    def add(self, fit: Fitted) -> None:
        label, net, stored = fit.estimate.estimator, self._net, fit.sensitivity.stored
        findings = fit.estimate.records.get("findings")
        if findings is None and FINDINGS in self._industry.settings:
            findings = self._industry.settings[FINDINGS].get((self._industry.name, label), [])
        productivity, markup = (getattr(fit, n) if net else fit.with_shock(n) for n in ("productivity", "markup"))
        is_level = not net and all(map(fit.has_one_elasticity, fit.markup_inputs))
        shared: Record = {"has_error": bool(stored), "mean_markup": self._mean_markup(fit)}
        self._outcome("productivity", label, productivity, weak="identification" in _kinds(findings or ()), **shared)
        self._outcome("markup", label, markup, is_level, verdict=_on_changes(fit, findings), **shared)
        if fit.has_shock:
            self._keep("shock", label, values=np.nan_to_num(fit.values("shock")).astype(np.float32).tobytes())
        if stored:
            elasticity = fit.elasticity(fit.markup_inputs).astype(np.float32)
            self._keep(
                "error",
                label,
                record=to_json({**stored, "influence": None} | ({} if net else {"shock": None, "markups": {}})),
                influence=b64decode(stored.get("influence", "")),
                markup_input=fit.words["markup_input"] or "",
                elasticity=(np.fmax.reduce(elasticity) if is_level else elasticity).tobytes(),
                productivity=(productivity.values if net else np.zeros(1)).astype(np.float32).tobytes(),
            )

    def _mean_markup(self, fit: Fitted) -> float | None:
        """That which its mean elasticities imply, on the scale of `OpenSet.markups`."""
        if self._per_markup is None:
            return None
        used = (pair for pair in zip(fit.spec.inputs, self._per_markup, strict=True) if pair[1])
        total = np.asarray(sum(fit.values(f"elasticity_{name}") * weight for name, weight in used))
        return float(known.mean()) if len(known := total[np.isfinite(total)]) else None


def _kinds(findings: Sequence[Record]) -> set[str]:
    return {CAUSES[row["code"]].kind for row in findings if row["severity"] != "note" and row["code"] in CAUSES}


def _on_changes(fit: Fitted, findings: Sequence[Record] | None) -> str | None:
    """The verdict on changes in a fit's log markups.

    What only puts their level in doubt, as revenue data do, cancels out of a change. A method that assumes the level
    may assume the change away too, so that doubt stays. So do all doubts about the elasticities, and a rejection by
    Raval's test, which is about how markups differ between firms.
    """
    verdict, label = fit.words["markup_verdict"], fit.words["markup_input"]
    if findings is None or not (verdict and label):
        return str(verdict) if verdict else None
    own = [row for row in findings if names_any(row["inputs"], [*fit.markup_inputs, MARKUP + label])]
    doubts = [row["severity"] for row in own if row["severity"] != "note" and _kinds([row]) != {"markup"}]
    if any(row["code"] in ("assumed_markup", "markups_disagree") for row in own):
        doubts.append("doubtful")
    return worst(doubts)


def _measure(industry: Industry, found: Found) -> None:
    for net_of_shock in industry.settings.get(NET_OF_SHOCK, ()):
        keeper = _Keeper(industry, found, net_of_shock)
        keeper.add_bounds()
        for fit in industry.fits:
            keeper.add(fit)


ANALYSIS = Analysis({}, _measure, settings=_settings)
