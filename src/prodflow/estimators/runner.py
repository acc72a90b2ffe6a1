"""Run any method on one industry: check what it needs, fit, bootstrap, and turn a breakdown into a status."""

from dataclasses import replace

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.data.panel import Panel
from prodflow.errors import Failed, NoEstimate, Skipped
from prodflow.estimators.base import Context, Diagnostic, Fit, Method, Options
from prodflow.estimators.records import estimate_from_fit, estimate_without_fit
from prodflow.estimators.registry import get_method
from prodflow.estimators.result import Estimate
from prodflow.estimators.sample import Sample
from prodflow.numerics.bootstrap import bootstrap, derive_seed

FEW_FIRMS = 30
TOLERATED_FAILURES = 0.05


def job_seed(seed: int, dataset: str, industry: str, estimator: str) -> int:
    """The seed of one fit: the same whatever else is in the run."""
    return derive_seed(seed, dataset, industry, estimator)


def run_estimator(
    panel: Panel, method: str, options: Options, context: Context | None = None, label: str | None = None
) -> Estimate:
    """The result of a registered method, whether or not the data allow an estimate."""
    label = label or method
    try:
        fit = fit_method(panel, get_method(method), options, context or Context())
    except NoEstimate as reason:
        return estimate_without_fit(panel, method, label, reason)
    return estimate_from_fit(panel, method, label, fit)


def fit_method(panel: Panel, method: Method, options: Options, context: Context) -> Fit:
    """The method's own fit, with bootstrap errors if asked for. Raises `Skipped` or `Failed`."""
    if reason := method.unmet(panel.spec, options):
        raise Skipped(reason)
    complete = Sample(panel)
    complete.require_columns("output", *panel.spec.inputs)
    complete.require_size(len(panel.spec.inputs) + 1)
    try:
        fit = method.fit(panel, options, context)
    except np.linalg.LinAlgError as error:
        raise Failed(f"a matrix is singular, as with collinear inputs or too few firms ({error})") from error
    if options.bootstrap and not method.own_bootstrap:
        _bootstrap_errors(panel, method, options, context, fit)
    if fit.sample.n_firms < FEW_FIRMS:
        fit.warnings.append(
            f"Only {fit.sample.n_firms} firms: errors clustered by firm are too small with fewer than about "
            f"{FEW_FIRMS}. Pool this industry with a similar one."
        )
    outside = [name for name, value in fit.mean_elasticities().items() if value < 0 or value > 1]
    if outside and not any(solution.chosen and not solution.admissible for solution in fit.solutions):
        fit.warnings.append(
            f"The mean elasticity of {', '.join(outside)} lies outside [0, 1], which hardly describes a technology. "
            "Compare with the other estimators before using it."
        )
    return fit


def refit(resampled: Panel, method: Method, options: Options, fit: Fit, context: Context | None = None) -> Fit:
    """Follow the solution of `fit` on resampled firms. Raises `Skipped` or `Failed` where it is gone."""
    draw = replace(context or Context(), start=fit.parameters, checkpoint=None, progress=lambda message: None)
    return method.fit(resampled, options, draw)


def _bootstrap_errors(panel: Panel, method: Method, options: Options, context: Context, fit: Fit) -> None:
    """Replace the analytic errors by the draws' standard deviations, wherever the draws give one."""
    point = np.array([*fit.mean_elasticities().values(), *fit.coefficients.values()])
    n_inputs = len(fit.elasticities)

    def statistic(counts: Index) -> Array:
        if fit.replicate is not None:
            values = fit.replicate(counts)
        else:
            own_seed = replace(context, seed=derive_seed(context.seed, counts.tobytes()))
            draw = refit(panel.resample(counts), method, options, fit, own_seed)
            coefficients = [draw.coefficients.get(term, np.nan) for term in fit.coefficients]
            values = np.array([*draw.mean_elasticities().values(), *coefficients])
        if (np.isfinite(point) & ~np.isfinite(values))[:n_inputs].any():
            raise Failed("no estimate in this draw")
        return values

    if not np.isfinite(point).any():
        return
    context.progress(f"bootstrap, {options.bootstrap} draws")
    draws = bootstrap(statistic, panel.n_firms, options.bootstrap, derive_seed(context.seed, "bootstrap"))
    failed = options.bootstrap - len(draws)
    fit.diagnostics += [
        Diagnostic("bootstrap_draws", options.bootstrap),
        Diagnostic("bootstrap_failed", failed, message="draws with no solution near the estimate"),
        Diagnostic("bootstrap_failed_share", failed / options.bootstrap),
    ]
    if len(draws) < 2:
        fit.warnings.append(
            f"Only {len(draws)} of {options.bootstrap} bootstrap draws gave an estimate, so any errors shown are the "
            "analytic ones. The estimate is fragile: compare it with other methods."
        )
        return
    if failed > TOLERATED_FAILURES * options.bootstrap:
        fit.warnings.append(
            f"{failed} of {options.bootstrap} bootstrap draws have no solution near the estimate, a sign of weak "
            "identification. The standard errors leave them out and so understate the uncertainty: prefer a robust "
            "interval where the method offers one."
        )
    targets = [(fit.std_errors, name) for name in fit.elasticities]
    targets += [(fit.coefficient_errors, term) for term in fit.coefficients]
    for (errors, name), values in zip(targets, np.array(draws).T, strict=True):
        if np.isfinite(values).sum() > 1:
            errors[name] = float(np.std(values[np.isfinite(values)], ddof=1))
