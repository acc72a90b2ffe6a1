"""Time `doty` on 3,000 simulated firms over 10 years, and one of its steps against R's quantreg.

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

from prodflow.estimators.base import Context
from prodflow.estimators.doty import DotyOptions, fit
from prodflow.estimators.doty.chain import Chain, StochasticEM, crude_productivity
from prodflow.estimators.doty.maximization import design
from prodflow.estimators.doty.model import Kind, Model
from prodflow.estimators.doty.parameters import unflatten
from prodflow.estimators.doty.specification import specify
from prodflow.numerics.quantile import check_loss
from prodflow.numerics.quantile_spline import knot_ranks
from prodflow.simulate.doty import simulate

THREADS, SETTLING_STEPS, TIMED_STEPS = 2, 20, 10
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
    seconds <- system.time(fit <- rq.fit.fnb(x, y, tau), gcFirst = FALSE)[["elapsed"]]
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
    rng, options = np.random.default_rng(1), DotyOptions()
    simulated = simulate(rng)
    panel = simulated.panel()
    model = specify(panel, options)[0]
    with threadpool_limits(1), ThreadPoolExecutor(THREADS) as pool:
        em = StochasticEM(model, options, pool)
        chain = em.begin(crude_productivity(model, rng))
        seconds = []
        for _ in range(SETTLING_STEPS + TIMED_STEPS):
            started = time.perf_counter()
            chain = em.step(chain, options.iterations, seed=1)
            seconds.append(time.perf_counter() - started)
    step = np.mean(seconds[SETTLING_STEPS:])
    in_r = against_quantreg(model, chain)

    wall, cpu = time.perf_counter(), time.process_time()
    result = fit(panel, options, Context(threads=THREADS))
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    print(f"| `doty`, {len(panel):,} simulated rows, {THREADS} threads | measured | target |\n|---|--:|--:|")
    print(f"| {options.iterations} steps and all tables | {wall:.0f} s ({cpu:.0f} s of CPU) | under 180 s |")
    print(f"| peak memory | {megabytes:.0f} MB | under 1,000 MB |")
    print(f"| one whole step | {step:.3f} s | |")
    if in_r:
        print(f"| its quantile regressions alone, by `rq.fit.fnb` | {in_r[0]:.2f} s | |")
        print(f"| ratio | {in_r[0] / step:.0f} | at least 20 |")
        print(f"| largest excess of check loss over R's | {in_r[1]:.4%} | under 0.01% |")
    else:
        print("| `rq.fit.fnb` | not run: needs R with quantreg | |")
    for name, value in (result.mean_elasticities() | result.coefficients).items():
        print(f"| {name} | {value:.3f} | {simulated.truth[name]:.3f} |")
