"""Runs a page's examples as a notebook would, and keeps what they show."""

import ast
import contextlib
import html
import io
import os
import re
import subprocess
import sys
from base64 import b64encode
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from docsite.markdown import ROOT, Block, blocks

TUTORIAL = ROOT / "docs/tutorial.md"
"""Its Python reads what its commands write, so its config is saved and its commands are run too."""


@dataclass
class Run:
    outputs: dict[int, str] = field(default_factory=dict)
    """HTML, by the first line of the block."""
    names: dict[str, Any] = field(default_factory=lambda: {"__name__": "__main__"})
    printed: str = ""


def run_page(page: Path, folder: Path) -> Run:
    """The blocks run in order and share their variables. `folder` is their working directory."""
    run = Run()
    with contextlib.chdir(folder), pl.Config(tbl_width_chars=110, tbl_cols=12, fmt_str_lengths=70):
        for block in blocks(page):
            if block.language == "python":
                with contextlib.redirect_stdout(io.StringIO()) as printed:
                    value = _run_python(block, page, run.names)
                run.printed += printed.getvalue()
                run.outputs[block.line] = _verbatim(printed.getvalue()) + _shown(value)
            elif page == TUTORIAL and block.language == "yaml":
                Path("config").mkdir()
                Path("config/config.yaml").write_text(block.code, encoding="utf-8")
            elif page == TUTORIAL and block.language == "sh" and not block.code.startswith("pip install"):
                run.outputs[block.line] = _verbatim(run_command(["bash", "-e", "-c", block.code]))
    return run


def run_command(command: list[str]) -> str:
    """With this environment's `prodflow` first on the path. Returns what the command printed."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, encoding="utf-8")
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def _run_python(block: Block, page: Path, names: dict[str, Any]) -> object:
    """Returns the value of a last line that is an expression."""
    tree = ast.parse("\n" * (block.line - 1) + block.code, page)  # padded, so that a traceback gives the page's line
    last = tree.body[-1]
    if isinstance(last, ast.Expr):
        tree.body.pop()
    exec(compile(tree, page, "exec"), names)
    return eval(compile(ast.Expression(last.value), page, "eval"), names) if isinstance(last, ast.Expr) else None


def _shown(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, Figure):
        value.savefig(picture := io.BytesIO(), format="png", dpi=130)
        source = f"data:image/png;base64,{b64encode(picture.getvalue()).decode()}"
        return f'<img alt="The figure that the code above draws" src="{source}">'
    if type(value).__module__.startswith("prodflow.") and hasattr(value, "_repr_html_"):
        return str(value._repr_html_())
    return _verbatim(value if isinstance(value, str) else repr(value))


def _verbatim(text: str) -> str:
    """Sentences wrap. The rows of a table, known by their padding or their frame, do not."""
    lines = html.escape(text.rstrip()).split("\n")
    marked = [line if re.search("  |[│─═]", line) else f'<span class="sentence">{line}</span>' for line in lines]
    return "<pre>" + "\n".join(marked) + "</pre>" if text.strip() else ""
