"""The Python interface: what the workflow does, on a frame and without files."""

from prodflow.api.catalogue import methods
from prodflow.api.events import EventResult
from prodflow.api.fitting import compare, estimate, event
from prodflow.api.opening import open_run
from prodflow.api.result import Result

__all__ = ["EventResult", "Result", "compare", "estimate", "event", "methods", "open_run"]
