"""Valid signals all pick the same point on the segment. This shows where each one lands, and tests that they agree."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
import polars as pl

from prodflow.estimation.base import Fit, StatisticalTest
from prodflow.estimation.verdicts.rejections import Relaxation, flag_rejection
from prodflow.estimators.conditional_independence.identification import Identification, on_segment
from prodflow.estimators.conditional_independence.options import ADJACENT_YEARS, IndependenceOptions
from prodflow.estimators.conditional_independence.signals import build_signal
from prodflow.numerics.inference import std_errors
from prodflow.numerics.ratio import Line, hotelling_p_value

NAME = "signals_agree"
CURE = (
    "Each signal's own estimate is in the table `signals`. Name the one whose assumption you can defend as `signal`, "
    "or rely on the bounds. If `adjacent_years` gives the lower elasticities, try `measurement_error: true`."
)
SCHEMA = pl.Schema(
    dict.fromkeys(("signal", "input"), pl.String())
    | dict.fromkeys(("estimate", "std_error", "first_stage_f"), pl.Float64())
    | {"used": pl.Boolean()}
)


def check_agreement(fit: Fit, found: Identification, options: IndependenceOptions, elasticities: Line) -> None:
    """`elasticities` has an entry for each of the fit's inputs, which is NaN where there is no estimate."""
    parts, known = _parts(found, options), np.isfinite(elasticities.level)
    inputs, elasticities = list(compress(fit.elasticities, known)), elasticities[known]
    fit.tables["signals"] = _table(parts, found, elasticities, inputs)
    parts = [part for part in parts if part.informative]
    if len(parts) < 2:
        fit.diagnostics.append(StatisticalTest.not_applicable(NAME, "it needs two signals that each give a point"))
        return
    test = _test(parts)
    fit.diagnostics.append(test)
    t, t_influence = found.point
    furthest = max(parts, key=lambda part: abs(part.point[0] - t))
    shift = Relaxation(
        f"`{furthest.signal}` alone is the signal",
        inputs,
        elasticities.at(furthest.point[0]) - elasticities.at(t),
        std_errors(elasticities.influence(*furthest.point) - elasticities.influence(t, t_influence)),
        found.strong and furthest.strong,
    )
    evidence = f"The signals {' and '.join(f'`{p.signal}`' for p in parts)} disagree, so at least one is not valid"
    flag_rejection(fit, test, "overidentification", evidence, CURE, shift=shift, own_moments=False)


def _parts(found: Identification, options: IndependenceOptions) -> list[Identification]:
    """Each signal alone, on the reported segment.

    By default investment is also compared with adjacent years, but not with third moments, which assume much more.
    """
    parts: list[Identification | str] = [found]
    if len(found.signals) > 1:
        parts = [on_segment(found.segment, [signal]) for signal in found.signals]
    elif options.signal is None and found.signal == "investment" and not options.measurement_error:
        spare = build_signal(found.segment.variables, ADJACENT_YEARS)
        parts += [on_segment(found.segment, [spare])] if spare else []
    return [part for part in parts if not isinstance(part, str)]


def _test(parts: Sequence[Identification]) -> StatisticalTest:
    """Hansen's test on one moment for each signal, the combination of its instruments that gives its own point.

    A Wald test of the points themselves would rest on their standard errors, which mislead when a signal is weak.
    """
    joint = None
    for part in parts:
        influence = part.moments.influence(part.point[0])
        weights = np.linalg.solve(influence.T @ influence, part.moments.slope).astype(np.float64)
        moment = part.moments.combine(weights[None])
        joint = moment if joint is None else joint.join(moment)
    assert joint is not None
    statistic, df = float(joint.statistic(np.array([joint.solve()[0]]))[0]), len(parts) - 1
    p_value = hotelling_p_value(statistic, df, parts[0].segment.variables.n_firms)
    return StatisticalTest.of(NAME, "the signals pick the same point", statistic, df, p_value)


def _table(parts: Sequence[Identification], found: Identification, line: Line, inputs: Sequence[str]) -> pl.DataFrame:
    used, rows = {signal.name for signal in found.signals}, []
    for part in parts:
        estimates = errors = np.full(len(inputs), np.nan)
        if part.informative:
            estimates, errors = line.at(part.point[0]), std_errors(line.influence(*part.point))
        rows += [
            (part.signal, *figures, part.first_stage[0], part.signal in used)
            for figures in zip(inputs, estimates.tolist(), errors.tolist(), strict=True)
        ]
    return pl.DataFrame(rows, schema=SCHEMA, orient="row")
