"""A fit's sampling error, in a form that is small enough to store and serves any later sum over its firm-years.

Estimation error shifts each elasticity, and the output shock, by a smooth function of the row. That function is
written as a polynomial in the inputs with year effects, so only the influence of its coefficients has to be kept: a
few numbers for each firm, and none for each row. This is exact for polynomial technologies up to the fourth degree.
"""

from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from prodflow.arrays import Array, Index, take_rows
from prodflow.estimation.base import Fit
from prodflow.estimation.market_power.markup_errors import log_slope
from prodflow.estimation.uncertainty.alternatives import alternatives, reach
from prodflow.estimation.uncertainty.sampling import Dependence, Sampling
from prodflow.numerics.linear import independent_columns
from prodflow.numerics.polynomial import Polynomial

RECORD = "sensitivity"
"""Its name in `Estimate.records`."""
Weights = Array | Callable[[Array, Array], Array]
"""Sums by rows. Where most weights are zero, a function of a factor and a basis: (weights * factor) @ basis."""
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
    if known.all():
        count, centred = len(variables), variables - variables.mean(axis=0)
    else:
        count, centred = np.maximum(known.sum(axis=0), 1), np.where(known, variables, 0.0)
        centred = known * (centred - centred.sum(axis=0) / count)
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


def _decode(text: str | bytes, n_columns: int) -> Array:
    """Bytes have been taken out of base64 already."""
    return (
        np.frombuffer(b64decode(text) if isinstance(text, str) else text, "<f4")
        .reshape(-1, n_columns)
        .astype(np.float64)
    )


class _Projection:
    """Least squares on the polynomial in some variables and the years, over these rows."""

    def __init__(self, variables: Sequence[Array], year: Index, rows: Index) -> None:
        if len(rows) > _PROJECTED_ROWS:
            rows = np.random.default_rng(0).choice(rows, _PROJECTED_ROWS, replace=False)
        self._variables, self._year, self._rows = variables, year, rows
        self._last: tuple[Array, Array] | None = None

    @cached_property
    def _solver(self) -> tuple[Index, Array, Array]:
        """The terms that are not redundant, X' and the inverse of X'X."""
        centred, spread = _centred(np.array(self._variables).T)
        every = np.arange(len(_polynomial(len(spread))) + self._year.max())  # the constant stands for the last year
        basis = _basis(take_rows(centred, self._rows) / spread, self._year[self._rows], every)
        kept = independent_columns(basis, gram := basis.T @ basis)
        return every[kept], basis.T[kept], np.linalg.inv(gram[kept][:, kept]).astype(np.float64)

    def __call__(self, dependence: Dependence) -> tuple[Index, Array]:
        """The terms that matter, and their coefficients by the parameters."""
        if len(dependence.slopes) == 1:
            return np.zeros(1, dtype=np.intp), dependence.slopes
        terms, basis, inverse = self._solver
        if self._last is None or self._last[0] is not dependence.slopes:  # a fit's elasticities often share theirs
            self._last = dependence.slopes, inverse @ (basis @ take_rows(dependence.known_slopes, self._rows))
        loadings = self._last[1]
        size = np.abs(loadings) @ np.linalg.norm(dependence.influence, axis=0)
        matters = size >= 1e-6 * size.max()
        return terms[matters], loadings[matters]


def record(fit: Fit) -> dict[str, Any] | None:
    """What `Sensitivity` needs, in the types of JSON. Firms are in the order of their names."""
    panel, sampling = fit.sample.panel, fit.errors.sampling
    if sampling is None and fit.errors.vertices is not None:  # the set includes the sampling error
        sampling = Sampling(dict.fromkeys(fit.elasticities, Dependence(np.empty((panel.n_firms, 0)), np.empty((1, 0)))))
    rows = np.isfinite(sum(fit.elasticities.values(), fit.productivity)).nonzero()[0]
    if sampling is None or not len(rows):
        return None
    inputs, year = [panel[name] for name in panel.spec.inputs], panel.years.index

    def part(
        dependence: Dependence, projection: _Projection, error_factor: float | None = None
    ) -> dict[str, Any] | None:
        """An elasticity has an `error_factor`, and names its columns of the influence that all of them share."""
        if not np.isfinite(dependence.influence).all():
            return None
        if not dependence.influence.size:  # as for an elasticity that is imposed
            dependence = Dependence(np.zeros((panel.n_firms, 1)), np.zeros((1, 1)))
        terms, loadings = projection(dependence)
        influence = dependence.influence.astype("<f4").take(panel.firms_by_name, axis=0)
        if error_factor is None:
            return {"terms": terms.tolist(), "loadings": _encode(loadings), "influence": _encode(influence)}
        columns = [shared.setdefault(column.tobytes(), len(shared)) for column in influence.T]
        return {"terms": terms.tolist(), "loadings": _encode(error_factor * loadings), "columns": columns}

    shared: dict[bytes, int] = {}
    in_inputs = _Projection(inputs, year, rows)
    parts = {name: part(sampling.elasticities[name], in_inputs, _error_factor(fit, name)) for name in fit.elasticities}
    # Given the inputs, productivity stands in for a proxy.
    in_proxy = _Projection([*inputs, fit.productivity], year, rows)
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


def _error_factor(fit: Fit, name: str) -> float:
    """The factor that takes an elasticity's analytic error to the bootstrap's, where that is the one reported."""
    if fit.bootstrap.draws is None:
        return 1.0
    analytic, reported = fit.analytic_error_of_sum([name]), fit.errors.elasticities.get(name, np.nan)
    return reported / analytic if analytic > 0 and np.isfinite(reported) else 1.0


class _Part(NamedTuple):
    """Firm f moves row i by factor[i] * basis[i] @ influence[:, f]."""

    factor: Array
    basis: Array
    influence: Array


class Alternatives(NamedTuple):
    technologies: Array
    """By inputs, as distances from the fit's mean elasticities."""
    is_set: bool = False
    """True for the vertices of bounds. The fit is then no more than their centre."""


@dataclass(frozen=True, eq=False)
class Shift:
    """How estimation error moves a quantity that has a value in each row."""

    parts: tuple[_Part, ...] = ()
    gaps: frozenset[str] = frozenset()
    """What an interval that rests on it leaves out, as caveats for a table."""
    alternatives: Alternatives | None = None
    """The other technologies that the fit's intervals cover."""
    derivatives: Array | float = 0.0
    """See `slopes`."""

    def __sub__(self, other: "Shift") -> "Shift":
        parts = *self.parts, *(_Part(factor, basis, -influence) for factor, basis, influence in other.parts)
        others = self.alternatives or other.alternatives
        return Shift(parts, self.gaps | other.gaps, others, self.derivatives - other.derivatives)

    def times(self, slope: Array) -> "Shift":
        """Of a function of the quantity, which has this derivative in each row."""
        parts = tuple(_Part(factor * slope, basis, influence) for factor, basis, influence in self.parts)
        derivatives = self.derivatives * slope[:, None] if self.alternatives else 0.0
        return Shift(parts, self.gaps, self.alternatives, derivatives)

    def slopes(self) -> Array:
        """Rows by inputs: the quantity's derivatives in the mean elasticities, where it has `alternatives`."""
        assert isinstance(self.derivatives, np.ndarray)
        return self.derivatives

    def reach(self, weights: Array) -> Array:
        """Two rows: how far below and above its estimate the `alternatives` take each weighted sum."""
        if self.alternatives is None:
            return np.zeros((2, len(weights)))
        return reach(weights @ self.slopes(), self.alternatives.technologies)

    def of_sums(self, weights: Weights) -> Array | float:
        """Sums by firms: the influence of weighted sums of the quantity."""
        if not self.parts:
            return 0.0
        sums = [weights(own, basis) if callable(weights) else (weights * own) @ basis for own, basis, _ in self.parts]
        return np.concatenate(sums, axis=-1) @ np.concatenate([part.influence for part in self.parts])


def shift_over_set(inputs: Iterable[Array], vertices: Array) -> Shift:
    """Of output less a Cobb-Douglas technology that may be any with these distances from it. It has no other error."""
    slopes = -_centred(np.array(list(inputs), dtype=np.float64).T)[0]
    return Shift(alternatives=Alternatives(vertices, is_set=True), derivatives=slopes)


KNOWN = "interval takes the elasticities as known"
WEAK = "interval too narrow, as an elasticity is weakly identified"
KNOWN_SHOCK = "interval takes the output shock as known"


class Sensitivity:
    """Of one fit, whose rows are here in the order of firms' names. Without a record, every shift is zero."""

    def __init__(
        self, stored: Mapping[str, Any] | None, inputs: Mapping[str, Array], productivity: Array, year: Index
    ) -> None:
        self.stored, self._inputs, self._names, self._year = stored, inputs, list(inputs), year
        self._bases: dict[tuple[int, ...], Array] = {}
        self._ones, self._productivity = np.ones(len(year)), productivity

    @cached_property
    def _variables(self) -> tuple[Array, Array]:
        """The inputs and productivity less their means, and their standard deviations."""
        return _centred(np.array([*self._inputs.values(), self._productivity]).T)

    @cached_property
    def _alternatives(self) -> Alternatives | None:
        stored = self.stored or {}
        return Alternatives(np.array(stored["alternatives"]), stored["is_set"]) if stored.get("alternatives") else None

    @cached_property
    def _shared_influence(self) -> Array:
        """Parameters by firms."""
        assert self.stored is not None
        return _decode(self.stored["influence"], self.stored["n_firms"])

    def outline(self, names: Iterable[str]) -> Shift:
        """What a shift through these inputs' elasticities leaves out and covers, without the cost of its parts."""
        stored = self.stored or {"elasticities": {}}
        known = {name: bool(stored["elasticities"].get(name)) for name in names}
        gaps = set() if all(known.values()) and self.stored else {KNOWN}
        if any(known.values()) and self._alternatives:
            return Shift((), frozenset(gaps), self._alternatives)
        weak = any(own and name in stored["weak"] for name, own in known.items())
        return Shift((), frozenset(gaps | {WEAK} if weak else gaps))

    def _part(self, stored: Mapping[str, Any], in_proxy: bool = False, integrated: bool = False) -> _Part:
        """Of an input's elasticity or, with `in_proxy`, of something that varies with productivity too."""
        terms, width, basis = stored["terms"], len(self._names) + in_proxy, self._ones[:, None]
        loadings = _decode(stored["loadings"], 1).reshape(len(terms), -1)
        if terms != [0]:
            if (key := (width, *terms)) not in self._bases:
                standardized = self._variables[0][:, :width] / self._variables[1][:width]
                self._bases[key] = np.ascontiguousarray(_basis(standardized, self._year, np.array(terms)))
            basis = self._bases[key]
            if integrated:
                loadings /= 1 + _degrees(width).take(terms, mode="clip")[:, None]
        # The second release stored a matrix for each elasticity.
        own = stored.get("influence")
        influence = _decode(own, loadings.shape[1]).T if own else self._shared_influence.take(stored["columns"], axis=0)
        return _Part(self._ones, basis, loadings @ influence)

    def _recorded(self, names: Iterable[str]) -> dict[int, Mapping[str, Any]]:
        """By the input's position, the records of those of these elasticities that have an error."""
        stored = self.stored["elasticities"] if self.stored else {}
        return {self._names.index(name): stored[name] for name in names if stored.get(name)}

    def _through(self, names: Sequence[str], parts: Iterable[_Part], factors: Array) -> Shift:
        """Of a sum of these inputs' elasticities, times `factors`, which are rows by inputs."""
        outline, moved = self.outline(names), list(self._recorded(names))
        if not outline.alternatives:
            return Shift(tuple(parts), outline.gaps)
        slopes = np.zeros((len(self._year), len(self._names)))
        slopes[:, moved] = factors[:, moved]
        return Shift(tuple(parts), outline.gaps, outline.alternatives, slopes)

    def elasticity(self, names: Sequence[str]) -> Shift:
        """Of these inputs' total elasticity. Those with the same terms add up to one part."""
        parts: dict[tuple[int, ...], _Part] = {}
        for stored in self._recorded(names).values():
            part, key = self._part(stored), tuple(stored["terms"])
            parts[key] = part._replace(influence=part.influence + parts[key].influence) if key in parts else part
        return self._through(names, parts.values(), np.ones((1, len(self._names))))

    def log_elasticity(self, names: Sequence[str], values: Array) -> Shift:
        """Of the log of that total, which has these `values`."""
        return self.elasticity(names).times(log_slope(values))

    def model_markup(self, label: str) -> Shift | None:
        """Of a log markup that the model itself gives; None for one that is an elasticity over a share."""
        stored = (self.stored or {}).get("markups", {}).get(label)
        return Shift((self._part(stored, in_proxy=True),)) if stored else None

    @cached_property
    def shock(self) -> Shift:
        if self.stored is None:
            return Shift(gaps=frozenset([KNOWN]))
        parts = (self._part(self.stored["shock"], in_proxy=True),) if self.stored["shock"] else ()
        return Shift(parts, frozenset([] if self.stored["whole_shock"] else [KNOWN_SHOCK]))

    def productivity_with_shock(self) -> Shift:
        """Up to a constant. Output is given, and the technology is the elasticities' integral from the mean inputs."""
        if self.stored is None:
            return Shift(gaps=frozenset([KNOWN]))
        factors, recorded = -self._variables[0], self._recorded(self._names)
        parts = {j: self._part(stored, integrated=True) for j, stored in recorded.items()}
        constant = [j for j, stored in recorded.items() if stored["terms"] == [0]]
        joined = [_Part(factors[:, j], own.basis, own.influence) for j, own in parts.items() if j not in constant]
        if constant:
            influence = np.concatenate([parts[j].influence for j in constant])
            joined.append(_Part(self._ones, np.ascontiguousarray(factors[:, constant]), influence))
        return self._through(self._names, joined, factors)

    def productivity(self) -> Shift:
        return self.productivity_with_shock() - self.shock
