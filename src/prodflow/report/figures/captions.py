"""The list of a dataset's saved figures. Reading it needs no matplotlib."""

import json
from dataclasses import dataclass
from pathlib import Path

CAPTIONS = "captions.json"


@dataclass(frozen=True)
class Caption:
    topic: str
    name: str
    file: str
    """Without its ending, `.png` or `.pdf`."""
    title: str
    text: str


def read_captions(folder: str | Path) -> list[Caption]:
    return [Caption(**entry) for entry in json.loads(Path(folder, CAPTIONS).read_text(encoding="utf-8"))]


def along_markup_name(event: str) -> str:
    return f"along_markup_{event}"


def event_chart_name(event: str, outcome: str) -> str:
    return f"event_{event}_{outcome}"
