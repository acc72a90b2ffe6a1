"""Tables 1 and 2 of Doraszelski and Jaumandreu (2024), for one industry.

Markup A is the specification as set. B adds the demand shifter to the first stage and the instruments, and C adds to B
the covariate on which the markup is then regressed.
"""

import polars as pl

from prodflow.errors import NoEstimate
from prodflow.estimation.base import Diagnostic
from prodflow.estimation.market_power.markup_regression import SCHEMA
from prodflow.estimation.moments.quasi_difference import headline
from prodflow.estimation.solutions import is_admissible
from prodflow.estimation.verdicts.rejections import flag_rejection
from prodflow.estimators.dlw.options import DlwOptions
from prodflow.estimators.dlw.stages import Stages

SHIFTER_COLUMNS = (
    "sargan_shifter_p",
    "markup_b",
    "markup_b_sd",
    "shifter_on_a",
    "shifter_on_a_error",
    "shifter_on_b",
    "shifter_on_b_error",
)


def add_tables(baseline: Stages) -> None:
    """Put the tables, with their tests and warnings, into `baseline.fit`."""
    fit, options = baseline.fit, baseline.options
    shifter = [options.demand_shifter] if options.demand_shifter else []
    with_shifter = _variant(baseline, options.controlling_for(*shifter), "Markup B") if shifter else None
    shifter_test = _shifter_test(baseline, shifter[0]) if shifter else None

    covariates = [*shifter, *options.markup_covariates]
    parts = [_regressions("A", baseline, covariates)]
    if with_shifter is not None:
        parts.append(_regressions("B", with_shifter, covariates))
    for covariate in dict.fromkeys(options.markup_covariates):
        if stages := _variant(baseline, options.controlling_for(*shifter, covariate), f"Markup C for `{covariate}`"):
            parts.append(_regressions("C", stages, [covariate]))
        if covariate not in baseline.first.variables and baseline.markups.main is not None:
            fit.flag(
                "specification",
                "note",
                f"Markups are regressed on `{covariate}`, which the first stage leaves out. Its effect on the markup "
                "then leaks into the estimated output shock, the part of output that firms are taken not to foresee. "
                "That can shrink the coefficient or reverse its sign.",
                f"Read markup C in the table `table2`, whose first stage includes it, or add `{covariate}` to "
                "`first_stage_controls`.",
            )
    baseline.markups.check(options.markup_covariates)
    regressions = pl.concat(parts)
    main = regressions.filter(pl.col("input") == (baseline.markups.main or ""))

    on_shifter = main.filter(pl.col("covariate").is_in(shifter))
    fit.tables["table1"] = _table1(baseline, with_shifter, shifter_test, on_shifter)
    if options.markup_covariates:
        fit.tables["table2"] = _table2(main.filter(pl.col("covariate").is_in(options.markup_covariates)))
    if covariates:
        fit.tables["markup_regressions"] = regressions


def _variant(baseline: Stages, options: DlwOptions, purpose: str) -> Stages | None:
    """Another specification, solved afresh. Its breakdown costs only its own columns."""
    if options == baseline.options:
        return baseline
    try:
        stages = Stages(baseline.panel, options)
    except NoEstimate as reason:
        baseline.fit.flag("specification", "note", f"{purpose} is missing from the tables: {reason}.")
        return None
    if weak := [strength.name for strength in stages.second.strengths(stages.solved.theta) if strength.weak]:
        stages.fit.flag("weak_instruments", "doubtful", "The instruments are weak.", inputs=weak)
    if not is_admissible(stages.fit.mean_elasticities()):
        stages.fit.markup_caveat = "no admissible solution"
    return stages


def _shifter_test(baseline: Stages, shifter: str) -> Diagnostic | None:
    """The Sargan test with the shifter as an instrument, and the first stage unchanged."""
    instruments = tuple(dict.fromkeys((*baseline.options.extra_instruments, shifter)))
    options = baseline.options.model_copy(update={"extra_instruments": instruments})
    stages = _variant(baseline, options, "The Sargan test with the demand shifter")
    if stages is None:
        return None
    test = stages.second.overidentification(stages.solved.theta, "sargan_with_demand_shifter")
    baseline.fit.diagnostics.append(test)
    evidence = (
        f"With `{shifter}` as an instrument Hansen's test rejects, so the first stage misses differences in demand"
    )
    flag_rejection(baseline.fit, test, "invalid_proxy", evidence, f"Add `{shifter}` to `first_stage_controls`.")
    return test


def _regressions(specification: str, stages: Stages, covariates: list[str]) -> pl.DataFrame:
    included = pl.col("covariate").is_in(stages.first.variables)
    left_out = pl.when(~included).then(pl.lit("biased: covariate not in the first stage"))
    return stages.markups.regressions(covariates, stages.options.year_effects).select(
        pl.lit(specification).alias("markup"),
        *(name for name in SCHEMA if name != "note"),
        in_first_stage=included,
        note=pl.concat_str(left_out, pl.col("note").replace("", None), separator="; ", ignore_nulls=True),
    )


def _table1(
    baseline: Stages, with_shifter: Stages | None, shifter_test: Diagnostic | None, on_shifter: pl.DataFrame
) -> pl.DataFrame:
    summary = baseline.markups.summary()
    row = {"markup_a": summary["markup"], "markup_a_sd": summary["markup_sd"], **headline(baseline.fit)}
    row |= dict.fromkeys(SHIFTER_COLUMNS)
    notes = [summary["note"]]
    if shifter_test is not None:
        row["sargan_shifter_p"] = shifter_test.p_value
    if with_shifter is not None:
        other = with_shifter.markups.summary()
        row |= {"markup_b": other["markup"], "markup_b_sd": other["markup_sd"]}
        if other["note"] and other["note"] != summary["note"]:
            notes.append(f"markup B: {other['note']}")
    # A text shifter has several coefficients; those are in `markup_regressions`.
    for entry in on_shifter.filter(pl.len().over("markup") == 1).iter_rows(named=True):
        name = f"shifter_on_{entry['markup'].lower()}"
        row |= {name: entry["estimate"], f"{name}_error": entry["std_error"]}
    numbers = pl.DataFrame([row], schema=dict.fromkeys(row, pl.Float64))
    return numbers.with_columns(input=pl.lit(summary["input"]), note=pl.lit("; ".join(filter(None, notes))))


def _table2(regressions: pl.DataFrame) -> pl.DataFrame:
    columns = []
    for specification in "ABC":
        name, own = f"markup_{specification.lower()}", pl.col("markup") == specification
        columns += [
            pl.col("estimate").filter(own).first().alias(name),
            pl.col("std_error").filter(own).first().alias(f"{name}_error"),
        ]
    note = pl.col("note").first()
    return regressions.group_by("covariate", "term", "input", maintain_order=True).agg(
        *columns, note=pl.when(note != "").then("markup A: " + note).otherwise(pl.lit(""))
    )
