"""Capital and labour by both routes: the table that compares them, and the warnings about the one reported."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.estimation.base import Diagnostic, Fit, StatisticalTest
from prodflow.estimation.thresholds import WEAK_F
from prodflow.estimators.conditional_independence.homothetic import NEARLY_LINEAR, Homothetic, nonlinearity_test
from prodflow.estimators.conditional_independence.variables import Variables
from prodflow.numerics.inference import std_errors


@dataclass(frozen=True)
class Route:
    name: str
    proxy: str | None
    elasticities: Array
    influence: Array
    doubt: str
    """Why the data do not support this estimate; empty if they do."""


def disagreement(equality: StatisticalTest, vouched: bool) -> str:
    """Where the user vouches for one intermediate, it is no objection that the others differ from it."""
    if vouched or not equality.rejects:
        return ""
    return (
        f"the intermediates disagree on them ({equality.p}), so some demands depend on capital or "
        "labour directly. Name one that does not as `excluded`, or try `route: homothetic`"
    )


def exclusion_route(
    proxy: str, elasticities: Array, influence: Array, equality: StatisticalTest, vouched: bool
) -> Route:
    doubt = disagreement(equality, vouched)
    if not doubt and elasticities.sum() < 2 * np.linalg.norm(influence.sum(axis=1)):
        doubt = (
            "their sum is not clearly above zero, which is what this route gives when demand rises with capital and "
            "labour as it does with productivity. Try `route: homothetic`"
        )
    return Route("exclusion", proxy, elasticities, influence, doubt)


def curvature_test(variables: Variables, coefficients: Array) -> StatisticalTest:
    message = "Test that expected productivity is linear in capital and labour, which the homothetic route rules out."
    return StatisticalTest("homothetic_nonlinearity", *nonlinearity_test(variables, coefficients), message)


def homothetic_route(
    fit: Fit, variables: Variables, curvature: StatisticalTest, homothetic: Homothetic | None
) -> Route:
    """In doubt unless the nonlinear terms are significant and the exponent's squared t reaches `WEAK_F`.

    Also adds the route's diagnostics.
    """
    fit.diagnostics.append(curvature)
    doubt = "the CES index or its cubic is close to linear, and only their curvature sets them apart from productivity"
    if homothetic is None:
        missing = np.full((variables.panel.n_firms, len(variables.primary_names)), np.nan)
        return Route("homothetic", None, missing[0], missing, doubt)
    fit.diagnostics += [
        Diagnostic("ces_exponent", float(homothetic.shape[0]), message="At zero the index is linear in logs."),
        Diagnostic("ces_curvature_f", homothetic.curvature_f, message="Squared t statistic of the exponent."),
        Diagnostic("ces_nonlinear_share", homothetic.nonlinear_share, message="Of the index's variance."),
    ]
    if curvature.rejects and homothetic.curvature_f >= WEAK_F and homothetic.nonlinear_share >= NEARLY_LINEAR:
        doubt = "" if homothetic.converged else "the search for the CES index did not converge"
    return Route("homothetic", None, homothetic.elasticities, homothetic.influence, doubt)


def routes_table(routes: list[Route], reported: Route, inputs: tuple[str, ...], firm: bool) -> pl.DataFrame:
    """`firm` says whether the intermediates' elasticities, on which both routes rest, are strongly identified."""
    rows = [
        (route.name, route.proxy, name, estimate, error, route is reported, firm and not route.doubt, route.doubt)
        for route in routes
        for name, estimate, error in zip(inputs, route.elasticities, std_errors(route.influence), strict=True)
    ]
    schema = pl.Schema(
        dict.fromkeys(("route", "proxy", "input"), pl.String())
        | dict.fromkeys(("estimate", "std_error"), pl.Float64())
        | {"reported": pl.Boolean(), "supported": pl.Boolean(), "note": pl.String()}
    )
    return pl.DataFrame(rows, schema=schema, orient="row")
