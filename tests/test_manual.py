"""The manual's YAML is valid config, its links lead somewhere, and the works that it cites are listed."""

import re
from collections import Counter
from itertools import pairwise
from urllib.parse import unquote

import pytest
from docsite.citations import REFERENCES, unlisted
from docsite.examples import run_page
from docsite.markdown import PAGES, blocks, name, prose

from prodflow.errors import ConfigError
from prodflow.pipeline.config import Config, parse_config
from prodflow.pipeline.config_file import merged, read_config

# test_site.py runs `python` blocks, and test_manual_commands.py `sh`, `snakefile` and `r` blocks. `text` is output.
LANGUAGES = {"python", "yaml", "sh", "snakefile", "r", "text"}
LINK = re.compile(r"\]\(<?([^)\s>]+)|(?:src|href)=\"([^\"]+)|^\[[^\]^]+\]: +(\S+)", re.MULTILINE)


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
    "block",
    [pytest.param(block, id=f"{name(page)}:{block.line}") for page in PAGES for block in blocks(page, "yaml")],
)
def test_yaml_blocks_are_pieces_of_a_valid_config(block, tmp_path):
    check_yaml(block.code, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_relative_links_and_their_anchors_resolve(page):
    assert broken_links(page) == []


@pytest.mark.parametrize("page", [page for page in PAGES if page != REFERENCES], ids=name)
def test_cited_works_are_in_the_list_of_references(page):
    assert unlisted(prose(page)) == []


def test_a_work_that_is_not_listed_is_caught():
    text = "Olley and\nPakes (1996, p. 3), Doty's (2022) model, Doty (1999) and Nobody et al. (2001)"
    assert unlisted(text) == ["Doty (1999)", "Nobody et al. (2001)"]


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
        run_page(page, tmp_path)
