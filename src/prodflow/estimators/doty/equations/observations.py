"""From a panel to the model's variables: its rows and spells, net of means, with zero investment censored."""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from prodflow.arrays import Array, Index, Mask
from prodflow.data.panel import Panel
from prodflow.errors import Skipped
from prodflow.estimation.sample import Sample
from prodflow.estimation.technology import DEGREES
from prodflow.estimation.thresholds import LEVEL, MATERIAL_VARIANCE
from prodflow.estimators.doty.equations.model import INVESTMENT, OUTPUT, RD
from prodflow.estimators.doty.options import DotyOptions
from prodflow.numerics.linear import require_full_rank
from prodflow.numerics.polynomial import Polynomial

# Zeros are censored at this quantile of positive investment, as is all below it: a minimum would follow one outlier.
CENSORING_QUANTILE = 0.01
# A chain amplifies the last digit of its data, so a change of units must not reach even that.
RESOLUTION = 2.0**-20


@dataclass(frozen=True)
class Observations:
    """Arrays have one value for each row of the sample."""

    sample: Sample
    data: dict[str, Array]
    """Logs less their `centers` and `effects`."""
    centers: dict[str, float]
    effects: dict[str, Array]
    """Of the year and the industry; zero where there are none."""
    year_effects: bool
    firm: Index
    first: Mask
    censored: Mask

    @property
    def year(self) -> Index:
        return self.sample.panel.year[self.sample.mask]

    def zeros(self, name: str) -> Mask:
        return _zeros(self.sample, name)


def observe(panel: Panel, options: DotyOptions) -> Observations:
    spec, sample = panel.spec, Sample(panel)
    chosen = ("capital", *spec.labor, *spec.materials)
    sample.require_columns(OUTPUT, *chosen)
    industries = panel.codes(options.industry_effects) if options.industry_effects else np.zeros(len(panel))
    mask = sample.require("no industry", industries)
    sample.require_size(len(Polynomial(len(spec.inputs), DEGREES[options.technology])))
    industry, time = industries[mask].astype(np.intp), panel.time[mask]
    firm = np.cumsum(np.diff(sample.firm, prepend=-1) != 0) - 1
    first = (np.diff(firm, prepend=-1) != 0) | (np.diff(time, prepend=0) != 1) | (np.diff(industry, prepend=0) != 0)

    logs, centers = {}, {}
    for name in (OUTPUT, *chosen, INVESTMENT, *([RD] if options.rd else [])):
        values = panel[name][mask]
        if not np.isfinite(values).any():
            raise Skipped(f"no row has a positive `{name}`")
        centers[name] = float(np.nanmean(values))
        logs[name] = values - centers[name]

    yearly = industry * (np.ptp(time) + 1) + time - time.min()
    by_year = options.year_effects
    if by_year is None:
        ordered = np.column_stack([logs[name] for name in (*chosen, OUTPUT)])
        by_year = options.demand_shocks != "independent" and _years_matter(ordered, first, yearly)
    cell = yearly if by_year else industry
    effects = {name: _cell_means(values, cell) for name, values in logs.items()}
    data = {name: np.round((logs[name] - effects[name]) / RESOLUTION) * RESOLUTION for name in logs}
    observed = (*chosen, OUTPUT)
    require_full_rank(
        np.column_stack([np.ones(len(firm)), *(logs[n] - effects[n] for n in observed)]), ("constant", *observed)
    )

    censored = _zeros(sample, INVESTMENT)
    if censored.any():
        threshold = np.nanquantile(data[INVESTMENT], CENSORING_QUANTILE)
        censored |= data[INVESTMENT] <= threshold
        data[INVESTMENT][censored] = threshold
    return Observations(sample, data, centers, effects, by_year, firm, first, censored)


def _zeros(sample: Sample, name: str) -> Mask:
    flag = f"{name}_zero"
    return sample.panel[flag][sample.mask] == 1 if flag in sample.panel else np.zeros(sample.n_obs, dtype=bool)


def _cell_means(values: Array, cell: Index) -> Array:
    known = np.isfinite(values)
    return (np.bincount(cell, np.where(known, values, 0.0)) / np.maximum(np.bincount(cell, known), 1))[cell]


def _years_matter(variables: Array, first: Mask, cell: Index) -> bool:
    """Whether the firms of a year grow together in some flexible input or in output, given the variables before it.

    Growth is used because levels persist, which would overstate the evidence. A common trend counts too.
    """
    cell = cell[~first]
    cells, rows = len(np.unique(cell)), len(cell)
    if rows <= 2 * cells:
        return False
    for residual in np.linalg.qr(variables)[0].T[1:]:
        growth = np.diff(residual, prepend=0)[~first]
        common, total = np.sum(_cell_means(growth, cell) ** 2), np.sum(growth**2)
        if not 0 < common < total:
            continue
        noise = cells * (total - common) / (rows - cells)
        p_value = fdtrc(cells, rows - cells, common / noise)
        if p_value < LEVEL / (variables.shape[1] - 1) and (common - noise) / total > MATERIAL_VARIANCE:
            return True
    return False
