import json

import polars as pl

from prodflow.analysis.events import check_event
from prodflow.config.events import Event
from prodflow.data.split import read_spec
from prodflow.errors import ConfigError
from prodflow.job import job

with job(snakemake) as log:
    settings, path = snakemake.params.settings, snakemake.input.panel
    event = Event.model_validate_json(settings["event"])
    try:
        event.compared(list(json.loads(settings["estimators"])))
        for warning in check_event(pl.scan_parquet(path, glob=False), read_spec(path), event):
            log(warning)
    except ConfigError as error:
        raise ConfigError(f"datasets.{settings['dataset']}.events.{settings['name']}: {error}") from None
