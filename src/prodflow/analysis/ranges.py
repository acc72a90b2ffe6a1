"""Ranges for conclusions: what a figure can be over all technologies that the assumptions leave open.

Log productivity is y - b'x, so a weighted sum of it is linear in the elasticities b, and has its extremes at the
vertices of their set. Each industry has a set of its own, so the distances to those extremes add up over industries.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from pydantic_core import from_json, to_json

from prodflow.analysis.answer import ASSUMED, technologies_of
from prodflow.analysis.fitted import Industry, Quantity
from prodflow.arrays import Array
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE
from prodflow.estimation.bounds import NAMED_SETS, TechnologySet
from prodflow.estimation.result import Record
from prodflow.estimation.thresholds import FEW_FIRMS
from prodflow.estimation.uncertainty.sensitivity import Shift, shift_over_set

CENTRAL = "central"
"""In place of an estimator's label, until a table of ranges is finished."""
SETS = (ASSUMED, *NAMED_SETS)
"""The values of `assumptions`: the dataset's own, and then these with one of the usual further ones."""
MOSTLY = 0.5
"""An assumption that the data reject in industries with more than this share of the weight decides nothing."""
COLUMNS: dict[str, type] = {"assumptions": str}
COLUMNS |= dict.fromkeys(("estimate", "low", "high", "ci_low", "ci_high", "rejected"), float)
"""The `estimate` is no more than the middle of `low` and `high`."""
WORDS: dict[str, type] = {"verdict": str, "note": str}


@dataclass(frozen=True)
class OpenSet:
    """One industry's open technologies, as distances from the central one. It holds none of the industry's rows."""

    centre: Array
    vertices: list[Array]
    """For each of `SETS`. Where the data reject a further assumption, the industry does without it."""
    rejected: Array
    per_markup: Array | None
    """The weights that turn elasticities into the geometric mean markup."""
    share: str
    """The column of the share from which that markup comes."""

    @classmethod
    def of(cls, named: Mapping[str, TechnologySet]) -> "OpenSet":
        sets, technologies, centre = [named[name] for name in SETS], named[ASSUMED], named[ASSUMED].centre
        vertices = [(technologies if own.is_empty else own).vertices - centre for own in sets]
        rejected, evidence = np.array([own.is_empty for own in sets], dtype=np.float64), technologies.evidence
        for shares, inputs, total in (
            (evidence.materials, evidence.spec.materials, MATERIALS_SHARE),
            (evidence.labor, evidence.spec.labor, LABOR_SHARE),
        ):
            if shares:
                # Where some input of a role has no cost, the first that has one stands in for their total.
                column = total if shares[0].members.sum() == len(inputs) else SHARE + shares[0].name
                return cls(centre, vertices, rejected, shares[0].members / np.exp(shares[0].geometric.value), column)
        return cls(centre, vertices, rejected, None, "")

    @classmethod
    def from_record(cls, record: Record) -> "OpenSet":
        centre, sizes, rejected, per_markup, share = from_json(record["rest"])
        vertices = np.split(np.frombuffer(record["vertices"]).reshape(-1, len(centre)), np.cumsum(sizes)[:-1])
        per_markup = None if per_markup is None else np.array(per_markup)
        return cls(np.array(centre), vertices, np.array(rejected), per_markup, share)

    def to_record(self) -> Record:
        rest = self.centre, list(map(len, self.vertices)), self.rejected, self.per_markup, self.share
        return {
            "vertices": np.concatenate(self.vertices).tobytes(),
            "rest": to_json(rest, fallback=np.ndarray.tolist),
        }

    def ends(self, slopes: Array) -> Array:
        """The least and the greatest change in a figure with these `slopes`, by `SETS`: ends by sets by figures."""
        moves = [slopes @ own.T for own in self.vertices]
        return np.array([[own.min(axis=-1) for own in moves], [own.max(axis=-1) for own in moves]])

    def under_each(self, slopes: Array) -> dict[str, Any]:
        """For figures with these `slopes`: the columns that give each a row for each of `SETS`, on a new first axis."""
        (low, high), position = self.ends(slopes), np.arange(len(SETS)).reshape(-1, *[1] * (slopes.ndim - 1))
        return {"set": position, "below": -low, "above": high, "rejected": self.rejected[position]}

    def markups(self, assumptions: str) -> Array:
        """At the vertices of one of `SETS`."""
        assert self.per_markup is not None
        return (self.vertices[SETS.index(assumptions)] + self.centre) @ self.per_markup


class Central:
    """An industry's productivity and markups at the centre of its open set, whether or not `bounds` is listed."""

    def __init__(self, industry: Industry, open_set: OpenSet) -> None:
        self.open = open_set
        inputs = [industry.column(name) for name in industry.spec.inputs]
        values = industry.column("output") - self.open.centre @ inputs
        verdict, few = ("passed", None) if industry.n_firms >= FEW_FIRMS else ("doubtful", "few firms")
        shift = shift_over_set(inputs, open_set.vertices[0])
        self.outcomes = {"productivity": Quantity(values, shift, verdict, (few, industry.productivity_caveat))}
        if self.open.per_markup is not None:
            # Up to a constant, which is all that a Cobb-Douglas elasticity changes.
            share = industry.column(open_set.share)
            of_labor = self.open.per_markup[np.isin(industry.spec.inputs, industry.spec.labor)].any()
            caveats = few, "from labour, so it includes any markdown on wages" if of_labor else None
            self.outcomes["markup"] = Quantity(np.nanmean(share) - share, Shift(), verdict, caveats)


def central(industry: Industry) -> Central | None:
    """None where the data lack what the bounds need, or contradict the assumptions."""

    def make() -> Central | None:
        sets = technologies_of(industry)
        return Central(industry, OpenSet.of(sets)) if sets and not sets[ASSUMED].is_empty else None

    return industry.once("central", make)


def extremes(slopes: Array, vertices: Array) -> Array:
    """The two vertices at which each figure is lowest and highest: ends by figures by inputs."""
    moves = slopes @ vertices.T
    return vertices[np.array([moves.argmin(axis=-1), moves.argmax(axis=-1)])]


def as_ranges(table: pl.DataFrame) -> pl.DataFrame:
    """From finished rows with the columns of `under_each`: those of the economy, or else of the only industry."""
    table = table.filter(scope="economy") if "economy" in table["scope"] else table
    return table.filter(pl.col("estimate").is_finite()).with_columns(
        assumptions=pl.col("set").replace_strict(dict(enumerate(SETS)), return_dtype=pl.String),
        low=pl.col("estimate") - pl.col("below"),
        high=pl.col("estimate") + pl.col("above"),
        estimate=pl.col("estimate") + (pl.col("above") - pl.col("below")) / 2,
    )
