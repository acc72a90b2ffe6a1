"""The `monte_carlo:` key."""

from typing import Any, Self

from pydantic import Field, model_validator

from prodflow.config.base import Settings
from prodflow.errors import ConfigError
from prodflow.monte_carlo.registry import get_study


class StudySettings(Settings):
    replications: int | None = Field(None, ge=1, description="Simulated samples in each cell of this study.")
    grid: dict[str, tuple[Any, ...]] = Field(
        {}, description="Values that replace the study's own on the named axes, such as `{firms: [200, 500]}`."
    )


class MonteCarlo(Settings):
    replications: int | None = Field(
        None,
        ge=1,
        description="Simulated samples in each cell of every study. By default each study has its own number.",
    )
    studies: dict[str, StudySettings] = Field({}, description="Settings of single studies, by the study's name.")

    @model_validator(mode="after")
    def _check_studies(self) -> Self:
        for name, settings in self.studies.items():
            study = get_study(name)
            try:
                study.cells(settings.grid)
            except ConfigError as error:
                raise ConfigError(f"study `{name}`: {error}") from None
        return self

    def grid_of(self, name: str) -> dict[str, tuple[Any, ...]]:
        return self.studies[name].grid if name in self.studies else {}

    def replications_of(self, name: str) -> int:
        own = self.studies[name].replications if name in self.studies else None
        return own or self.replications or get_study(name).replications
