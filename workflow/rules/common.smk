# Each rule names its files and its script. `flow.run_script` calls the script's `run` in a process that many jobs share.
# The job leaves a record of its settings, code and files, and `flow.watch` runs it again when any of them has changed.
# No rule names a conda environment: the Snakefile imports the library, so all rules share its environment.
from prodflow.monte_carlo.registry import STUDIES
from prodflow.pipeline import captions
from prodflow.pipeline.controller import FIRST, LONG, Controller
from prodflow.pipeline.job import Job
from prodflow.pipeline.outputs import ALL_TABLES, EVENT_TABLES, RESULT_TABLES, tables
from prodflow.pipeline.plan import DEMO_FILES, Plan

flow = Controller(workflow, config, checkpoints)

# An input of the rules that read the clean data. They run again only if their own rows change, hence `ancient`.
CLEANED = ancient("results/{dataset}/clean/index.json")


wildcard_constraints:
    dataset=flow.datasets(),
    event="[^/.]+",
    label="[^/.]+",
    batch="[^/.]+",
    industries="[^/]+",
    form="csv|dta",
    study="|".join(STUDIES),
    cell="[^/]+",
