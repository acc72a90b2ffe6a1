"""Run any method on one industry: check what it needs, fit, bootstrap, and turn a breakdown into a status."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.data.panel import Panel
from prodflow.errors import Failed, NoEstimate, Skipped
from prodflow.estimation import former
from prodflow.estimation.base import Assumption, Context, Fit, Method, Options, StatisticalTest
from prodflow.estimation.findings import SCALE
from prodflow.estimation.market_power.markdowns import add_markdowns
from prodflow.estimation.options import ScaleOptions
from prodflow.estimation.records import estimate_from_fit, estimate_without_fit
from prodflow.estimation.result import Estimate
from prodflow.estimation.sample import Sample
from prodflow.estimation.thresholds import FEW_FIRMS
from prodflow.estimation.verdicts.cures import Remedy, stop_at_fault, try_remedies
from prodflow.estimation.verdicts.judge import check_specification, judge, report_failed_draws
from prodflow.estimation.verdicts.rejections import Relaxation, flag_rejection, if_it_works
from prodflow.numerics.bootstrap import bootstrap, bootstrap_in_batches, derive_seed
from prodflow.numerics.inference import normal_p_value


def job_seed(seed: int, dataset: str, industry: str, estimator: str) -> int:
    """The seed of one fit: the same whatever else is in the run."""
    return derive_seed(seed, dataset, industry, estimator)


def run_method(panel: Panel, method: Method, options: Options, context: Context, name: str, label: str) -> Estimate:
    """The result of the method that the registry calls `name`, with a status in place of any breakdown."""
    try:
        fit = fit_method(panel, method, options, context)
    except NoEstimate as reason:
        return estimate_without_fit(panel, name, label, reason)
    _name_cure(fit, method, options, context)
    markdowns = add_markdowns(fit, method.needs(panel.spec, options))
    return estimate_from_fit(panel, name, label, fit, markdowns)


def fit_method(panel: Panel, method: Method, options: Options, context: Context) -> Fit:
    """The method's own fit, with bootstrap errors if asked for. Raises `Skipped` or `Failed`."""
    if reason := method.unmet(panel.spec, options):
        raise Skipped(reason)
    complete = Sample(panel)
    complete.require_columns("output", *panel.spec.inputs)
    complete.require_size(len(panel.spec.inputs) + 1)
    fit = _fit(panel, method, options, context)
    stop_at_fault(fit, context)
    if options.restriction is not None:
        fit.add_assumptions(Assumption(SCALE, options.restriction, fit.later_inputs))
        fit.identification.scale_is_imposed = True
        _test_restriction(fit, method, options, context)
    if options.bootstrap and not method.own_bootstrap:
        _bootstrap_errors(panel, method, options, context, fit)
    check_specification(fit, method.needs(panel.spec, options))
    former.flag_doubts(fit)
    judge(fit)
    former.show_doubts(fit)
    return fit


def _name_cure(fit: Fit, method: Method, options: Options, context: Context) -> None:
    panel, remedies = fit.sample.panel, list(method.remedies(fit, options))
    low, high = panel.spec.assume.limits(SCALE)
    if low == high and isinstance(options, ScaleOptions) and options.restriction is None and not method.own_bootstrap:
        remedies.append({SCALE: low})

    def refit(remedy: Remedy) -> Fit:
        changed = options.model_copy(update={**remedy, "bootstrap": 0})
        return fit_method(panel, method, changed, replace(context, trial=True))

    if remedies and fit.sample.n_firms >= FEW_FIRMS:
        try_remedies(fit, remedies, refit)


def _fit(panel: Panel, method: Method, options: Options, context: Context) -> Fit:
    try:
        return method.fit(panel, options, context)
    except np.linalg.LinAlgError as error:
        raise Failed(f"a matrix is singular, as with collinear inputs or too few firms ({error})") from error


def _test_restriction(fit: Fit, method: Method, options: Options, context: Context) -> None:
    """By the returns to scale of the same method without the restriction, where that identifies them."""
    name, panel, imposed = "returns_to_scale_restriction", fit.sample.panel, options.restriction or 1.0
    test, shift = (
        StatisticalTest.not_applicable(name, "the method does not identify them without the restriction"),
        None,
    )
    with suppress(NoEstimate):
        unrestricted = options.model_copy(update={"returns_to_scale": None, "bootstrap": 0})
        free = _fit(panel, method, unrestricted, replace(context, trial=False))
        scale, error = sum(free.mean_elasticities().values()), free.error_of_sum(list(free.elasticities))
        if error > 0 and not free.open_inputs() and not free.search.rivals:
            z, claim = (scale - imposed) / error, f"returns to scale are {imposed:g}, from an estimate of {scale:.3f}"
            test = StatisticalTest.of(name, claim, z, None, normal_p_value(z))
            shift = Relaxation.between(fit, free, "returns to scale are estimated")
    fit.diagnostics.append(test)
    if shift is not None:
        shift.confirm(fit, SCALE)
    evidence = f"Returns to scale differ from the {imposed:g} that is imposed"
    cure = if_it_works("Drop `returns_to_scale`.", fit, shift)
    flag_rejection(fit, test, "restriction_rejected", evidence, cure, shift, own_moments=False, inputs=fit.later_inputs)


def refit(resampled: Panel, method: Method, options: Options, fit: Fit, context: Context | None = None) -> Fit:
    """Follow the solution of `fit` on resampled firms. Raises `Skipped` or `Failed` where it is gone."""
    if fit.bootstrap.redraw is not None:
        return fit.bootstrap.redraw(resampled)
    quiet = replace(context or Context(), start=former.start(fit), checkpoint=None, progress=lambda message: None)
    return method.fit(resampled, options, quiet)


def _bootstrap_errors(panel: Panel, method: Method, options: Options, context: Context, fit: Fit) -> None:
    """Replace the analytic errors by the draws' standard deviations, wherever the draws give one."""
    point = np.array([*fit.mean_elasticities().values(), *fit.coefficients.values()])
    n_inputs = len(fit.elasticities)

    def statistic(counts: Index) -> Array:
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
    design = panel.n_firms, options.bootstrap, derive_seed(context.seed, "bootstrap")
    many = fit.bootstrap.replicate_many or former.replicate_many(fit)
    draws = bootstrap(statistic, *design) if many is None else bootstrap_in_batches(many, *design)
    report_failed_draws(fit, len(draws), options.bootstrap)
    if len(draws) < 2:
        return
    fit.bootstrap.draws = np.array(draws)[:, :n_inputs]
    fit.bootstrap.coefficient_draws = dict(zip(fit.coefficients, np.array(draws).T[n_inputs:], strict=True))
    targets = [(fit.errors.elasticities, name) for name in fit.elasticities]
    targets += [(fit.errors.coefficients, term) for term in fit.coefficients]
    for (errors, name), values in zip(targets, np.array(draws).T, strict=True):
        if np.isfinite(values).sum() > 1 and name not in fit.errors.df:
            errors[name] = float(np.std(values[np.isfinite(values)], ddof=1))
