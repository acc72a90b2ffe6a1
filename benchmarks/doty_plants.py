"""Count the credible fits of `doty` among Spain's industries and the five largest of Chile's.

A fit is credible if its mean elasticities lie within 0.02 of the bounds, under the default `assume`, and if labour,
materials and investment all rise with productivity on average. The aim is three quarters of the fits that use 1,000
rows or more. Since `monotone` makes the inputs rise by force, a second count omits the fits whose data reject that.

It needs PRODFLOW_REAL_DATA, the folder that holds spain.csv and chile_enia.csv, and takes about five CPU minutes.
"""

import argparse
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from prodflow.data.cleaning.roles import build_panel
from prodflow.data.panel import Panel
from prodflow.estimation.base import Context, Fit, StatisticalTest
from prodflow.estimation.bounds import technology_set
from prodflow.estimation.findings import verdict_on
from prodflow.estimation.runner import fit_method
from prodflow.estimators.doty import METHOD, DotyOptions

LARGE, MARGIN, DEMANDS = 1000, 0.02, ("labor", "materials", "investment")
ROLES = ("year", "revenue", "capital", "wage_bill", "investment")
SPAIN = {role: role for role in (*ROLES, "firm", "output_price", "materials_cost", "materials_price")}
SPAIN |= {"labor": "hours"}
CHILE = {role: role for role in (*ROLES, "output", "labor")}
CHILE |= {"firm": "plant", "materials": "intermediates", "materials_cost": "intermediates_cost"}


def industries(folder: Path) -> Iterator[tuple[str, Panel]]:
    def panel(frame: pl.DataFrame, columns: dict[str, str]) -> Panel:
        return Panel.from_frame(*build_panel(frame, columns, "levels", "gross"))

    spain, chile = (pl.read_csv(folder / name, infer_schema_length=None) for name in ("spain.csv", "chile_enia.csv"))
    for code in spain["industry"].unique().sort():
        yield f"Spain {code}", panel(spain.filter(industry=code), SPAIN)
    for code in chile["industry"].value_counts(sort=True)["industry"][:5]:
        yield f"Chile {code}", panel(chile.filter(industry=code), CHILE)


def judged(fit: Fit) -> dict[str, bool]:
    inside = technology_set(fit.sample.panel).contains(fit.mean_elasticities(), MARGIN)
    rise = all(fit.coefficients[f"{name}_response"] > 0 for name in DEMANDS)
    rejected = any(isinstance(d, StatisticalTest) and d.name == "inputs_rise" and d.rejects for d in fit.diagnostics)
    credible = inside and rise
    return {"inside": inside, "rise": rise, "credible": credible, "credible, not rejected": credible and not rejected}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--options", type=json.loads, default={}, help="options of `doty`, as JSON")
    parser.add_argument("--large", action="store_true", help=f"fit only the industries with {LARGE} rows in the file")
    given = parser.parse_args()
    # The impulse responses, which are not read here, are kept short.
    options, rows = DotyOptions(horizon=3, **given.options), []
    for name, panel in industries(Path(os.environ["PRODFLOW_REAL_DATA"])):
        if given.large and len(panel) < LARGE:
            continue
        started = time.process_time()
        fit = fit_method(panel, METHOD, options, Context(given.seed))
        means, found = fit.mean_elasticities(), {each.name: each for each in fit.diagnostics}
        doubts = dict.fromkeys(f.code for f in fit.findings if f.severity != "note" and f.concerns(means))
        row = {"industry": name, "rows": fit.sample.n_obs}
        row |= {each: f"{value:.3f} ({fit.errors.elasticities[each]:.3f})" for each, value in means.items()}
        row["errors"] = ", ".join(f"{d.value:.2f}" for d in fit.diagnostics if d.name.startswith("measurement_error"))
        row["responses"] = ", ".join(f"{fit.coefficients[f'{each}_response']:.2f}" for each in DEMANDS)
        row["p"] = found["inputs_rise"].p_value if "inputs_rise" in found else None
        row |= judged(fit) | {"verdict": verdict_on(fit.findings, means), "doubts": ", ".join(doubts)}
        rows.append(row | {"CPU s": round(time.process_time() - started)})
        print(*rows[-1].values(), sep=" | ", flush=True)
    table = pl.DataFrame(rows, infer_schema_length=None)
    print("columns:", " | ".join(table.columns))
    for label, fits in ((f"{LARGE:,} rows or more", table.filter(pl.col("rows") >= LARGE)), ("all", table)):
        print(f"{label}, of {len(fits)}:", fits.select(pl.col(pl.Boolean).sum()).row(0, named=True))
