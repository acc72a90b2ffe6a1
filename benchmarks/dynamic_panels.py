"""Analytic against bootstrap standard errors for `dlw`, `dynamic_panel` and `blundell_bond`, on simulated firms."""

import time

import numpy as np

from prodflow.estimation.base import Context
from prodflow.estimation.runner import fit_method
from prodflow.estimators.registry import get_method
from prodflow.simulate.demand import simulate_demand
from prodflow.simulate.firm_effects import simulate_firm_effects

DRAWS, YEARS = 200, 6
SECOND_LAG = {"extra_instruments": ["lag2(output)"]}
TRANSLOG, CUBIC = {"technology": "translog"}, {"technology": "cubic"}
CASES = [
    ("dlw", 1500, {}, {}),
    ("dlw", 1500, TRANSLOG, {**TRANSLOG, "weighting": "two_step"}),
    ("dynamic_panel", 8000, {}, {"technology": "cobb_douglas", **SECOND_LAG}),
    ("dynamic_panel", 8000, TRANSLOG, TRANSLOG | SECOND_LAG),
    ("dynamic_panel", 8000, CUBIC, CUBIC | SECOND_LAG),
    ("dynamic_panel", 4000, TRANSLOG | {"transient": True}, TRANSLOG | SECOND_LAG),
    ("dynamic_panel", 4000, CUBIC | {"transient": True}, CUBIC | SECOND_LAG),
    ("blundell_bond", 5000, {}, {}),
    ("blundell_bond", 5000, {}, {"system": False, "steps": 1}),
]


def main() -> None:
    print("| method | design | options | firms | CPU seconds a fit | analytic / bootstrap errors | failed draws |")
    print("|---|---|---|---|---|---|---|")
    for name, firms, design, options in CASES:
        simulate = simulate_firm_effects if name == "blundell_bond" else simulate_demand
        method, panel = get_method(name), simulate(np.random.default_rng(1), firms, YEARS, **design).panel()
        started = time.process_time()
        analytic = fit_method(panel, method, method.options(**options), Context())
        seconds = time.process_time() - started
        resampled = fit_method(panel, method, method.options(**options, bootstrap=DRAWS), Context())
        ratios = ", ".join(
            f"{error / resampled.errors.elasticities[key]:.2f}" for key, error in analytic.errors.elasticities.items()
        )
        failed = next(entry.value for entry in resampled.diagnostics if entry.name == "bootstrap_failed")
        print(f"| {name} | {design} | {options} | {firms} | {seconds:.2f} | {ratios} | {failed} |", flush=True)


if __name__ == "__main__":
    main()
