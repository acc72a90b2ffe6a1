"""The settings of one event."""

import re
from collections.abc import Sequence
from datetime import date
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from prodflow.config.base import Settings
from prodflow.errors import ConfigError

ESTIMATED = ("productivity", "markup")
"""The outcomes that every estimator supplies."""
QUARTERS_FROM = 10_000
"""Labels of quarters have five digits."""


def quarter_label(value: Any) -> Any:
    """As the clean panel labels it: 2011Q2 is 20112. Anything else stays as it is."""
    found = re.fullmatch(r"(\d{4})[ -]?[Qq]([1-4])", value.strip()) if isinstance(value, str) else None
    return int(found[1] + found[2]) if found else value


class Event(Settings):
    """A shock measured by difference-in-differences. Give `treated` and `start`, or else `start_column`."""

    treated: str | None = Field(
        None,
        min_length=1,
        description="Who was hit: an SQL condition on roles, the file's columns and derived ones, on the file's scale.",
    )
    start: int | date | None = Field(
        None,
        description="The first treated year. Or a date, such as 2011-03-11: then a firm is treated from its first "
        "fiscal year that ends on or after that day. In quarterly data, a quarter such as 2011Q2, or a day in it.",
    )
    start_column: str | None = Field(
        None,
        min_length=1,
        description="For a staggered event: the column of each firm's first treated year, quarter or date, with 0 or "
        "nothing for the never treated.",
    )
    control_group: Literal["never_treated", "not_yet_treated"] | None = Field(
        None,
        description="Whom a staggered event compares each cohort with. By default the never treated, if there are any.",
    )
    date_column: str = Field("datadate", description="The end of each row's fiscal year, when the start is a date.")
    outcomes: tuple[str, ...] = Field(
        ("output", *ESTIMATED),
        min_length=1,
        description="`productivity` and `markup` (in logs, once per estimator), any role (in logs), or a column of "
        "the file or a derived one (as it is).",
    )
    fixed_effects: tuple[str, ...] = Field(
        ("firm", "industry^year"),
        description="Columns, with `^` between those that interact. Effects for the year and for the treated group "
        "are added unless these imply them.",
    )
    cluster: str = Field(
        "firm", description="The column (or `a^b`) that errors are clustered by: the level at which the event struck."
    )
    balanced: bool = Field(False, description="Keep only firms that have the outcome in every year.")
    keep: str | None = Field(None, description="Rows to use for this event alone, as an SQL condition like `treated`.")
    reference: int | None = Field(
        None,
        description="The event study's base year; by default the last before `start`. For a staggered event, an event "
        "time such as -1.",
    )
    weights: str | None = Field(None, description="A role or column of regression weights, on the file's scale.")
    controls: tuple[str, ...] = Field(
        (),
        description="Further regressors: roles (in logs) or columns. Text columns become fixed effects. A staggered "
        "event reads them in the base year.",
    )
    input_polynomial: int = Field(
        0, ge=0, le=5, description="Control for a complete polynomial of this degree in log capital and labour."
    )
    net_of_shock: bool = Field(
        False,
        description="Take the estimated output shock out of productivity and markups. That is more precise, but biased "
        "if the event changes markups or the proxy and is not in the first stage.",
    )
    freeze_treated: bool = Field(
        False, description="Read `treated` in each firm's last year before the event, where it changes over time."
    )
    in_law_of_motion: bool | tuple[str, ...] = Field(
        False,
        description="Add the treatment and its lag to the `markov_controls` of every estimator that takes them, or of "
        "those whose labels you list. The treatment also joins their first stage.",
    )
    selection: Literal["group", "past_productivity"] | None = Field(
        None,
        description="What sets the treated apart in the law of motion. `group` allows for a lasting gap in "
        "productivity. `past_productivity` allows for firms that start because they have lately done well or badly. "
        "By default it is `group`, unless their output was clearly drifting from the others' before the start.",
    )
    wild_bootstrap: int = Field(
        9999,
        ge=0,
        le=100_000,
        description="Draws of the wild cluster bootstrap and of the placebo test, which run when clusters or treated "
        "clusters are few. 0 turns both off. For a staggered event, the draws behind the simultaneous band.",
    )
    compare: tuple[str, ...] = Field(
        (),
        description="Labels of estimators whose effects are each compared with the first one's. By default all, in "
        "the config's order.",
    )
    difference_bootstrap: int | None = Field(
        None,
        ge=0,
        description="Draws of a firm bootstrap that re-estimates the production functions, for the interval of the "
        "difference between estimators' effects. By default there are none, and their error is carried analytically.",
    )

    @field_validator("reference", mode="before")
    @classmethod
    def _quarter(cls, value: Any) -> Any:
        return quarter_label(value)

    @field_validator("start", mode="before")
    @classmethod
    def _one_start(cls, value: Any) -> Any:
        if isinstance(value, list | dict) or (isinstance(value, str) and not value[:1].isdigit()):
            raise ValueError(
                "must be one year (2011) or one date (2011-03-11). If firms are treated from different years, name "
                "the column of those years as `start_column`, in place of `treated` and `start`"
            )
        return quarter_label(value)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.start_column:
            self._check_staggered()
        else:
            self._check_one_start()
        if len(set(self.compare)) == 1:
            raise ValueError("`compare` needs the labels of at least two estimators")
        if 0 < (self.difference_bootstrap or 0) < 10:
            raise ValueError("`difference_bootstrap` needs at least 10 draws, and 200 for a stable interval")
        return self

    def _check_staggered(self) -> None:
        given = {"treated": self.treated, "start": self.start is not None, "freeze_treated": self.freeze_treated}
        if names := [f"`{name}`" for name, value in given.items() if value]:
            raise ValueError(f"`start_column` says who is treated and when: leave out {' and '.join(names)}")
        if self.reference is not None and self.reference >= 0:
            raise ValueError("with `start_column`, `reference` counts periods from each firm's start: -1, -2 and so on")

    def _check_one_start(self) -> None:
        if self.treated is None or self.start is None:
            raise ValueError("needs `treated` and `start`, or `start_column` if firms are treated from different years")
        if self.control_group:
            raise ValueError("`control_group` goes only with `start_column`: choose the comparison group with `keep`")
        # A quarter can be compared with a year or a date only once the data's calendar is known.
        if self.reference is not None and self.first_year <= self.reference < QUARTERS_FROM:
            raise ValueError(f"`reference` must be a year before the event's first, {self.first_year}")

    @property
    def names_date_column(self) -> bool:
        return self.date_column != Event.model_fields["date_column"].default

    @property
    def first_year(self) -> int:
        """Of an event with one start."""
        assert self.start is not None
        return self.start.year if isinstance(self.start, date) else self.start

    @property
    def needs_estimates(self) -> bool:
        return any(name in ESTIMATED for name in self.outcomes)

    def enters(self, label: str) -> bool:
        """Whether this estimator is asked to have the event in its law of motion."""
        return self.in_law_of_motion if isinstance(self.in_law_of_motion, bool) else label in self.in_law_of_motion

    def compared(self, estimators: Sequence[str]) -> list[str]:
        """The labels whose effects are compared, the baseline first."""
        for setting, labels in (("compare", self.compare), ("in_law_of_motion", self.in_law_of_motion)):
            if isinstance(labels, tuple) and (unknown := [label for label in labels if label not in estimators]):
                raise ConfigError(
                    f"`{setting}` names `{unknown[0]}`, but the estimators are: {', '.join(estimators) or 'none'}"
                )
        return list(dict.fromkeys(self.compare or estimators))
