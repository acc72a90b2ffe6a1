"""A dataset's clean panel, with what its premia and events need of it."""

from dataclasses import replace

from prodflow.analysis.events.motion import with_treatments
from prodflow.data.clean import Cleaned, clean_dataset
from prodflow.pipeline.config import Dataset


def clean(dataset: Dataset, name: str) -> Cleaned:
    cleaned = clean_dataset(dataset, dataset.mentioned())
    dataset.analysis_settings(cleaned.frame.lazy(), cleaned.spec, name)
    frame, spec = with_treatments(cleaned.frame, cleaned.spec, dataset.events)
    return replace(cleaned, frame=frame, spec=spec)
