# Each rule names a `Job`, whose work is in prodflow/pipeline/steps/<step>.py. The job leaves a receipt of its settings,
# code and files, and `flow.watch` runs it again when that is no longer current.
# No rule names a conda environment: the Snakefile imports the library, so all rules share its environment.
from prodflow.monte_carlo.registry import STUDIES
from prodflow.pipeline import captions
from prodflow.pipeline.controller import FIRST, Controller
from prodflow.pipeline.job import Job
from prodflow.pipeline.outputs import AGGREGATE_TABLES, ALL_TABLES, EVENT_TABLES, RESULT_TABLES, tables
from prodflow.pipeline.plan import DEMO_FILES, Plan

flow = Controller(workflow, config, checkpoints)


wildcard_constraints:
    dataset=flow.datasets(),
    event="[^/.]+",
    label="[^/.]+",
    unit="[^/.]+",
    pack="[^/]+",
    form="csv|dta",
    study="|".join(STUDIES),
    cell="[^/]+",
