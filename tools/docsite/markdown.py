"""The manual's pages, and the blocks of code in them."""

import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^[ >]*(`{3,}|~{3,})([^\n`]*)\n(.*?)^[ >]*\1[ ]*$", re.DOTALL | re.MULTILINE)


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    line: int


def block_of(match: re.Match[str]) -> Block:
    """From a match of `FENCE`. A Snakefile is often labelled as Python, for the sake of its highlighting."""
    label, code = match[2].strip().lower(), match[3]
    rules = label == "python" and re.search(r"^ *(configfile:|(rule|module) \w+:)", code, re.MULTILINE)
    language = "snakefile" if rules or label == "snakemake" else label
    return Block(language, textwrap.dedent(code), match.string.count("\n", 0, match.start(3)) + 1)


def blocks(page: Path, language: str | None = None) -> list[Block]:
    found = map(block_of, FENCE.finditer(page.read_text(encoding="utf-8")))
    return [block for block in found if language in (None, block.language)]


def prose(page: Path) -> str:
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def name(page: Path) -> str:
    return page.relative_to(ROOT).as_posix()


def fenced(code: str, language: str = "text") -> str:
    """The fence is longer than any run of backticks in the code."""
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall(r"`+", code))])
    return f"{fence}{language}\n{code.rstrip()}\n{fence}\n"


def rewritten(text: str, words: Callable[[str], str], code: Callable[[re.Match[str]], str] = lambda m: m[0]) -> str:
    """Pass each fenced block through `code`, and what lies between the blocks through `words`."""
    parts, end = [], 0
    for match in FENCE.finditer(text):
        parts += [words(text[end : match.start()]), code(match)]
        end = match.end()
    return "".join([*parts, words(text[end:])])
