"""From a least-squares regression to a fit."""

from collections.abc import Sequence

from prodflow.estimation.base import Fit
from prodflow.estimation.sample import Sample
from prodflow.estimation.technology import Technology
from prodflow.estimation.uncertainty.sampling import Sampling
from prodflow.numerics.linear import LinearFit


def regression_fit(sample: Sample, technology: Technology, regression: LinearFit, shifters: Sequence[str]) -> Fit:
    """For a regression on the `shifters` and then the technology's terms."""
    n, influence = len(shifters), regression.influence(sample.firm, sample.panel.n_firms)
    slopes = regression.coefficients[n:]
    values = [*regression.coefficients[:n].tolist(), *technology.expanded(slopes).tolist()]
    coefficients = dict(zip([*shifters, *technology.all_names], values, strict=True))
    fit = Fit(sample, technology.elasticities(slopes), technology.residual(slopes), coefficients=coefficients)
    fit.set_sampling(Sampling(technology.dependence(influence[:, n:])))
    fit.set_coefficient_errors(shifters, influence[:, :n])
    fit.set_coefficient_errors(technology.all_names, technology.expanded_influence(influence[:, n:]))
    return fit
