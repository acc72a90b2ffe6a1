import shutil
import subprocess

import pytest

from prodflow.report.tables import Cell, Table
from prodflow.report.typeset import escape_latex, latex, markdown

NAMES = ["<b>&%_", r"\input{x}$#~^", "[1]", "a|b\n*c*", "食料品", "Café"]
TABLE = Table.of_groups(
    "50% & more", ["industry", *"abcdefg"], [[[name, *["-0.100†"] * 7]] * 9 for name in NAMES], 1, ["a_b"]
)


def test_markdown_keeps_its_columns_and_shows_no_markup():
    rows = [line for line in markdown(TABLE).splitlines() if line.startswith("|")]
    assert {row.replace("\\|", "").count("|") for row in rows} == {9}
    assert "<b>" not in markdown(TABLE)


def test_every_form_of_a_table_has_its_verdicts_and_second_lines():
    table = Table(["input", "acf"], [["labor", Cell("0.300", "0.2 to 0.4", verdict="doubtful")]])
    for text in ("\n".join(table.lines()), table.html(), markdown(table), latex(table).replace(r"\dag{}", "†")):
        assert "0.300†" in text and "0.2 to 0.4" in text
    assert "doubtful" in markdown(table) and "doubtful" in latex(table)


def test_latex_is_escaped_and_cut_to_fit_pages():
    assert escape_latex("<b>&%_") == r"\textless{}b\textgreater{}\&\%\_"
    assert latex(TABLE, line_width=70).count(r"\begin{tabular}") == 4
    assert latex(TABLE).count("$-$0.100") == 6 * 9 * 7


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_with_booktabs_alone(tmp_path):
    source = "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n" + latex(TABLE) + "\\end{document}"
    (tmp_path / "a.tex").write_text(source, encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "a"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stdout.decode(errors="replace")


def test_a_table_that_is_a_little_too_wide_gets_narrower_gaps_and_stays_whole():
    roomy, tight, cut = (latex(Table(["x" * length] * 8, [["1"] * 8])) for length in (7, 8, 9))
    assert [text.count(r"\begin{table}") for text in (roomy, tight, cut)] == [1, 1, 2]
    assert ["tabcolsep" in text for text in (roomy, tight, cut)] == [False, True, False]
