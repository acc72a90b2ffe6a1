"""The steps in order: bounds, signals, the point, capital and labour, and what to say about each."""

from functools import partial

import numpy as np

from prodflow.arrays import Array
from prodflow.data.panel import RAW, Panel
from prodflow.errors import Failed
from prodflow.estimation.base import Assumption, Context, Diagnostic, Fit, FitIdentification, FitSearch
from prodflow.estimation.findings import Finding
from prodflow.estimation.sample import expand
from prodflow.estimation.thresholds import WEAK_F
from prodflow.estimation.uncertainty.sampling import Dependence, Sampling
from prodflow.estimators.conditional_independence import bounds, checks
from prodflow.estimators.conditional_independence.agreement import check_agreement
from prodflow.estimators.conditional_independence.choice import choose_signals
from prodflow.estimators.conditional_independence.factor import fit_factor
from prodflow.estimators.conditional_independence.identification import Identification, identify
from prodflow.estimators.conditional_independence.options import ALL_SIGNALS, IndependenceOptions
from prodflow.estimators.conditional_independence.routes import Route, Routes
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.estimators.conditional_independence.sharing import find_shared_pair
from prodflow.estimators.conditional_independence.shrinkage import add_groups
from prodflow.estimators.conditional_independence.signals import Instruments, own_instruments
from prodflow.estimators.conditional_independence.variables import Variables
from prodflow.numerics.ratio import Line


def fit(panel: Panel, options: IndependenceOptions, context: Context) -> Fit:
    if options.signal == ALL_SIGNALS and ALL_SIGNALS in panel:  # a file's own column of that name comes first
        options = options.model_copy(update={"signal": RAW + ALL_SIGNALS})
    variables = Variables(panel, options)
    result = _blank(variables)
    # For each step apart, so that capital's imprecision is no doubt on the intermediates. The route adds its own.
    for inputs in (panel.spec.materials, panel.spec.capital + panel.spec.labor):
        result.add_assumptions(Assumption("independent_shocks", inputs=inputs))
    if options.shared_shocks is None and (pair := find_shared_pair(variables, options)):
        variables, options = variables.sharing(pair.names), options.model_copy(update={"shared_shocks": pair.names})
        pair.report(result)
    own = own_instruments(variables, options)
    if options.measurement_error:
        checks.check_instruments(result, variables, own)
    found = choose_signals(result, variables, own, options)
    point = found.point if found is not None and found.informative else None
    bounding = _bounding_segment(variables, own, found)
    segment = found.segment if found is not None and point else bounding
    firm_factor = checks.check_factor(result, segment)
    routes = Routes(segment, point, options)
    route = routes.reported()
    result.diagnostics += [routes.equality, Diagnostic("route", message=route.name)]

    def along(other: Segment) -> Line:
        """Every elasticity, as far as the route gives it along a whole segment."""
        exact = Routes(other, None, options)
        return exact.by_name(route.name).line.join(exact.intermediates)

    ranges = bounds.with_bounds(dict.fromkeys(panel.spec.inputs, bounds.Range()), bounding, along(bounding))
    if found is not None and point:
        line = route.line.join(routes.intermediates)
        ranges = bounds.with_robust_sets(ranges, found, line)
        _report_point(result, found, routes, route, firm_factor)
        check_agreement(result, found, options, line)
        signals, settled = [signal.name for signal in found.signals], options.model_copy(update={"route": route.name})
        result.bootstrap.redraw = partial(_follow, options=settled, signals=signals, start=route.start)
        _report_strength(result, found, ranges)
        if options.shrink_by:
            add_groups(result, found, own, options.shrink_by)
    else:
        if found is not None:
            ranges = bounds.with_robust_sets(ranges, found, along(found.segment))
        if route.doubt:
            ranges |= dict.fromkeys(variables.primary_names, bounds.Range())
            message = f"Capital and labour have no bounds by the {route.name} route: {route.doubt}."
            result.flag("not_identified", "unusable", message, route.cure, variables.primary_names)
        _report_no_point(result, variables, found, options, ranges)
        result.bootstrap.redraw = partial(_follow, options=options, signals=[], start=None)
    result.diagnostics += [
        Diagnostic(f"bounds:{name}", known.bounds[1] - known.bounds[0], message=_describe(known))
        for name, known in ranges.items()
    ]
    result.tables["bounds"] = bounds.bounds_table(ranges, result.mean_elasticities())
    return result


def _blank(variables: Variables) -> Fit:
    missing = np.full(len(variables.panel), np.nan)
    elasticities = dict.fromkeys(variables.panel.spec.inputs, missing)
    # The intermediates come from an earlier step, so a route's faults are no doubt on them.
    return Fit(
        variables.sample,
        elasticities,
        missing,
        search=FitSearch(inputs=variables.primary_names),
        identification=FitIdentification(stands_alone=variables.names),
    )


def _bounding_segment(variables: Variables, own: Instruments, found: Identification | None) -> Segment:
    """The bounds rest on the intermediates alone. Only if those reveal no factor does the signal help to."""
    if factor := fit_factor(variables):
        return Segment(variables, factor, own)
    if found is not None:
        return found.segment
    if variables.independent_shocks < 3:
        raise Failed(
            "`shared_shocks` leaves two independent demand shocks, which reveal productivity only together with a "
            "third measure of it. Name a column such as `investment` as the `signal`, or add an intermediate"
        )
    raise Failed(
        "no single factor fits the intermediates' covariances (one implies a negative variance, or they are all "
        f"close to zero), so there are neither bounds nor a point. {checks.CURE}"
    )


def _fill(result: Fit, found: Identification, route: Route) -> None:
    """The point's elasticities, coefficients, productivity and shock."""
    segment, t = found.segment, found.point[0]
    variables, coefficients, primary = segment.variables, segment.coefficients.at(t), route.line.at(t)
    technology, shock = variables.technology, segment.shock(t)
    complete = technology.rows
    constant = {name: expand(value, complete) for name, value in zip(variables.primary_names, primary, strict=True)}
    result.elasticities = constant | technology.elasticities(coefficients)
    names = [*variables.primary_names, *technology.names]
    result.coefficients = dict(zip(names, [*primary.tolist(), *coefficients.tolist()], strict=True))
    residual = variables.raw_output - variables.raw_terms @ coefficients - variables.raw_primary @ primary
    result.productivity, result.shock = expand(residual - shock, variables.rows), expand(shock, variables.rows)


def _follow(panel: Panel, options: IndependenceOptions, signals: list[str], start: Array | None) -> Fit:
    """A bootstrap draw keeps the full sample's signals, shared shocks and route, whose search begins at `start`."""
    if not signals or options.route is None:
        raise Failed("the full sample has no point")
    variables = Variables(panel, options)
    found = identify(variables, own_instruments(variables, options), signals)
    if isinstance(found, str):
        raise Failed(found)
    _fill(result := _blank(variables), found, Routes(found.segment, found.point, options).by_name(options.route, start))
    return result


def _report_point(result: Fit, found: Identification, routes: Routes, route: Route, firm_factor: bool) -> None:
    variables = routes.variables
    influence, of_route = (line.influence(*found.point) for line in (found.segment.coefficients, route.line))
    _fill(result, found, route)
    result.set_coefficient_errors(result.coefficients, np.hstack([of_route, influence]))
    primary = {n: Dependence(of_route[:, [j]], np.ones((1, 1))) for j, n in enumerate(variables.primary_names)}
    assert result.shock is not None
    # The shock has mean zero by construction, so its mean moves against the firm's own shocks.
    shock = Dependence(-variables.mean(result.shock[variables.rows, None])[1], np.ones((1, 1)))
    result.set_sampling(Sampling(primary | variables.technology.dependence(influence), shock))
    checks.check_point(result, found)
    compared = routes.compared(route)
    result.diagnostics += [
        diagnostic for each in compared if each is route or not each.timed for diagnostic in each.diagnostics
    ]
    result.tables["routes"] = routes.table(compared, route, firm_factor and found.strong)
    result.add_assumptions(*routes.assumptions(route))
    if route.name == "labor_share":
        result.identification.from_shares = variables.panel.spec.labor
        result.identification.stands_alone += result.identification.from_shares
    if route.doubt:
        doubted = [name for name in variables.primary_names if name not in route.spared]
        message = (
            f"The {route.name} route does not pin down {' and '.join(doubted)}: {route.doubt}. The intermediates' "
            "elasticities and markups do not depend on this, but productivity does."
        )
        result.flag("not_identified", "doubtful", message, route.cure, doubted)


def _report_strength(result: Fit, found: Identification, ranges: dict[str, bounds.Range]) -> None:
    if not found.strong:
        result.errors.intervals = {name: known.robust_hull for name, known in ranges.items() if known.robust}
        result.errors.interval_kind = "Anderson-Rubin"
        result.flag(
            "weak_instruments",
            "doubtful",
            f"The signal `{found.signal}` is weak (first-stage F = {found.first_stage[0]:.1f}, under {WEAK_F:.0f}).",
            "Rely on the Anderson-Rubin intervals, which allow for a weak signal, and on the bounds. Do not rely on "
            "the point and its standard errors.",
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
    result.errors.intervals = {name: known.confidence for name, known in ranges.items()}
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
