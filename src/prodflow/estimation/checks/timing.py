"""What the timing of inputs says about elasticities that were estimated in some other way.

The check is a dynamic panel regression of a fit's productivity on the log inputs, with AR(1) errors and year effects.
If the fit is right, its coefficients are zero. Least squares, methods that use shares and `deu` are graded by it.
"""

from functools import cache

import numpy as np

from prodflow.arrays import Array
from prodflow.config.assume import LIMITED
from prodflow.estimation.base import Fit, StatisticalTest
from prodflow.estimation.checks.spare import score_test, spare_instruments
from prodflow.estimation.moments.strength import conditional_f
from prodflow.estimation.thresholds import FEW_FIRMS, WEAK_F
from prodflow.estimation.verdicts.assumptions import materials_vary
from prodflow.estimation.verdicts.rejections import Relaxation, flag_rejection, if_it_works
from prodflow.numerics import gmm
from prodflow.numerics.bilinear import Bilinear
from prodflow.numerics.inference import cluster_sum, std_errors
from prodflow.numerics.linear import orthonormal_basis

SHARES = "shares_fit_timing"
USE_LAGS = "Use `dynamic_panel` with `technology: cobb_douglas`, which does without this assumption."


class Timing:
    def __init__(self, fit: Fit, controls: Array | None = None) -> None:
        self._fit, self._panel = fit, (panel := fit.sample.panel)
        values = np.column_stack([panel.matrix(panel.spec.inputs), fit.productivity])
        shifters = np.empty((len(panel), 0)) if controls is None else np.hstack([controls, panel.lag(controls)])
        lagged = panel.lag(values)
        rows = np.isfinite(values + lagged).all(axis=1) & np.isfinite(shifters).all(axis=1)
        self._firm = panel.firm[rows]
        self.possible = bool(np.count_nonzero(np.diff(self._firm)) >= FEW_FIRMS / 2)
        if not self.possible:
            return
        base = orthonormal_basis(np.hstack([panel.year[rows, None] == np.unique(panel.year[rows]), shifters[rows]]))
        current, previous = (v[rows] - base @ (base.T @ v[rows]) for v in (values, lagged))
        near = orthonormal_basis(np.hstack([current[:, : len(panel.spec.capital)], previous[:, :-1]]))
        self._instruments = np.hstack(
            [near, spare_instruments([panel.lag(values, 2)[rows]], np.hstack([base, near]), self._firm)]
        )
        self._residuals = Bilinear(current, previous)
        self._moments = self._residuals.premultiplied(self._instruments.T / np.sqrt(len(current)))
        now, before = self._moments.current[:, -1], self._moments.lagged[:, -1]
        self.possible = len(now) >= current.shape[1] and bool(before @ before > 1e-20)
        self._at_fit = np.append(np.zeros(current.shape[1] - 1), now @ before / max(float(before @ before), 1e-20))

    def _scores(self, theta: Array) -> Array:
        by_row = self._instruments * self._residuals(theta)[0][:, None] / np.sqrt(len(self._firm))
        return cluster_sum(by_row, self._firm, self._panel.n_firms)

    def test(self) -> StatisticalTest:
        """That the fit's elasticities satisfy the moments, at the persistence that suits them best."""
        if not self.possible:
            return StatisticalTest.not_applicable(SHARES, "too few firms are seen in consecutive years")
        jacobian, scores = self._moments(self._at_fit)[1], self._scores(self._at_fit)
        scores = scores + self._fit.mean_influence() @ jacobian[:, :-1].T
        claim = "the elasticities from shares also satisfy the timing moments"
        return StatisticalTest.of(SHARES, claim, *gmm.overidentification_test(jacobian[:, -1:], scores))

    def shift(self) -> Relaxation | None:
        if not self.possible:
            return None
        minimum = self._moments.descend(float(np.clip(self._at_fit[-1], -0.5, 0.95)))
        theta, inputs = minimum.parameters, self._panel.spec.inputs
        influence = gmm.influence(self._moments(theta)[1], np.eye(self._instruments.shape[1]), self._scores(theta))
        if not minimum.converged or not np.isfinite(influence).all():
            return None
        strength = conditional_f(self._residuals(theta)[1], self._instruments, self._firm, len(influence), len(inputs))
        errors = std_errors(influence[:, :-1] - self._fit.mean_influence())
        return Relaxation(
            "lagged inputs serve as instruments instead", inputs, theta[:-1], errors, min(strength) >= WEAK_F
        )


def check_exogeneity(fit: Fit, spare: Array, residuals: Array, controls: Array) -> None:
    """For least squares: next year's inputs, made into `spare` instruments, must not respond to the residual."""
    sample, claim = fit.sample, "the residual is unrelated to next year's inputs"
    test = score_test(
        "exogenous_inputs", claim, cluster_sum(spare * residuals[:, None], sample.firm, sample.panel.n_firms)
    )
    fit.diagnostics.append(test)
    if test.rejects:
        evidence = "Next year's inputs predict the residual, so firms choose inputs knowing their productivity"
        shift = Timing(fit, controls).shift() if materials_vary(sample.panel) else None
        cure = if_it_works(USE_LAGS, fit, shift)
        flag_rejection(fit, test, "endogenous_inputs", evidence, cure, shift, own_moments=False)


def check_shares(fit: Fit, test: StatisticalTest | None = None) -> None:
    """For a method that reads elasticities off shares, with an assumed markup, markdown or returns to scale."""
    timing = cache(lambda: Timing(fit))
    test = test or timing().test()
    fit.diagnostics.append(test)
    shift = timing().shift() if materials_vary(fit.sample.panel) else None
    evidence = (
        "Lagged inputs predict the innovation to productivity (its unforeseen part) at the elasticities that the "
        "shares give"
    )
    cure = if_it_works(USE_LAGS, fit, shift)
    flag_rejection(fit, test, "shares_contradict_timing", evidence, cure, shift, own_moments=False)
    if shift is not None and test.applies:
        for name in LIMITED:
            shift.confirm(fit, name)
