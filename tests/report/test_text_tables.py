import shutil
import subprocess

import pytest

from prodflow.report.text_tables import TextTable, escape_latex

NAMES = ["<b>&%_", r"\input{x}$#~^", "[1]", "a|b\n*c*", "食料品", "Café"]
TABLE = TextTable(
    "50% & more", ["industry", *"abcdefg"], [[[name, *["-0.100†"] * 7]] * 9 for name in NAMES], 1, ["a_b"]
)


def test_markdown_keeps_its_columns_and_shows_no_markup():
    rows = [line for line in TABLE.markdown().splitlines() if line.startswith("|")]
    assert {row.replace("\\|", "").count("|") for row in rows} == {9}
    assert "<b>" not in TABLE.markdown()


def test_latex_is_escaped_and_cut_to_fit_pages():
    assert escape_latex("<b>&%_") == r"\textless{}b\textgreater{}\&\%\_"
    assert TABLE.latex().count(r"\begin{tabular}") == 4
    assert TABLE.latex().count("$-$0.100") == 6 * 9 * 7


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_with_booktabs_alone(tmp_path):
    source = "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n" + TABLE.latex() + "\\end{document}"
    (tmp_path / "a.tex").write_text(source, encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout.decode(errors="replace")
