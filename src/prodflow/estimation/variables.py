"""Variables named in options: a column or role, `lag(name)` for its previous year, `lag2(name)` for the year before."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.data.panel import Panel, PanelSpec
from prodflow.errors import Failed
from prodflow.estimation.sample import Sample
from prodflow.numerics.linear import independent_columns
from prodflow.numerics.polynomial import Polynomial, standardize

_LAG = re.compile(r"lag(\d?)\(\s*(.+?)\s*\)")


def split_lag(variable: str) -> tuple[str, int]:
    """The column's name, and how many years back."""
    match = _LAG.fullmatch(variable.strip())
    return (match[2], int(match[1] or 1)) if match else (variable, 0)


def column_names(*groups: Sequence[str] | None) -> list[str]:
    return [split_lag(variable)[0] for group in groups for variable in group or ()]


def role_columns(spec: PanelSpec, name: str) -> tuple[str, ...]:
    """An input's role stands for all its inputs, unless one of these has that very name."""
    members = spec.members.get(name)
    return members if members and name not in members else (name,)


def variable_matrix(panel: Panel, variables: Sequence[str]) -> Array:
    """Rows by variables; text columns become dummies."""
    blocks = [np.empty((len(panel), 0))]
    for name, periods in map(split_lag, variables):
        values = panel.controls(role_columns(panel.spec, name))[0]
        blocks.append(panel.lag(values, periods) if periods else values)
    return np.hstack(blocks)


@dataclass(frozen=True)
class Shifter:
    """One regressor that a named variable gives."""

    name: str
    periods: int
    values: Array

    @property
    def term(self) -> str:
        return f"lag{self.periods if self.periods > 1 else ''}({self.name})" if self.periods else self.name


def shifters(panel: Panel, variables: Sequence[str]) -> list[Shifter]:
    """As `variable_matrix`, but with names, and keeping the rows in which R&D or investment is zero.

    Such a role gives two regressors: its log less the mean log, which is 0 where nothing is spent, and whether anything
    is. The second is then the effect of spending the typical amount, in any units.
    """
    found = []
    for name, periods in dict.fromkeys(map(split_lag, variables)):
        values, terms = panel.controls(role_columns(panel.spec, name))
        if f"{name}_zero" in panel.spec.columns and (zero := panel[f"{name}_zero"] > 0).any():
            spent = values[:, 0] - values[np.isfinite(values)].mean() if np.isfinite(values).any() else values[:, 0]
            values = np.where(zero[:, None], 0.0, np.column_stack([spent, 0 * spent + 1]))
            terms = [name, f"{name}>0"]
        values = panel.lag(values, periods) if periods else values
        found += [Shifter(term, periods, column) for term, column in zip(terms, values.T, strict=True)]
    return found


def shifter_matrix(panel: Panel, variables: Sequence[str], year_effects: bool) -> Array:
    return np.column_stack([panel.controls((), year_effects)[0], *(s.values for s in shifters(panel, variables))])


def timing_instruments(spec: PanelSpec, inputs: Sequence[str]) -> list[str]:
    """Capital is fixed before the innovation is known; the other inputs respond to it, so their lags stand in."""
    return [name if name in spec.capital else f"lag({name})" for name in dict.fromkeys((*spec.capital, *inputs))]


def polynomial_terms(values: Array, rows: Mask, degree: int) -> Array:
    """A complete polynomial without its constant, on `rows`, well scaled."""
    return Polynomial(values.shape[1], degree, constant=False).terms(standardize(np.asfortranarray(values[rows])))


def require_informative_proxy(sample: Sample, proxy: str) -> None:
    """A proxy that capital explains reveals nothing, and the estimate would be least squares under another name."""
    panel = sample.panel
    values = np.column_stack([np.ones(sample.n_obs), panel.matrix([*panel.spec.capital, proxy])[sample.mask]])
    if not independent_columns(values)[-1]:
        raise Failed(f"the proxy `{proxy}` is constant, or collinear with capital: name another under `proxy`")


def output_controls(sample: Sample, names: Sequence[str]) -> tuple[Array, list[str]]:
    """Controls of the production function and their terms, less redundant ones. Drops the rows that lack them."""
    controls, terms = sample.panel.controls(names)
    if not terms:
        return controls, terms
    rows = sample.require("no usable control", controls)
    kept = independent_columns(np.column_stack([np.ones(rows.sum()), controls[rows]]))[1:]
    return controls[:, kept], [term for term, keep in zip(terms, kept, strict=True) if keep]
