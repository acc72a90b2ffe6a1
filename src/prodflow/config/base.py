"""The base of every group of settings."""

import os
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator


def local_path(path: str | Path) -> Path:
    """A path as a config gives it, with `~` for the home folder."""
    return Path(os.path.expanduser(path))


class Settings(BaseModel):
    """Immutable, and strict about names: a misspelt key is an error, never a silent default."""

    # Deferred, because a job validates one or two of the many models that it imports.
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _one_for_a_list(cls, value: Any, info: ValidationInfo) -> Any:
        """`controls: age` means `controls: [age]`."""
        if not isinstance(value, str | dict):
            return value
        annotation = cls.model_fields[str(info.field_name)].annotation
        kinds = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
        return (value,) if all(get_origin(kind) is tuple or kind is NoneType for kind in kinds) else value
