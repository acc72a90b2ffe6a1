"""Titled lists for the terminal."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping

_WIDTH = 118


def section(title: str, entries: Mapping[str, str]) -> Iterator[str]:
    """Nothing, if there are no entries."""
    if entries:
        yield f"\n  {title}"
    width = max(map(len, entries), default=0)
    for name, text in entries.items():
        yield wrapped(text, f"    {name:<{width}}  ")


def numbered(title: str, texts: Iterable[str]) -> Iterator[str]:
    return section(title, {f"{number}.": text for number, text in enumerate(texts, 1)})


def wrapped(text: str, start: str) -> str:
    indents = {"initial_indent": start, "subsequent_indent": " " * len(start)}
    return textwrap.fill(text, _WIDTH, break_long_words=False, break_on_hyphens=False, **indents)  # type: ignore[arg-type]
