"""The steps in order: bounds, a signal, the point, capital and labour, and what to say about each."""

import numpy as np

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimators.base import Context, Diagnostic, Fit
from prodflow.estimators.conditional_independence import bounds, checks, routes
from prodflow.estimators.conditional_independence.exclusion import equality_test, exclusion_lines
from prodflow.estimators.conditional_independence.factor import fit_factor
from prodflow.estimators.conditional_independence.homothetic import NEARLY_LINEAR, fit_homothetic
from prodflow.estimators.conditional_independence.identification import STRONG_F, Identification, identify
from prodflow.estimators.conditional_independence.options import NO_SIGNAL, IndependenceOptions
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.estimators.conditional_independence.signals import Instruments, candidates, own_instruments
from prodflow.estimators.conditional_independence.variables import Variables
from prodflow.estimators.sample import expand
from prodflow.numerics.inference import std_errors
from prodflow.numerics.ratio import Line


def fit(panel: Panel, options: IndependenceOptions, context: Context) -> Fit:
    variables = Variables(panel, options)
    own, signals = own_instruments(variables), candidates(variables, options)
    missing = np.full(len(panel), np.nan)
    result = Fit(variables.sample, dict.fromkeys(panel.spec.inputs, missing), missing)
    if context.start is not None:
        _follow(result, variables, own, signals, options, context.start)
        return result

    found = _choose_signal(result, variables, own, signals)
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
        ranges = bounds.with_robust_sets(ranges, found, elasticity_line(found.segment, found.point[0] * has_point))
    if found is not None and has_point:
        result.parameters = np.array([signals.index(found.signal)], dtype=np.float64)
        _report_point(result, found, options, lines, equality, firm_factor)
        _report_strength(result, found, ranges)
    else:
        if options.route == "exclusion" and (doubt := routes.disagreement(equality, options.excluded is not None)):
            ranges |= dict.fromkeys(variables.primary_names, bounds.Range())
            result.warnings.append(f"Capital and labour have no bounds by the exclusion route: {doubt}.")
        _report_no_point(result, variables, found, options, ranges)
    result.diagnostics += [
        Diagnostic(f"bounds:{name}", known.bounds[1] - known.bounds[0], message=_describe(known))
        for name, known in ranges.items()
    ]
    result.tables["bounds"] = bounds.bounds_table(ranges, result.mean_elasticities())
    return result


def _proxy(variables: Variables, options: IndependenceOptions) -> str:
    return options.excluded or variables.names[0]


def _choose_signal(result: Fit, variables: Variables, own: Instruments, signals: list[str]) -> Identification | None:
    """The first signal that is informative or, failing that, the first that can be used at all."""
    usable = []
    for name in signals:
        found = identify(variables, own, name)
        if isinstance(found, str):
            result.diagnostics.append(Diagnostic(f"passed_over:{name}", message=f"Not usable as a signal: {found}."))
            continue
        usable.append(found)
        if found.informative:
            break
    if not usable:
        result.diagnostics.append(Diagnostic("signal", message=NO_SIGNAL))
        return None
    chosen = usable[-1] if usable[-1].informative else usable[0]
    result.diagnostics += [
        Diagnostic(f"passed_over:{found.signal}", *found.first_stage, "First-stage F: too weak to give a point.")
        for found in usable
        if found is not chosen
    ]
    result.diagnostics += [
        Diagnostic("signal", message=chosen.signal if chosen.informative else NO_SIGNAL),
        Diagnostic("first_stage_f", *chosen.first_stage, f"Of the signal `{chosen.signal}`, clustered by firm."),
    ]
    return chosen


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


def _follow(
    result: Fit, variables: Variables, own: Instruments, signals: list[str], options: IndependenceOptions, start: Array
) -> None:
    """A bootstrap draw keeps the full sample's signal, and starts from its CES index."""
    found = identify(variables, own, signals[int(start[0])]) if len(start) else "the full sample has no point"
    if isinstance(found, str):
        raise Failed(found)
    t, t_influence = found.point
    if options.route == "exclusion":
        _fill(result, found, exclusion_lines(found.segment)[_proxy(variables, options)].at(t))
        return
    line, shape = found.segment.coefficients, start[1:]
    homothetic = fit_homothetic(variables, line.at(t), line.influence(t, t_influence), shape) if len(shape) else None
    if homothetic is not None and homothetic.nonlinear_share >= NEARLY_LINEAR:
        _fill(result, found, homothetic.elasticities)
    else:
        _fill(result, found, np.full(len(variables.primary_names), np.nan))


def _report_point(
    result: Fit,
    found: Identification,
    options: IndependenceOptions,
    lines: dict[str, Line],
    equality: Diagnostic,
    firm_factor: bool,
) -> None:
    variables, (t, t_influence) = found.segment.variables, found.point
    coefficients, influence = found.segment.coefficients.at(t), found.segment.coefficients.influence(t, t_influence)
    checks.check_point(result, found)
    by_proxy = {
        name: routes.exclusion_route(
            name, line.at(t), line.influence(t, t_influence), equality, name == options.excluded
        )
        for name, line in lines.items()
    }
    compared, route = list(by_proxy.values()), by_proxy[_proxy(variables, options)]
    if options.compare_routes or options.route == "homothetic":
        # With curvature the search ends within a dozen steps. Without it, a mere comparison is not worth more.
        homothetic = fit_homothetic(
            variables, coefficients, influence, max_steps=40 if options.route == "homothetic" else 12
        )
        compared.append(routes.homothetic_route(result, variables, coefficients, homothetic))
        if options.route == "homothetic":
            route = compared[-1]
            result.parameters = np.append(result.parameters, [] if homothetic is None else homothetic.shape)

    _fill(result, found, route.elasticities)
    errors = std_errors(np.hstack([route.influence, influence])).tolist()
    result.coefficient_errors = dict(zip(result.coefficients, errors, strict=True))
    result.std_errors = {name: result.coefficient_errors[name] for name in variables.primary_names}
    result.std_errors |= variables.technology.std_errors(coefficients, influence)
    firm = firm_factor and found.strong
    result.tables["routes"] = routes.routes_table(compared, route, variables.primary_names, firm)
    if route.doubt:
        result.unidentified = variables.primary_names
        result.warnings.append(
            f"The {route.name} route does not pin down capital and labour: {route.doubt}. The intermediates' "
            "elasticities and markups do not depend on this, but productivity does."
        )
    if not firm:
        result.unidentified = variables.panel.spec.inputs


def _report_strength(result: Fit, found: Identification, ranges: dict[str, bounds.Range]) -> None:
    if not found.strong:
        result.intervals = {name: known.robust_hull for name, known in ranges.items() if known.robust}
        result.interval_kind = "Anderson-Rubin"
        result.warnings.append(
            f"The signal `{found.signal}` is weak (first-stage F = {found.first_stage[0]:.1f}, under {STRONG_F:.0f}). "
            "Rely on the Anderson-Rubin intervals and the bounds, not on the point and its standard errors."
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
    elif options.signal in (None, NO_SIGNAL):
        reason = "there is no further signal of productivity"
    else:
        reason = f"the signal `{options.signal}` is not usable"
    shown = "; ".join(f"{name} {_interval(ranges[name].bounds)}" for name in variables.names)
    result.intervals = {name: known.confidence for name, known in ranges.items()}
    result.unidentified = variables.panel.spec.inputs
    result.warnings.insert(
        0,
        f"The elasticities are not identified: {reason}. The data give only bounds: {shown}. The intervals are these "
        "bounds widened by their sampling error. A point needs a stronger `signal`, such as investment, or more rows.",
    )


def _interval(ends: bounds.Interval) -> str:
    return f"[{ends[0]:.3f}, {ends[1]:.3f}]"


def _describe(known: bounds.Range) -> str:
    robust = "" if known.robust is None else f" The 95% Anderson-Rubin set is {known.robust_text()}."
    return f"Width of the bounds {_interval(known.bounds)}.{robust}"
