"""Time `doty` on 3,000 simulated firms over 10 years with AR(0.9) demand shocks, and compare with R's quantreg.

R needs the package quantreg (Debian: r-cran-quantreg). It gets the very regressions of the step that is timed.
"""

import resource
import shutil
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from prodflow.estimation.base import Context
from prodflow.estimators.doty import DotyOptions, fit
from prodflow.estimators.doty.approximation.selection import refine, select
from prodflow.estimators.doty.em.chain import Chain, StochasticEM
from prodflow.estimators.doty.em.maximization import design
from prodflow.estimators.doty.equations.model import Kind, Model
from prodflow.estimators.doty.equations.observations import observe
from prodflow.estimators.doty.equations.parameters import unflatten
from prodflow.numerics.quantile import check_loss
from prodflow.numerics.quantile_spline import knot_ranks
from prodflow.simulate.doty import simulate

STEPS, SETTLING_STEPS, TIMED_STEPS = 300, 20, 10
QUANTREG = """
suppressMessages(library(quantreg))
given <- commandArgs(TRUE)
knots <- as.integer(given[1])
for (path in given[-1]) {
  values <- readBin(path, "double", file.size(path) / 8)
  data <- matrix(values[-1], nrow = values[1])
  y <- data[, 1]
  x <- data[, -1, drop = FALSE]
  for (tau in (1:knots) / (knots + 1)) {
    seconds <- system.time(fit <- rq.fit.fnb(x, y, tau), gcFirst = FALSE)[["user.self"]]
    r <- y - x %*% fit$coefficients
    cat(seconds, format(sum(r * (tau - (r < 0))), digits = 15), "\\n")
  }
}
"""


def against_quantreg(model: Model, chain: Chain) -> tuple[float, float] | None:
    """R's seconds for the last step's regressions, and the largest share by which our check loss exceeds R's."""
    if not shutil.which("Rscript"):
        return None
    parameters, losses, paths = unflatten(model, chain.parameters), [], []
    with tempfile.TemporaryDirectory() as folder:
        for number, (name, equation) in enumerate(model.equations.items()):
            x = design(model, equation, chain.productivity)
            y = (chain.productivity if equation.kind == Kind.LAW else model.data[equation.response])[equation.rows]
            fitted = x @ parameters[name].coefficients[equation.columns]
            losses += [check_loss(y - fitted[:, q], rank) for q, rank in enumerate(knot_ranks(model.n_knots))]
            paths.append(Path(folder) / f"{number}.bin")
            np.concatenate([[len(y)], y, x.T.ravel()]).tofile(paths[-1])
        script = Path(folder) / "quantreg.R"
        script.write_text(QUANTREG)
        done = subprocess.run(["Rscript", script, str(model.n_knots), *paths], capture_output=True, text=True)
    if done.returncode:
        print(done.stderr)
        return None
    seconds, exact = np.loadtxt(done.stdout.splitlines()).T
    return seconds.sum(), np.max(losses / exact - 1)


if __name__ == "__main__":
    rng, options = np.random.default_rng(1), DotyOptions(iterations=STEPS)
    simulated = simulate(rng, demand_persistence=0.9)
    panel = simulated.panel()
    chosen = select(observe(panel, options), options).chosen
    model = chosen.model
    with threadpool_limits(1), ThreadPoolExecutor(1) as pool:
        em = StochasticEM(refine(chosen.best), options, pool)
        chain = em.begin(rng)
        seconds = []
        for _ in range(SETTLING_STEPS + TIMED_STEPS):
            started = time.process_time()
            chain = em.step(chain, STEPS, seed=1)
            seconds.append(time.process_time() - started)
    step = np.mean(seconds[SETTLING_STEPS:])
    in_r = against_quantreg(model, chain)

    wall, cpu = time.perf_counter(), time.process_time()
    result = fit(panel, options, Context())
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    print(f"| `doty`, {len(panel):,} simulated rows, one thread | measured | target |\n|---|--:|--:|")
    print(f"| {STEPS} steps and all tables | {wall:.0f} s ({cpu:.0f} s of CPU) | under 180 s |")
    print(f"| peak memory | {megabytes:.0f} MB | under 1,000 MB |")
    print(f"| one whole step, in CPU time | {step:.3f} s | |")
    if in_r:
        print(f"| its quantile regressions alone, by `rq.fit.fnb` | {in_r[0]:.2f} s | |")
        print(f"| ratio for one step | {in_r[0] / step:.0f} | |")
        print(f"| ratio for the whole fit | {STEPS * in_r[0] / cpu:.0f} | at least 40 |")
        print(f"| largest excess of check loss over R's | {in_r[1]:.4%} | under 0.01% |")
    else:
        print("| `rq.fit.fnb` | not run: needs R with quantreg | |")
    estimates = result.mean_elasticities() | result.coefficients
    for name, truth in simulated.truth.items():
        print(f"| {name} | {estimates[name]:.3f} | {truth:.3f} |")
