"""The signs that carry a verdict or a caveat into a table or a figure."""

from prodflow.analysis.pooling import caveats

MARKS: dict[str | None, str] = {"doubtful": "†", "unusable": "‡"}
LEGEND = "† doubtful; ‡ unusable."
NO_FIT = {"skipped": "not run", "failed": "failed", "suppressed": "withheld"}
"""By status: these have no number, so they are not shown as rejected."""


class Footnotes:
    """Gives each caveat a letter, the same wherever it occurs."""

    def __init__(self) -> None:
        self._letters: dict[str, str] = {}
        self._marks: dict[str | None, str] = {}

    def marks(self, note: str | None) -> str:
        if note not in self._marks:
            for caveat in (own := caveats(note)):
                count = len(self._letters)
                self._letters.setdefault(caveat, chr(ord("a") + count % 26) * (1 + count // 26))
            self._marks[note] = ",".join(sorted(self._letters[caveat] for caveat in own))
        return self._marks[note]

    def notes(self) -> list[str]:
        return [" ".join(f"({letter}) {caveat}." for caveat, letter in self._letters.items())] if self._letters else []
