"""Each assumption as linear inequalities in the mean elasticities b, relaxed by its sampling error.

A firm that minimises cost sets a flexible input's elasticity to its share of revenue times the markup, and labour's to
that times the markdown. Where firms' shares differ, the data do not say whether their elasticities differ, so that the
arithmetic mean of the shares is the right one, or their markups, so that the geometric mean is. The limits allow for
both.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

import numpy as np

from prodflow.arrays import Array
from prodflow.config.assume import Assume
from prodflow.data.panel import LABOR_SHARE, MATERIALS_SHARE, SHARE, Panel
from prodflow.estimation.sample import MIN_FIRMS, Sample
from prodflow.estimation.thresholds import LEVEL, MARGIN
from prodflow.groups import Groups
from prodflow.numerics.inference import cluster_sum, std_errors, t_critical

LEAST_ALLOWANCE = 0.02
"""Firms plan for the mean of exp(output shock), which raises every share. This allows a standard deviation of 0.2."""
APART = 1.5
"""The ratio of two limits above which sampling error cannot bridge them."""
SIZE = "size"


@dataclass(frozen=True)
class LogMean:
    value: float
    influence: Array

    def __sub__(self, other: "LogMean") -> "LogMean":
        return LogMean(self.value - other.value, self.influence - other.influence)

    def end(self, critical: float, factor: float) -> tuple[float, Array]:
        """In levels, `critical` standard errors away and times `factor`; and its influence, scaled to that distance."""
        error, level = max(math.sqrt(self.influence @ self.influence), 1e-300), factor * math.exp(self.value)
        end = level * math.exp(critical * error)
        return end, self.influence * (abs(end - level) / error)


@dataclass(frozen=True)
class Share:
    """Of revenue, for one input or for several together."""

    name: str
    members: Array
    """One for each of those inputs, and zero for the others."""
    geometric: LogMean
    arithmetic: LogMean
    allowance: float
    """The most by which the output shock can have raised the mean log share."""


@dataclass(frozen=True)
class Inequality:
    """`normal @ b <= limit`."""

    assumption: str
    """An entry of `assume`, or `SIZE`."""
    normal: Array
    limit: float
    share: Share | None = None
    """That of the inputs which it limits."""
    error: Array | None = None
    """`[*b, 1] @ error` is each firm's influence on `normal @ b - limit`, scaled to the length of the relaxation."""


def _variance(values: Array) -> float:
    centred = values - values.sum() / len(values)
    return float(centred @ centred) / len(values)


class Evidence:
    """One industry's inequalities in the mean elasticities b, which are our own (docs/methods/bounds.md).

        lowest markup * geometric mean of s_m * exp(-allowance) <= b_m <= highest markup * mean of s_m
        lowest markdown <= (b_l / b_m) / (mean of s_l / mean of s_m) <= highest markdown
        lowest returns to scale <= sum of b <= highest returns to scale
        cov(y - b'x, last year's labour) >= 0, within years

    Here s_m and s_l are the revenue shares of materials and labour, y is log output, and x holds the log inputs. Each
    inequality that rests on the data is relaxed by its sampling error.
    """

    def __init__(self, panel: Panel) -> None:
        self.panel, self.spec, self.sample = panel, panel.spec, Sample(panel)
        self.rows = self.sample.require_columns("output", *panel.spec.inputs)
        df = max(self.sample.n_firms - 1, 1)
        self._one_sided, self._two_sided, self._strict = (t_critical(df, level) for level in (0.9, 0.95, 1 - LEVEL))
        gross = self.spec.output_type == "gross"
        self.materials = self._shares("materials", self.spec.materials, MATERIALS_SHARE) if gross else []
        """The role's total, and then each input's own where there are several. Empty without costs."""
        self.labor = self._shares("labor", self.spec.labor, LABOR_SHARE)

    def _shares(self, role: str, inputs: Sequence[str], total: str) -> list[Share]:
        groups = [(role, tuple(inputs), total)] if inputs else []
        groups += [(name, (name,), SHARE + name) for name in inputs if len(inputs) > 1]
        shares = (self._share(name, own, self.panel[column]) for name, own, column in groups if column in self.panel)
        return [share for share in shares if share is not None]

    def _share(self, name: str, inputs: Sequence[str], logs: Array) -> Share | None:
        panel, logs = self.panel, np.where(self.rows, logs, np.nan)
        known = np.isfinite(logs)
        changes = logs - panel.lag(logs)
        logs, firm, changes = logs[known], panel.firm[known], changes[np.isfinite(changes)]
        counts = np.bincount(firm, minlength=panel.n_firms)
        if np.count_nonzero(counts) < MIN_FIRMS:
            return None
        # By firm: the part in the mean of the logs, in the mean of the levels, and in the number of rows.
        of_logs, of_levels = (cluster_sum(own, firm, panel.n_firms) / len(logs) for own in (logs, np.exp(logs)))
        mean_log, mean, weight = float(of_logs.sum()), float(of_levels.sum()), counts / len(logs)
        # The shock lasts one year, so its variance is at most half that of the share's changes.
        variance = _variance(changes) / 2 if len(changes) >= MIN_FIRMS else _variance(logs)
        return Share(
            name,
            np.array([float(own in inputs) for own in self.spec.inputs]),
            LogMean(mean_log, of_logs - mean_log * weight),
            LogMean(float(np.log(mean)), of_levels / mean - weight),
            max(LEAST_ALLOWANCE, variance / 2),
        )

    @cached_property
    def capital(self) -> list[Share]:
        """Each stock over revenue: its share at a user cost of one."""
        sales = self.panel[self.spec.sales]
        shares = (self._share(name, (name,), self.panel[name] - sales) for name in self.spec.capital)
        return [share for share in shares if share is not None]

    def inequalities(self, assume: Assume) -> Iterator[Inequality]:
        """All but that of size, whose error depends on the others."""
        (low, high), ones = assume.limits("returns_to_scale"), np.ones(len(self.spec.inputs))
        if low > 0:
            yield Inequality("returns_to_scale", -ones, -low)
        if high < np.inf:
            yield Inequality("returns_to_scale", ones, high)
        markup = self._markup_limits(assume)
        for share in self.materials:
            yield from self._level("markup", share, *markup)
        priced = [("markdown", share) for share in self.labor]
        if assume.limits("user_cost") != (0, np.inf):
            priced += [("user_cost", share) for share in self.capital]
        for name, share in priced:
            low, high = assume.limits(name)
            if self.materials:
                yield from self._relative(name, share, self.materials[0], low, high)
            else:
                yield from self._level(name, share, low * markup[0], high * markup[1])

    def _markup_limits(self, assume: Assume) -> tuple[float, float]:
        """On value added, a markup m on gross output is m / (1 - (m - 1) r), with r materials over value added.

        The limits allow for either reading of the user's number.
        """
        low, high = assume.limits("markup")
        if self.spec.output_type == "gross" or MATERIALS_SHARE not in self.panel:
            return low, high
        if (materials := self._share("materials", (), self.panel[MATERIALS_SHARE])) is None:
            return low, high
        ratio = np.exp(materials.arithmetic.value)
        lowest, highest = (end / rest if (rest := 1 - (end - 1) * ratio) > 0 else np.inf for end in (low, high))
        return min(low, lowest), max(high, highest)

    def _level(self, assumption: str, share: Share, low: float, high: float) -> Iterator[Inequality]:
        """low * geometric mean share * exp(-allowance) <= elasticity <= high * arithmetic mean share"""
        critical, constant = self._one_sided, np.array([[0.0]] * len(share.members) + [[1.0]])
        if low > 0:
            least, lower = share.geometric.end(-critical, low * math.exp(-share.allowance))
            yield Inequality(assumption, -share.members, -least, share, constant * lower)
        if high < np.inf:
            most, upper = share.arithmetic.end(critical, high)
            yield Inequality(assumption, share.members, most, share, constant * -upper)

    def _relative(self, assumption: str, share: Share, base: Share, low: float, high: float) -> Iterator[Inequality]:
        """low <= (elasticity / mean share) / (elasticity of materials / their mean share) <= high

        Limits so close that they could not also hold of the geometric means are widened until they can.
        """
        # The truth can be near only one of two limits that lie apart (Imbens and Manski 2004).
        critical = self._one_sided if high > APART * low else self._two_sided
        arithmetic, geometric = share.arithmetic - base.arithmetic, share.geometric - base.geometric
        of_base = np.array([*base.members, 0.0])[:, None]
        if low > 0:
            ends = [arithmetic.end(-critical, low), *([geometric.end(-critical, high)] if high < np.inf else [])]
            least, lower = min(ends, key=itemgetter(0))
            normal = least * base.members - share.members
            yield Inequality(assumption, normal, 0.0, share, of_base * lower)
        if high < np.inf:
            most, upper = max(arithmetic.end(critical, high), geometric.end(critical, low), key=itemgetter(0))
            normal = share.members - most * base.members
            yield Inequality(assumption, normal, 0.0, share, of_base * -upper)

    @cached_property
    def _on_size(self) -> tuple[Array, Array] | None:
        """The slopes on size of the inputs and then of output, within years, and each firm's part in them.

        Size is last year's labour, so that an error in this year's does not count. A cross-section has only its own.
        """
        panel = self.panel
        size = panel.matrix(self.spec.labor or self.spec.flexible).mean(axis=1)
        lagged = panel.lag(size)
        if 2 * np.count_nonzero(np.bincount(panel.firm[self.rows & np.isfinite(lagged)])) >= self.sample.n_firms:
            size = lagged
        if not (rows := (self.rows & np.isfinite(size)).nonzero()[0]).size:
            return None
        values = np.array([*(panel[name] for name in (*self.spec.inputs, "output")), size]).take(rows, axis=1)
        values = Groups(panel.year[rows]).deviations(values)
        spread = float(values[-1] @ values[-1])
        if spread <= 1e-12 * len(rows):
            return None
        parts = cluster_sum((values * values[-1]).T, panel.firm[rows], panel.n_firms).T / spread
        slopes = parts[:-1].sum(axis=1)
        # A firm that weighs much in the slope pulls the line toward itself, and would hide its own error.
        return slopes, (parts[:-1] - parts[-1] * slopes[:, None]) / np.maximum(1 - parts[-1], 0.1)

    def slope_on_size(self, elasticities: Array) -> float:
        """Of the productivity that these elasticities imply."""
        return np.nan if self._on_size is None else float(self._on_size[0] @ np.append(-elasticities, 1.0))

    @cached_property
    def exact_size(self) -> Inequality | None:
        """cov(y - b'x, size) >= 0, without any allowance for sampling error."""
        return None if self._on_size is None else Inequality(SIZE, self._on_size[0][:-1], float(self._on_size[0][-1]))

    def size(self, candidates: Array, as_test: bool = False) -> Inequality:
        """`exact_size`, relaxed by the largest standard error that any of the `candidates` for b gives it.

        `as_test` relaxes it to the level at which prodflow rejects an assumption, and by a slope too small to matter.
        """
        assert self._on_size is not None
        (slopes, influence), critical = self._on_size, self._strict if as_test else self._one_sided
        errors = std_errors((influence[-1] - candidates @ influence[:-1]).T)
        limit = float(slopes[-1] + critical * errors.max(initial=0.0)) + (MARGIN if as_test else 0.0)
        return Inequality(SIZE, slopes[:-1], limit, None, critical * np.concatenate([influence[:-1], -influence[-1:]]))
