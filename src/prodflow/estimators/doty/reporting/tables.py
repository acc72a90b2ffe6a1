"""The method's own tables: each quantity at the estimate, with a band from other draws of the parameters."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from prodflow.arrays import Array
from prodflow.estimators.doty.equations.model import PAST, PRODUCTIVITY, Kind, Model
from prodflow.estimators.doty.equations.parameters import Parameters, unflatten
from prodflow.estimators.doty.options import DotyOptions
from prodflow.estimators.doty.reporting.effects import LEFT_OUT, Cell, Effects
from prodflow.estimators.doty.reporting.impulses import Impulses
from prodflow.numerics.inference import NORMAL_CRITICAL
from prodflow.numerics.quantile_spline import knot_ranks

CHAIN_BAND, BOOTSTRAP_BAND = "chain spread, narrower than sampling error", "firm bootstrap"


def result_tables(
    model: Model,
    options: DotyOptions,
    estimate: Array,
    draws: Sequence[Array],
    band: str,
    productivity: Array,
    seed: int,
) -> dict[str, pl.DataFrame]:
    effects, impulses = Effects(model, productivity), Impulses(model, productivity, options, seed)

    def cells(flat: Array) -> list[Cell]:
        parameters = unflatten(model, flat)
        return [*effects.cells(parameters), *impulses.cells(parameters), *_parameter_cells(model, parameters)]

    margins = NORMAL_CRITICAL * np.std([[value for *_, value in cells(draw)] for draw in draws], axis=0, ddof=1)
    rows: dict[str, list[dict[str, Any]]] = {}
    for (table, labels, value), margin in zip(cells(estimate), margins, strict=True):
        row = {"estimate": value, "band_low": value - margin, "band_high": value + margin, "band": band}
        rows.setdefault(table, []).append(labels | row)
    tables = {name: pl.DataFrame(table, infer_schema_length=None) for name, table in rows.items()}
    for name, frame in tables.items():
        if LEFT_OUT in frame.columns:
            tables[name] = frame.select(pl.exclude(LEFT_OUT), pl.col(LEFT_OUT).cast(pl.String))
    return tables | {"centers": pl.DataFrame({"variable": list(model.centers), "mean": list(model.centers.values())})}


def _parameter_cells(model: Model, parameters: Parameters) -> Iterator[Cell]:
    for name, equation in model.equations.items():
        curve, probit = parameters[name], equation.kind == Kind.PROBIT
        variables = (*equation.variables, PAST if equation.kind == Kind.LAW else PRODUCTIVITY)
        ranks = [None] if probit else knot_ranks(model.n_knots).tolist()
        for (term, power), (q, rank) in product(zip(*equation.columns, strict=True), enumerate(ranks)):
            factors = zip(variables, (*equation.exponents[term], power), strict=True)
            label = "*".join(each + (f"^{p}" if p > 1 else "") for each, p in factors if p) or "constant"
            yield "parameters", {"equation": name, "term": label, "rank": rank}, curve.coefficients[term, power, q]
        if not probit:
            for side, rate in zip(("lower", "upper"), curve.rates, strict=True):
                yield "parameters", {"equation": name, "term": f"{side} tail rate", "rank": None}, rate
