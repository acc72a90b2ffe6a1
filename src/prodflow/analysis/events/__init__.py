"""Difference-in-differences around one event, for output and for every estimator's productivity and markups."""

from prodflow.analysis.events.study import check_event, describe_event, estimate_event

__all__ = ["check_event", "describe_event", "estimate_event"]
