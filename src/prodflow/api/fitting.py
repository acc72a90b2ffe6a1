"""From a frame to a result."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from prodflow.api.events import EventResult
from prodflow.api.result import Result, SingleResult
from prodflow.api.settings import describe_settings
from prodflow.api.study import Estimators, Setup, StudyResults
from prodflow.config.events import Event
from prodflow.config.source import Cleaning
from prodflow.data.clean import Cleaned, clean_frame
from prodflow.errors import ConfigError, DataError
from prodflow.estimators.registry import METHODS, get_method, parse_estimator, parse_options


@describe_settings(Cleaning)
def estimate(
    frame: Any,
    method: str,
    *,
    columns: Mapping[str, Any],
    scale: str = "levels",
    output_type: str = "gross",
    period: int | str = 1,
    labor_in_materials: bool = False,
    seed: int = 1,
    threads: int = 1,
    name: str | None = None,
    simulated: bool = False,
    **options: Any,
) -> SingleResult:
    """Estimate one industry's production function by one method.

        columns = {"firm": "id", "year": "year", "revenue": "sales", "capital": "k", "labor": "l", "materials": "m"}
        result = prodflow.estimate(frame, "acf", columns=columns, year_effects=True, keep="year >= 2000")

    frame      A pandas or polars frame with one row for each firm and year. It is left as it is.
    method     One of those that `prodflow.methods()` lists.
    seed       Of the bootstrap and of any other random draws.
    name       With a dataset's name, the draws are those that the workflow and `compare` make for that dataset.
    simulated  Says in every display, figure and LaTeX table that the data are simulated.
    options    The method's options, which `prodflow.methods(method)` lists, and any of the settings below. A name that
               is both, as `winsorize` is for `dynamic_panel`, means the method's option.

    Returns a `prodflow.Result`. Bad settings or data raise `ConfigError` or `DataError`. Data that merely do not allow
    the method give a result whose `status` and `message` say so.
    """
    if not isinstance(method, str):
        raise ConfigError("`estimate` takes the name of one method. For several, use `prodflow.compare`.")
    own = get_method(method).options.model_fields if method in METHODS else {}
    settings = {key: options.pop(key) for key in list(options) if key in Cleaning.model_fields and key not in own}
    settings |= {"columns": columns, "scale": scale, "output_type": output_type, "period": period}
    settings["labor_in_materials"] = labor_in_materials
    setup = Setup({method: (method, parse_options(method, options))}, seed, name, settings, threads)
    cleaned = _clean(frame, settings, simulated)
    industries = cleaned.frame["industry"].unique().sort()
    if len(industries) > 1:
        raise DataError(
            f"`estimate` fits one industry, but the frame has {len(industries)} ({', '.join(industries.head(5))}). "
            "Use `prodflow.compare` for all of them, choose one with `keep`, or leave `industry` out of `columns` to "
            "pool them."
        )
    (result,) = setup.fit(cleaned.frame, cleaned.spec)
    dropped = cleaned.sample.filter(cleaned.sample["rows_dropped"] > 0)
    result.records["diagnostics"] += [
        *({"name": "rows_dropped", "value": row["rows_dropped"], "message": row["step"]} for row in dropped.to_dicts()),
        *({"name": "data_warning", "message": warning} for warning in cleaned.warnings),
    ]
    return SingleResult.of(StudyResults.of_fits(setup, [result], cleaned.panel, cleaned.spec, cleaned.tables))


@describe_settings(Cleaning)
def compare(
    frame: Any,
    estimators: Mapping[str, Mapping[str, Any] | None] | Iterable[str],
    *,
    columns: Mapping[str, Any],
    seed: int = 1,
    name: str = "data",
    threads: int = 1,
    simulated: bool = False,
    progress: Callable[[str], object] | None = None,
    **settings: Any,
) -> Result:
    """Estimate every industry's production function by several methods.

        estimators = {"ols": {}, "acf": {"bootstrap": 100}, "translog": {"method": "acf", "technology": "translog"}}
        result = prodflow.compare(frame, estimators, columns=columns)

    frame       A pandas or polars frame with one row for each firm and year. It is left as it is.
    estimators  A list of methods, or labels with their options. The method is the label unless `method` names one.
                `prodflow.methods()` lists the methods, and `prodflow.methods("acf")` the options of one.
    seed, name  With a config's seed and its dataset's name, every number is the one that `prodflow run` gives.
    simulated   Says in every display, figure and LaTeX table that the data are simulated.
    progress    Called with a line of text after each fit. Pass `print` to follow a long run.
    settings    Any of those below.

    Returns a `prodflow.Result`. Bad settings or data raise `ConfigError` or `DataError`. A method that cannot run on an
    industry gets a row whose `status` and `message` say why, and the other fits go on.
    """
    setup = Setup(_parse_estimators(estimators), seed, name, {"columns": columns, **settings}, threads)
    _refuse_options(settings, setup.estimators)
    cleaned = _clean(frame, setup.settings, simulated)
    with threadpool_limits(threads):  # as in the workflow, since the order of a sum decides its last digit
        estimates = setup.fit(cleaned.frame, cleaned.spec, progress)
    return Result(StudyResults.of_fits(setup, estimates, cleaned.panel, cleaned.spec, cleaned.tables))


@describe_settings(Event)
def event(
    frame: Any,
    *,
    columns: Mapping[str, Any],
    data: Mapping[str, Any] | None = None,
    name: str = "event",
    seed: int = 1,
    simulated: bool = False,
    **settings: Any,
) -> EventResult:
    """Estimate an event's effect on output or any other column, without a production function.

        columns = {"firm": "id", "year": "year", "revenue": "sales"}
        effect = prodflow.event(frame, columns=columns, treated="region = 3", start=2011)

    frame     A pandas or polars frame with one row for each firm and year.
    columns   Role: column, as for `prodflow.compare`. It needs `firm`, `year`, and `output` or `revenue`.
    data      Any settings of the data that `prodflow.compare` takes, such as `{"scale": "logs"}`. All but `keep` can
              also be given as keywords, as in `derive={"large": "workers > 50"}`.
    settings  Those below. For effects on productivity and markups, use `event` of a `prodflow.Result`.
    """
    of_data = {key: settings.pop(key) for key in Cleaning.model_fields.keys() - Event.model_fields if key in settings}
    setup = Setup({}, seed, "data", {**(data or {}), **of_data, "columns": columns})
    cleaned = _clean(frame, setup.settings, simulated)
    study = StudyResults.of_fits(setup, [], cleaned.panel, cleaned.spec, cleaned.tables)
    return Result(study).event(name=name, **{"outcomes": ["output"], **settings})


def _clean(frame: Any, settings: Mapping[str, Any], simulated: bool) -> Cleaned:
    cleaned = clean_frame(frame, **settings)
    return replace(cleaned, spec=replace(cleaned.spec, simulated=simulated))


def _parse_estimators(given: Mapping[str, Mapping[str, Any] | None] | Iterable[str]) -> Estimators:
    named = given if isinstance(given, Mapping) else dict.fromkeys([given] if isinstance(given, str) else given)
    if not named:
        raise ConfigError("`estimators` names no method. `prodflow.methods()` lists them.")
    parsed = {}
    for label, own in named.items():
        if not isinstance(own, Mapping | None):
            raise ConfigError(f'estimators.{label}: give a dict of options, such as {{"method": "acf"}}, not {own!r}.')
        parsed[str(label)] = parse_estimator(str(label), own or {})
    return parsed


def _refuse_options(settings: Iterable[str], estimators: Estimators) -> None:
    """`estimate` takes options as keywords, so they are easily given to `compare` in the same way."""
    for key in settings:
        for label, (_, options) in estimators.items():
            if key not in Cleaning.model_fields and key in type(options).model_fields:
                raise ConfigError(f'`{key}` is an option of an estimator: give it as {{"{label}": {{"{key}": ...}}}}.')
