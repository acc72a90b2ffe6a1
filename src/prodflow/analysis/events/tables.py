"""The tables that an event yields."""

import json
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from prodflow.analysis import ranges
from prodflow.estimation.result import Record
from prodflow.files import write_text

_KEYS = dict.fromkeys(("event", "outcome", "estimator"), str)
_STATUS = dict.fromkeys(("status", "note", "message", "verdict"), str)
COLUMNS: dict[str, dict[str, type]] = {
    "did": {
        **_KEYS,
        "term": str,
        **dict.fromkeys(("estimate", "std_error", "p_value"), float),
        "n_obs": int,
        **dict.fromkeys(("ci_low", "ci_high", "wild_p_value", "wild_ci_low", "wild_ci_high", "placebo_p_value"), float),
        "money_per_year": float,
        **dict.fromkeys(("n_treated_firms", "n_clusters", "n_treated_clusters", "first_year", "reference_year"), int),
        **_STATUS,
        "in_logs": bool,
        "weighted": bool,
        "fewest_firms": int,
        **dict.fromkeys(("top_share", "top_two_share", "band_low", "band_high"), float),
        "control_group": str,
        "interval": str,
    },
    "did_findings": dict.fromkeys((*_KEYS, "baseline", "code", "severity", "message", "cure"), str),
    "did_diagnostics": {**_KEYS, "name": str, "value": float, "p_value": float, "message": str},
    "did_differences": {
        **_KEYS,
        "baseline": str,
        **dict.fromkeys(("estimate", "std_error", "ci_low", "ci_high"), float),
        **dict.fromkeys(("n_obs", "draws"), int),
        **_STATUS,
        "fewest_firms": int,
        "interval": str,
    },
    "did_ranges": {**_KEYS, **ranges.COLUMNS, "markup": float, "fewest_firms": int, **ranges.WORDS, "message": str},
}


def as_frames(records: dict[str, list[Record]]) -> dict[str, pl.DataFrame]:
    """Every table with all its columns, whatever the records hold."""
    return {name: pl.DataFrame(records.get(name, []), schema=schema) for name, schema in COLUMNS.items()}


def save_event(tables: dict[str, pl.DataFrame], path: str | Path) -> None:
    write_text(json.dumps({name: frame.to_dicts() for name, frame in tables.items()}), path)


def stack_events(paths: Sequence[str | Path]) -> dict[str, pl.DataFrame]:
    """The tables of saved events, one below the other. Without events they still have their columns."""
    events = [json.loads(Path(path).read_text(encoding="utf-8")) for path in paths]
    return as_frames({name: [row for records in events for row in records.get(name, [])] for name in COLUMNS})
