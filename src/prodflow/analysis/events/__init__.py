"""Difference-in-differences around one event, for output and for every estimator's productivity and markups."""

from prodflow.analysis.events.study import check_event, describe_event, estimate_event
from prodflow.analysis.events.treatment import treatment_indicator

__all__ = ["check_event", "describe_event", "estimate_event", "treatment_indicator"]
