"""Whether the chains have settled, and on the same solution."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.estimation.base import Diagnostic, Fit
from prodflow.estimation.thresholds import HEALTHY_ACCEPTANCE, MATERIAL_SHIFT
from prodflow.estimators.doty.em.chain import Chain
from prodflow.estimators.doty.equations.model import Model
from prodflow.estimators.doty.options import DotyOptions
from prodflow.estimators.doty.reporting.credibility import is_credible
from prodflow.estimators.doty.reporting.summary import PERSISTENCE, interaction

BATCHES = 4
# Shrinkage has wiped out a chain's start after this many times rows / `shrinkage` steps.
FORGETTING = 8


def agreeing(model: Model, chains: Sequence[Chain], names: Sequence[str]) -> list[Chain]:
    """The chains to average: the largest group that found one solution, and a credible one if there is any.

    An average over two solutions would be neither.
    """
    elasticities = np.array([chain.figures[: len(model.inputs)] for chain in chains])
    near = np.abs(elasticities[:, None] - elasticities).max(axis=2) <= MATERIAL_SHIFT
    credible = [
        is_credible(model, own, chain.mean_productivity, chain.figures[names.index(PERSISTENCE)])
        for chain, own in zip(chains, elasticities, strict=True)
    ]
    center = max(range(len(chains)), key=lambda c: (credible[c], near[c].sum()))
    return [chain for chain, close in zip(chains, near[center], strict=True) if close]


def chain_errors(chains: Sequence[Chain]) -> Array:
    """The standard error of each figure's average over the chains' steps, from the means of long batches."""
    batches = [batch.mean(axis=0) for chain in chains for batch in np.array_split(chain.trace[chain.averaged], BATCHES)]
    return np.std(batches, axis=0, ddof=1) / np.sqrt(len(batches))


def _halves(chains: Sequence[Chain]) -> Array:
    """The averaged steps, as halves by chains by steps by figures."""
    kept = np.array([chain.trace[chain.averaged] for chain in chains])
    return np.array([kept[:, : kept.shape[1] // 2], kept[:, -(kept.shape[1] // 2) :]])


def _drift(chains: Sequence[Chain]) -> Array:
    """The halves' centres lie half the averaged steps apart, so a steady drift over all of them is twice their gap."""
    return 2 * np.abs(np.diff(_halves(chains).mean(axis=(1, 2)), axis=0)[0])


def _gap(chains: Sequence[Chain]) -> Array:
    return np.ptp([chain.figures for chain in chains], axis=0)


def _judge(model: Model, chain: Chain, moves: dict[str, float], tolerance: float) -> tuple[bool, float, str]:
    """Whether these moves cast doubt on the fit, and the size and subject of the one to report.

    A verdict is on the elasticities, so the other figures count only if they move far.
    """
    spread = float(chain.mean_productivity.std())
    main = [(moves[name], f"the {name} elasticity") for name in model.inputs]
    others = [(moves[PERSISTENCE], PERSISTENCE)] + [
        (moves[interaction(name)] * spread, f"the effect of one s.d. of productivity on the {name} elasticity")
        for name in model.inputs
    ]
    if max(main)[0] > tolerance:
        return True, *max(main)
    return max(others)[0] > max(tolerance, MATERIAL_SHIFT), *max(main + others)


def has_settled(model: Model, chains: Sequence[Chain], names: Sequence[str], tolerance: float) -> bool:
    """Whether more steps are needless. Chains must agree with room to spare, since two can be close by chance."""
    return not any(
        _judge(model, chains[0], dict(zip(names, moves, strict=True)), tolerance)[0]
        for moves in (_drift(chains), 2 * _gap(chains))
    )


def check_convergence(
    fit: Fit, model: Model, chains: Sequence[Chain], used: Sequence[Chain], names: Sequence[str], options: DotyOptions
) -> None:
    """Add the traces, the convergence table, their diagnostics and any finding. `names` label a trace's columns."""
    kept = np.array([chain.trace[chain.averaged] for chain in used])
    halves, drift, gap = _halves(used), _drift(used), _gap(chains)
    length, tolerance = halves.shape[2], options.tolerance
    if len(used) > 1 and used[0].averaged.start * options.shrinkage >= FORGETTING * len(model):
        drift = drift / 2  # No trend is left, so the gap between the halves is noise, like that between chains.
    within, between = halves.var(axis=2, ddof=1).mean(axis=(0, 1)), halves.mean(axis=2).var(axis=(0, 1), ddof=1)
    fit.tables["convergence"] = pl.DataFrame(
        {
            "quantity": names,
            "estimate": kept.mean(axis=(0, 1)),
            "chain_sd": kept.std(axis=(0, 1)),
            "drift": drift,
            "gap_between_chains": gap if len(chains) > 1 else np.full(len(names), np.nan),
            "split_r_hat": np.sqrt((length - 1) / length + between / np.maximum(within, 1e-20)),
            "chain_error": chain_errors(used),
        }
    )
    fit.tables["trace"] = pl.concat(
        pl.DataFrame(
            {"chain": number, "step": np.arange(len(values)) + 1, "quantity": name, "value": values}
        ).with_columns(averaged=pl.col("step") > chain.averaged.start)
        for number, chain in enumerate(chains, start=1)
        for name, values in zip((*names, "acceptance"), (*chain.trace.T, chain.acceptance), strict=True)
    )

    if len(chains) == 1:
        message = "Only one chain was run, so it is not known whether another seed would end at the same estimate."
        fit.flag("untested", "note", message, "Set `chains: 2` before publishing.")
    checks = [("drift", drift, "over the averaged steps"), ("gap_between_chains", gap, "between chains")]
    for check, moves, where in checks[: len(chains)]:
        doubtful, size, what = _judge(model, used[0], dict(zip(names, moves, strict=True)), tolerance)
        finding = f"{what} moves by {size:.3f} {where}"
        fit.diagnostics.append(Diagnostic(check, size, message=finding))
        if size > tolerance:
            fit.flag(
                "not_converged",
                "doubtful" if doubtful else "note",
                f"The estimate has not settled: {finding}, beyond the `tolerance` of {tolerance:g}.",
                f"Look at the traces and raise `iterations` above {len(used[0].trace)}; if it persists, the data pin "
                "this figure down poorly.",
            )
        if doubtful:
            fit.markup_caveat = "estimate not settled"
    if len(used) < len(chains):
        fit.flag(
            "rival_solutions",
            "doubtful",
            f"The chains end at different solutions, so the estimate rests on {len(used)} of the {len(chains)}.",
            "Compare them in the traces. More rows help: pool industries, with `industry_effects`.",
        )
    acceptance = float(np.mean([chain.acceptance[chain.averaged] for chain in used]))
    fit.diagnostics.append(Diagnostic("acceptance", acceptance, message="share of proposals accepted"))
    if not HEALTHY_ACCEPTANCE[0] < acceptance < HEALTHY_ACCEPTANCE[1]:
        fit.flag(
            "not_converged",
            "doubtful",
            f"The sampler accepted {acceptance:.0%} of its proposals, so productivity moves slowly.",
            "Raise `iterations`, which gives the proposals time to adapt, or `sweeps`.",
        )
