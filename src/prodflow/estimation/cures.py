"""Advice that names only the settings and methods that a panel's columns allow."""

import numpy as np

from prodflow.data.panel import MATERIALS_SHARE, Panel


def _allows(panel: Panel, method: str) -> bool:
    """The methods lie above this module and cannot be asked, so a test keeps this in step with what they declare."""
    spec, gross = panel.spec, panel.spec.output_type == "gross"
    if method in ("gnr", "inverse_share"):
        return gross and MATERIALS_SHARE in spec.columns
    if method == "conditional_independence":
        return gross and len(spec.materials) >= 3
    return bool(np.any(panel.lag_index({"blundell_bond": 3, "brand": 2}.get(method, 1)) >= 0))


def compare_with(panel: Panel, reason: str, *methods: str) -> str:
    """Such as "Compare with `gnr`, which uses the share instead.", or nothing if the data allow none of `methods`."""
    allowed = [f"`{method}`" for method in methods if _allows(panel, method)]
    which = "which" if len(allowed) == 1 else "either of which"
    return f"Compare with {' or '.join(allowed)}, {which} {reason}." if allowed else ""


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))


def for_weak_instruments(panel: Panel, restricted: bool, has_first_stage: bool = False) -> str:
    """Where lagged inputs are weak instruments. `restricted` says that returns to scale are imposed already."""
    settings = []
    if "materials_price" in panel.spec.columns and panel.spec.output_type == "gross":
        also = " and `first_stage_controls: [materials_price]`" * has_first_stage
        settings.append(f"`extra_instruments: [lag(materials_price)]`{also}, if that price is exogenous")
    settings += ["`returns_to_scale: 1`"] * (not restricted)
    return sentences(
        f"Try {', or '.join(settings)}." if settings else "Pool this industry with a similar one.",
        compare_with(panel, "takes the materials elasticity from its share", "gnr"),
    )


def for_other_dynamics(panel: Panel) -> str:
    """Where productivity is not first-order Markov."""
    offers = {
        "blundell_bond": "allows for permanent differences between firms",
        "conditional_independence": "assumes nothing about how productivity moves",
    }
    found = sentences(*(compare_with(panel, reason, name) for name, reason in offers.items()))
    return found or "Report the range over several methods."
