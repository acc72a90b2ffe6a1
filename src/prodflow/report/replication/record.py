"""`run.json`: the settings, inputs, software and machine behind one dataset's results."""

import json
import os
import platform
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

from prodflow import __version__
from prodflow.data.split import read_index
from prodflow.files import write_text

RECORD = "run.json"


def write_record(path: Path, config: dict[str, Any]) -> None:
    installed = {d.name.lower().replace("_", "-"): d.version for d in distributions() if d.name}
    record = {
        "prodflow": __version__,
        "config": config,
        "inputs": read_index(path.parent / "clean").checksums,
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "cores": os.cpu_count(),
        "packages": dict(sorted(installed.items())),
    }
    write_text(json.dumps(record, indent=1, ensure_ascii=False), path)


def read_record(folder: Path) -> dict[str, Any]:
    record: dict[str, Any] = json.loads((folder / RECORD).read_text(encoding="utf-8"))
    return record
