"""The manual's Python runs, its YAML is valid config, and its links lead somewhere."""

import re
import textwrap
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote

import pytest

from prodflow.errors import ConfigError
from prodflow.pipeline.config import Config, parse_config
from prodflow.pipeline.config_file import merged, read_config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# test_manual_commands.py runs `sh` and `snakefile` blocks. A `text` block is output.
LANGUAGES = {"python", "yaml", "sh", "snakefile", "text"}
FENCE = re.compile(r"^[ >]*(`{3,}|~{3,})([^\n`]*)\n(.*?)^[ >]*\1[ ]*$", re.DOTALL | re.MULTILINE)
LINK = re.compile(r"\]\(<?([^)\s>]+)|(?:src|href)=\"([^\"]+)|^\[[^\]^]+\]: +(\S+)", re.MULTILINE)


@dataclass(frozen=True)
class Block:
    language: str
    code: str
    line: int


def kind(label, code):
    """A Snakefile is often labelled as Python, for the sake of its highlighting."""
    rules = label == "python" and re.search(r"^ *(configfile:|(rule|module) \w+:)", code, re.MULTILINE)
    return "snakefile" if rules or label == "snakemake" else label


def blocks(page, language=None):
    text = page.read_text(encoding="utf-8")
    found = [
        Block(
            kind(match[2].strip().lower(), match[3]), textwrap.dedent(match[3]), text.count("\n", 0, match.start(3)) + 1
        )
        for match in FENCE.finditer(text)
    ]
    return [block for block in found if language in (None, block.language)]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def name(page):
    return page.relative_to(ROOT).as_posix()


def run_python(page):
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        # Padded, so that a traceback gives the line of the page.
        exec(compile("\n" * (block.line - 1) + block.code, str(page), "exec"), namespace)


def whole_config(piece):
    """A piece of the top level or of a dataset, with whatever else a config must have."""
    if piece.keys() & Config.model_fields.keys():
        return {"datasets": {}} | piece
    dataset = {"path": "firms.csv"}
    if piece.get("layout", "generic") == "generic" and "columns" not in piece:
        dataset["columns"] = {"firm": "firm", "year": "year", "output": "output"}
    if "estimators" not in piece:
        compared = [label for event in (piece.get("events") or {}).values() for label in event.get("compare", ())]
        dataset["estimators"] = {label: {"method": "ols"} for label in compared}
    return {"datasets": {"firms": merged(dataset, piece)}}


def check_yaml(code, folder):
    def refuse(warning):
        raise ConfigError(warning)

    path = folder / "config.yaml"
    path.write_text(code, encoding="utf-8")
    parse_config(whole_config(read_config([path], refuse)))


def anchors(page):
    """As GitHub makes them: lower case, no punctuation, and a number after a repeated heading."""
    seen, found = Counter(), set()
    for heading in re.findall(r"^#{1,6} +(.+?) *$", prose(page), re.MULTILINE):
        slug = re.sub(r"[^\w\- ]", "", re.sub(r"\]\([^)]*\)", "", heading).lower()).replace(" ", "-")
        found.add(f"{slug}-{seen[slug]}" if seen[slug] else slug)
        seen[slug] += 1
    return found


def broken_links(page):
    broken = []
    for link in map("".join, LINK.findall(re.sub(r"`[^`\n]*`", "", prose(page)))):
        if re.match(r"[a-z]+:", link):
            continue
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    return broken


def unchecked_code(page):
    """Blocks that no test would run: those in another language or none, unclosed ones and indented ones."""
    found = [f"line {block.line}: `{block.language}`" for block in blocks(page) if block.language not in LANGUAGES]
    found += re.findall(r"^[ >]*(?:```|~~~).*", prose(page), re.MULTILINE)
    # After an indented paragraph or a list item, an indented line only continues the list.
    paragraphs = re.split(r"\n{2,}", prose(page))
    return found + [
        paragraph
        for before, paragraph in pairwise(paragraphs)
        if paragraph.startswith("    ") and not re.match(r" |[-*] |\d+\. ", before)
    ]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_every_block_is_of_a_kind_that_is_tested(page):
    assert unchecked_code(page) == []


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and name(page) != "docs/tutorial.md"], ids=name
)
def test_python_blocks_run_in_order_in_an_empty_folder(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    run_python(page)
    # A fit that the data do not allow raises nothing, and would leave the reader with no estimate.
    assert re.findall(r"^\w+, industry .*: (?:skipped|failed)$", capsys.readouterr().out, re.MULTILINE) == []


@pytest.mark.parametrize(
    "block",
    [pytest.param(block, id=f"{name(page)}:{block.line}") for page in PAGES for block in blocks(page, "yaml")],
)
def test_yaml_blocks_are_pieces_of_a_valid_config(block, tmp_path):
    check_yaml(block.code, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_relative_links_and_their_anchors_resolve(page):
    assert broken_links(page) == []


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("estimater: {acf: {}}", "estimater"),
        ("estimators: {acf: {degre: 2}}", "degre"),
        ("columns: {output: y, labour: l}", "labour"),
        ("seed: 1\nbatchs: 2", "batchs"),
        ("period: 5\nperiod: quarter", "twice"),
    ],
)
def test_a_faulty_piece_of_config_is_caught(code, cause, tmp_path):
    with pytest.raises(ConfigError, match=cause):
        check_yaml(code, tmp_path)


def test_a_faulty_page_is_caught(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `acf` method\n\n[a](#the-acf-method) [b](page.md#other) [c](gone.md) [d](https://example.org)\n\n"
        "    indented\n\n```\nbare\n```\n\n```python\nzero = 0\n```\n\n1. Then:\n\n   ```python\n   1 / zero\n   ```\n"
    )
    assert broken_links(page) == ["page.md#other", "gone.md"]
    assert unchecked_code(page) == ["line 8: ``", "    indented"]
    with pytest.raises(ZeroDivisionError):
        run_python(page)
