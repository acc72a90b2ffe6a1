"""The effects of one event."""

import polars as pl

from prodflow.analysis.events import estimate_event
from prodflow.analysis.events.tables import save_event
from prodflow.analysis.parts import Parts
from prodflow.config.events import Event
from prodflow.data.split import read_spec
from prodflow.estimators.registry import parse_options
from prodflow.pipeline.job import Task


def run(task: Task) -> None:
    settings, panel = task.settings, task.inputs["panel"]
    tables = estimate_event(
        pl.scan_parquet(panel, glob=False),
        read_spec(panel),
        Event.model_validate_json(settings["event"]),
        Parts.saved(settings["analysed"]) if settings["analysed"] else None,
        {label: (method, parse_options(method, given)) for label, (method, given) in settings["estimators"].items()},
        name=settings["name"],
        dataset=settings["dataset"],
        seed=settings["seed"],
        progress=task.progress,
    )
    save_event(tables, task.outputs["tables"])
