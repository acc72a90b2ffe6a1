"""The spans of years over which productivity growth is measured."""

from typing import Any

from pydantic import Field, field_validator

from prodflow.config.base import Settings
from prodflow.config.events import quarter_label


class Growth(Settings):
    growth_spans: tuple[tuple[int, int], ...] = Field(
        default=(),
        description="Pairs of years between which productivity growth is decomposed, such as `[[1990, 1995], [1995, "
        "1999]]`, or quarters such as 2011Q2. By default they are the panel's first and last.",
    )

    @field_validator("growth_spans", mode="before")
    @classmethod
    def _as_pairs(cls, value: Any) -> Any:
        spans = value if isinstance(value, list | tuple) else [value] if value is not None else []
        spans = spans if all(isinstance(span, list | tuple) for span in spans) else [spans]
        if any(len(span) != 2 for span in spans):
            raise ValueError("each span is a first and a last year, as in `[[1990, 1995], [1995, 1999]]`")
        return tuple(tuple(map(quarter_label, span)) for span in spans)

    @field_validator("growth_spans")
    @classmethod
    def _forwards(cls, spans: tuple[tuple[int, int], ...]) -> tuple[tuple[int, int], ...]:
        if backwards := [span for span in spans if span[0] >= span[1]]:
            raise ValueError(f"a span must end after it begins, but one is {list(backwards[0])}")
        return spans
