"""For given parameters of the technology: each row's shock, markup and productivity, in each of the five markets.

With s the log inverse share and e the intermediates' elasticity, every market has `s = log markup - log e + shock`.
They differ in what tells the markup from the shock, and in whether output is a quantity or revenue.
"""

from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.data.panel import MATERIALS_SHARE, Panel
from prodflow.estimators.inverse_share.options import InverseShareOptions
from prodflow.estimators.inverse_share.technologies import Sloped
from prodflow.numerics.inference import cluster_sum
from prodflow.numerics.linear import orthonormal_basis
from prodflow.numerics.polynomial import Polynomial, standardize


@dataclass(frozen=True)
class Unobserved:
    shock: Sloped
    markup: Sloped
    productivity: Sloped


def measured_output(panel: Panel, options: InverseShareOptions) -> Array:
    """The revenue markets need revenue over a common deflator, also where firms' own prices are known."""
    if not (options.revenue_data and panel.spec.firm_prices):
        return panel["output"]
    price = panel["output_price"]
    year, known = panel.year - panel.year.min(), np.isfinite(price)
    index = np.bincount(year, np.where(known, price, 0.0)) / np.maximum(np.bincount(year, known), 1)
    return panel["output"] + price - index[year]


class Market:
    """Markups are told from the shock by a least-squares fit, called auxiliary here: year means, or the first stage.

    The market's size is taken as known. A bootstrap draw is therefore given the full sample's `yearly_size`.
    """

    def __init__(self, panel: Panel, rows: Mask, options: InverseShareOptions, yearly_size: Array | None) -> None:
        self.options, self.firm, self.n_firms = options, panel.firm[rows], panel.n_firms
        self.inverse_share, self.output = -panel[MATERIALS_SHARE][rows], measured_output(panel, options)[rows]
        self.years, self.year = np.unique(panel.year[rows], return_inverse=True)
        dummies = np.eye(len(self.years))[self.year]
        self.basis = dummies[:, :0] if options.market == "price_taking" else dummies / np.sqrt(dummies.sum(axis=0))
        if options.firm_markups:
            # The inverse share less output holds no shock. Given it and the inputs, the markup is a known function of
            # productivity, so investment inverts for both.
            observed = panel.matrix([*panel.spec.inputs, "investment"])[rows]
            signals = standardize(np.column_stack([observed, self.inverse_share - self.output]))
            polynomial = Polynomial(signals.shape[1], options.investment_degree, constant=False)
            self.basis = orthonormal_basis(np.hstack([dummies, polynomial.terms(signals)]))
            self.expected_inverse_share = self.project(self.inverse_share)
        if yearly_size is None:
            yearly_size = np.array([self.years, self.output @ dummies / dummies.sum(axis=0)])
        self.yearly_size = yearly_size
        """Two rows: the years, and their mean log output."""
        self.size = (
            panel[options.market_size][rows] if options.market_size else np.interp(panel.year[rows], *yearly_size)
        )

    def project(self, values: Array) -> Array:
        return (values.T @ self.basis @ self.basis.T).T

    def solve(self, technology: Sloped, elasticity: Sloped, auxiliary: bool = False) -> Unobserved:
        """The shock, the markup and productivity, from eq. 10 of Gandhi, Navarro and Rivers (2009):

            log(revenue / cost of materials) = log markup - log elasticity + shock
            productivity = output - shock - technology

        The log markup is zero for price takers (eq. 6), and a year's mean if it is common (eq. 11). With firm-specific
        markups, the shock is the residual of the first stage. With `auxiliary`, the slopes go on to the auxiliary
        coefficients.
        """
        shock, markup = self._shock_and_markup(elasticity)
        if auxiliary:
            shock, markup = _extend(shock, -self.basis), _extend(markup, markup.value[:, None] * self.basis)
            technology = _extend(technology, np.zeros_like(self.basis))
        planned = Sloped(self.output - shock.value, -shock.slopes)
        if self.options.revenue_data:
            planned = self._quantity(planned, markup)
        return Unobserved(shock, markup, Sloped(planned.value - technology.value, planned.slopes - technology.slopes))

    def auxiliary_influence(self, shock: Array) -> Array:
        return cluster_sum(self.basis * shock[:, None], self.firm, self.n_firms)

    def _shock_and_markup(self, elasticity: Sloped) -> tuple[Sloped, Sloped]:
        if self.options.firm_markups:
            factor = np.exp(self.expected_inverse_share)
            shock = Sloped(self.inverse_share - self.expected_inverse_share, np.zeros_like(elasticity.slopes))
            return shock, Sloped(factor * elasticity.value, factor[:, None] * elasticity.slopes)
        wedge = self.inverse_share + np.log(elasticity.value)
        wedge_slopes = elasticity.slopes / elasticity.value[:, None]
        if self.options.market == "price_taking":
            return Sloped(wedge, wedge_slopes), Sloped(np.ones_like(wedge), np.zeros_like(wedge_slopes))
        log_markup, log_markup_slopes = self.project(wedge), self.project(wedge_slopes)
        markup = np.exp(log_markup)
        shock = Sloped(wedge - log_markup, wedge_slopes - log_markup_slopes)
        return shock, Sloped(markup, markup[:, None] * log_markup_slopes)

    def _quantity(self, revenue: Sloped, markup: Sloped) -> Sloped:
        """Invert the demand curve of section 4.4, in logs:

            quantity - size = markup * (revenue - size)

        Where returns to scale are imposed, year effects absorb the market's size, and the quantity stays relative to
        it.
        """
        relative = revenue.value - self.size
        slopes = markup.slopes * relative[:, None] + markup.value[:, None] * revenue.slopes
        return Sloped(markup.value * relative + (0.0 if self.options.imposed_scale else self.size), slopes)


def _extend(variable: Sloped, slopes: Array) -> Sloped:
    return Sloped(variable.value, np.hstack([variable.slopes, slopes]))
