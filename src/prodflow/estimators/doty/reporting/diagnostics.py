"""Which model was fitted, and whether its shocks behave as it assumes."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from prodflow.arrays import Array
from prodflow.estimation.base import Diagnostic, Fit, StatisticalTest
from prodflow.estimation.findings import MARKUP
from prodflow.estimation.thresholds import TOLERATED_AUTOCORRELATION
from prodflow.estimation.verdicts.rejections import flag_rejection
from prodflow.estimators.doty.approximation.gaussian import GaussianFit
from prodflow.estimators.doty.approximation.selection import Selection
from prodflow.estimators.doty.em.acceleration import normal_scores
from prodflow.estimators.doty.em.chain import Chain
from prodflow.estimators.doty.em.maximization import design
from prodflow.estimators.doty.em.sampler import PosteriorDraw, Sampler
from prodflow.estimators.doty.equations.model import EXIT, INVESTMENT, OUTPUT, PRODUCTIVITY, Model
from prodflow.estimators.doty.equations.observations import Observations
from prodflow.estimators.doty.equations.parameters import Parameters
from prodflow.estimators.doty.options import DotyOptions
from prodflow.estimators.doty.reporting.credibility import POOL
from prodflow.numerics.inference import NORMAL_CRITICAL, cluster_sum, wald

MIN_PAIRS = 10
FIRMS_PER_MOMENT = 3
# The checks are averaged over at most so many draws, with about these rows in all, lest a verdict turn on one draw.
MAX_DRAWS, DRAWN_ROWS = 100, 120_000


def describe_model(
    fit: Fit, observations: Observations, selection: Selection, approximation: GaussianFit, asked: DotyOptions
) -> None:
    """Say where the data led away from the paper's model, and what the options assume."""
    model, options = selection.chosen.model, selection.chosen.options
    fit.findings += selection.chosen.findings
    fit.diagnostics += selection.tests
    fit.diagnostics += [
        Diagnostic(
            "demand_shocks", float(model.persistent), message="persistent" if model.persistent else "independent"
        ),
        Diagnostic("common_shock", float(bool(options.common_shock)), message="1 if the demands may share a shock"),
        Diagnostic("year_effects", float(observations.year_effects), message="1 if the data are net of yearly means"),
    ]
    fit.diagnostics += [
        Diagnostic(f"measurement_error_{name}", sd, message="standard deviation, in logs")
        for name, sd in approximation.error_sds.items()
    ]
    reasons = []
    if model.persistent and asked.demand_shocks is None:
        figures = ", ".join(f"{name} {value:.2f}" for name, value in selection.autocorrelations.items())
        reasons.append(
            f"the demand shocks are persistent, and not independent as in the paper (autocorrelation: {figures})"
        )
    if model.mismeasured and asked.measurement_error is None:
        figures = ", ".join(f"{name} {sd:.2f}" for name, sd in approximation.error_sds.items())
        reasons.append(f"the flexible inputs are measured with error (standard deviation: {figures})")
    if options.common_shock and asked.common_shock is None:
        reasons.append("the demands share a shock besides productivity")
    if observations.year_effects and asked.year_effects is None:
        reasons.append("there are year effects")
    if reasons:
        fit.flag("specification", "note", f"The data call for a model in which {'; '.join(reasons)}. It was used.")
    if model.simplified:
        by_order: dict[int, list[str]] = {}
        for name, order in sorted(model.simplified.items(), key=lambda item: item[1]):
            by_order.setdefault(order, []).append(name)
        parts = (f"above order {order} in the equations for {', '.join(names)}" for order, names in by_order.items())
        message = (
            f"For want of rows, terms were left out: those {'; and those '.join(parts)}. An effect that is then the "
            "same at every percentile is no sign that firms are alike. The tables' column `left_out` marks it."
        )
        fit.flag("specification", "note", message, f"{POOL}, or set `simplify: false`.")
    if model.tied:
        message = (
            "The materials elasticity is held at its share, so the mean markup from materials is one by assumption."
        )
        labels = {"materials", "materials_total", "variable", *model.tied}
        fit.flag("assumed_markup", "note", message, inputs=[MARKUP + label for label in sorted(labels)])
        _add_caveat(fit, "materials elasticity tied to its share")
    if model.censored.any():
        message = "rows whose investment is zero, or as good as zero"
        fit.diagnostics.append(Diagnostic("censored_share", float(model.censored.mean()), message=message))
    if EXIT in model.equations:
        message = "the law of motion is extrapolated to the shocks that make firms leave"
        fit.diagnostics.append(Diagnostic("exits", float(model.data[EXIT].sum()), message=message))


def _add_caveat(fit: Fit, caveat: str) -> None:
    fit.markup_caveat = "; ".join(filter(None, [fit.markup_caveat, caveat]))


def posterior_draws(
    model: Model, parameters: Parameters, chain: Chain, sweeps: int, seed: int, pool: Executor
) -> list[PosteriorDraw]:
    """Successive draws at the estimate. The first, which still recalls the chain's last step, is left out."""
    sampler, productivity, draws = Sampler(model, pool), chain.productivity, []
    for number in range(1 + min(max(DRAWN_ROWS // len(model), 1), MAX_DRAWS)):
        draws.append(sampler.draw(parameters, productivity, float(chain.proposal), sweeps, (seed, number)))
        productivity = draws[-1].productivity
    return draws[1:]


def check_shocks(fit: Fit, model: Model, parameters: Parameters, draws: Sequence[PosteriorDraw]) -> None:
    """Add each shock's rank correlation with last year's, assumed to be zero, and the share of crossings."""
    correlated, crossed, productivity = {}, [], draws[-1].productivity
    for name in (OUTPUT, *model.demands, INVESTMENT):
        equation = model.equations[name]
        terms, state = model.terms_at(equation, productivity), model.state(equation, productivity)
        crossed.append((np.diff(parameters[name].knots(terms, state), axis=1) < 0).any(axis=1).mean())
        ranks = np.array([draw.ranks[name] for draw in draws])
        # A first year's rank is that of the lasting shock, with which the next innovation is not being compared.
        known = equation.applies & ~(model.censored & (name == INVESTMENT))
        now = np.flatnonzero(~model.first & known & np.roll(known, 1))
        if len(now) < MIN_PAIRS:
            continue
        correlation = float(np.corrcoef(ranks[:, now].ravel(), ranks[:, now - 1].ravel())[0, 1])
        message = "rank correlation with last year's shock, or innovation if it is AR(1); the model assumes none"
        fit.diagnostics.append(Diagnostic(f"shock_autocorrelation_{name}", correlation, message=message))
        if abs(correlation) > TOLERATED_AUTOCORRELATION + NORMAL_CRITICAL / np.sqrt(len(now)):
            correlated[name] = f"{name} ({correlation:.2f})"
    message = "largest share of an equation's rows whose quantiles cross; they are read in sorted order"
    fit.diagnostics.append(Diagnostic("crossing_share", float(max(crossed)), message=message))
    if correlated:
        _add_caveat(fit, "the data reject the model's independent shocks")
        beyond = " beyond what the model allows" if model.persistent else ", which the model rules out"
        fit.flag(
            "dependent_shocks",
            "doubtful",
            f"The shocks to {', '.join(correlated.values())} are correlated from year to year{beyond}. Lasting "
            "differences between firms may then pass for productivity and bias the elasticities.",
            "" if model.persistent else "Set `demand_shocks: persistent`.",
        )


def _markov_moments(model: Model, draw: PosteriorDraw) -> Array:
    """Firms by moments."""
    productivity, firms = draw.productivity, model.firm[-1] + 1
    inputs = np.column_stack([model.data[name] for name in model.inputs])
    earlier = np.column_stack([inputs, productivity])
    moments = np.zeros((firms, 2 * len(model.inputs) + 2))
    for law in model.laws_of_motion:
        rows = law.rows
        deep = ~model.first[rows - 1, None]
        x = np.column_stack([design(model, law, productivity), deep, deep * productivity[rows - 1, None]])
        score = normal_scores(draw.ranks[PRODUCTIVITY][rows])
        values = np.column_stack([score, inputs[rows, 0], inputs[rows - 1], deep * earlier[rows - 2]])
        values -= x @ np.linalg.lstsq(x, values)[0]
        moments += cluster_sum(values[:, 1:] * values[:, :1], model.firm[rows], firms)
    return moments


def check_markov(fit: Fit, model: Model, draws: Sequence[PosteriorDraw]) -> None:
    """Test that innovations are unrelated to this year's capital, the last two years' inputs, and earlier productivity.

    The fit itself sets some of these moments near zero, so the test rejects a true model less often than its level.
    """
    moments = np.mean([_markov_moments(model, draw) for draw in draws], axis=0)
    moments = moments[:, moments.any(axis=0)]
    if len(moments) < FIRMS_PER_MOMENT * moments.shape[1]:
        fit.diagnostics.append(StatisticalTest.not_applicable("markov", "there are too few firms"))
        return
    statistic, p_value = wald(moments.sum(axis=0), moments.T @ moments)
    claim = "innovations to productivity are unrelated to capital, and to earlier inputs and productivity"
    fit.diagnostics.append(test := StatisticalTest.of("markov", claim, statistic, moments.shape[1], p_value))
    evidence = (
        "Earlier inputs or productivity predict this year's innovation, the part of productivity that last year's "
        "does not explain. A Markov process rules that out"
    )
    flag_rejection(fit, test, "not_markov", evidence, "")
