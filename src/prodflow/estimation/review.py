"""The findings that take all the fits of one industry."""

from collections.abc import Sequence

from prodflow.estimation.result import Estimate


def review(estimates: Sequence[Estimate]) -> list[Estimate]:
    return list(estimates)
