"""What methods that users wrote for an earlier release expect, where it has since changed."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from prodflow.arrays import Array, Index
from prodflow.data.panel import Panel
from prodflow.errors import NoEstimate
from prodflow.estimation.base import Context, Fit, Method, Options
from prodflow.estimation.technology import Technology


class Hooks(NamedTuple):
    """The two ways in which the bootstrap draws, as `Fit` describes them."""

    redraw: Callable[[Panel], Fit]
    replicate_many: Callable[[Index], Array] | None


def bootstrap_hooks(fit: Fit, method: Method, options: Options, context: Context) -> Hooks:
    """The fit's own hooks, or else their equivalents from `parameters` and `replicate`, which nothing else reads."""

    def fit_again(resampled: Panel) -> Fit:
        draw = replace(context, start=fit.parameters, checkpoint=None, progress=lambda message: None)
        return method.fit(resampled, options, draw)

    many = fit.replicate_many
    if many is None and fit.replicate is not None:
        many = partial(_one_by_one, fit, fit.replicate)
    return Hooks(fit.redraw or fit_again, many)


def _one_by_one(fit: Fit, replicate: Callable[[Index], Array], counts: Index) -> Array:
    """A draw fails if it raises, or if it lacks an elasticity that the fit has."""
    needed = np.flatnonzero(np.isfinite(list(fit.mean_elasticities().values())))
    draws = np.full((len(counts), len(fit.elasticities) + len(fit.coefficients)), np.nan)
    for row, own in enumerate(counts):
        with suppress(NoEstimate, np.linalg.LinAlgError):
            values = np.asarray(replicate(own))
            if np.isfinite(values[needed]).all():
                draws[row] = values
    return draws


class TechnologyWithNamedErrors(Technology):
    def std_errors(self, coefficients: Array, influence: Array) -> dict[str, float]:  # type: ignore[override]
        """Of the mean elasticities, by input, as `Fit.std_errors` takes them."""
        return dict(zip(self.inputs, super().std_errors(coefficients, influence).tolist(), strict=True))
