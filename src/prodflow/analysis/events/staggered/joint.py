"""Inference on several effects at once: the simultaneous band and the pre-trend test."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from prodflow.analysis.events.effect import Effect
from prodflow.arrays import Array
from prodflow.numerics.inference import normal_p_value, t_critical

DF_PER_RESTRICTION = 5
"""A Wald test on more terms than its clusters can carry rejects far too often."""


class PreTrend(NamedTuple):
    statistic: float
    p_value: float
    n_tested: int


def _correlation(effects: Sequence[Effect]) -> Array:
    influence = np.array([effect.influence for effect in effects])
    influence /= np.linalg.norm(influence, axis=1, keepdims=True)
    return influence @ influence.T


def band(effects: Sequence[Effect], draws: int, seed: int) -> dict[str, tuple[float, float]]:
    """By term, intervals that all hold the truth in 95% of samples.

    This is the paper's multiplier bootstrap with normal weights, whose draws are normal with the estimates' own
    correlation. The largest of them sets one level for all terms, and each takes its t quantile at that level.
    """
    if not draws or not (effects := [effect for effect in effects if effect.has_error]):
        return {}
    values, vectors = np.linalg.eigh(_correlation(effects))
    root = (vectors * np.sqrt(np.where(values > 1e-10, values, 0))) @ vectors.T
    largest = np.abs(np.random.default_rng(seed).standard_normal((draws, len(effects))) @ root).max(axis=1)
    # The pointwise interval and Bonferroni's bound it, whatever a small number of draws may say.
    alpha = float(np.clip(normal_p_value(float(np.quantile(largest, 0.95))), 0.05 / len(effects), 0.05))
    halves = [(own, t_critical(own.df, 1 - alpha) * own.std_error) for own in effects]
    return {effect.term: effect.around(half, half) for effect, half in halves}


def pre_trend(earlier: Sequence[Effect]) -> PreTrend | None:
    """Hotelling's test that the effects are zero, on as many as the clusters allow, in the order given."""
    from scipy.special import fdtrc

    tested: list[Effect] = []
    for effect in (effect for effect in earlier if effect.has_error):
        if min(own.df for own in [*tested, effect]) >= DF_PER_RESTRICTION * (len(tested) + 1):
            tested.append(effect)
    if not tested:
        return None
    ratios = np.array([own.estimate / own.std_error for own in tested])
    values, vectors = np.linalg.eigh(_correlation(tested))
    kept = values > 1e-10
    wald, rank = float(((ratios @ vectors)[kept] ** 2 / values[kept]).sum()), int(kept.sum())
    df = len(tested) / sum(1 / own.df for own in tested)
    statistic = wald / rank * (df - rank + 1) / (df + 1)
    return PreTrend(statistic, float(fdtrc(rank, df - rank + 1, statistic)), len(tested))
