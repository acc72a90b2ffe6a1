"""Tables as Markdown and as LaTeX with booktabs. Every cell is text, and stays text."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from prodflow.report.tables import Table

Groups = list[Sequence[Sequence[str]]]
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # after \\ they would be read as its options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": "'",
    "−": "$-$",
    "–": "--",
    "∞": r"$\infty$",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
}
_NUMBER = re.compile(r"\(?-?[0-9]+\.[0-9]+[)†‡]?(?: [a-z,]+)?")
"""Most cells of a long table, which need no search for what to escape."""
_ACCENTED = set("áàâäãåçéèêëíìîïñóòôöõøúùûüýÿæßčćěňřšśžźżłőűğşÁÀÂÄÃÅÇÉÈÊËÍÌÎÏÑÓÒÔÖÕØÚÙÛÜÝÆČŠŽŁ")


def markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(map(escape_markdown, cells)) + " |"

    rule = "|" + ":--|" * table.labels + "--:|" * (len(table.header) - table.labels)
    rows = [line(row) for group in table.plain_groups() for row in group]
    body = "\n".join([line(table.header), rule, *rows])
    return "\n\n".join([f"## {escape_markdown(table.title)}", body, *map(escape_markdown, table.all_notes)]) + "\n"


def latex(table: Table, rows_per_table: int = 40, line_width: int = 80) -> str:
    """Floats for `\\input` that need only booktabs. A table too long or wide for a page is cut into several."""
    groups = table.plain_groups()
    pages: list[Groups] = [[]]
    for group in groups:
        for start in range(0, len(group), rows_per_table):
            block = group[start : start + rows_per_table]
            if sum(map(len, pages[-1])) + len(block) > rows_per_table:
                pages.append([])
            pages[-1].append(block)
    rows = [table.header, *(row for group in groups for row in group)]
    lengths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    # A gap between columns is as wide as three characters. It is halved if that keeps the table in one piece.
    tight = 1.5 * len(lengths) <= line_width - sum(lengths) < 3 * len(lengths)
    widths = [length + (1.5 if tight else 3) for length in lengths]
    spans: list[list[int]] = [[]]
    for column in range(table.labels, len(table.header)):
        if spans[-1] and sum(widths[i] for i in (*range(table.labels), *spans[-1], column)) > line_width:
            spans.append([])
        spans[-1].append(column)
    parts = [(page, [*range(table.labels), *span]) for span in spans for page in pages]
    # Without the page breaks, LaTeX runs out of room for floats that wait to be placed.
    notes = escape_latex(" ".join(table.all_notes))
    return "\\clearpage\n".join(_float(table, *part, notes, i > 0, tight) for i, part in enumerate(parts))


def _float(table: Table, groups: Groups, columns: Sequence[int], notes: str, continued: bool, tight: bool) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join([escape_latex(cells[i]) for i in columns]) + " \\\\\n"

    gaps = "\\setlength{\\tabcolsep}{3pt}" if tight else ""
    return (
        f"\\begin{{table}}[htbp]\n\\centering\\footnotesize{gaps}\n"
        f"\\caption{{{escape_latex(table.title)}{' (continued)' if continued else ''}}}\n"
        f"\\begin{{tabular}}{{{'l' * table.labels}{'c' * (len(columns) - table.labels)}}}\n"
        f"\\toprule\n{line(table.header)}\\midrule\n"
        + "\\midrule\n".join("".join(map(line, group)) for group in groups)
        + "\\bottomrule\n\\end{tabular}\n"
        f"\\par\\smallskip\\parbox{{\\linewidth}}{{\\scriptsize {notes}}}\n"
        "\\end{table}\n"
    )


def cell(value: object, digits: int = 3) -> str:
    if value is None or value != value:
        return ""
    return f"{value:.{digits}f}" if isinstance(value, float) else str(value)


@lru_cache(maxsize=10_000)
def escape_markdown(text: str) -> str:
    if _NUMBER.fullmatch(text):
        return text
    text = " ".join(text.split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*|\[\]$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)


@lru_cache(maxsize=10_000)
def escape_latex(text: str) -> str:
    """pdflatex stops at a character outside its fonts, so those are shown by their code point."""
    if _NUMBER.fullmatch(text):
        return text.replace("-", "$-$").replace("†", _LATEX["†"]).replace("‡", _LATEX["‡"])

    def escape(character: str) -> str:
        known = (character.isascii() and character.isprintable()) or character in _ACCENTED
        return _LATEX.get(character, character if known else f"(U+{ord(character):04X})")

    escaped = "".join(map(escape, " ".join(unicodedata.normalize("NFKC", text).split())))
    return re.sub(r"(?<![\w-])-(?=\d+\.\d)", "$-$", escaped)
