"""Copies the pages, with their outputs and more links, and has Sphinx make the site from the copy."""

import io
import os
import re
import shutil
import tempfile
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path

from pygments.lexers.python import PythonLexer
from sphinx.application import Sphinx
from sphinx.util.console import strip_colors
from sphinx.util.docutils import docutils_namespace, patch_docutils

from docsite import api, citations
from docsite.markdown import PAGES, ROOT, block_of, fenced, name, rewritten

CONTENTS = {
    "Begin": ["tutorial", "python", "starting", "prodest", "r"],
    "Prepare data": ["data", "layouts", "../config/README"],
    "Estimate": ["choosing", "verdicts"],
    "Methods": ["methods/*"],
    "Go further": ["learning", "productivity", "market-power", "aggregates", "events"],
    "Publish": ["report", "outputs", "replication"],
    "Run at scale": ["running", "performance"],
    "Evidence": ["validation", "published", "monte-carlo"],
    "Look up": ["api", "references", "upgrading", "development"],
}
"""The sidebar, as patterns under docs/. A page that none of them matches comes last."""
_LANGUAGES = {".py": "python", ".smk": "python", ".yaml": "yaml"}
_INLINE = re.compile(
    r"(?P<heading>^#+ .*)"
    r"|(?P<text>!?\[(?:[^\[\]`]|`[^`]*`)*\])\((?P<target>[^)\s]+)\)"
    rf"|`(?P<name>{api.NAME})`|`[^`]*`"
    rf"|(?P<citation>{citations.CITATION})",
    re.MULTILINE,
)


def build(outputs: Mapping[Path, Mapping[int, str]], target: Path, pages: Sequence[Path] = PAGES) -> list[str]:
    """`outputs` has those of each page's `Run`. Returns the problems, of which a good site has none."""
    shutil.rmtree(target, ignore_errors=True)
    with tempfile.TemporaryDirectory() as temporary, patch_docutils(), docutils_namespace():
        copy = SphinxSource(Path(temporary, "source"), pages)
        for page in pages:
            copy.add_page(page, outputs.get(page, {}))
        copy.add_api()
        warnings = io.StringIO()
        settings, trees = Path(__file__).parent, Path(temporary, "trees")
        sphinx = Sphinx(copy.folder, settings, target, trees, "html", status=None, warning=warnings)
        sphinx.add_lexer("snakemake", PythonLexer)
        sphinx.build()
    return copy.problems + strip_colors(warnings.getvalue()).replace(f"{copy.folder}/", "").splitlines()


class SphinxSource:
    """A folder that is laid out like the project, so that the pages' relative links hold."""

    def __init__(self, folder: Path, pages: Sequence[Path]) -> None:
        self.folder, self.pages = folder, pages
        self.problems: list[str] = []
        self._members: dict[str, list[str]] = defaultdict(list)

    def add_page(self, page: Path, outputs: Mapping[int, str]) -> None:
        def with_output(match: re.Match[str]) -> str:
            if not (output := outputs.get(block_of(match).line)):
                return match[0]
            indent = match[0][: match.start(1) - match.start()]
            return f"{match[0]}\n\n" + textwrap.indent(
                fenced(f'<div class="output">{output}</div>', "{raw} html"), indent
            )

        text = page.read_text(encoding="utf-8")
        if page == citations.REFERENCES:
            text = citations.ENTRY.sub(lambda m: f"- {m[0][2:].join('[]')}{{#{citations.label(*m.groups())}}}", text)
        else:
            text = rewritten(text, lambda words: self._linked(words, page), with_output)
        if page == ROOT / "README.md":
            self._write(ROOT / "index.md", text + self._sidebar())
        elif page == ROOT / "docs/api.md":
            self._write(page, text + "\n" + fenced(":glob:\n:maxdepth: 1\n\napi/*", "{toctree}"))
        else:
            self._write(page, text)

    def add_api(self) -> None:
        """After the pages, which name its entries. Each part of the package gets one page."""
        for part, modules in groupby(sorted(self._members), lambda module: ".".join(module.split(".")[:2])):
            sections = [api.module_section(module, self._members[module]) for module in modules]
            title = "The Python interface" if part == "prodflow" else f"`{part}`"
            self._write(ROOT / f"docs/api/{part}.md", "\n\n".join([f"# {title}", *sections]))

    def _linked(self, words: str, page: Path) -> str:
        def link(match: re.Match[str]) -> str:
            if match["target"]:
                return f"{match['text']}({self._destination(match['target'], page)})"
            if match["citation"]:
                return f"[{match[0]}](#{citations.cited_work(match[0])})"
            if match["name"]:
                return self._api_link(match["name"], page)
            return match[0]

        return _INLINE.sub(link, words)

    def _api_link(self, dotted: str, page: Path) -> str:
        try:
            module, member = api.locate(dotted)
        except ValueError as error:
            self.problems.append(f"{name(page)}: {error}")
            return f"`{dotted}`"
        self._members[module].append(member)
        return f"{{py:obj}}`{dotted} <{module}{'.' if member else ''}{member}>`"

    def _destination(self, link: str, page: Path) -> str:
        """A link to one of the project's other files, or to a folder, leads to a page that shows them."""
        path, mark, anchor = link.partition("#")
        target = Path(os.path.normpath(page.parent / path))
        if target == ROOT / "README.md":
            return os.path.relpath(ROOT / "index.md", page.parent) + mark + anchor
        if not path or target.suffix == ".md" or not target.exists():
            return link
        copy = self.folder / name(target)
        if target.suffix in (".png", ".svg"):
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(target, copy)
            return link
        parts = ["---\norphan: true\nnosearch: true\n---", f"# `{name(target)}`"]
        for file in sorted(filter(Path.is_file, target.iterdir())) if target.is_dir() else [target]:
            if target.is_dir():
                parts.append(f"## `{file.name}`")
            parts.append(fenced(file.read_text(encoding="utf-8"), _LANGUAGES.get(file.suffix, "text")))
        self._write(target.with_name(f"{target.name}.md"), "\n\n".join(parts))
        return f"{path.rstrip('/')}.md"

    def _sidebar(self) -> str:
        left, trees = [page for page in self.pages if page != ROOT / "README.md"], []
        for caption, patterns in [*CONTENTS.items(), ("More", ["**/*"])]:
            found = [path.resolve() for pattern in patterns for path in sorted(ROOT.glob(f"docs/{pattern}.md"))]
            if listed := [page for page in found if page in left]:
                trees.append(fenced(f":caption: {caption}\n:hidden:\n\n" + "\n".join(map(name, listed)), "{toctree}"))
                left = [page for page in left if page not in listed]
        return "\n" + "\n".join(trees)

    def _write(self, original: Path, text: str) -> None:
        copy = self.folder / name(original)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_text(text, encoding="utf-8")
