"""The whole config: datasets, their estimators and events, and what applies to all of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import polars as pl
from pydantic import Field, field_validator

from prodflow.analysis.events.motion import with_events
from prodflow.analysis.registry import ANALYSES, settings_of
from prodflow.config.base import Settings
from prodflow.config.events import Event
from prodflow.config.growth import Growth
from prodflow.config.premia import Entry
from prodflow.config.source import Source
from prodflow.config.validation import validate
from prodflow.data.panel import PanelSpec
from prodflow.errors import ConfigError
from prodflow.estimation.base import Options
from prodflow.estimators.registry import parse_estimator
from prodflow.monte_carlo.settings import MonteCarlo
from prodflow.pipeline.config_file import print_warning, read_config


def _text_keys(value: Any) -> Any:
    """YAML reads a name such as 2011 as a number, and an empty block as nothing."""
    return {str(key): item for key, item in value.items()} if isinstance(value, Mapping) else value or {}


@dataclass(frozen=True)
class Estimator:
    """One entry under `estimators`, checked against its method."""

    method: str
    options: Options
    given: dict[str, Any]
    """The options as the user wrote them, with any events that enter the law of motion."""


class Dataset(Growth, Source):
    estimators: dict[str, dict[str, Any] | None] = Field(
        default_factory=dict,
        description="Each estimator's label and options, or a plain list of methods. `method` defaults to the label.",
    )
    events: dict[str, Event] = Field(default_factory=dict, description="Each event's name and design.")
    premia: tuple[Entry, ...] = Field(
        (),
        description="Firm traits to compare productivity and markups by, such as `[exports, imports]`. An entry may "
        "also be a block of the settings below.",
    )
    truth: str | None = Field(
        None,
        description="For simulated data, a csv of true values (industry, quantity, value) to show beside estimates.",
    )
    exports: tuple[Literal["csv", "dta"], ...] | None = Field(
        None,
        description="Further formats of `firm_years.parquet`. By default both, up to 200,000 panel rows; beyond "
        "that they are slow to write and must be asked for.",
    )
    redistributable: bool = Field(
        False, description="The raw files may be shared, so `prodflow package` includes them and firm-level results."
    )
    provenance: str | None = Field(
        None, description="Where the data come from and on what terms, for the replication package's README."
    )
    citation: str | None = Field(None, description="How to cite the data, for the replication package's README.")
    licence: str | None = Field(None, description="The licence of the data, for the replication package's README.")
    questions: dict[str, str] = Field(
        default_factory=dict,
        description="What `prodflow init` could not settle, by the setting or role that answers it. A run starts once "
        "that is set or the question is deleted.",
    )

    _emptied = field_validator("questions", mode="before")(_text_keys)

    @field_validator("estimators", "events", mode="before")
    @classmethod
    def _named(cls, value: Any) -> Any:
        return _text_keys(dict.fromkeys(map(str, value)) if isinstance(value, list | tuple) else value)

    @field_validator("premia", mode="before")
    @classmethod
    def _none_for_empty(cls, value: Any) -> Any:
        return () if value is None else value

    def open_questions(self) -> list[str]:
        settled = {*self.model_fields_set, *self.columns.by_role()}
        return [text for key, text in self.questions.items() if settled.isdisjoint(key.split(" or "))]

    def unanswered(self, name: str, item: Callable[[str], str] = "  - {}".format) -> str | None:
        """The message that stops a run, if any question is open. `item` lays out one question."""
        cure = "Answer each in the config, or delete it from `questions`"
        lines = [item(question) for question in self.open_questions()]
        return "\n".join([f"dataset `{name}` has open questions. {cure}:", *lines]) if lines else None

    def source_settings(self) -> str:
        """The settings that cleaning depends on, as JSON."""
        return self.model_dump_json(include=set(Source.model_fields))

    def mentioned(self) -> str:
        """Text in which every column that an estimator, event or premium names occurs."""
        return self.model_dump_json(include={"estimators", "events", "premia"})

    def analysis_settings(self, panel: pl.LazyFrame, spec: PanelSpec, name: str) -> dict[str, Any]:
        """They are checked against the clean panel, so that a bad name stops the run before any fit."""
        try:
            return settings_of(ANALYSES, panel, spec, dict(self))
        except ConfigError as error:
            raise ConfigError(f"datasets.{name}.{error}") from None

    def treatments(self) -> dict[str, str]:
        """As JSON, the events that give the clean panel a column."""
        return {name: event.model_dump_json() for name, event in self.events.items() if event.in_law_of_motion}

    def estimator(self, label: str, where: tuple[str, ...] = ()) -> Estimator:
        entry = self.estimators[label] or {}
        method, own = parse_estimator(label, entry, where)
        given = {key: value for key, value in entry.items() if key != "method"}
        options = with_events(own, label, self.events)
        if added := {key: list(value) for key, value in options if value != getattr(own, key) and type(value) is tuple}:
            former = {name for name, spelling in own.FORMER_NAMES.items() if spelling.now in added}
            given = {key: value for key, value in given.items() if key not in former} | added
        return Estimator(method, options, given)


class Config(Settings):
    seed: int = Field(1, description="Every random draw derives from this, the dataset, the industry and the label.")
    datasets: dict[str, Dataset] = Field(
        description="Each dataset's name and settings. Results go to `results/<name>/`."
    )
    batches: int = Field(
        16,
        ge=1,
        description="About how many jobs share an estimator's cheap fits and, past 64 industries, how many files hold "
        "its estimates. Raise it on a large cluster.",
    )
    monte_carlo: MonteCarlo = Field(MonteCarlo.model_validate({}), description="Settings of the Monte Carlo targets.")

    _named = field_validator("datasets", mode="before")(_text_keys)


def parse_config(values: Mapping[str, Any]) -> Config:
    """Check every setting, each estimator's options included."""
    config = validate(Config, dict(values))
    for name, dataset in config.datasets.items():
        for label in dataset.estimators:
            dataset.estimator(label, ("datasets", name))
        for event_name, event in dataset.events.items():
            try:
                event.compared(list(dataset.estimators))
            except ConfigError as error:
                raise ConfigError(f"datasets.{name}.events.{event_name}: {error}") from None
    return config


def load_config(paths: Sequence[str | Path], warn: Callable[[str], None] = print_warning) -> Config:
    return parse_config(read_config(paths, warn))
