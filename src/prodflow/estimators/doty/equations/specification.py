"""The model's equations: the paper's (its section 4 and appendix D), and what persistent demand shocks add to them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.data.panel import MATERIALS_SHARE
from prodflow.errors import Skipped
from prodflow.estimation.findings import Finding
from prodflow.estimation.proxy.survival import exits
from prodflow.estimation.technology import DEGREES
from prodflow.estimation.thresholds import MIN_EXITS
from prodflow.estimators.doty.equations.model import (
    AFTER_ZERO,
    EXIT,
    INITIAL,
    INVESTMENT,
    MOTION,
    OUTPUT,
    PAST,
    PERFORMS,
    PRODUCTIVITY,
    RD,
    RD_MOTION,
    SHARE,
    Equation,
    Kind,
    Model,
    initial,
    lagged,
    second_year,
)
from prodflow.estimators.doty.equations.observations import Observations
from prodflow.estimators.doty.options import DotyOptions
from prodflow.numerics.polynomial import Polynomial

# An equation needs the first number of rows for each coefficient, and is simplified until it has the second. Outer
# knots rest on a twelfth of the rows, and a chain takes their noise for information about productivity.
LEAST_ROWS, AMPLE_ROWS = 5, 150
TOLERATED_LOST_LINKS = 0.05


def specify(observations: Observations, options: DotyOptions) -> tuple[Model, list[Finding]]:
    """The model, and a finding for each part that the data cannot support. Options left open mean the paper's model.

    These are the quantile functions of Doty (2022), at the rank tau and with w for productivity:

        y = translog(k, l, m; tau) + w * another translog(k, l, m; tau)    (eq. 15)
        w = polynomial(lag(w); tau), or with R&D one for firms with and one for firms without    (eqs. 20 and 21)
        w in a spell's first year = polynomial(k; tau)    (eq. 22)
        l = polynomial(k, w; tau), or with `dynamic_labor` also in lag(l)    (eqs. 23 and 7)
        m = polynomial(k, l, w; tau)    (eq. 24)
        i = polynomial(k, w; tau)    (eq. 25)

    Plain powers span the same functions as the paper's Hermite polynomials. Persistent demand shocks, which are our
    own, add last year's variables to each demand.
    """
    return _Specification(observations, options).build()


class _Specification:
    def __init__(self, observations: Observations, options: DotyOptions) -> None:
        self.observations, self.options = observations, options
        self.spec = observations.sample.panel.spec
        self.demands = self.spec.labor + self.spec.materials
        self.dynamic = self.spec.labor if options.dynamic_labor else ()
        self.persistent = options.demand_shocks == "persistent"
        self.data, self.first = dict(observations.data), observations.first
        self.findings: list[Finding] = []

    def build(self) -> tuple[Model, list[Finding]]:
        options, observations, inputs = self.options, self.observations, self.spec.inputs
        # R&D comes first, since a year in which it is missing ends a spell.
        laws = self._rd_laws() if options.rd else [_law(MOTION, (), 0, options.markov_degree, ~self.first)]
        translog = Polynomial(len(inputs), DEGREES[options.technology]).exponents
        everywhere = np.ones(len(self.first), dtype=bool)
        equations = [
            Equation(OUTPUT, Kind.QUANTILE, OUTPUT, inputs, translog, np.ones(len(translog), np.intp), everywhere),
            *self._demands(),
            *self._investment(),
            _law(INITIAL, ("capital",), options.initial_degree, 0, self.first),
            *self._by_period(laws),
            *(self._rd_choice() if options.rd else ()),
            *(self._exit() if options.exit else ()),
        ]
        full = equations
        if options.simplify:
            equations = self._simplify(equations)
        for equation in equations:
            if len(equation.rows) < self._rows_needed(equation):
                raise Skipped(
                    f"too few rows: the equation for {equation.name} has {len(equation.rows)} and needs "
                    f"{self._rows_needed(equation)}; pool industries, or lower the degrees and `knots`"
                )
        if options.tie_to_share:
            self.data[SHARE] = np.exp(observations.sample.panel[MATERIALS_SHARE][observations.sample.mask])
            if np.isnan(self.data[SHARE]).all():
                raise Skipped("`tie_to_share` needs the materials share, which no row has")
        # A dynamic input's equation has its second lag, whose error would lie beyond the two years that it links.
        static = tuple(name for name in self.demands if name not in self.dynamic)
        demands = tuple(each.name for each in equations if each.response in (*self.demands, INVESTMENT))
        model = Model(
            equations={equation.name: equation for equation in equations},
            data=self.data,
            centers=observations.centers,
            inputs=inputs,
            demands=self.demands,
            firm=observations.firm,
            first=self.first,
            censored=observations.censored,
            n_knots=options.knots,
            dynamic_inputs=self.dynamic,
            persistent=self.persistent,
            tied=self.spec.materials if options.tie_to_share else (),
            mismeasured=static if options.measurement_error else (),
            rising=demands if options.monotone else (),
            simplified={own.name: own.order for own, asked in zip(equations, full, strict=True) if own is not asked},
        )
        return model, self.findings

    def _lags(self, *names: str) -> tuple[str, ...]:
        """The names of these variables' lags, which are added to the data. Zero stands for a missing one."""
        for name in names:
            self.data[lagged(name)] = np.where(self.first, 0.0, np.nan_to_num(np.roll(self.data[name], 1)))
        return tuple(map(lagged, names))

    def _demands(self) -> Iterator[Equation]:
        """Each flexible input given capital, productivity and the inputs before it.

        Under an AR(1) shock, last year's value, regressors and productivity enter too. For a dynamic input those
        regressors include its second lag.
        """
        options, first = self.options, self.first
        for position, name in enumerate(self.demands):
            given = ("capital", *self.demands[:position])
            degree = options.labor_degree if name in self.spec.labor[:1] else options.materials_degree
            behind = (*given, *self.demands[position + 1 :]) if options.common_shock else given
            if name in self.dynamic:
                later = _demand(name, (*given, *self._lags(name)), options.materials_degree, ~first)
                if self.persistent:
                    second, lags = ~first & np.roll(first, 1), self._lags(*behind)
                    yield _with_linear(_on(later, name, ~first & ~second), (*lags, *self._lags(lagged(name)), PAST))
                    yield _with_linear(_on(later, second_year(name), second), (*lags, PAST))
                else:
                    yield later
                yield _on(_demand(name, given, min(degree, options.materials_degree), first), initial(name), first)
            elif self.persistent:
                later = _demand(name, given, degree, ~first)
                yield _with_linear(later, (*self._lags(*behind, name), PAST))
                yield _on(later, initial(name), first)
            else:
                yield _demand(name, given, degree, np.ones_like(first))

    def _investment(self) -> list[Equation]:
        known, censored = np.isfinite(self.data[INVESTMENT]), self.observations.censored
        inputs = self.demands if self.options.common_shock else ()
        static = _with_linear(_demand(INVESTMENT, ("capital",), self.options.investment_degree, known), inputs)
        if not self.persistent:
            return [static]
        lags, linked = self._lags("capital", *inputs), known & ~self.first
        variants = [
            _with_linear(
                _on(static, INVESTMENT, linked & np.roll(known & ~censored, 1)), (*lags, *self._lags(INVESTMENT), PAST)
            ),
            # A zero says only that last year's shock was low for that year's capital and productivity.
            _with_linear(_on(static, AFTER_ZERO, linked & np.roll(censored, 1)), (*lags, PAST)),
        ]
        variants = [each for each in variants if self._supported(each, each.applies & ~censored)]
        if not variants or variants[0].name != INVESTMENT:
            return [static]
        rest = known & ~np.any([each.applies for each in variants], axis=0)
        return [*variants, _on(static, initial(INVESTMENT), rest)]

    def _by_period(self, laws: Sequence[Equation]) -> Iterator[Equation]:
        """A law of motion for each period (the paper's corollary 3.2). A pair of years belongs to its second."""
        year, asked = self.observations.year, self.options.markov_periods
        years = np.unique(year[~self.first])
        if not asked or not len(years):
            yield from laws
            return
        if asked != "yearly" and not all(years[0] < start <= years[-1] for start in asked):
            raise Skipped(f"a new law of motion can begin from {years[0] + 1} to {years[-1]}: change `markov_periods`")
        period = np.searchsorted(years if asked == "yearly" else np.sort(asked), years, side="right")
        for law, number in product(laws, np.unique(period)):
            own = years[period == number]
            label = f"{own[0]}-{own[-1]}" if len(own) > 1 else str(own[0])
            yield replace(_on(law, f"{law.name}, {label}", law.applies & np.isin(year, own)), period=label)

    def _rd_laws(self) -> list[Equation]:
        """The two laws of motion of eq. 21."""
        options, links = self.options, ~self.first
        performs = np.isfinite(self.data[RD])
        self.data |= {RD: np.nan_to_num(self.data[RD]), PERFORMS: performs.astype(float)}
        without = _law(MOTION, (), 0, options.markov_degree, links & np.roll(self.observations.zeros(RD), 1))
        with_rd = _law(RD_MOTION, (lagged(RD),), options.rd_degree, options.markov_degree, links & np.roll(performs, 1))
        laws = [without] if len(without.rows) >= self._rows_needed(without) else []
        laws.append(with_rd.up_to(max(options.markov_degree, options.rd_degree, 2)))
        self.first = ~np.any([law.applies for law in laws], axis=0)
        lost = np.sum(links & self.first)
        if lost > TOLERATED_LOST_LINKS * links.sum():
            message = (
                f"The law of motion leaves out {lost} of {links.sum()} pairs of years, whose R&D is missing, or zero "
                "too rarely to fit, so it describes the other firms only."
            )
            cure = "If a blank means no R&D, fill in zeros with `derive`."
            self.findings.append(Finding("specification", "doubtful", (), message, cure))
        return laws

    def _rd_choice(self) -> Iterator[Equation]:
        """How much R&D a firm does, and whether any.

        Productive firms do more R&D, so R&D is itself a signal of productivity. Without its own equations that signal
        would be credited to R&D as a return.
        """
        self.data["first year"] = self.first.astype(float)
        history = ("capital", "first year", *self._lags(PERFORMS, RD))
        # The last term lets capital matter more in a spell's first year, when past R&D is unknown.
        linear = np.vstack([Polynomial(len(history), 1).exponents, [1, 1, 0, 0]])
        performs = self.data[PERFORMS] == 1
        amount = Equation(RD, Kind.QUANTILE, RD, history, linear, np.ones(len(linear), np.intp), performs)
        yield amount
        known = performs | self.observations.zeros(RD)
        if _varies(self.data[PERFORMS][known]):
            yield replace(_on(amount, PERFORMS, known), kind=Kind.PROBIT, response=PERFORMS)

    def _exit(self) -> Iterator[Equation]:
        panel, mask = self.observations.sample.panel, self.observations.sample.mask
        at_risk = (panel.year < panel.year.max())[mask]
        self.data[EXIT] = exits(panel)[mask].astype(float)
        if _varies(self.data[EXIT][at_risk]):
            yield replace(_demand(EXIT, ("capital",), 2, at_risk), kind=Kind.PROBIT).up_to(2)
        else:
            message = f"Fewer than {MIN_EXITS} firms exit, so exit is not corrected for."
            self.findings.append(Finding("specification", "doubtful", (), message, "Set `exit: false`."))

    def _simplify(self, equations: Sequence[Equation]) -> list[Equation]:
        kept = []
        for equation in equations:
            # These keep their second order, which holds the effects that the model is meant to measure.
            least = 2 if equation.name in (OUTPUT, EXIT, RD, PERFORMS) or equation.name.startswith(RD_MOTION) else 1
            total = equation.order
            while total > least and len(equation.rows) < AMPLE_ROWS * len(equation.columns[0]):
                total -= 1
                equation = equation.up_to(total)
            kept.append(equation)
        return kept

    def _rows_needed(self, equation: Equation) -> int:
        return max(LEAST_ROWS * len(equation.columns[0]), 2 * (self.options.knots + 1))

    def _supported(self, equation: Equation, rows: Mask) -> bool:
        return bool(rows.sum() >= self._rows_needed(equation.up_to(1) if self.options.simplify else equation))


def _varies(events: Array) -> bool:
    """Whether a probit, of exit or of doing R&D, has enough of each answer."""
    return MIN_EXITS <= events.sum() <= len(events) - MIN_EXITS


def _tensor(n_variables: int, degree: int) -> Index:
    """Every power up to `degree` of each variable. Past two variables, terms of over twice that degree are left out."""
    powers = [each for each in product(range(degree + 1), repeat=n_variables) if sum(each) <= 2 * degree]
    return np.array(powers, dtype=np.intp).reshape(len(powers), n_variables)


def _demand(name: str, variables: tuple[str, ...], degree: int, applies: Mask) -> Equation:
    terms = _tensor(len(variables), degree)
    return Equation(name, Kind.QUANTILE, name, variables, terms, np.full(len(terms), degree), applies)


def _law(name: str, variables: tuple[str, ...], degree: int, markov_degree: int, applies: Mask) -> Equation:
    terms = _tensor(len(variables), degree)
    return Equation(name, Kind.LAW, PRODUCTIVITY, variables, terms, np.full(len(terms), markov_degree), applies)


def _on(equation: Equation, name: str, applies: Mask) -> Equation:
    return replace(equation, name=name, applies=applies)


def _with_linear(equation: Equation, variables: tuple[str, ...]) -> Equation:
    """With one more term for each variable, which productivity does not multiply."""
    (terms, old), new = equation.exponents.shape, len(variables)
    exponents = np.zeros((terms + new, old + new), dtype=np.intp)
    exponents[:terms, :old], exponents[terms:, old:] = equation.exponents, np.eye(new)
    degrees = np.append(equation.degrees, np.zeros(new, dtype=np.intp))
    return replace(equation, variables=equation.variables + variables, exponents=exponents, degrees=degrees)
