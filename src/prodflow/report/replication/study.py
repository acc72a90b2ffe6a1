"""What an archive is told about the study that it packs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prodflow.config.source import Source
from prodflow.files import safe_name
from prodflow.report.replication.manifest import Rules

RESULTS = Path("results")


@dataclass(frozen=True)
class StudyDataset:
    name: str
    source: Source
    truth: str | None
    confidential: bool
    """Its raw files and firm-level results are left out."""
    rules: Rules
    provenance: str | None = None
    citation: str | None = None
    licence: str | None = None

    @property
    def results(self) -> Path:
        return RESULTS / safe_name(self.name)


@dataclass(frozen=True)
class ArchivedStudy:
    config: Mapping[str, Any]
    """The settings as the user wrote them."""
    seed: int
    datasets: Sequence[StudyDataset]
