"""The dynamic panel method of Doraszelski and Jaumandreu (2024), section 7: quasi-differences, and no first stage.

Given the persistence the problem is linear, so a scan along it lists the minima. With three inputs, the cubic has 20
parameters and 22 instruments.
"""

from typing import Literal

import numpy as np
import polars as pl
from pydantic import Field

from prodflow.arrays import Array
from prodflow.data.panel import Panel
from prodflow.estimation.base import Assumption, Context, Fit, Method
from prodflow.estimation.market_power.markup_regression import EstimatedMarkups
from prodflow.estimation.moments.quasi_difference import (
    QuasiDifference,
    QuasiDifferenceOptions,
    SolvedDifference,
    flexible_total,
    headline,
)
from prodflow.estimation.sample import Sample, expand
from prodflow.estimation.technology import Technology
from prodflow.estimation.uncertainty.sampling import Dependence, Sampling
from prodflow.estimation.verdicts.cures import Remedy
from prodflow.numerics.inference import mean_influence, std_errors
from prodflow.numerics.polynomial import Polynomial, standardize
from prodflow.numerics.winsorize import linearize, winsorize


class DynamicPanelOptions(QuasiDifferenceOptions):
    technology: Literal["cubic", "translog", "cobb_douglas"] = Field(
        "cubic", description="The functional form: a complete polynomial in log inputs of degree 3, 2 or 1."
    )
    instrument_degree: int = Field(
        3,
        ge=1,
        le=5,
        description="Degree of the instruments, polynomials in lagged inputs and in current capital. It is raised to "
        "the technology's degree if lower.",
    )
    winsorize: float = Field(
        0.05, ge=0, lt=0.5, description="The share of row-level elasticities pulled in at each end; 0 turns it off."
    )


class WinsorizedElasticities:
    """Each input's elasticity b winsorised, with the flexible ones then shifted alike to sum to their winsorised sum.

        labour's elasticity = W(b_l) + (W(b_l + b_m) - W(b_l) - W(b_m)) / 2,    and likewise for materials

    W pulls in the share `tail` of the rows at each end. Section 7 of Doraszelski and Jaumandreu (2024) winsorises
    capital's elasticity and that sum, the short-run elasticity of scale. Errors in its parts largely cancel, so the sum
    of parts winsorised one by one would be noisier than the sum itself.
    """

    def __init__(self, technology: Technology, tail: float) -> None:
        self._rows, self._inputs, self._panel, self._tail = technology.rows, technology.inputs, technology.panel, tail
        slopes = technology.slopes
        self._designs = [design[self._rows] for design in (*slopes.values(), flexible_total(self._panel, slopes))]
        flexible = np.isin(self._inputs, self._panel.spec.flexible).astype(np.float64)
        shift = np.outer(flexible / flexible.sum(), np.append(-flexible, 1.0))
        self._mixture = np.eye(len(flexible), len(flexible) + 1) + shift
        """From the winsorised inputs and scale to the reported elasticities."""
        self._at_zero = technology.at_zero

    def values(self, coefficients: Array) -> dict[str, Array]:
        clipped = winsorize(np.column_stack([design @ coefficients for design in self._designs]), self._tail)
        return dict(zip(self._inputs, expand(clipped @ self._mixture.T + self._at_zero, self._rows).T, strict=True))

    def mean_elasticities(self, coefficients: Array) -> dict[str, float]:
        return {name: float(values[self._rows].mean()) for name, values in self.values(coefficients).items()}

    def dependence(self, coefficients: Array, influence: Array) -> dict[str, Dependence]:
        slopes = np.tensordot(self._mixture, [linearize(d, coefficients, self._tail)[0] for d in self._designs], axes=1)
        return {
            name: Dependence(influence, expand(s, self._rows)) for name, s in zip(self._inputs, slopes, strict=True)
        }

    def _influence(self, coefficients: Array, influence: Array) -> Array:
        """Of the winsorised means of the inputs' elasticities and of the scale."""
        firm, columns = self._panel.firm[self._rows], []
        for design in self._designs:
            derivative, contribution = linearize(design, coefficients, self._tail)
            columns.append(influence @ derivative.mean(axis=0) + mean_influence(contribution, firm, len(influence)))
        return np.column_stack(columns)

    def std_errors(self, coefficients: Array, influence: Array) -> Array:
        return std_errors(self._influence(coefficients, influence) @ self._mixture.T)

    def scale_error(self, coefficients: Array, influence: Array) -> float:
        return float(std_errors(self._influence(coefficients, influence)[:, -1]))


class DynamicPanel:
    """Eq. 24 of Doraszelski and Jaumandreu (2024), solved by GMM:

        E[(y - rho lag(y) - f(x) + rho f(lag(x)) - year effect) z] = 0

    z holds a complete polynomial in the lagged inputs, and a polynomial in current capital. In a bootstrap draw the
    full sample's solution is `followed`.
    """

    def __init__(self, panel: Panel, options: DynamicPanelOptions, followed: SolvedDifference | None = None) -> None:
        technology = Technology(panel, options.technology, scale=options.returns_to_scale)
        degree = max(options.instrument_degree, technology.degree)
        inputs = standardize(panel.matrix(technology.inputs))
        lagged = panel.lag(Polynomial(inputs.shape[1], degree, constant=False).terms(inputs))
        stocks = inputs[:, : len(panel.spec.capital)]
        instruments = np.hstack([Polynomial(stocks.shape[1], degree, constant=False).terms(stocks), lagged])
        self.model = QuasiDifference(Sample(panel), technology, panel["output"], instruments, options)
        self.winsorized = WinsorizedElasticities(technology, options.winsorize)
        self.solved = self.model.solve(self.winsorized.mean_elasticities, followed)
        coefficients = self.solved.theta[:-1]
        self.fit = self.model.point(
            self.solved.theta, self.winsorized.values(coefficients), technology.residual(coefficients)
        )


def fit(panel: Panel, options: DynamicPanelOptions, context: Context) -> Fit:
    estimation = DynamicPanel(panel, options)
    model, solved, winsorized, result = estimation.model, estimation.solved, estimation.winsorized, estimation.fit
    result.add_assumptions(Assumption("timing"))
    result.bootstrap.redraw = lambda resampled: DynamicPanel(resampled, options, solved).fit
    influence = model.influence(solved.theta, solved.weight)
    coefficients, slopes = solved.theta[:-1], influence[:, :-1]
    result.errors.sampling = Sampling(winsorized.dependence(coefficients, slopes))
    result.errors.elasticities = dict(
        zip(result.elasticities, winsorized.std_errors(coefficients, slopes).tolist(), strict=True)
    )
    result.errors.coefficients["short_run_scale"] = winsorized.scale_error(coefficients, slopes)
    model.report(result, solved, influence, winsorized.std_errors)
    markups = EstimatedMarkups(panel, result)
    result.tables["table3"] = _table3(markups, model.df)
    if options.markup_covariates:
        result.tables["markup_regressions"] = markups.regressions(options.markup_covariates, options.year_effects)
        markups.check(options.markup_covariates)
    return result


def _table3(markups: EstimatedMarkups, df: int) -> pl.DataFrame:
    summary = markups.summary()
    row = {"markup_d": summary["markup"], "markup_d_sd": summary["markup_sd"], **headline(markups.fit)}
    return pl.DataFrame([row], schema=dict.fromkeys(row, pl.Float64)).with_columns(
        sargan_df=pl.lit(df, pl.Int64), input=pl.lit(summary["input"]), note=pl.lit(summary["note"])
    )


def _remedies(fit: Fit, options: DynamicPanelOptions) -> list[Remedy]:
    return [{"technology": "cobb_douglas"}] if options.technology != "cobb_douglas" and fit.open_inputs() else []


METHOD = Method(
    title="Dynamic panel",
    assumptions="Productivity is AR(1), capital is chosen a year ahead, and input prices or demand persist, so that "
    "lagged inputs predict current ones. It needs no proxy, so differences in demand do no harm. Its productivity and "
    "markups include the output shock, the part of output that firms cannot foresee. A flexible technology takes "
    "a large sample.",
    options=DynamicPanelOptions,
    fit=fit,
    needs=lambda spec, options: options.named_columns,
    needs_labor=False,
    several_stocks=True,
    cost=0.2,
    remedies=_remedies,
)
