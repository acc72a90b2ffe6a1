"""The files of batches whose industries were fitted in several jobs."""

from prodflow.estimation.store import load_estimates, save_estimates, stored_fingerprints
from prodflow.pipeline.freshness.stored import verified
from prodflow.pipeline.job import Task


def run(task: Task) -> list[str]:
    for file, parts in task.settings.items():
        if stored_fingerprints(file) != [fingerprint for own in parts.values() for fingerprint in own]:
            save_estimates([estimate for part in verified(parts) for estimate in load_estimates(part)], file)
    return list(task.settings)
