import polars as pl
import pytest

from prodflow.analysis.batches import Fits
from prodflow.analysis.events import estimate_event
from prodflow.config.events import Event
from prodflow.data.clean import clean_frame
from prodflow.data.panel import Panel
from prodflow.data.split import write_panel
from prodflow.estimation.store import save_estimates
from prodflow.estimators.registry import describe_estimator, parse_estimator, run_estimator
from prodflow.files import write_csv
from prodflow.report.collect import write_tables
from prodflow.report.firm_years import write_firm_years
from prodflow.report.replication.disclosure import write_public_tables
from prodflow.report.replication.manifest import PackedDataset, Rules
from prodflow.report.results import Results
from prodflow.report.schemas import write_checked


@pytest.fixture(scope="session")
def write_results():
    """Makes a dataset's folder of results as a run would, without the seconds that the workflow takes to start.

    `only` limits some estimators to one industry.
    """

    def write(folder, frame, columns, estimators, events=None, only=None, premia=()):
        cleaned = clean_frame(frame, columns)
        panel, spec = cleaned.frame, cleaned.spec
        write_panel(panel, spec, folder / "panel.parquet")
        methods = {label: parse_estimator(label, entry) for label, entry in estimators.items()}
        estimates, files = [], [folder / f"{label}.parquet" for label in methods]
        for file, (label, method) in zip(files, methods.items(), strict=True):
            industries = [own for own in panel.partition_by("industry") if label not in (only or {})]
            industries = industries or [panel.filter(industry=only[label])]
            own = [run_estimator(Panel.from_frame(rows, spec), *method, label=label) for rows in industries]
            save_estimates(own, file)
            estimates += own
        listed = [describe_estimator(label, *method) for label, method in methods.items()]
        parts = Fits(panel, spec, estimates).parts(premia=premia)
        write_tables(parts, folder / "tables", None, name="test", simulated=False, estimators=listed)
        write_firm_years(files, folder / "firm_years.parquet", False)
        first, effects = dict(list(methods.items())[:1]), {}
        for event, settings in (events or {}).items():
            made = estimate_event(panel, spec, Event(**settings, wild_bootstrap=0), pl.read_parquet(files[0]), first)
            for name, table in made.items():
                effects.setdefault(name, []).append(table.with_columns(event=pl.lit(event)))
        write_checked({name: pl.concat(own) for name, own in effects.items()}, folder / "tables", False)
        for name, table in cleaned.tables.items():
            write_csv(table, folder / f"tables/data/{name}.csv")
        write_csv(cleaned.sample, folder / "tables/sample.csv")
        return folder

    return write


@pytest.fixture(scope="session")
def publish():
    """Writes the public tables. Returns them, and the names of those that were withheld."""

    def write(results, target, rules=None, confidential=True):
        rules = rules or Rules(min_firms=3, max_top_two_share=0.85)
        withheld = write_public_tables(results, target, PackedDataset("test", "test", False, confidential, {}, rules))
        return Results(target), withheld

    return write
