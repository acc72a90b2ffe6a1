"""The one object that `estimate`, `compare` and `open_run` return."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import polars as pl

from prodflow.analysis.events import tables as event_tables
from prodflow.analysis.fit_tables import fit_tables
from prodflow.analysis.registry import DECLARED
from prodflow.api.attach import attach
from prodflow.api.display import result_page
from prodflow.api.events import EventResult
from prodflow.api.output import all_figures, as_latex, one_figure, plain_table
from prodflow.api.settings import describe_settings
from prodflow.api.study import Setup, StudyResults
from prodflow.config.events import Event
from prodflow.config.premia import Premia
from prodflow.config.source import Cleaning
from prodflow.config.validation import suggest, validate
from prodflow.data.origin import listing
from prodflow.data.parsing.labels import to_labels
from prodflow.errors import ConfigError, DataError
from prodflow.estimation.result import Estimate
from prodflow.estimation.uncertainty.covariance import as_matrix
from prodflow.estimation.verdicts.recommendation import RECOMMENDED
from prodflow.report.collect import estimators_table
from prodflow.report.comparison import comparisons
from prodflow.report.estimates import as_declared, distinct
from prodflow.report.verdicts import fits

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Frame = TypeVar("Frame")
Names = str | int | Iterable[str | int] | None


def _table(name: str, description: str) -> Any:
    return property(lambda self: self.table(name), doc=description)


class Result:
    """Production functions, productivity and markups, by industry and estimator.

    It shows its estimates and findings when printed or displayed in a notebook. Each table is a polars frame with the
    columns of the workflow's file of that name; call `.to_pandas()` on it for pandas. A `verdict` column says whether
    a number `passed` its checks or is `doubtful` or `unusable`, and `findings` says why.
    """

    def __init__(self, study: StudyResults) -> None:
        self._study = study

    if TYPE_CHECKING:  # each declared table is a property, which is added below

        def __getattr__(self, name: str) -> pl.DataFrame: ...

    sample: pl.DataFrame = _table("sample", "The rows that each step of cleaning dropped and left.")

    @property
    def verdicts(self) -> pl.DataFrame:
        """One row for each industry and estimator: the worst verdict on its elasticities, or why it has none."""
        return fits(self._study).select("industry", "estimator", pl.col("state").alias("verdict"), "n_obs", "n_firms")

    @cached_property
    def firm_years(self) -> pl.DataFrame:
        """Log productivity, markups and elasticities by firm, year and estimator. See also `attach`."""
        return self._study.firm_years(self._study.setup.estimators)

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """The tables that only some methods make, by name."""
        parts: dict[str, list[pl.DataFrame]] = {}
        for path in self._study.names:
            if path.startswith("methods/"):
                parts.setdefault(path.rpartition("/")[2], []).append(self._study.table(path))
        return {name: pl.concat(own, how="diagonal_relaxed") for name, own in parts.items()}

    @property
    def events(self) -> dict[str, EventResult]:
        """The events of an opened run, by name. `event` estimates a new one."""
        names = (*event_tables.COLUMNS, "truth", "coefficients")
        tables = {name: as_declared(name, self._study.table(name)) for name in names}
        return {
            name: EventResult(
                self._study.with_tables({k: t.filter(event=name) if "event" in t else t for k, t in tables.items()}),
                name,
            )
            for name in distinct(tables["did"], "event")
        }

    def table(self, name: str) -> pl.DataFrame:
        """Any table by its path under the workflow's `tables/`, such as "markups" or "data/statistics".

        A method's own table, such as "s_set", also goes by its name alone, and then has the rows of all estimators.
        """
        if name not in self._study.names:
            if name in (own := self.tables):
                return own[name]
            raise ConfigError(f"This result has no table `{name}`. {suggest(name, [*self._study.names, *own])}")
        if not (table := self._study.table(name)).width:
            _ = self._study.rows
        return table.clone()

    def select(self, estimator: Names = None, industry: Names = None) -> "Result":
        """The result for some estimators or industries alone. Each argument takes one name or a list.

        result.select("acf", industry=311).plot()
        """
        labels = self._chosen("estimator", estimator)
        industries = None if industry is None else self._chosen("industry", industry)
        return Result(self._study.narrowed(labels, industries))

    def _chosen(self, key: str, given: Names) -> list[str]:
        known = distinct(self._study.table("elasticities"), key)
        if given is None:
            return known
        wanted = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
        names = [name if isinstance(name, str) else to_labels(pl.Series([name]))[0] for name in wanted]
        unknown = [name for name in names if name not in known]
        if unknown or not names:
            lacks = f"This result has no {key} `{unknown[0]}`" if unknown else f"`{key}` is empty"
            raise ConfigError(f"{lacks}. Choose from: {listing(known, 20)}.")
        return list(dict.fromkeys(names))

    def attach(self, frame: Frame, estimator: str | Sequence[str] | None = None, *, suffix: str = "_prodflow") -> Frame:
        """A copy of your pandas or polars frame, in its order and with its index, with the firm-year results added.

            frame = result.attach(frame)

        The new columns are `productivity` (in logs), `markup`, `elasticity_<input>`, `verdict` and the others of
        `firm_years`. `markup` is the one that a printed fit shows first, and `markup_input` names its input.
        With several estimators each name ends in the label, as in `productivity_acf`, unless `estimator`
        chooses one. `estimator="recommended"` takes each industry's recommended estimator, as `answer` gives it, and
        adds its label as `estimator`. Rows that cleaning dropped, or that were not in the data, get missing values.

        Rows are matched on the columns that identified firm and year, so the frame may be sorted or filtered
        differently. None of its columns is overwritten: a new one whose name is taken ends in `suffix`.
        """
        advised = isinstance(estimator, str) and estimator in {RECOMMENDED} - set(self._study.setup.estimators)
        attached: Frame = attach(self._study, frame, None if advised else self._chosen("estimator", estimator), suffix)
        return attached

    def covariance(
        self,
        of: Literal["elasticities", "coefficients"] = "elasticities",
        *,
        estimator: str | None = None,
        industry: str | int | None = None,
    ) -> "pd.DataFrame":
        """One fit's covariance matrix of its mean `elasticities` or its `coefficients`, labelled both ways.

        It is clustered by firm, and comes from the bootstrap where the reported errors do. Its diagonal holds their
        squares. It is a pandas frame, so `.loc["capital", "labor"]` and `@` work. A coefficient without an error is
        left out, and a covariance that the method does not give is NaN. Name `estimator` and `industry` where the
        result has several.
        """
        import pandas as pd

        if of not in ("elasticities", "coefficients"):
            raise ConfigError(f'`covariance` is of "elasticities" or of "coefficients", not of {of!r}.')
        keys = {"estimator": self._chosen("estimator", estimator), "industry": self._chosen("industry", industry)}
        for key, names in keys.items():
            if len(names) != 1:
                raise ConfigError(
                    f"A covariance matrix belongs to one fit. Give `{key}`, one of: {listing(names, 20)}."
                )
        fit = next((e for e in self._study.estimates if [[e.estimator], [e.industry]] == list(keys.values())), None)
        if fit is not None and fit.status in ("skipped", "failed"):
            raise DataError(f"`{fit.estimator}` has no estimate for industry {fit.industry}: {fit.message}.")
        if fit is None or not fit.covariances:
            raise DataError(
                "This run stored no covariances: an earlier release made it, or its folder `estimates/` is missing. "
                "Run it again with `prodflow run`."
            )
        terms = list(fit.covariances[of])
        return pd.DataFrame(as_matrix(fit.covariances[of]), index=terms, columns=terms)

    @describe_settings(Event)
    def event(self, *, name: str = "event", derive: Mapping[str, str] | None = None, **settings: Any) -> EventResult:
        """Estimate an event's effect on output and on each estimator's productivity and markups.

            effect = result.event(treated="region = 3", start=2011, cluster="region")
            staggered = result.event(start_column="first_export_year")

        The keywords are those of an event in the config. Random draws derive from the result's seed and from `name`,
        so under the same name the numbers are the workflow's. The result itself is not changed: with
        `in_law_of_motion` the estimators are fitted again, and the event's `motion` has the effects that they find.
        `derive` makes further columns for the event from the clean rows, as in `derive={"large": "workers > 50"}`.
        """
        event = validate(Event, settings)
        study = self._study.with_columns(validate(Cleaning, {"derive": derive}).derive) if derive else self._study
        study = study.with_event_in_motion(event, name) if event.in_law_of_motion else study
        fits = {"coefficients": study.table("coefficients")}
        return EventResult(study.with_tables(study.run_event(event, name) | fits), name)

    @describe_settings(Premia)
    def premia(self, traits: str | Sequence[str] | None = None, **settings: Any) -> pl.DataFrame:
        """How productivity and markups differ by firms' traits, with errors that cover the estimated elasticities.

            result.premia(["exports", "imports"], controls=["labor"])

        Without arguments it gives the premia that the result already has, from a run's config or from `with_premia`.
        """
        if traits is None and not settings and "premia" in self._study.setup.settings:
            return self.table("premia")
        return self.with_premia(traits or (), **settings).table("premia")

    def with_premia(self, traits: str | Sequence[str], **settings: Any) -> "Result":
        """A result that also holds these `premia`, so that `plot("premia")` and `to_latex("premia")` show them."""
        if not traits:
            raise ConfigError('Name the traits to compare firms by, as in `result.premia("exports")`.')
        return Result(self._study.with_setting("premia", {"traits": traits, **settings}))

    def with_growth_spans(self, *spans: Sequence[int | str]) -> "Result":
        """A result whose `growth_spans` and `growth_ranges` are over these spans, and not the whole panel's.

        result.with_growth_spans((1990, 1995), (1995, 1999)).growth_spans
        """
        return Result(self._study.with_setting("growth_spans", spans))

    def plot(self, name: str = "elasticities") -> "Figure":
        """One of the report's figures, as a matplotlib figure. Save it with `.savefig("figure.pdf")`.

        `name` is "elasticities", "markups", "aggregate_markups" or any other key of `figures()`. A filled point passed
        its checks, a hollow one is doubtful and a cross is unusable. Lines are 95% intervals. With more than three
        industries, elasticities and markups show their spread across industries instead; `select` narrows them.
        """
        return one_figure(self._study, name)

    def figures(self) -> "dict[str, Figure]":
        """Every figure that the report would have, by name."""
        return all_figures(self._study)

    def to_latex(self, table: str = "elasticities", path: str | Path | None = None) -> str:
        """A table as LaTeX that needs only booktabs. With `path` it is also written to that file.

        "elasticities" and "markups" have the estimators side by side, with errors and verdicts, as in the workflow's
        `compare_*.tex`. Any other name that `table` takes gives that table's rows; use `select` to have fewer.
        """
        study = self._study
        if table.endswith(".tex"):
            raise ConfigError(f"The first argument names the table. To write a file, call `to_latex(path={table!r})`.")
        if table not in ("elasticities", "markups"):
            title = f"{table.replace('_', ' ').capitalize()}: {study.name}"
            return as_latex(plain_table(study.titled(title), self.table(table)), path)
        both = comparisons(self.elasticities, self.markups, study.name, study.simulated, self.coefficients)
        return as_latex(both[table][1], path)

    def summary(self) -> None:
        """Print every industry's estimates, and every finding on a line of its own."""
        print(result_page(self._study, whole=True).text())

    def __repr__(self) -> str:
        return result_page(self._study).text()

    def _repr_html_(self) -> str:
        return result_page(self._study).html()


for _name in DECLARED.keys() - vars(Result):
    setattr(Result, _name, _table(_name, DECLARED[_name].about))


class SingleResult(Result, Estimate):  # type: ignore[misc]
    """What `estimate` returns: a `Result` that also has its one fit's `status` and `message`."""

    # Outside `vars()`, from which `save_estimates` takes what it stores.
    __slots__ = ("_study",)
    __init__ = Estimate.__init__
    tables = Estimate.tables

    @classmethod
    def of(cls, study: StudyResults) -> "SingleResult":
        result = cls(**vars(study.estimates[0]))
        result._study = study
        return result

    def __getattr__(self, name: str) -> Any:
        if name != "_study":
            raise AttributeError(f"the result has no attribute {name!r}")
        # A copy by `dataclasses.replace` has the fit but not its data.
        described = [{"estimator": self.estimator, "method": self.method, "title": self.method}]
        tables = fit_tables([self]) | {"estimators": estimators_table(described)}
        tables["sample"] = pl.DataFrame(schema={"step": str, "rows_dropped": int})
        return StudyResults(Setup({}, 1, None), tables, [self], None, self.simulated)
