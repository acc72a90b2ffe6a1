"""Estimation from Python, without the workflow."""

from collections.abc import Mapping
from typing import Any

from prodflow.data.clean import clean_frame
from prodflow.data.panel import Panel
from prodflow.errors import DataError
from prodflow.estimation.base import Context
from prodflow.estimation.result import Estimate
from prodflow.estimators.registry import parse_options, run_estimator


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
    **options: Any,
) -> Estimate:
    """Estimate one industry's production function from a polars or pandas frame.

    `columns`, `scale`, `output_type`, `period`, `labor_in_materials` and the method's `options` are those of the
    config. Bad settings or data raise `ConfigError` or `DataError`; data that merely do not allow the method give a
    result whose `status` says so.
    """
    parsed = parse_options(method, options)
    settings = {"period": period, "labor_in_materials": labor_in_materials}
    cleaned = clean_frame(frame, columns, scale, output_type, **settings)  # type: ignore[arg-type]
    industries = cleaned.frame["industry"].unique().sort()
    if len(industries) > 1:
        raise DataError(
            f"`estimate` fits one industry, but the frame has {len(industries)} ({', '.join(industries.head(5))}). "
            "Filter it to one, leave `industry` out of `columns` to pool them, or use `prodflow run`."
        )
    result = run_estimator(
        Panel.from_frame(cleaned.frame, cleaned.spec), method, parsed, Context(seed, threads=threads)
    )
    dropped = cleaned.sample.filter(cleaned.sample["rows_dropped"] > 0)
    result.records["diagnostics"] += [
        *({"name": "rows_dropped", "value": row["rows_dropped"], "message": row["step"]} for row in dropped.to_dicts()),
        *({"name": "data_warning", "message": warning} for warning in cleaned.warnings),
    ]
    return result
