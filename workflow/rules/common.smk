import json
import os
import re
import sys
from pathlib import Path
from types import SimpleNamespace

from prodflow.bundle import default_config
from prodflow.config.workflow import parse_config
from prodflow.data.files import source_files
from prodflow.data.split import INDEX, is_outdated, read_index
from prodflow.errors import ProdflowError
from prodflow.estimators.registry import METHODS, get_method
from prodflow.files import safe_name
from prodflow.imports import fingerprint
from prodflow.locking import release_dead_locks
from prodflow.report.summary import closing_summary
from prodflow.simulate.demo import FILES as DEMO_FILES

# Jobs inherit this. Polars fixes its thread count on first use, before a script could, and one core is what a job has.
os.environ.update(POLARS_MAX_THREADS="1")

# Snakemake merges configs key by key, so the default is read only if the user names no datasets of their own.
if "datasets" not in config:

    configfile: str(default_config())


def stop(error):
    sys.exit(f"\nError: {error}\n")


try:
    SETTINGS = parse_config(config)
except ProdflowError as error:
    stop(error)

# Names are the user's text; wildcards and paths hold their safe forms.
DATASETS = {safe_name(name): name for name in SETTINGS.datasets}
LABELS = list(dict.fromkeys(label for dataset in SETTINGS.datasets.values() for label in dataset.estimators))
DEMO_PATHS = {f"results/simulated/{name}/{file}" for name, files in DEMO_FILES.items() for file in files}

COMMON_TABLES = ["elasticities", "coefficients", "solutions", "diagnostics", "markups", "markups_by_year"]
COMMON_TABLES += ["markup_distribution", "estimators", "truth"]
AGGREGATE_TABLES = ["aggregate_markups", "markup_decomposition", "productivity_decomposition"]
COMPARISONS = [f"compare_{topic}.{form}" for topic in ("elasticities", "markups") for form in ("csv", "md", "tex")]
EXPORT_ROWS = 200_000

if workflow.is_main_process:
    release_dead_locks(list(DATASETS))


wildcard_constraints:
    dataset="|".join(map(re.escape, DATASETS)),
    unit="[^/]+",


def dataset_of(wildcards):
    return SETTINGS.datasets[DATASETS[wildcards.dataset]]


def identity(wildcards):
    """The arguments of `Results`, as params."""
    return {"name": DATASETS[wildcards.dataset], "simulated": dataset_of(wildcards).simulated}


def raw_files(wildcards):
    dataset = dataset_of(wildcards)
    try:
        paths = [str(path) for path in source_files(dataset)]
    except ProdflowError as error:
        stop(error)
    for path in paths:
        if path not in DEMO_PATHS and not os.path.exists(path):
            stop(f"{path} does not exist. Paths in a config are relative to the working directory, {os.getcwd()}.")
    return paths


def cleaning_inputs(wildcards):
    # Snakemake does not make a missing file again while the files made from it exist. After a failed or killed cleaning
    # job, it would call the tables of the old data up to date.
    folder = Path("results", wildcards.dataset, "clean")
    if workflow.is_main_process and folder.parent.exists() and is_outdated(folder, dataset_of(wildcards).mentioned()):
        workflow.dag.forcefiles.add(str(folder.joinpath(INDEX)))
    return raw_files(wildcards)


def cleaning_settings(wildcards):
    # Size and date are here because Snakemake overlooks a file replaced by an older one, as by unzipping a revision.
    stats = [os.stat(path) for path in raw_files(wildcards) if path not in DEMO_PATHS]
    return {
        "source": dataset_of(wildcards).source_settings(),
        "batches": SETTINGS.batches,
        "files": [[stat.st_size, stat.st_mtime_ns] for stat in stats],
    }


def clean_folder(wildcards):
    """Every path into this folder must come from here: a fixed one would miss that cleaning is due."""
    return Path(checkpoints.clean_and_split.get(dataset=wildcards.dataset).output.index_file).parent


def clean_index(wildcards):
    return read_index(clean_folder(wildcards))


def row_count(wildcards):
    """Of the job's unit, or else its dataset; 0 before cleaning. Resources may not wait on a checkpoint in a dry run."""
    folder = Path("results", wildcards.dataset, "clean")
    if not folder.joinpath(INDEX).exists():
        return 0
    index = read_index(folder)
    return index.units.get(wildcards.unit, 0) if hasattr(wildcards, "unit") else index.rows


def clean_panel(wildcards):
    return str(clean_folder(wildcards).joinpath("panel.parquet"))


def data_tables(wildcards):
    return [str(clean_folder(wildcards).joinpath(name)) for name in clean_index(wildcards).tables]


def unit_panel(wildcards):
    return str(clean_folder(wildcards).joinpath("industries", f"{wildcards.unit}.parquet"))


def estimate_files(wildcards):
    return [
        f"results/{wildcards.dataset}/estimates/{unit}/{safe_name(label)}.parquet"
        for label in dataset_of(wildcards).estimators
        for unit in clean_index(wildcards).units
    ]


def rule_name(label):
    name = safe_name(label)
    return f"estimate_{name}" if "-" not in name else f"estimate_{safe_name(f'{name}.')}".replace("-", "_")


class EstimatorRule:
    """The input, params, threads and resources of the rule for one estimator label."""

    def __init__(self, label):
        self.label = label
        self.by_dataset = {
            folder: SETTINGS.datasets[name].estimator(label)
            for folder, name in DATASETS.items()
            if label in SETTINGS.datasets[name].estimators
        }
        self.datasets = "|".join(map(re.escape, self.by_dataset))

    def method(self, wildcards):
        return get_method(self.by_dataset[wildcards.dataset].method)

    def code(self, wildcards):
        return fingerprint(METHODS[self.by_dataset[wildcards.dataset].method], "prodflow.estimators.batch")

    def settings(self, wildcards):
        # One dict: Snakemake compares separate params as a set, and would miss two swapped values.
        estimator = self.by_dataset[wildcards.dataset]
        options = json.dumps(estimator.given, sort_keys=True, default=str)
        names = {"dataset": DATASETS[wildcards.dataset], "label": self.label, "method": estimator.method}
        return {**names, "options": options, "seed": SETTINGS.seed}

    def threads(self, wildcards):
        return self.method(wildcards).threads

    def mem_mb(self, wildcards, attempt):
        return attempt * (1000 + row_count(wildcards) // 50)

    def runtime(self, wildcards, attempt):
        """Minutes, with a wide margin. A bootstrap draw skips the search, so it costs a fraction of a fit."""
        fits = 1 + self.by_dataset[wildcards.dataset].options.bootstrap / 4
        rows = 10_000 + row_count(wildcards)
        return 2 ** (attempt - 1) * (5 + int(4 * fits * self.method(wildcards).cost * rows / 10_000 / 60))


def cleaning_mem_mb(wildcards, input, attempt):
    # A compressed or binary file can grow twentyfold in memory.
    megabytes = sum(os.path.getsize(path) for path in input.raw if os.path.exists(path)) // 2**20
    return attempt * (1000 + 20 * megabytes)


def dataset_mem_mb(wildcards, attempt):
    """For a job that holds a whole dataset's results."""
    return attempt * (1000 + row_count(wildcards) * (1 + len(dataset_of(wildcards).estimators)) // 1000)


def short_runtime(wildcards, attempt):
    return 15 * 2 ** (attempt - 1)


def table_files(folder):
    """Every table of one dataset."""
    names = [f"{name}.csv" for name in ["sample", *COMMON_TABLES, *AGGREGATE_TABLES, *EVENT_TABLES]]
    return [f"results/{folder}/tables/{name}" for name in [*names, *COMPARISONS, "data", "methods"]]


def final_tables():
    """With the files that they are made from, so that a job which failed or was killed is never passed over."""
    files = []
    for folder in DATASETS:
        own = SimpleNamespace(dataset=folder)
        files += [*table_files(folder), f"results/{folder}/panel.parquet", f"results/{folder}/firm_years.parquet"]
        # One function for each dataset, or each would wait for the cleaning of the one before.
        files += [*event_files(own), lambda _, own=own: estimate_files(own)]
    return files


def export_files(wildcards):
    dataset = dataset_of(wildcards)
    small = bool(dataset.estimators) and clean_index(wildcards).rows <= EXPORT_ROWS
    forms = dataset.exports if dataset.exports is not None else ("csv", "dta") if small else ()
    return [f"results/{wildcards.dataset}/firm_years.{form}" for form in forms]


def estimator_list(wildcards):
    dataset = dataset_of(wildcards)
    estimators = {label: dataset.estimator(label) for label in dataset.estimators}
    return [
        {
            "estimator": label,
            "method": estimator.method,
            "title": get_method(estimator.method).title,
            "options": estimator.options.model_dump_json(),
        }
        for label, estimator in estimators.items()
    ]


def print_summary():
    print(closing_summary({name: Path("results", folder) for folder, name in DATASETS.items()}), file=sys.stderr)


def run_settings(wildcards):
    """The config as written, for this dataset alone."""
    name = DATASETS[wildcards.dataset]
    own = next(values for key, values in config["datasets"].items() if str(key) == name)
    return json.dumps({"seed": SETTINGS.seed, "batches": SETTINGS.batches, "datasets": {name: own}}, default=str)
