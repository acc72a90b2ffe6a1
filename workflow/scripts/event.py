import json

import polars as pl

from prodflow.analysis.events import estimate_event
from prodflow.analysis.events.tables import save_event
from prodflow.config.events import Event
from prodflow.data.split import read_spec
from prodflow.estimators.registry import parse_options
from prodflow.job import job

with job(snakemake) as log:
    settings, files = dict(snakemake.params.settings), snakemake.input
    event = Event.model_validate_json(settings.pop("event"))
    given = json.loads(settings.pop("estimators"))
    estimators = {label: (method, parse_options(method, options)) for label, (method, options) in given.items()}
    panel = pl.scan_parquet(files.panel, glob=False)
    firm_years = pl.scan_parquet(str(files.firm_years), glob=False) if files.firm_years else None
    tables = estimate_event(panel, read_spec(files.panel), event, firm_years, estimators, progress=log, **settings)
    save_event(tables, snakemake.output.tables)
