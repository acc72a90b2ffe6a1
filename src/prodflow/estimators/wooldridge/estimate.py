"""One fit: the GMM steps, their errors, and the tests."""

from dataclasses import dataclass

import numpy as np

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.errors import Failed
from prodflow.estimation.base import Assumption, Context, Fit
from prodflow.estimation.checks.markov import check_markov, past_inputs, residual_test
from prodflow.estimation.checks.proxy import check_proxy
from prodflow.estimation.checks.spare import spare_instruments
from prodflow.estimation.moments.assessment import Strength, assess_gmm, overidentification
from prodflow.estimation.moments.solver import efficient_weight
from prodflow.estimation.moments.strength import conditional_f
from prodflow.estimation.options import TwoStageOptions
from prodflow.estimation.proxy.estimate import relax_proxy
from prodflow.estimation.proxy.first_stage import FirstStage
from prodflow.estimation.sample import Sample, expand
from prodflow.estimation.uncertainty.sampling import Dependence, Sampling
from prodflow.estimation.verdicts.cures import for_weak_instruments
from prodflow.estimators.wooldridge.equations import WooldridgeData, WooldridgeOptions, centered
from prodflow.estimators.wooldridge.models import SingleEquation, System
from prodflow.numerics import gmm
from prodflow.numerics.inference import mean_influence
from prodflow.numerics.linear import regress


@dataclass(frozen=True)
class Steps:
    """The technology's and the controls' coefficients after each step: what a bootstrap draw follows."""

    first: Array
    last: Array


class Wooldridge:
    """GMM on the moments m of `System` or `SingleEquation` (docs/methods/wooldridge.md). It minimises

        m' W m,    W = inv(Z'Z) in the first step, as in two-stage least squares, and inv(V) in the second

    V is the moments' clustered covariance at the first step's solution. There is a second step only with spare
    instruments and `weighting: two_step`. A bootstrap draw follows the full sample's steps from `start`.
    """

    def __init__(self, panel: Panel, options: WooldridgeOptions, start: Steps | None = None) -> None:
        self.data = data = WooldridgeData(panel, options)
        self.model = model = System(data) if options.system else SingleEquation(data)
        size = len(data.names)
        if start is not None and len(start.first) != size:
            raise Failed("this draw lacks a level of some control")
        self.weight = np.eye(model.instruments.shape[1])
        self.first_step, self.choice = model.solve(self.weight, start.first if start else None)
        self.theta = self.first_step
        if options.weighting == "two_step" and len(self.weight) > len(self.theta):
            self.weight = efficient_weight(model.scores(self.theta))
            self.theta, self.choice = model.solve(self.weight, start.last if start else None)
        self.steps = Steps(self.first_step[:size], self.theta[:size])
        own = self.theta[size:][: data.control.shape[1]]
        self.control = own if options.system else data.control_coefficients(self.steps.last)
        """The coefficients of c, which the second equation alone leaves to least squares on the first."""

    def point(self) -> Fit:
        data, coefficients = self.data, self.steps.last
        unexplained = data.unexplained(coefficients)
        productivity = unexplained.mean() + data.control @ self.control
        fit = Fit(
            sample=data.sample,
            elasticities=data.technology.elasticities(coefficients[: len(data.technology.names)]),
            productivity=expand(productivity, data.first_rows),
            shock=expand(unexplained - productivity, data.first_rows),
            coefficients=dict(zip(data.all_names, data.technology.expanded(coefficients).tolist(), strict=True)),
        )
        if data.motion.count:
            fit.coefficients |= data.motion.estimate(data.law_of_motion(), np.append(coefficients, self.control))
        return fit

    def add_motion_errors(self, fit: Fit, influence: Array) -> None:
        data, coefficients = self.data, self.steps.last
        if not data.options.system:
            first = regress(centered(data.unexplained(coefficients)), data.control, [""] * len(self.control))
            own = first.influence(data.panel.firm[data.first_rows], data.panel.n_firms)
            influence = np.hstack([influence, own - influence @ (data.terms[data.first_rows].T @ first.loadings)])
        both = np.append(coefficients, self.control)
        data.motion.add_errors(fit, data.law_of_motion(), both, influence[:, : len(both)])


def fit(panel: Panel, options: WooldridgeOptions, context: Context) -> Fit:
    estimation = Wooldridge(panel, options)
    data, model, theta, result = estimation.data, estimation.model, estimation.theta, estimation.point()
    result.add_assumptions(Assumption("proxy"), Assumption("timing"))
    result.bootstrap.redraw = lambda resampled: Wooldridge(resampled, options, estimation.steps).point()
    technology, jacobian, scores = data.technology, model.moments(theta)[1], model.scores(theta)
    first = None if estimation.first_step is theta else (estimation.first_step, np.eye(len(jacobian)))
    whole = gmm.corrected_influence(model.moments, model.scores, theta, estimation.weight, first)
    influence, slopes = whole[:, : len(data.names)], model.slopes(theta)
    # The shock has mean zero by construction, so its mean moves against the firm's own shocks.
    assert result.shock is not None
    shock = Dependence(-mean_influence(result.shock, panel.firm, panel.n_firms)[:, None], np.ones((1, 1)))
    result.set_sampling(Sampling(technology.dependence(influence[:, : len(technology.names)]), shock))
    result.set_coefficient_errors(data.all_names, technology.expanded_influence(influence))
    if estimation.choice:
        estimation.choice.report(result)
    if options.markov_controls:
        estimation.add_motion_errors(result, whole)

    inputs, cure = technology.free_inputs, for_weak_instruments(panel, has_first_stage=True)
    statistics = conditional_f(slopes, model.instruments, model.firm, panel.n_firms, len(inputs))
    strengths = [
        Strength(name, statistic, technology.resting_on(name), cure)
        for name, statistic, in_first in zip(inputs, statistics, model.in_first, strict=False)
        if not in_first
    ]
    test = overidentification(jacobian, scores) if scores.shape[1] > len(theta) else None
    assess_gmm(result, test, strengths, "", scores.shape[1])
    _check_proxy(result, data)
    second, blocks = slice(-len(data.y), None), past_inputs(data.sample, (1, 2), [data.proxy])
    spare = spare_instruments(
        blocks, np.hstack([data.exogenous * np.sqrt(len(data.y)), data.instruments]), data.sample.firm
    )
    corrections = whole @ (slopes[second].T @ spare)
    check_markov(result, residual_test(data.sample, spare, model.errors(theta)[second], corrections))
    return result


def _check_proxy(fit: Fit, data: WooldridgeData) -> None:
    """On equation 1, fitted by least squares."""
    sample, shared = Sample(data.panel), set(TwoStageOptions.model_fields) - {"bootstrap"}
    sample.mask = data.first_rows
    first = FirstStage(sample, np.hstack([data.control, centered(data.terms[data.first_rows])]))
    options = TwoStageOptions(**data.options.model_dump(include=shared))
    cure = "Use `acf` with `orthogonal: true`, which allows for that."
    check_proxy(fit, first, [data.proxy], cure, lambda: relax_proxy(fit, options))
