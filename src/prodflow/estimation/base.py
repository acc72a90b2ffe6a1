"""What a method is given and what it returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import polars as pl
from pydantic import ConfigDict, Field, model_validator

from prodflow.arrays import Array, Index
from prodflow.config.base import Settings
from prodflow.data.panel import Panel, PanelSpec
from prodflow.estimation.findings import CAUSES, Finding, Severity
from prodflow.estimation.former import with_released_fields
from prodflow.estimation.sample import Sample
from prodflow.estimation.thresholds import LEVEL
from prodflow.estimation.uncertainty.sampling import Sampling
from prodflow.numerics.inference import std_errors


@dataclass(frozen=True)
class FormerName:
    """An option as an earlier release spelt it."""

    now: str
    values: Mapping[Any, Any] | None = None
    """The present value for each former one, where they differ."""


def _list_former_names(schema: dict[str, Any], model: type[Options]) -> None:
    for name, former in model.FORMER_NAMES.items():
        schema["properties"][name] = {"deprecated": True, "description": f"The former name of `{former.now}`."}


class Options(Settings):
    """The options of every method. Each method's own class extends it."""

    model_config = ConfigDict(json_schema_extra=_list_former_names)
    FORMER_NAMES: ClassVar[Mapping[str, FormerName]] = {}

    bootstrap: int = Field(0, ge=0, description="Draws of the firm bootstrap. With 0 the errors are analytic.")

    @property
    def restriction(self) -> float | None:
        """The returns to scale that are imposed, if the method could also have estimated them."""
        return None

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, given: Any) -> Any:
        for name, former in cls.FORMER_NAMES.items():
            if isinstance(given, dict) and name in given:
                given = dict(given)
                value = given.pop(name)
                if former.now in given:
                    raise ValueError(f"`{name}` is the former name of `{former.now}`: give only one of them")
                if former.values is not None:
                    spelt = [new for old, new in former.values.items() if value in (old, str(old))]
                    if not spelt:
                        raise ValueError(f"`{name}` must be {' or '.join(map(str, former.values))}, but is {value!r}")
                    value = spelt[0]
                given[former.now] = value
        return given


@dataclass(frozen=True)
class Context:
    """The circumstances of one fit. Only `seed` and `start` may change its result."""

    seed: int = 0
    start: Array | None = None
    """Only for methods written against release 0.1: in a bootstrap draw, the full sample's `parameters`."""
    threads: int = 1
    checkpoint: Path | None = None
    """Where a long fit may keep its state, so that a killed job resumes."""
    progress: Callable[[str], None] = lambda message: None
    trial: bool = False
    """True while a remedy is tried. Only a fit without faults is then of use: see `cures.stop_at_fault`."""


@dataclass(frozen=True)
class Diagnostic:
    name: str
    value: float | None = None
    p_value: float | None = None
    message: str = ""


@dataclass(frozen=True)
class StatisticalTest(Diagnostic):
    """A test's result: `value` is the statistic, and `message` says what was tested or why nothing could be."""

    df: int | None = None
    obstacle: str = ""
    """Why the test does not apply."""

    @classmethod
    def of(cls, name: str, claim: str, statistic: float, df: int | None, p_value: float) -> StatisticalTest:
        """The test that `claim` holds. Without `df` the statistic is standard normal; NaN means there is no test."""
        if np.isnan(p_value):
            return cls.not_applicable(name, "there are too few years, firms or instruments")
        kind = "standard normal" if df is None else f"{df} degree{'s' * (df != 1)} of freedom"
        return cls(name, float(statistic), float(p_value), f"Test that {claim} ({kind}).", df)

    @classmethod
    def not_applicable(cls, name: str, reason: str) -> StatisticalTest:
        return cls(name, message=f"Does not apply: {reason}.", obstacle=reason)

    @property
    def applies(self) -> bool:
        return self.p_value is not None

    @property
    def rejects(self) -> bool:
        return self.p_value is not None and self.p_value < LEVEL

    @property
    def p(self) -> str:
        """The p-value, for a sentence."""
        return "p < 0.001" if (self.p_value or 0) < 0.001 else f"p = {self.p_value:.3f}"


@dataclass(frozen=True)
class Solution:
    """One local minimum of a method's objective."""

    objective: float
    elasticities: dict[str, float]
    root: bool
    admissible: bool
    chosen: bool


@dataclass(frozen=True)
class Rival:
    """Another admissible solution that the data cannot reject."""

    elasticities: dict[str, float]
    std_errors: dict[str, float]


@dataclass(frozen=True)
class Assumption:
    """One thing that a method rests on."""

    name: str
    """An entry of `assume`, such as `markup`, or one of those that `assume.holds` may list, such as `timing`."""
    value: float | None = None
    """What the method takes that entry to be."""
    inputs: tuple[str, ...] = ()
    """Those whose elasticities rest on it. Empty means all."""


@dataclass
class FitErrors:
    """How far off the estimates can be. `Fit.set_sampling` and `Fit.set_coefficient_errors` fill in the usual parts."""

    elasticities: dict[str, float] = field(default_factory=dict)
    """Standard errors of the mean elasticities: clustered by firm, over all stages. A bootstrap replaces them."""
    coefficients: dict[str, float] = field(default_factory=dict)
    """Standard errors of the coefficients."""
    sampling: Sampling | None = None
    """The analytic form of the sampling error, from which markups and returns to scale get theirs."""
    influence: dict[str, Array] = field(default_factory=dict)
    """Each firm's influence on each coefficient, which gives the coefficients' covariances."""
    df: dict[str, float] = field(default_factory=dict)
    """Degrees of freedom, for coefficients clustered more widely than by firm. A bootstrap keeps their errors."""
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Only where estimate plus or minus t errors would mislead: bounds, or a set robust to weak identification."""
    interval_kind: str = "robust"
    """What the tables call `intervals` where there is also a point estimate."""
    vertices: Array | None = None
    """If the method gives a set of technologies and the point at its centre, that set's vertices by inputs."""


@dataclass
class FitBootstrap:
    """How to draw quickly, and what was drawn. Without `redraw`, each draw runs the whole method again."""

    redraw: Callable[[Panel], Fit] | None = None
    """One draw: this solution followed on resampled firms, with no search, errors or tests. Only its elasticities,
    coefficients, productivity, shock and markups are read. It raises `Failed` where the solution is gone."""
    replicate_many: Callable[[Index], Array] | None = None
    """Many draws at once, from counts (draws by firms) to draws by figures. These are the mean elasticities and then
    the coefficients, in the order of the two dicts. A draw that fails is all NaN."""
    draws: Array | None = None
    """The mean elasticities, as draws by inputs. The runner fills this and `coefficient_draws`."""
    coefficient_draws: dict[str, Array] = field(default_factory=dict)


@dataclass
class FitSearch:
    """What a nonlinear method found. `Choice.report` in `estimation.solutions` fills in the solutions and rivals."""

    solutions: list[Solution] = field(default_factory=list)
    rivals: list[Rival] = field(default_factory=list)
    inputs: tuple[str, ...] = ()
    """Those whose elasticities the search finds, if an earlier stage gives the others outright."""


@dataclass
class FitIdentification:
    """What the elasticities rest on."""

    assumptions: list[Assumption] = field(default_factory=list)
    """A fit passes only if each is declared, is tested with power, or does not matter."""
    confirmed: dict[str, float] = field(default_factory=dict)
    """By assumption, the margin within which a fit that does without it confirms the elasticities."""
    from_shares: tuple[str, ...] = ()
    """Inputs whose elasticity is their share times an assumed markup or returns to scale."""
    stands_alone: tuple[str, ...] = ()
    """Inputs that an earlier stage identifies, so that they and their markups can pass when the others do not."""
    scale_is_imposed: bool = False


@with_released_fields
@dataclass
class Fit:
    """A method's result for one industry. Arrays have one value per row of the panel, NaN where there is none.

    A method must give `sample`, `elasticities` and `productivity`. Most also give `shock` and `coefficients`, state
    their assumptions with `add_assumptions`, their errors with `set_sampling`, and their doubts with `flag`.
    """

    sample: Sample
    """The rows of the last stage, and why the others are not in it."""
    elasticities: dict[str, Array]
    """By input, in the order of `spec.inputs`. The reported estimate is the mean; all NaN if there is no point."""
    productivity: Array
    """In logs, and net of `shock` where there is one."""
    shock: Array | None = None
    """The output shock, log output less planned log output, if the method separates it. Markups are net of it."""
    _: KW_ONLY
    coefficients: dict[str, float] = field(default_factory=dict)
    """The model's own parameters, by term."""
    persistence: float | None = None
    """The mean slope of productivity's law of motion, where the method has one."""
    markups: dict[str, Array] = field(default_factory=dict)
    """Log markups that the model itself gives, by `input` label. They replace or join those from shares; where they
    exist they are taken as valid on revenue data, and the first is the firm-year `markup`."""
    markup_caveat: str = ""
    """A few words to stand beside every markup, such as "assumes price taking"."""

    errors: FitErrors = field(default_factory=FitErrors)
    """Standard errors and intervals."""
    bootstrap: FitBootstrap = field(default_factory=FitBootstrap)
    """How to compute a draw, and the draws."""
    search: FitSearch = field(default_factory=FitSearch)
    """The solutions that were found, and the rivals among them."""
    identification: FitIdentification = field(default_factory=FitIdentification)
    """What the elasticities rest on."""

    diagnostics: list[Diagnostic] = field(default_factory=list)
    """Tests and other statistics."""
    findings: list[Finding] = field(default_factory=list)
    """Doubts and notes, from which the verdicts follow."""
    row_values: dict[str, Array] = field(default_factory=dict)
    """Further columns of `firm_years.parquet`, such as `innovation`."""
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    """Further tables (numbers, text and Booleans; no firm-level rows), stacked over industries and labels into
    `tables/methods/<method>/<name>.csv`."""

    @property
    def doubts(self) -> list[str]:
        """The text of each finding that is more than a note."""
        return [finding.text for finding in self.findings if finding.severity != "note"]

    @property
    def later_inputs(self) -> tuple[str, ...]:
        """Those that a doubt about the technology as a whole concerns."""
        return tuple(name for name in self.elasticities if name not in self.identification.stands_alone)

    def add_assumptions(self, *assumptions: Assumption) -> None:
        """State what the fit assumes. Otherwise it passes without a test of that."""
        self.identification.assumptions += assumptions

    def flag(self, code: str, severity: Severity, message: str, cure: str = "", inputs: Iterable[str] = ()) -> None:
        """Add a finding about these `inputs`, or about all. `findings.CAUSES` lists the codes."""
        self.findings.append(Finding(code, severity, tuple(inputs), message, cure))

    def open_inputs(self) -> tuple[str, ...]:
        """Those whose elasticity is not identified, or only weakly, by any finding."""
        doubts = [f for f in self.findings if f.severity != "note" and CAUSES[f.code].kind == "identification"]
        named = {name for finding in doubts for name in finding.inputs or self.elasticities}
        return tuple(name for name in self.elasticities if name in named)

    def set_coefficient_errors(self, names: Iterable[str], influence: Array) -> None:
        """From each firm's `influence` on these coefficients, as firms by coefficients."""
        names = list(names)
        self.errors.influence |= zip(names, influence.T, strict=True)
        self.errors.coefficients |= zip(names, std_errors(influence).tolist(), strict=True)

    def set_sampling(self, sampling: Sampling) -> None:
        """Keep it, and take the mean elasticities' standard errors from it."""
        self.errors.sampling = sampling
        errors = std_errors(self.mean_influence())
        self.errors.elasticities = dict(zip(self.elasticities, errors.tolist(), strict=True))

    def mean_influence(self, inputs: Sequence[str] = ()) -> Array:
        """Firms by inputs: the influence of these mean elasticities, or of all, for a fit that has its `sampling`."""
        assert self.errors.sampling is not None
        elasticities = {name: self.elasticities[name] for name in inputs or self.elasticities}
        return self.errors.sampling.of_means(self.sample.panel, elasticities)

    def analytic_error_of_sum(self, inputs: Sequence[str]) -> float:
        return float(std_errors(self.mean_influence(inputs).sum(axis=1)))

    def error_of_sum(self, inputs: Sequence[str]) -> float:
        """The standard error of these mean elasticities' sum; its upper bound where their covariance is unknown."""
        if len(inputs) > 1 and self.bootstrap.draws is not None:
            return float(np.std(self.bootstrap.draws[:, np.isin(list(self.elasticities), inputs)].sum(axis=1), ddof=1))
        if len(inputs) > 1 and self.errors.sampling is not None:
            return self.analytic_error_of_sum(inputs)
        return sum(self.errors.elasticities.get(name, np.nan) for name in inputs)

    def interval_of_sum(self, inputs: Sequence[str]) -> tuple[float, float]:
        """Of these mean elasticities, as far as the intervals or the vertices in `errors` widen it."""
        if self.errors.vertices is not None and len(self.errors.vertices):
            sums = self.errors.vertices @ np.isin(list(self.elasticities), inputs)
            return float(sums.min()), float(sums.max())
        means = self.mean_elasticities()
        low, high = np.sum(
            [self.errors.intervals.get(name, (means[name], means[name])) for name in inputs], axis=0
        ).tolist()
        return low, high

    def mean_elasticities(self) -> dict[str, float]:
        means = {}
        for name, values in self.elasticities.items():
            if not math.isfinite(total := np.add.reduce(values)):
                values = values[np.isfinite(values)]
                total = values.sum()
            means[name] = float(total) / len(values) if len(values) else np.nan
        return means


@dataclass(frozen=True)
class Method:
    """A method, as its module exposes it under the name `METHOD`."""

    title: str
    assumptions: str
    """Two or three plain sentences for the report: what must hold, and what breaks it."""
    options: type[Options]
    fit: Callable[[Panel, Any, Context], Fit]
    needs: Callable[[PanelSpec, Any], Sequence[str]] = lambda spec, options: ()
    """Columns needed beyond output and the inputs, such as a proxy, a share or the controls."""
    refuses: Callable[[PanelSpec, Any], str | None] = lambda spec, options: None
    """Any other reason why the method does not apply to such a panel, such as value-added output."""
    needs_labor: bool = True
    """False if one variable input under `materials`, such as the cost of goods sold, is enough."""
    own_bootstrap: bool = False
    """True if `fit` itself draws `options.bootstrap` samples and sets the errors."""
    threads: int = 1
    """How many cores a job can use."""
    cost: float = 1.0
    """Rough CPU seconds per 10,000 rows without a bootstrap; it sizes cluster jobs."""
    draw_cost: float = 0.1
    """That of a bootstrap draw, as a share of a fit's."""
    several_stocks: bool = False
    """True if `fit` takes the state variables from `spec.capital`, and so allows for more than one."""
    plain_markov: bool = False
    """True if productivity must follow a Markov process that nothing else moves: it takes no `markov_controls`."""
    remedies: Callable[[Fit, Any], Sequence[Mapping[str, Any]]] = lambda fit, options: ()
    """Changes of options to try on a doubtful fit. The first that works is named as the cure."""

    def unmet(self, spec: PanelSpec, options: Options) -> str | None:
        """Why the method cannot run on a panel with these columns, if it cannot."""
        gross = spec.output_type == "gross"
        inputs = ["capital", *(["labor"] if self.needs_labor or not gross else []), *(["materials"] if gross else [])]
        missing = spec.lacks(*dict.fromkeys(("output", *inputs, *self.needs(spec, options))))
        if len(spec.capital) > 1 and not self.several_stocks:
            return f"its model has one capital stock, and `capital` lists {len(spec.capital)}: use another method"
        if not missing:
            return self.refuses(spec, options)
        hint = ". If output is value added, set the dataset's `output_type: value_added`, which needs no materials"
        return spec.explain(missing) + (hint if gross and "materials" in missing else "")
