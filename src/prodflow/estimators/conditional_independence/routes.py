"""The routes from the intermediates' elasticities to those of capital and labour, and the choice among them.

Each gives a line in t, the place on the segment. That is exact for `exclusion` and for what comes from shares and
returns to scale, which therefore have bounds too. For the rest it is the tangent at the point.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.estimation.base import Assumption, Diagnostic, StatisticalTest
from prodflow.estimation.solutions import has_plausible_scale, is_admissible
from prodflow.estimation.thresholds import LARGE_ERROR, WEAK_F
from prodflow.estimators.conditional_independence.exclusion import equality_test, exclusion_lines
from prodflow.estimators.conditional_independence.homothetic import NEARLY_LINEAR, fit_homothetic, nonlinearity_test
from prodflow.estimators.conditional_independence.identification import Point
from prodflow.estimators.conditional_independence.labor_share import labor_line, markdown
from prodflow.estimators.conditional_independence.options import IndependenceOptions, RouteName
from prodflow.estimators.conditional_independence.segment import Segment
from prodflow.estimators.conditional_independence.timing import fit_timing
from prodflow.numerics.inference import std_errors
from prodflow.numerics.ratio import Line

SHARE_CURE = "try `route: labor_share` with `returns_to_scale: 1`, which needs the wage bill"
SCHEMA = pl.Schema(
    dict.fromkeys(("route", "proxy", "input"), pl.String())
    | dict.fromkeys(("estimate", "std_error"), pl.Float64())
    | {"reported": pl.Boolean(), "supported": pl.Boolean(), "note": pl.String()}
)


@dataclass(frozen=True)
class Route:
    name: RouteName
    line: Line
    """Capital and labour; NaN where the route gives nothing."""
    doubt: str = ""
    """Why the data do not support this estimate; empty if they do."""
    cure: str = ""
    spared: tuple[str, ...] = ()
    """Inputs that the doubt does not concern."""
    proxy: str | None = None
    start: Array | None = None
    """Where a bootstrap draw begins its search: the shape of the CES index, or the persistence."""
    diagnostics: list[Diagnostic] = field(default_factory=list)
    timed: bool = False
    """Whether some elasticity comes from timing."""


class Routes:
    """On one segment. Without a `point`, they give only what is exact along all of it."""

    def __init__(self, segment: Segment, point: Point | None, options: IndependenceOptions) -> None:
        self.segment, self.point, self.options, self.variables = segment, point, options, segment.variables
        self.t, self.t_influence = (point[0] if point else 0.0), (point[1] if point else None)
        self.intermediates = segment.mean_elasticities(self.t)
        self.count = len(self.variables.primary_names)
        nothing, no_error = np.zeros(self.count), np.zeros((self.variables.panel.n_firms, self.count))
        self.zero = Line(nothing, nothing, no_error, no_error)
        self.unknown = self.zero.shifted(np.nan, np.nan)

    def by_name(self, name: RouteName, start: Array | None = None) -> Route:
        if name == "exclusion":
            return self.exclusion(self.options.excluded or self.variables.names[0])
        if name == "homothetic":
            return self.homothetic(start)
        return self.labor_share(start) if name == "labor_share" else self.timing(start)

    def reported(self) -> Route:
        """By default, exclusion stands if the user vouches for it, if it is credible, or if there are no shares."""
        options = self.options
        if options.route is not None:
            return self.by_name(options.route)
        stands = options.excluded is not None or self._labor is None or self._exclusion_is_credible()
        return self.by_name("exclusion" if stands else "labor_share")

    def compared(self, reported: Route) -> list[Route]:
        """Those for the table, which has `reported` among them."""
        routes = [reported if name == reported.proxy else self.exclusion(name) for name in self.variables.names]
        wish = self.options.compare_routes
        if reported.name == "homothetic":
            routes.append(reported)
        elif wish is not False:
            # With curvature the search ends within a dozen steps. Without it, a mere comparison is not worth more.
            routes.append(self.homothetic(max_steps=12 if wish or self._curvature.rejects else 0))
        timed: tuple[RouteName, ...] = ("timing",) if self._labor is None else ("labor_share", "timing")
        routes += [self.by_name(name) for name in timed if wish and name != reported.name]
        if reported.name in ("labor_share", "timing"):
            routes.append(reported)
        return routes

    def assumptions(self, route: Route) -> list[Assumption]:
        """To name an intermediate as `excluded` is to declare the exclusion."""
        spec, primary = self.variables.panel.spec, self.variables.primary_names
        if route.name == "exclusion":
            return [] if self.options.excluded else [Assumption("exclusion", inputs=primary)]
        if route.name == "homothetic":
            return [Assumption("homothetic", inputs=primary)]
        found = [Assumption("markdown", markdown(spec), primary)] if route.name == "labor_share" else []
        if route.timed:
            found.append(Assumption("timing", inputs=tuple(name for name in primary if name not in route.spared)))
        return found

    @cached_property
    def _by_proxy(self) -> dict[str, Line]:
        return exclusion_lines(self.segment)

    @cached_property
    def equality(self) -> StatisticalTest:
        return equality_test(self._by_proxy, self.variables.n_firms)

    def exclusion(self, proxy: str) -> Route:
        line, doubt, cure = self._by_proxy[proxy], "", ""
        errors = line.influence(self.t, self.t_influence)
        # Where the user vouches for one intermediate, it is no objection that the others differ from it.
        if self.equality.rejects and proxy != self.options.excluded:
            doubt = (
                f"the intermediates disagree on them ({self.equality.p}), so some demands depend on capital or labour "
                "directly"
            )
            cure = f"Name one that does not as `excluded`, or {SHARE_CURE}."
        elif self.point is not None and line.at(self.t).sum() < 2 * np.linalg.norm(errors.sum(axis=1)):
            doubt = (
                "their sum is not clearly above zero, which is what this route gives when demand rises with capital "
                "and labour as it does with productivity"
            )
            cure = f"Instead, {SHARE_CURE}."
        return Route("exclusion", self._nearest_with_scale(line), doubt, cure, proxy=proxy)

    def _exclusion_is_credible(self) -> bool:
        """Judged without any imposed returns to scale, which would hide the usual sign of its failure."""
        proxy = self.variables.names[0]
        if self.point is None or self.exclusion(proxy).doubt:
            return False
        line = self._by_proxy[proxy]
        means = dict(zip(self.variables.panel.spec.inputs, line.join(self.intermediates).at(self.t), strict=True))
        primary = {name: means[name] for name in self.variables.primary_names}
        precise = std_errors(line.influence(*self.point)).max() < LARGE_ERROR
        return bool(precise) and has_plausible_scale(means) and is_admissible(primary)

    @cached_property
    def _curvature(self) -> StatisticalTest:
        statistic, p_value = nonlinearity_test(self.variables, self.segment.coefficients.at(self.t))
        claim = "Test that expected productivity is linear in capital and labour, which the homothetic route rules out."
        return StatisticalTest("homothetic_nonlinearity", statistic, p_value, claim)

    def homothetic(self, start: Array | None = None, max_steps: int = 40) -> Route:
        """In doubt unless the nonlinear terms are significant and the exponent's squared t reaches `WEAK_F`."""
        doubt = (
            "the CES index or its cubic is close to linear, and only their curvature sets them apart from productivity"
        )
        if self.point is None:
            return Route("homothetic", self.unknown)
        route = Route("homothetic", self.unknown, doubt, f"Instead, {SHARE_CURE}.")
        coefficients, found = self.segment.coefficients, None
        if max_steps:
            influence = coefficients.influence(*self.point)
            found = fit_homothetic(self.variables, coefficients.at(self.t), influence, start, max_steps)
        if start is None:
            route.diagnostics.append(self._curvature)
        if found is None or (start is not None and found.nonlinear_share < NEARLY_LINEAR):
            return route
        route.diagnostics.extend(
            [
                Diagnostic("ces_exponent", float(found.shape[0]), message="At zero the index is linear in logs."),
                Diagnostic("ces_curvature_f", found.curvature_f, message="Squared t statistic of the exponent."),
                Diagnostic("ces_nonlinear_share", found.nonlinear_share, message="Of the index's variance."),
            ]
        )
        curved = found.curvature_f >= WEAK_F and found.nonlinear_share >= NEARLY_LINEAR
        if start is None and curved and self._curvature.rejects:
            doubt = "" if found.converged else "the search for the CES index did not converge"
        line = coefficients.combine(found.exposure)
        line = line.shifted(found.elasticities - line.at(self.t), found.influence)
        return replace(route, line=self._nearest_with_scale(line), doubt=doubt, start=found.shape)

    @cached_property
    def _labor(self) -> Line | None:
        return labor_line(self.segment, self.t)

    def labor_share(self, start: Array | None = None) -> Route:
        """Capital is what returns to scale leave, if they are imposed, and otherwise comes from timing."""
        spec = self.variables.panel.spec
        if self._labor is None:
            return Route("labor_share", self.unknown, "no row has both a wage bill and a cost of intermediates")
        stocks = len(spec.capital)
        given = self.zero[:stocks].join(self._labor)
        route = self._timed("labor_share", given, np.eye(self.count, stocks), start)
        if np.isnan(route.line.level).any():
            route = replace(route, line=self.unknown[:stocks].join(self._labor))
        return replace(route, spared=spec.labor)

    def timing(self, start: Array | None = None) -> Route:
        return self._timed("timing", self.zero, np.eye(self.count), start)

    def _timed(self, name: RouteName, given: Line, free: Array, start: Array | None) -> Route:
        """The elasticities are `given + free @ theta`. Returns to scale settle the first stock, and timing the rest."""
        cure = "Impose `returns_to_scale: 1`." if name == "labor_share" else f"Instead, {SHARE_CURE}."
        if self.options.returns_to_scale is not None:
            first = np.eye(self.count)[0]
            given, free = self._with_scale(given, first), free[:, 1:] - first[:, None]
            cure = "" if name == "labor_share" else cure
        if not free.size:
            return Route(name, given)
        if self.point is None:
            return Route(name, self.unknown)
        persistence = None if start is None else float(start[0])
        found = fit_timing(self.segment, self.point, given, free, self.options.measurement_error, persistence)
        if found is None:
            return Route(
                name, self.unknown, "too few firms are seen in adjacent years, or their inputs never change", cure
            )
        message = "Of productivity, in the moments for capital and labour."
        diagnostics = [Diagnostic("timing_persistence", found.persistence, message=message), found.test]
        start = np.array([found.persistence])
        return Route(name, found.line, found.doubt, cure, start=start, diagnostics=diagnostics, timed=True)

    def _with_scale(self, line: Line, weights: Array) -> Line:
        """With what is missing from the imposed returns to scale added in these proportions."""
        every = line.join(self.intermediates)
        missing = every.combine(-np.outer(weights, np.ones(len(every))))
        return line + missing.shifted(weights * (self.options.returns_to_scale or 0.0))

    def _nearest_with_scale(self, line: Line) -> Line:
        """By minimum distance: with V the covariance of capital and labour, they move along V 1."""
        if self.options.returns_to_scale is None:
            return line
        influence = line.influence(self.t, self.t_influence)
        weights = influence.sum(axis=1) @ influence
        return self._with_scale(line, weights / weights.sum())

    def table(self, routes: list[Route], reported: Route, firm: bool) -> pl.DataFrame:
        """`firm` says whether the intermediates' elasticities, on which all routes rest, are strongly identified."""
        rows = []
        for route in routes:
            estimates, errors = route.line.at(self.t), std_errors(route.line.influence(self.t, self.t_influence))
            for name, estimate, error in zip(
                self.variables.primary_names, estimates.tolist(), errors.tolist(), strict=True
            ):
                doubt = "" if name in route.spared else route.doubt
                rows.append(
                    (route.name, route.proxy, name, estimate, error, route is reported, firm and not doubt, doubt)
                )
        return pl.DataFrame(rows, schema=SCHEMA, orient="row")
