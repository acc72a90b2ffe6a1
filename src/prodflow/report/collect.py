"""From the stored estimates of all industries to a dataset's tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from prodflow.analysis.aggregates import aggregate_tables
from prodflow.analysis.dispersion import Dispersion
from prodflow.analysis.events.tables import stack_events
from prodflow.analysis.fitted import Fits, Tabulation
from prodflow.analysis.growth import Growth
from prodflow.analysis.market_power import Agreement, Markdowns
from prodflow.analysis.markup_distribution import markup_distribution
from prodflow.analysis.premia import Regressions
from prodflow.config.premia import Premia
from prodflow.data.split import read_spec
from prodflow.errors import DataError
from prodflow.estimation.store import load_estimates
from prodflow.files import read_csv
from prodflow.report.comparison import write_comparisons
from prodflow.report.fit_tables import fit_tables
from prodflow.report.schemas import TABLES, write_checked

TRUTH = dict(TABLES["truth"].columns)


def write_tables(
    estimate_files: Sequence[str],
    folder: Path,
    truth_file: str | None,
    *,
    name: str,
    simulated: bool,
    estimators: Sequence[Mapping[str, str]],
) -> None:
    estimates = [estimate for path in estimate_files for estimate in load_estimates(path, firm_years=False)]
    tables = fit_tables(estimates, estimators)
    tables["truth"] = truth = _read_truth(truth_file)
    if truth_file:
        inputs = truth.rename({"quantity": "input", "value": "truth"})
        markups = truth.filter(pl.col("quantity") == "log_markup").select("industry", true_mean_log="value")
        for table, known, keys in (("elasticities", inputs, ["industry", "input"]), ("markups", markups, ["industry"])):
            tables[table] = tables[table].join(known, on=keys, how="left", maintain_order="left")

    (folder / "methods").mkdir(parents=True, exist_ok=True)
    write_checked(tables, folder, simulated)
    _write_derived(tables, folder, name, simulated)


def write_derived(folder: Path, name: str, simulated: bool) -> None:
    """The tables that are made from others in this folder, such as a public version of them."""
    sources = {source for declared in TABLES.values() for source in declared.made_from}
    _write_derived({source: read_csv(folder / f"{source}.csv") for source in sources}, folder, name, simulated)


def _write_derived(tables: Mapping[str, pl.DataFrame], folder: Path, name: str, simulated: bool) -> None:
    write_checked({"markup_distribution": markup_distribution(tables["markups"])}, folder, simulated)
    write_comparisons(tables["elasticities"], tables["markups"], folder, name, simulated, tables["coefficients"])


def write_aggregates(
    panel_file: str | Path, estimate_files: Sequence[str], folder: Path, simulated: bool, traits: Sequence[Premia] = ()
) -> None:
    """Every table that is made from the firm-years."""
    panel, spec = pl.scan_parquet(panel_file, glob=False), read_spec(panel_file)
    files = [Path(file) for file in estimate_files]
    write_checked(aggregate_tables(panel, files, spec.period), folder, simulated)
    fits = Fits(panel, spec, files)
    tables: dict[str, Tabulation] = {
        "growth_decomposition": Growth(fits),
        "dispersion": Dispersion(fits),
        "premia": Regressions(fits, traits),
        "markdowns": Markdowns(fits),
        "markup_agreement": Agreement(fits),
    }
    write_checked(dict(zip(tables, fits.tabulate(*tables.values()), strict=True)), folder, simulated)


def write_event_tables(event_files: Sequence[str], folder: Path, simulated: bool) -> None:
    write_checked(stack_events(event_files), folder, simulated)


def _read_truth(path: str | None) -> pl.DataFrame:
    if path is None:
        return pl.DataFrame(schema=TRUTH)
    try:
        truth = read_csv(path).select(pl.col(name).cast(kind) for name, kind in TRUTH.items())
    except pl.exceptions.PolarsError as error:
        raise DataError(f"{path} must have the columns industry, quantity and value (numbers): {error}") from None
    if truth.select("industry", "quantity").is_duplicated().any():
        raise DataError(f"{path} gives some quantity twice for one industry.")
    return truth
