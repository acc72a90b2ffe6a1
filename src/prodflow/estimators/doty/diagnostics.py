"""Whether the chains have settled, and whether the fitted shocks behave as the model assumes."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.estimators.base import Diagnostic, Fit
from prodflow.estimators.doty.chain import Chain
from prodflow.estimators.doty.model import INVESTMENT, OUTPUT, Model
from prodflow.estimators.doty.parameters import unflatten
from prodflow.estimators.doty.summary import PERSISTENCE, interaction
from prodflow.numerics.quantile_spline import rank_of

HEALTHY_ACCEPTANCE = (0.15, 0.7)
TOLERATED_CORRELATION = 0.2


def check_convergence(fit: Fit, model: Model, chains: Sequence[Chain], names: Sequence[str], tolerance: float) -> None:
    """Add the traces, the convergence table, their diagnostics and any warning. `names` label a trace's columns."""
    kept = np.array([chain.trace[chain.averaged] for chain in chains])
    length = kept.shape[1] // 2
    halves = np.array([kept[:, :length], kept[:, -length:]])
    # The halves' centres lie half the averaged steps apart, so a steady drift over all of them is twice their gap.
    drift = 2 * np.abs(np.diff(halves.mean(axis=2), axis=0)[0]).max(axis=0)
    gap = np.ptp(kept.mean(axis=1), axis=0)
    within, between = halves.var(axis=2, ddof=1).mean(axis=(0, 1)), halves.mean(axis=2).var(axis=(0, 1), ddof=1)
    fit.tables["convergence"] = pl.DataFrame(
        {
            "quantity": names,
            "estimate": kept.mean(axis=(0, 1)),
            "chain_sd": kept.std(axis=(0, 1)),
            "drift": drift,
            "gap_between_chains": gap if len(chains) > 1 else np.full(len(names), np.nan),
            "split_r_hat": np.sqrt((length - 1) / length + between / within),
        }
    )
    fit.tables["trace"] = pl.concat(
        pl.DataFrame(
            {"chain": number, "step": np.arange(len(values)) + 1, "quantity": name, "value": values}
        ).with_columns(averaged=pl.col("step") > chain.averaged.start)
        for number, chain in enumerate(chains, start=1)
        for name, values in zip((*names, "acceptance"), (*chain.trace.T, chain.acceptance), strict=True)
    )

    # An interaction counts by what one standard deviation of productivity does to the elasticity.
    spread = float(chains[0].productivity.std())
    watched = {PERSISTENCE: (PERSISTENCE, 1.0)}
    for name in model.inputs:
        watched[name] = f"the {name} elasticity", 1.0
        watched[interaction(name)] = f"the effect of one s.d. of productivity on the {name} elasticity", spread
    checks = [("drift", drift, "moves by {:.3f} over the averaged steps")]
    if len(chains) > 1:
        checks.append(("gap_between_chains", gap, "differs by {:.3f} between chains"))
    for check, values, wording in checks:
        worst, what = max((float(values[names.index(name)] * unit), what) for name, (what, unit) in watched.items())
        finding = f"{what} {wording.format(worst)}"
        fit.diagnostics.append(Diagnostic(check, worst, message=finding))
        if worst > tolerance:
            fit.markup_caveat = "estimate not settled"
            fit.warnings.append(
                f"The estimate has not settled: {finding}, beyond the `tolerance` of {tolerance:g}. Look at the "
                "traces and raise `iterations`; if it persists, the data pin this figure down poorly."
            )
    acceptance = float(np.mean([chain.acceptance[chain.averaged] for chain in chains]))
    fit.diagnostics.append(Diagnostic("acceptance", acceptance, message="share of proposals accepted"))
    if not HEALTHY_ACCEPTANCE[0] < acceptance < HEALTHY_ACCEPTANCE[1]:
        fit.warnings.append(
            f"The sampler accepted {acceptance:.0%} of its proposals, so productivity moves slowly. Raise "
            "`iterations`, which gives the proposals time to adapt, or `sweeps`."
        )


def check_shocks(fit: Fit, model: Model, chain: Chain) -> None:
    """Add each shock's rank correlation with last year's, assumed to be zero, and the share of crossings."""
    parameters, persistent, crossed = unflatten(model, chain.parameters), [], []
    for name in (OUTPUT, *model.demands, INVESTMENT):
        equation, curve = model.equations[name], parameters[name]
        knots = curve.knots(model.terms[name], model.state(equation, chain.productivity))
        crossed.append((np.diff(knots, axis=1) < 0).any(axis=1).mean())
        rank: Array = np.full(len(model), np.nan)
        rank[equation.rows] = rank_of(knots, curve.rates, model.data[name][equation.rows])
        if name == INVESTMENT:
            rank[model.censored] = np.nan
        now = np.flatnonzero(~model.first & np.isfinite(rank + np.roll(rank, 1)))
        if len(now) < 10:
            continue
        correlation = float(np.corrcoef(rank[now], rank[now - 1])[0, 1])
        message = "rank correlation with last year's shock; the model assumes none"
        fit.diagnostics.append(Diagnostic(f"shock_autocorrelation_{name}", correlation, message=message))
        if abs(correlation) > TOLERATED_CORRELATION + 2 / np.sqrt(len(now)):
            persistent.append(f"{name} ({correlation:.2f})")
    message = "largest share of an equation's rows whose quantiles cross; they are read in sorted order"
    fit.diagnostics.append(Diagnostic("crossing_share", float(max(crossed)), message=message))
    if persistent:
        fit.markup_caveat = "; ".join(
            filter(None, [fit.markup_caveat, "the data reject the model's independent shocks"])
        )
        fit.warnings.append(
            f"The shocks to {', '.join(persistent)} are correlated from year to year, which the model rules out. "
            "Lasting differences between firms may then pass for productivity and bias the elasticities. Estimate "
            "narrower industries, and for labour try `dynamic_labor: true`."
        )
