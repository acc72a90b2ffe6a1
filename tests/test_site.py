"""The manual's examples run, and the site that shows their outputs builds without a warning. Each page runs once."""

import math
import re
from functools import cache
from pathlib import Path

import pytest
from docsite.api import as_markdown, module_section
from docsite.build import build
from docsite.examples import TUTORIAL, run_page
from docsite.markdown import PAGES, ROOT, blocks, name
from docsite.mathml import typeset
from polars.testing import assert_frame_equal

import prodflow

WITH_EXAMPLES = [page for page in PAGES if blocks(page, "python")]


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    """Gives a page's `Run`, and the folder that it ran in."""

    @cache
    def run(page):
        folder = tmp_path_factory.mktemp("page")
        return run_page(page, folder), folder

    return run


@pytest.fixture(scope="module")
def site(ran, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    return folder, build({page: ran(page)[0].outputs for page in WITH_EXAMPLES}, folder)


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=name)
def test_python_blocks_run_in_order_in_an_empty_folder(page, ran):
    # A fit that the data do not allow raises nothing, and would leave the reader with no estimate.
    assert re.findall(r"^\w+, industry .*: (?:skipped|failed)$", ran(page)[0].printed, re.MULTILINE) == []


def test_the_tutorial_says_what_it_finds(ran, monkeypatch):
    done, folder = ran(TUTORIAL)
    names, text = done.names, TUTORIAL.read_text(encoding="utf-8")
    monkeypatch.chdir(folder)
    result, run, prose = names["result"], names["run"], " ".join(text.split())
    assert result.verdicts["verdict"].to_list() == ["passed", "doubtful", "doubtful", "doubtful", "doubtful"]
    said = {("ols", "outside_bounds"), ("fe", "outside_bounds"), ("acf", "weak_instruments")}
    assert said | {("gnr", "untested"), ("gnr", "outliers")} <= set(result.findings["estimator", "code"].rows())
    for own, words in ((result, "lies"), (names["takers"], "now lies")):
        ends = own.answer.filter(quantity="materials", assumptions="as assumed")["ci_low", "ci_high"].row(0)
        assert "inputs {} between {:.2f} and {:.2f}.".format(words, *ends) in prose
    markup = result.markups.filter(estimator="fe", input="materials")["mean_log"].item()
    assert f"The markup of {math.exp(markup):.2f} that `fe` gives" in prose
    assert set(result.markups.filter(verdict="passed")["estimator"]) <= {"bounds"}
    effect = names["placebo"].effects.filter(outcome="productivity", term="post")
    assert (
        "is {:.2f}, with an interval from {:.2f} to {:.2f}.".format(*effect["estimate", "ci_low", "ci_high"].row(0))
        in prose
    )

    assert_frame_equal(run.elasticities, result.elasticities)
    assert_frame_equal(
        run.events["placebo"].effects.filter(outcome="productivity", estimator="gnr", term="post"), effect
    )
    assert Path("results/rice/report.html").exists()
    assert r"\toprule" in Path("elasticities.tex").read_text()


def test_the_site_builds_without_a_warning(site):
    assert site[1] == []


def test_the_site_has_outputs_equations_docstrings_references_and_search(site):
    def page(path):
        return (site[0] / path).read_text(encoding="utf-8")

    assert f"prodflow {prodflow.__version__}" in page("index.html")
    assert all(part in page("docs/tutorial.html") for part in ('<td class="is-doubtful">', "data:image/png;base64,"))
    assert '<div class="output"><pre>' in page("docs/python.html")
    assert '<div class="equation"><math' in page("docs/methods/doty.html")
    assert 'href="../references.html#doty-2022"' in page("docs/methods/doty.html")
    assert 'id="doty-2022"' in page("docs/references.html")
    assert "bootstrap" in page("searchindex.js")
    for public in set(prodflow.__all__) - {"__version__"}:
        assert f'id="prodflow.{public}"' in page("docs/api/prodflow.html")
    assert prodflow.Result.figures.__doc__.splitlines()[0] in page("docs/api/prodflow.html")


def test_the_site_loads_nothing_from_elsewhere(site):
    loaded = re.compile(r"""(?:\bsrc=|<link [^>]*href=|url\(|@import )["']?(?:https?:)?//[^"')]*""")
    files = [file for file in site[0].rglob("*") if file.suffix in (".html", ".css")]
    assert len(files) > len(PAGES)
    assert [address for file in files for address in loaded.findall(file.read_text(encoding="utf-8"))] == []


def test_a_faulty_page_fails_the_build(tmp_path, monkeypatch):
    faults = "# Faults\n\n$\\nosuch x$, `prodflow.nosuch` and [a link](gone.md)\n"
    readme, read_text = ROOT / "README.md", Path.read_text
    monkeypatch.setattr(Path, "read_text", lambda p, *a, **k: faults if p == readme else read_text(p, *a, **k))
    problems = "\n".join(build({}, tmp_path, [readme]))
    assert all(fault in problems for fault in (r"\nosuch is unknown", "`prodflow.nosuch` does not exist", "gone"))


def test_aligned_equations_become_rows_and_a_stray_ampersand_is_refused():
    assert typeset(r"\begin{aligned} a &= 1 \\ b &= 2 \end{aligned}", display=True).count("<mtr>") == 2
    with pytest.raises(ValueError, match="cannot typeset"):
        typeset("a &= 1", display=True)


def test_a_docstrings_formula_and_arguments_survive_as_markdown():
    docstring = "E[a*b*c] of `a*b`.\n\n    y = a*b\n\nseed, name  Of the draws."
    assert as_markdown(docstring).split("\n\n") == [
        r"E\[a\*b\*c] of `a*b`.",
        "```text\ny = a*b\n```",
        "\n- `seed, name`: Of the draws.",
    ]


def test_the_reference_describes_a_fits_fields_and_not_its_former_ones():
    section = module_section("prodflow.estimation.base", ["Fit"]).partition("<details>")[0]
    assert "- `productivity`: In logs" in section and "- `errors`" in section and "std_errors" not in section
