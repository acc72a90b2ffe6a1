"""The moment conditions: the shock against current inputs, and the innovation against what is set before it.

A CES's returns to scale rest on the heavily weighted timing moment of capital plus labour. That the share depends on
input ratios alone is tested, and not fitted. Several intermediates enter through their total share, with their lagged
ratios as instruments.
"""

from dataclasses import replace

import numpy as np

from prodflow.arrays import Array, Mask
from prodflow.data.panel import MATERIALS_SHARE, Panel
from prodflow.errors import Skipped
from prodflow.estimation.moments.markov import Innovation, Law, Markov
from prodflow.estimation.moments.motion_controls import MotionControls
from prodflow.estimation.moments.powers import Productivity, RowPowers
from prodflow.estimation.sample import Sample
from prodflow.estimation.shares.checks import RESTRICTION_WEIGHT
from prodflow.estimation.shares.coordinates import Coordinates
from prodflow.estimation.shares.regression import ShareRegression
from prodflow.estimators.inverse_share.markets import Market, Unobserved, measured_output
from prodflow.estimators.inverse_share.options import InverseShareOptions
from prodflow.estimators.inverse_share.technologies import Ces, LogPolynomial, ProductionFunction, Sloped
from prodflow.numerics.inference import cluster_sum, mean_influence
from prodflow.numerics.linear import independent_columns, require_full_rank
from prodflow.numerics.polynomial import Polynomial, standardize

SCALE_WEIGHT = 30.0
"""On the timing moment of capital plus labour, which fixes a CES's returns to scale.

Far from the truth, productivity absorbs firm size, looks like a random walk, and makes every timing moment small. On
real data, equal weights then buy a slightly better share equation with absurd returns to scale.
"""


class Moments:
    """Share moments, timing moments and, if they are imposed, returns to scale (docs/methods/inverse_share.md).

        E[shock * functions of current inputs] = 0
        E[(productivity - g(lagged productivity)) * what is set before the innovation] = 0

    For trial parameters, `Market.solve` gives the shock and productivity. Each block's instruments are orthonormal, so
    equal weights give one-step GMM. Arrays cover `rows`, which have everything for the share equation; `now` and
    `before` point into them at the pairs of adjacent years.
    """

    def __init__(self, panel: Panel, options: InverseShareOptions, yearly_size: Array | None = None) -> None:
        self.panel, self.options = panel, options
        inputs = panel.spec.inputs
        self.sample = Sample(panel)
        self.sample.require_columns(*inputs)
        self.sample.require("no usable output", measured_output(panel, options))
        self.sample.require("no usable share", panel[MATERIALS_SHARE])
        self.rows = self.sample.require_columns(
            *(["investment"] if options.firm_markups else []), *filter(None, [options.market_size])
        )
        self.sample.require("no usable previous year", panel.lag(np.where(self.rows, 0.0, np.nan)))
        if options.market == "revenue_common_markup":
            self.sample.require("no usable investment in the previous year", panel.lag(panel["investment"]))
        years = options.year_effects or options.scale_sets_markups
        self.motion = MotionControls(self.sample, options.markov_controls, years)
        paired = self.sample.mask
        self.sample.require_size(self._size())
        position = np.cumsum(self.rows) - 1
        self.now, self.before = position[paired], position[panel.lag_index()[paired]]

        self.x = panel.matrix(inputs)[self.rows]
        require_full_rank(np.column_stack([np.ones(len(self.x)), self.x]), ["constant", *inputs])
        self.market = Market(panel, self.rows, options, yearly_size)
        self.coordinates = Coordinates.of(panel.spec, options.labor, own_shares=False)
        self.z = standardize(self.x @ self.coordinates.matrix.T)
        shape = self._share_shape()
        self.technology: ProductionFunction = (
            Ces(panel, self.rows)
            if options.technology == "ces"
            else LogPolynomial(panel, self.rows, options.technology, shape)
        )
        self.controls = self._controls()
        self._innovation: Innovation | None = None
        self.share_instruments, share_used = _orthonormal(self.market.basis, *self._share_instruments(shape))
        self._share_weights = self.share_instruments.T / len(self.x)
        self.timing_instruments, timing_used = _orthonormal(self.controls, self._timing_instruments())
        used = np.concatenate([share_used, timing_used, np.ones(int(bool(options.imposed_scale)), dtype=bool)])
        self.weight = np.eye(len(used))[used]
        """Picks the moments that the estimate rests on. The rest serve only to test it."""
        if options.shares_give_weights:
            self.weight[:, len(share_used)] *= SCALE_WEIGHT
        if options.restriction:
            self.weight[:, -1] *= RESTRICTION_WEIGHT

    def _size(self) -> int:
        """The parameters of the largest fit."""
        options, n_inputs = self.options, len(self.panel.spec.inputs)
        own = len(Polynomial(n_inputs, 2 if options.technology == "translog" else 1)) + options.markov_degree
        if options.market in ("price_taking", "common_markup"):
            return own
        return own + len(Polynomial(n_inputs + 2, options.investment_degree))

    def _controls(self) -> Array:
        """The constant and whatever else joins the law of motion."""
        options, panel = self.options, self.panel
        rule = None
        if options.market == "revenue_common_markup":
            # Revenue productivity mixes productivity and demand. Last year's investment rule tells the two apart.
            state = panel.matrix(["investment", *panel.spec.capital, *panel.spec.labor])[self.rows][self.before]
            rule = Polynomial(state.shape[1], options.investment_degree, constant=False).terms(standardize(state))
        return np.column_stack([np.ones(len(self.now)), self.motion.settle(rule)])

    def _share_shape(self) -> Array:
        """A translog's share by nonlinear least squares, which keeps it positive in every row; flat for the others."""
        if self.options.technology != "translog" or self.options.firm_markups:
            return np.ones(len(self.z))
        log_share = self.market.project(self.market.inverse_share) - self.market.inverse_share
        terms = np.column_stack([np.ones(len(self.z)), self.z])
        unit = np.eye(terms.shape[1])
        return ShareRegression(log_share[:, None], terms, unit[:, 1:].astype(np.intp), unit[None]).search().fitted[0]

    def _share_instruments(self, shape: Array) -> tuple[Array, Array]:
        """Those to estimate with, and further ones to test with."""
        constant, nothing = np.ones((len(self.z), 1)), self.z[:, :0]
        if self.options.firm_markups:
            return nothing, nothing  # the first stage leaves markups free to fit any share
        if self.options.technology == "cobb_douglas":
            return constant, nothing
        if self.options.technology == "translog":
            return np.hstack([constant, self.z]) / shape[:, None], nothing
        # A CES share depends on input ratios alone. Made to explain size too, it distorts returns to scale to do so.
        return np.hstack([constant, standardize(self.x[:, :-1] - self.x[:, -1:])]), self.z

    def _timing_instruments(self) -> Array:
        options, previous = self.options, self.z[self.before]
        known = self.coordinates.known_before(self.z[self.now], previous)
        further = [previous] if options.market == "common_markup" or options.firm_markups else []
        if options.firm_markups:
            known = np.column_stack([known, previous[:, list(self.coordinates.shares)]])
            further.append(standardize(self.panel["investment"][self.rows])[self.before])
        if options.revenue_data and not options.imposed_scale:
            if np.ptp(self.market.size[self.now]) < 1e-9:
                raise Skipped(
                    "the market's size must vary to identify the level of markups, which takes three years or more; "
                    "otherwise set `returns_to_scale`"
                )
            further.append(standardize(self.market.size)[self.now])
        if options.shares_give_weights:
            known = np.column_stack(
                [known[:, : len(self.panel.spec.capital + self.panel.spec.labor)].sum(axis=1), known]
            )
        # Squares and products identify whatever curvature the share moments do not.
        curved = options.technology == "translog" or (options.technology == "ces" and options.firm_markups)
        return np.column_stack([Polynomial(known.shape[1], 2 if curved else 1, constant=False).terms(known), *further])

    def unobserved(self, parameters: Array, auxiliary: bool = False) -> Unobserved:
        return self.market.solve(*self.technology.evaluate(parameters), auxiliary)

    def markov(self, productivity: Sloped) -> Markov:
        """The law of motion, linear in a step from the current parameters: evaluate it at zero."""
        now, before = (Productivity(productivity.value[i], -productivity.slopes[i]) for i in (self.now, self.before))
        return Markov(now, before, self.timing_instruments, self.options.markov_degree, self.controls[:, 1:])

    def _timing_moments(self, productivity: Sloped) -> tuple[Array, Array]:
        """Those of `markov`, without clearing the instruments of the controls anew at every step of a search."""
        if self._innovation is None:
            self._innovation = self.markov(productivity).rows
        both = np.concatenate([productivity.value[None], -productivity.slopes.T])
        now, before = self._innovation.net(both.take(self.now, axis=1)), both.take(self.before, axis=1)
        lagged = RowPowers(Productivity(before[0], before[1:].T), self.options.markov_degree)
        return replace(self._innovation, level=now[0], terms=now[1:], lagged=lagged).moments(np.zeros(len(both) - 1))

    def __call__(self, parameters: Array) -> tuple[Array, Array]:
        """The moments and their Jacobian."""
        technology, elasticity = self.technology.evaluate(parameters)
        found = self.market.solve(technology, elasticity)
        timing, timing_slopes = self._timing_moments(found.productivity)
        if self.options.revenue_data:
            # Productivity is then proportional to the technology's scale, and shrinking both must not pass for a fit.
            unit, unit_slopes = elasticity.value.mean(), elasticity.slopes.mean(axis=0)
            timing, timing_slopes = timing / unit, (timing_slopes - np.outer(timing, unit_slopes) / unit) / unit
        weights = self._share_weights
        values, slopes = [weights @ found.shock.value, timing], [weights @ found.shock.slopes, timing_slopes]
        if self.options.imposed_scale:
            scale = self.technology.returns_to_scale(parameters)
            values.append(scale.value.mean(keepdims=True) - self.options.imposed_scale)
            slopes.append(scale.slopes.mean(axis=0, keepdims=True))
        return np.concatenate(values), np.vstack(slopes)

    def auxiliary_scores(self, parameters: Array, law: Law) -> Array:
        """What the auxiliary fit adds to the scores of the timing moments."""
        found = self.unobserved(parameters, auxiliary=True)
        slopes = found.productivity.slopes[:, len(parameters) :]
        return (
            self.market.auxiliary_influence(found.shock.value) @ law.derivative(slopes[self.now], slopes[self.before]).T
        )

    def scores(self, parameters: Array) -> Array:
        """Firms by moments, with the sampling error of the auxiliary fit and of the law of motion."""
        found, firm, n_firms = self.unobserved(parameters), self.market.firm, self.panel.n_firms
        law = self.markov(found.productivity).law(np.zeros(len(parameters)))
        timing = law.scores(self.sample.firm, n_firms) + self.auxiliary_scores(parameters, law)
        if self.options.revenue_data:
            timing /= self.technology.evaluate(parameters)[1].value.mean()
        # The share instruments are orthogonal to the year means, whose error therefore does not reach these moments.
        blocks = [cluster_sum(self.share_instruments * found.shock.value[:, None], firm, n_firms) / len(firm), timing]
        if self.options.imposed_scale:
            blocks.append(mean_influence(self.technology.returns_to_scale(parameters).value, firm, n_firms)[:, None])
        return np.hstack(blocks)


def _orthonormal(taken: Array, used: Array, spare: Array | None = None) -> tuple[Array, Mask]:
    """A basis, with mean squares of one, of what `used` and then `spare` add to `taken`; and its part from `used`."""
    blocks = [taken, used, used[:, :0] if spare is None else spare]
    columns = np.hstack(blocks)
    kept = independent_columns(columns)
    source = np.repeat([0, 1, 2], [block.shape[1] for block in blocks])[kept]
    return np.linalg.qr(columns[:, kept])[0][:, source > 0] * np.sqrt(len(columns)), source[source > 0] == 1
