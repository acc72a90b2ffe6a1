"""The steps in order: bounds, signals, the point, capital and labour, and what to say about each."""

from functools import partial

import numpy as np

from prodflow.arrays import Array
from prodflow.data.panel import RAW, Panel
from prodflow.errors import Failed
from prodflow.estimation.base import Context, Diagnostic, Fit, StatisticalTest
from prodflow.estimation.findings import Finding
from prodflow.estimation.sample import expand
from prodflow.estimation.sampling import Dependence, Sampling
from prodflow.estimation.thresholds import WEAK_F, WIDE_ERROR
from prodflow.estimators.conditional_independence import bounds, checks, routes
from prodflow.estimators.conditional_independence.agreement import check_agreement
from prodflow.estimators.conditional_independence.choice import choose_signals
from prodflow.estimators.conditional_independence.exclusion import equality_test, exclusion_lines
from prodflow.estimators.conditional_independence.factor import fit_factor
from prodflow.estimators.conditional_independence.homothetic import NEARLY_LINEAR, fit_homothetic
from prodflow.estimators.conditional_independence.identification import Identification, identify
from prodflow.estimators.conditional_independence.options import ALL_SIGNALS, IndependenceOptions
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.estimators.conditional_independence.signals import own_instruments
from prodflow.estimators.conditional_independence.variables import Variables
from prodflow.numerics.ratio import Line


def fit(panel: Panel, options: IndependenceOptions, context: Context) -> Fit:
    if options.signal == ALL_SIGNALS and ALL_SIGNALS in panel:  # a file's own column of that name comes first
        options = options.model_copy(update={"signal": RAW + ALL_SIGNALS})
    variables = Variables(panel, options)
    own, result = own_instruments(variables), _blank(variables)
    found = choose_signals(result, variables, own, options)
    has_point = found is not None and found.informative
    factor = fit_factor(variables)
    same_year = None if factor is None else Segment(variables, factor, own)
    segment = found.segment if found is not None and has_point else same_year
    if segment is None:
        raise Failed(
            "no single factor fits the intermediates' covariances (one implies a negative variance, or they are all "
            f"close to zero), so there are neither bounds nor a point. {checks.CURE}"
        )
    firm_factor = checks.check_factor(result, segment)
    lines = exclusion_lines(segment)
    equality = equality_test(lines, variables.n_firms)
    result.diagnostics.append(equality)

    def elasticity_line(of: Segment, t: float = 0.0) -> Line:
        primary = lines if of is segment else exclusion_lines(of)
        return bounds.elasticity_line(
            of, primary[_proxy(variables, options)] if options.route == "exclusion" else None, t
        )

    ranges = dict.fromkeys(panel.spec.inputs, bounds.Range())
    if same_year is not None:
        ranges = bounds.with_bounds(ranges, same_year, elasticity_line(same_year))
    if found is not None:
        line = elasticity_line(found.segment, found.point[0] * has_point)
        ranges = bounds.with_robust_sets(ranges, found, line)
    if found is not None and has_point:
        shape = _report_point(result, found, options, lines, equality, firm_factor)
        check_agreement(result, found, options, line)
        result.redraw = partial(_follow, options=options, signals=[s.name for s in found.signals], shape=shape)
        _report_strength(result, found, ranges)
    else:
        if options.route == "exclusion" and (doubt := routes.disagreement(equality, options.excluded is not None)):
            ranges |= dict.fromkeys(variables.primary_names, bounds.Range())
            message = f"Capital and labour have no bounds by the exclusion route: {doubt}."
            result.flag("not_identified", "unusable", message, inputs=variables.primary_names)
        _report_no_point(result, variables, found, options, ranges)
        result.redraw = partial(_follow, options=options, signals=[], shape=None)
    result.diagnostics += [
        Diagnostic(f"bounds:{name}", known.bounds[1] - known.bounds[0], message=_describe(known))
        for name, known in ranges.items()
    ]
    result.tables["bounds"] = bounds.bounds_table(ranges, result.mean_elasticities())
    return result


def _blank(variables: Variables) -> Fit:
    missing = np.full(len(variables.panel), np.nan)
    return Fit(variables.sample, dict.fromkeys(variables.panel.spec.inputs, missing), missing)


def _proxy(variables: Variables, options: IndependenceOptions) -> str:
    return options.excluded or variables.names[0]


def _fill(result: Fit, found: Identification, primary: Array) -> None:
    """The point's elasticities, coefficients, productivity and shock."""
    segment, t = found.segment, found.point[0]
    variables, coefficients = segment.variables, segment.coefficients.at(t)
    technology, shock = variables.technology, segment.shock(t)
    complete = technology.rows
    constant = {name: expand(value, complete) for name, value in zip(variables.primary_names, primary, strict=True)}
    result.elasticities = constant | technology.elasticities(coefficients)
    names = [*variables.primary_names, *technology.names]
    result.coefficients = dict(zip(names, [*primary.tolist(), *coefficients.tolist()], strict=True))
    residual = variables.raw_output - variables.raw_terms @ coefficients - variables.raw_primary @ primary
    result.productivity, result.shock = expand(residual - shock, variables.rows), expand(shock, variables.rows)


def _follow(panel: Panel, options: IndependenceOptions, signals: list[str], shape: Array | None) -> Fit:
    """A bootstrap draw keeps the full sample's signals, and starts from the `shape` of its CES index."""
    variables = Variables(panel, options)
    found = identify(variables, own_instruments(variables), signals) if signals else "the full sample has no point"
    if isinstance(found, str):
        raise Failed(found)
    (t, t_influence), line = found.point, found.segment.coefficients
    primary = np.full(len(variables.primary_names), np.nan)
    if options.route == "exclusion":
        primary = exclusion_lines(found.segment)[_proxy(variables, options)].at(t)
    elif shape is not None:
        homothetic = fit_homothetic(variables, line.at(t), line.influence(t, t_influence), shape)
        if homothetic is not None and homothetic.nonlinear_share >= NEARLY_LINEAR:
            primary = homothetic.elasticities
    _fill(result := _blank(variables), found, primary)
    return result


def _report_point(
    result: Fit,
    found: Identification,
    options: IndependenceOptions,
    lines: dict[str, Line],
    equality: StatisticalTest,
    firm_factor: bool,
) -> Array | None:
    """Returns the shape of the CES index, if the reported route has one."""
    shape = None
    variables, (t, t_influence) = found.segment.variables, found.point
    coefficients, influence = found.segment.coefficients.at(t), found.segment.coefficients.influence(t, t_influence)
    by_proxy = {
        name: routes.exclusion_route(
            name, line.at(t), line.influence(t, t_influence), equality, name == options.excluded
        )
        for name, line in lines.items()
    }
    compared, route = list(by_proxy.values()), by_proxy[_proxy(variables, options)]
    if options.compare_routes is not False or options.route == "homothetic":
        curvature, homothetic = routes.curvature_test(variables, coefficients), None
        if options.route == "homothetic":
            homothetic = fit_homothetic(variables, coefficients, influence)
        elif curvature.rejects or options.compare_routes:
            # With curvature the search ends within a dozen steps. Without it, a mere comparison is not worth more.
            homothetic = fit_homothetic(variables, coefficients, influence, max_steps=12)
        compared.append(routes.homothetic_route(result, variables, curvature, homothetic))
        if options.route == "homothetic":
            route = compared[-1]
            shape = homothetic.shape if homothetic else None

    _fill(result, found, route.elasticities)
    result.set_coefficient_errors(result.coefficients, np.hstack([route.influence, influence]))
    primary = {n: Dependence(route.influence[:, [j]], np.ones((1, 1))) for j, n in enumerate(variables.primary_names)}
    # The shock has mean zero by construction, so its mean moves against the firm's own shocks.
    shock = Dependence(-variables.mean_influence(found.segment.shock(t))[:, None], np.ones((1, 1)))
    result.set_sampling(Sampling(primary | variables.technology.dependence(influence), shock))
    if any(result.std_errors[name] >= WIDE_ERROR for name in variables.primary_names):
        # The intermediates come from an earlier step, so a route's imprecision is no doubt on them.
        result.searched = variables.primary_names
    checks.check_point(result, found)
    firm = firm_factor and found.strong
    result.tables["routes"] = routes.routes_table(compared, route, variables.primary_names, firm)
    if route.doubt:
        result.flag(
            "not_identified",
            "doubtful",
            f"The {route.name} route does not pin down capital and labour: {route.doubt}. The intermediates' "
            "elasticities and markups do not depend on this, but productivity does.",
            inputs=variables.primary_names,
        )
    return shape


def _report_strength(result: Fit, found: Identification, ranges: dict[str, bounds.Range]) -> None:
    if not found.strong:
        result.intervals = {name: known.robust_hull for name, known in ranges.items() if known.robust}
        result.interval_kind = "Anderson-Rubin"
        result.flag(
            "weak_instruments",
            "doubtful",
            f"The signal `{found.signal}` is weak (first-stage F = {found.first_stage[0]:.1f}, under {WEAK_F:.0f}).",
            "Rely on the Anderson-Rubin intervals and the bounds, not on the point and its standard errors.",
        )


def _report_no_point(
    result: Fit,
    variables: Variables,
    found: Identification | None,
    options: IndependenceOptions,
    ranges: dict[str, bounds.Range],
) -> None:
    if found is not None:
        reason = f"the signal `{found.signal}` tells too little about productivity (F = {found.first_stage[0]:.1f})"
    elif not options.named_signals:
        reason = "there is no further signal of productivity"
    else:
        reason = f"the signal `{' + '.join(options.named_signals)}` is not usable"
    shown = "; ".join(f"{name} {_interval(ranges[name].bounds)}" for name in variables.names)
    result.intervals = {name: known.confidence for name, known in ranges.items()}
    message = (
        f"The elasticities are not identified: {reason}. The data give only bounds: {shown}. The intervals are these "
        "bounds widened by their sampling error."
    )
    cure = "A point needs a stronger `signal`, or more rows: pool industries, with `effects_by: industry`."
    result.findings.insert(0, Finding("not_identified", "doubtful", (), message, cure))


def _interval(ends: bounds.Interval) -> str:
    return f"[{ends[0]:.3f}, {ends[1]:.3f}]"


def _describe(known: bounds.Range) -> str:
    robust = "" if known.robust is None else f" The 95% Anderson-Rubin set is {known.robust_text()}."
    return f"Width of the bounds {_interval(known.bounds)}.{robust}"
