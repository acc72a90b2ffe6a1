"""Whether the clean panel allows an event's design."""

import polars as pl

from prodflow.analysis.events import check_event
from prodflow.config.events import Event
from prodflow.data.split import read_spec
from prodflow.errors import ConfigError
from prodflow.pipeline.job import Task


def run(task: Task) -> None:
    settings, path = task.settings, task.inputs["panel"]
    event = Event.model_validate_json(settings["event"])
    try:
        for warning in check_event(pl.scan_parquet(path, glob=False), read_spec(path), event):
            task.log(warning)
    except ConfigError as error:
        raise ConfigError(f"datasets.{settings['dataset']}.events.{settings['name']}: {error}") from None
