"""A fit's sampling error, in a form that is small enough to store and serves any later sum over its firm-years.

Estimation error shifts each elasticity, and the output shock, by a smooth function of the row. That function is
written as a polynomial in the inputs with year effects, so only the influence of its coefficients has to be kept: a
few numbers for each firm, and none for each row. This is exact for polynomial technologies up to the fourth degree.
"""

from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, Union

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.estimation.base import Fit
from prodflow.estimation.market_power.markup_errors import log_slope
from prodflow.estimation.uncertainty.alternatives import alternatives, reach
from prodflow.estimation.uncertainty.sampling import Dependence, Sampling
from prodflow.numerics.linear import independent_columns
from prodflow.numerics.polynomial import Polynomial

if TYPE_CHECKING:
    from scipy.sparse import csr_array

RECORD = "sensitivity"
"""Its name in `Estimate.records`."""
Weights = Union[Array, "csr_array"]
"""Sums by rows."""
_PROJECTED_ROWS = 20_000


@cache
def _polynomial(n_variables: int) -> Polynomial:
    return Polynomial(n_variables, 3 if n_variables <= 4 else 2)


@cache
def _degrees(n_variables: int) -> Index:
    """Of each monomial, and then of any year."""
    return np.append(_polynomial(n_variables).exponents.sum(axis=1), 0)


def _centred(variables: Array) -> tuple[Array, Array]:
    """Less their means, with zero for what is missing; and their standard deviations."""
    known = np.isfinite(variables)
    count, centred = np.maximum(known.sum(axis=0), 1), np.where(known, variables, 0.0)
    centred -= centred.sum(axis=0) / count
    centred *= known
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / count)
    return centred, np.where(spread > 1e-12, spread, 1.0)


def _basis(standardized: Array, year: Index, terms: Index) -> Array:
    """Rows by `terms`, which number the monomials and then the years."""
    polynomial, basis = _polynomial(standardized.shape[1]), np.empty((len(year), len(terms)), order="F")
    count = np.count_nonzero(terms < len(polynomial))
    basis[:, :count] = polynomial.terms(standardized)[:, terms[:count]] if terms.any() else 1.0
    basis[:, count:] = year[:, None] == terms[count:] - len(polynomial)
    return basis


def _encode(values: Array) -> str:
    return b64encode(values.astype("<f4").tobytes()).decode()


def _decode(text: str, n_columns: int) -> Array:
    return np.frombuffer(b64decode(text), "<f4").reshape(-1, n_columns).astype(np.float64)


class _Projection:
    def __init__(self, variables: Array, year: Index, rows: Index) -> None:
        if len(rows) > _PROJECTED_ROWS:
            rows = np.random.default_rng(0).choice(rows, _PROJECTED_ROWS, replace=False)
        self._variables, self._year, self._rows = variables, year, rows
        self._solver: tuple[Index, Array, Array] | None = None

    def __call__(self, dependence: Dependence) -> tuple[Index, Array]:
        """The terms that matter, and their coefficients by the parameters."""
        if len(dependence.slopes) == 1:
            return np.zeros(1, dtype=np.intp), dependence.slopes
        if self._solver is None:
            centred, spread = _centred(self._variables)
            every = np.arange(len(_polynomial(len(spread))) + self._year.max() + 1)
            basis = _basis(centred[self._rows] / spread, self._year[self._rows], every)
            kept = independent_columns(basis)
            basis = basis if kept.all() else basis[:, kept]
            self._solver = every[kept], basis, np.linalg.inv(basis.T @ basis).astype(np.float64)
        terms, basis, inverse = self._solver
        loadings = inverse @ (basis.T @ dependence.known_slopes[self._rows])
        size = np.abs(loadings) @ np.linalg.norm(dependence.influence, axis=0)
        matters = size >= 1e-6 * size.max()
        return terms[matters], loadings[matters]


def record(fit: Fit) -> dict[str, Any] | None:
    """What `Sensitivity` needs, in the types of JSON. Firms are in the order of their names."""
    panel, sampling = fit.sample.panel, fit.errors.sampling
    if sampling is None and fit.errors.vertices is not None:  # the set includes the sampling error
        sampling = Sampling(dict.fromkeys(fit.elasticities, Dependence(np.empty((panel.n_firms, 0)), np.empty((1, 0)))))
    rows = np.flatnonzero(np.isfinite(fit.productivity + np.sum(list(fit.elasticities.values()), axis=0)))
    if sampling is None or not len(rows):
        return None
    inputs, year = panel.matrix(panel.spec.inputs), np.unique(panel.year, return_inverse=True)[1]
    firms = panel.frame["firm"].gather(panel.rows[np.flatnonzero(np.diff(panel.firm, prepend=-1))])
    by_name = firms.arg_sort().to_numpy()

    def part(dependence: Dependence, projection: _Projection, stretch: float | None = None) -> dict[str, Any] | None:
        """An elasticity, which has a `stretch`, names its columns of the influence that all elasticities share."""
        if not np.isfinite(dependence.influence).all():
            return None
        if not dependence.influence.size:  # as for an elasticity that is imposed
            dependence = Dependence(np.zeros((panel.n_firms, 1)), np.zeros((1, 1)))
        terms, loadings = projection(dependence)
        influence = dependence.influence[by_name].astype("<f4")
        if stretch is None:
            return {"terms": terms.tolist(), "loadings": _encode(loadings), "influence": _encode(influence)}
        columns = [shared.setdefault(column.tobytes(), len(shared)) for column in influence.T]
        return {"terms": terms.tolist(), "loadings": _encode(stretch * loadings), "columns": columns}

    shared: dict[bytes, int] = {}
    in_inputs = _Projection(inputs, year, rows)
    parts = {name: part(sampling.elasticities[name], in_inputs, _stretch(fit, name)) for name in fit.elasticities}
    # Given the inputs, productivity stands in for a proxy.
    in_proxy = _Projection(np.column_stack([inputs, fit.productivity]), year, rows)
    shock = None if fit.shock is None or sampling.shock is None else part(sampling.shock, in_proxy)
    whole_shock = fit.shock is None or bool(shock and sampling.shock and len(sampling.shock.slopes) > 1)
    return {
        "n_rows": len(panel),
        "n_firms": panel.n_firms,
        "elasticities": parts,
        "influence": b64encode(b"".join(shared)).decode(),
        "shock": shock,
        "whole_shock": whole_shock,
        "markups": {label: part(own, in_proxy) for label, own in sampling.markups.items()},
        "weak": list(fit.open_inputs()),
        "alternatives": alternatives(fit).tolist(),
        "is_set": fit.errors.vertices is not None,
    }


def _stretch(fit: Fit, name: str) -> float:
    """The factor that takes an elasticity's analytic error to the bootstrap's, where that is the one reported."""
    if fit.bootstrap.draws is None:
        return 1.0
    analytic, reported = fit.analytic_error_of_sum([name]), fit.errors.elasticities.get(name, np.nan)
    return reported / analytic if analytic > 0 and np.isfinite(reported) else 1.0


class _Part(NamedTuple):
    factor: Array
    """By row."""
    basis: Array
    loadings: Array
    influence: Array
    moved_by: int | None = None
    """The position of the input whose elasticity it is."""


class Alternatives(NamedTuple):
    technologies: Array
    """By inputs, as distances from the fit's mean elasticities."""
    is_set: bool = False
    """True for the vertices of bounds. The fit is then no more than their centre."""


@dataclass(frozen=True)
class Shift:
    """How estimation error moves a quantity that has a value in each row."""

    parts: tuple[_Part, ...] = ()
    gaps: frozenset[str] = frozenset()
    """What an interval that rests on it leaves out, as caveats for a table."""
    alternatives: Alternatives | None = None
    """The other technologies that the fit's intervals cover."""

    def __sub__(self, other: "Shift") -> "Shift":
        negated = tuple(part._replace(factor=-part.factor) for part in other.parts)
        return Shift(self.parts + negated, self.gaps | other.gaps, self.alternatives or other.alternatives)

    def times(self, factor: Array) -> "Shift":
        """Of a function of the quantity, which has this derivative in each row."""
        return replace(self, parts=tuple(part._replace(factor=part.factor * factor) for part in self.parts))

    def slopes(self) -> Array:
        """Rows by inputs: the quantity's derivatives in the mean elasticities, where it has `alternatives`."""
        assert self.alternatives is not None
        slopes = np.zeros((len(self.parts[0].factor), self.alternatives.technologies.shape[1]))
        for part in self.parts:
            if part.moved_by is not None:
                slopes[:, part.moved_by] += part.factor
        return slopes

    def reach(self, weights: Weights) -> Array:
        """Two rows: how far below and above its estimate the `alternatives` take each weighted sum."""
        if self.alternatives is None:
            return np.zeros((2, weights.shape[0]))
        return reach(weights @ self.slopes(), self.alternatives.technologies)

    @cached_property
    def _narrow(self) -> tuple[Array, Array] | None:
        """The parts with one term, as in Cobb-Douglas, all together: rows by parts, and parts by firms."""
        if not (parts := [part for part in self.parts if len(part.loadings) == 1]):
            return None
        slopes = np.column_stack([part.factor * part.basis[:, 0] for part in parts])
        return slopes, np.array([part.influence @ part.loadings[0] for part in parts])

    def of_sums(self, weights: Weights) -> Array | float:
        """Sums by firms: the influence of weighted sums of the quantity."""
        total: Array | float = (weights @ self._narrow[0]) @ self._narrow[1] if self._narrow else 0.0
        for part in (part for part in self.parts if len(part.loadings) > 1):
            scaled: Any
            if isinstance(weights, np.ndarray):
                scaled = weights * part.factor
            else:
                scaled = copy(weights)  # a new sparse matrix would take longer to check than to multiply
                scaled.data = part.factor.take(weights.indices) * weights.data
            total += ((scaled @ part.basis) @ part.loadings) @ part.influence.T
        return total


def shift_over_set(inputs: Iterable[Array], n_firms: int, vertices: Array) -> Shift:
    """Of output less a Cobb-Douglas technology that may be any with these distances from it. It has no other error."""
    factors = -_centred(np.array(list(inputs), dtype=np.float64).T)[0].T
    basis, none = np.ones((factors.shape[1], 1)), np.zeros((n_firms, 1))
    parts = tuple(_Part(factor, basis, np.ones((1, 1)), none, j) for j, factor in enumerate(factors))
    return Shift(parts, alternatives=Alternatives(vertices, is_set=True))


def shift_by_year(firm: Index, year: Index, error: Array, influence: Array) -> Shift:
    """Of a quantity that moves by one amount in each year, from `MarkupErrors.by_row`.

    One more cluster for each year carries the part of the error that comes from firms without a row in it.
    """
    known, n_years = np.isfinite(error), int(year.max()) + 1
    if not known.any():
        return Shift(gaps=frozenset([KNOWN]))
    by_firm, variance = np.zeros((int(firm.max()) + 1, n_years)), np.full(n_years, np.nan)
    by_firm[firm, year], variance[year[known]] = np.nan_to_num(influence, posinf=0.0, neginf=0.0), error[known] ** 2
    rest = np.diag(np.sqrt(np.fmax(variance - np.square(by_firm).sum(axis=0), 0)))
    each = np.eye(n_years)
    return Shift((_Part(np.ones(len(year)), each[year], each, np.vstack([by_firm, rest])),))


KNOWN = "interval takes the elasticities as known"
WEAK = "interval too narrow, as an elasticity is weakly identified"
KNOWN_SHOCK = "interval takes the output shock as known"


class Sensitivity:
    """Of one fit, whose rows are here in the order of firms' names. Without a record, every shift is zero."""

    def __init__(
        self, stored: Mapping[str, Any] | None, inputs: Mapping[str, Array], productivity: Array, year: Index
    ) -> None:
        self._stored, self._inputs, self._names, self._year = stored, inputs, list(inputs), year
        self._parts: dict[tuple[str, bool], _Part] = {}
        self._bases: dict[tuple[int, ...], Array] = {}
        self._ones, self._productivity = np.ones(len(year)), productivity

    @cached_property
    def _variables(self) -> tuple[Array, Array]:
        """The inputs and productivity less their means, and their standard deviations."""
        return _centred(np.array([*self._inputs.values(), self._productivity]).T)

    @cached_property
    def _shared_influence(self) -> Array:
        """Parameters by firms."""
        assert self._stored is not None
        return _decode(self._stored["influence"], self._stored["n_firms"])

    def outline(self, names: Iterable[str]) -> Shift:
        """What a shift through these inputs' elasticities leaves out and covers, without the cost of its parts."""
        stored = self._stored or {"elasticities": {}}
        known = {name: bool(stored["elasticities"].get(name)) for name in names}
        gaps = set() if all(known.values()) and self._stored else {KNOWN}
        if any(known.values()) and stored.get("alternatives"):
            return Shift((), frozenset(gaps), Alternatives(np.array(stored["alternatives"]), stored["is_set"]))
        weak = any(own and name in stored["weak"] for name, own in known.items())
        return Shift((), frozenset(gaps | {WEAK} if weak else gaps))

    def without_shock(self, inputs: Mapping[str, Array], year: Index) -> Callable[[], "Sensitivity"]:
        """Makes it again for all that does not involve the shock, from copies that all of an industry's fits share."""
        stored = self._stored and {**self._stored, "shock": None, "markups": {}}
        return partial(Sensitivity, stored, inputs, np.broadcast_to(0.0, year.shape), year)

    def _part(self, stored: Mapping[str, Any], name: str, in_proxy: bool = False) -> _Part:
        """Of an input's elasticity or, with `in_proxy`, of something that varies with productivity too."""
        if (name, in_proxy) not in self._parts:
            terms, width = np.array(stored["terms"]), len(self._names) + in_proxy
            if (key := (width, *stored["terms"])) not in self._bases:
                centred, spread = self._variables
                self._bases[key] = (
                    _basis(centred[:, :width] / spread[:width], self._year, terms)
                    if terms.any()
                    else self._ones[:, None]
                )
            loadings = _decode(stored["loadings"], 1).reshape(len(terms), -1)
            # The second release stored a matrix for each elasticity.
            own = stored.get("influence")
            influence = _decode(own, loadings.shape[1]) if own else self._shared_influence[stored["columns"]].T
            self._parts[name, in_proxy] = _Part(self._ones, self._bases[key], loadings, influence)
        return self._parts[name, in_proxy]

    def _elasticities(self, factors: Iterable[tuple[str, Array]], integrated: bool = False) -> Shift:
        parts, by_name = [], dict(factors)
        for name, factor in by_name.items():
            if self._stored is None or not (stored := self._stored["elasticities"].get(name)):
                continue
            part = self._part(stored, name)._replace(factor=factor, moved_by=self._names.index(name))
            if integrated and stored["terms"] != [0]:
                degrees = _degrees(len(self._names)).take(stored["terms"], mode="clip")
                part = part._replace(loadings=part.loadings / (1 + degrees)[:, None])
            parts.append(part)
        return replace(self.outline(by_name), parts=tuple(parts))

    def elasticity(self, names: Sequence[str]) -> Shift:
        """Of these inputs' total elasticity."""
        return self._elasticities((name, self._ones) for name in names)

    def log_elasticity(self, names: Sequence[str], values: Array) -> Shift:
        """Of the log of that total, which has these `values`."""
        return self.elasticity(names).times(log_slope(values))

    def model_markup(self, label: str) -> Shift | None:
        """Of a log markup that the model itself gives; None for one that is an elasticity over a share."""
        stored = (self._stored or {}).get("markups", {}).get(label)
        return Shift((self._part(stored, label, True),)) if stored else None

    def shock(self) -> Shift:
        if self._stored is None:
            return Shift(gaps=frozenset([KNOWN]))
        parts = (self._part(self._stored["shock"], "", True),) if self._stored["shock"] else ()
        return Shift(parts, frozenset([] if self._stored["whole_shock"] else [KNOWN_SHOCK]))

    def productivity_with_shock(self) -> Shift:
        """Up to a constant. Output is given, and the technology is the elasticities' integral from the mean inputs."""
        if self._stored is None:
            return Shift(gaps=frozenset([KNOWN]))
        return self._elasticities(zip(self._names, -self._variables[0].T, strict=False), integrated=True)

    def productivity(self) -> Shift:
        return self.productivity_with_shock() - self.shock()
