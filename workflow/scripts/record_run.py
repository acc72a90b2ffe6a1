"""What the results were made from and with."""

import json
from pathlib import Path

from prodflow.pipeline.freshness.origin import Origin
from prodflow.pipeline.job import Task
from prodflow.report.replication.record import write_record


def run(task: Task) -> list[Path]:
    write_record(Path(task.outputs["run_json"]), json.loads(json.dumps(task.settings["config"], default=str)))
    return [Origin(**task.settings["origin"]).write(task.job.root)]
