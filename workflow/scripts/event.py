import json

import polars as pl

from prodflow.analysis.events import estimate_event
from prodflow.analysis.events.tables import save_event
from prodflow.config.events import Event
from prodflow.data.split import read_spec
from prodflow.estimators.registry import parse_options
from prodflow.files import read_csv
from prodflow.job import job

with job(snakemake) as log:
    settings, files = dict(snakemake.params.settings), snakemake.input
    event = Event.model_validate_json(settings.pop("event"))
    given = json.loads(settings.pop("estimators"))
    estimators = {label: (method, parse_options(method, options)) for label, (method, options) in given.items()}
    if files.estimates:
        firm_years, elasticities = files.estimates
        settings |= {"firm_years": pl.scan_parquet(firm_years, glob=False), "elasticities": read_csv(elasticities)}
    panel, spec = pl.scan_parquet(files.panel, glob=False), read_spec(files.panel)
    save_event(estimate_event(panel, spec, event, estimators=estimators, progress=log, **settings), snakemake.output[0])
