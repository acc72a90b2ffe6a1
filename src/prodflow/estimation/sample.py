"""The rows that an estimator uses, with a count of those it leaves out and why."""

import numpy as np

from prodflow.arrays import Array, Index, Mask
from prodflow.data.panel import Panel
from prodflow.errors import Skipped
from prodflow.numerics.inference import t_critical

MIN_FIRMS = 5


class Sample:
    """Starts as the whole panel and narrows stage by stage. Each step makes a new `mask`; earlier ones stay valid."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.mask: Mask = np.ones(len(panel), dtype=bool)
        self.dropped: dict[str, int] = {}
        self._counted: tuple[Mask, int, int] = self.mask, len(panel), panel.n_firms

    def keep(self, reason: str, condition: Mask) -> Mask:
        """Drop the rows where `condition` is false, for a reason such as "no previous year"."""
        lost = int(np.count_nonzero(self.mask & ~condition))
        if lost:
            self.dropped[reason] = self.dropped.get(reason, 0) + lost
            self.mask = self.mask & condition
        return self.mask

    def require(self, reason: str, *arrays: Array) -> Mask:
        """Drop the rows where any of the vectors or matrices has no value."""
        for values in arrays:
            known = np.isfinite(values)
            if np.count_nonzero(known) < known.size:
                self.keep(reason, np.asarray(known if known.ndim == 1 else known.all(axis=1)))
        return self.mask

    def require_columns(self, *names: str) -> Mask:
        for name in names:
            self.require(f"no usable {name}", self.panel[name])
        return self.mask

    def require_size(self, n_parameters: int) -> None:
        """Skip the industry unless there are two rows for each parameter, and a handful of firms to cluster on."""
        if self.n_obs < 2 * n_parameters or self.n_firms < MIN_FIRMS:
            lost = "".join(f"; {count} rows have {reason}" for reason, count in self.dropped.items())
            raise Skipped(
                f"too few rows: {self.n_obs} usable rows of {self.n_firms} firms, where {n_parameters} parameters "
                f"need at least {2 * n_parameters} rows of {MIN_FIRMS} firms{lost}"
            )

    @property
    def firm(self) -> Index:
        """The firm of each row in the sample."""
        return self.panel.firm[self.mask]

    @property
    def n_obs(self) -> int:
        return int(np.count_nonzero(self.mask))

    @property
    def n_firms(self) -> int:
        mask, n_obs, n_firms = self._counted
        if mask is not self.mask or n_obs != self.n_obs:  # a user's method may narrow the mask in place
            n_firms = int(np.count_nonzero(np.bincount(self.firm)))
            self._counted = self.mask, self.n_obs, n_firms
        return n_firms

    @property
    def critical_value(self) -> float:
        """Of a 95% interval whose error is clustered by firm."""
        return t_critical(max(self.n_firms - 1, 1))


def expand(values: Array | float, mask: Mask) -> Array:
    """Values for the rows in `mask`, as an array over the whole panel with NaN elsewhere."""
    out = np.empty((len(mask), *np.shape(values)[1:]), order="F" if np.isfortran(np.asarray(values)) else "C")
    if mask.all():
        out[:] = values
    else:
        out[mask], out[~mask] = values, np.nan
    return out
