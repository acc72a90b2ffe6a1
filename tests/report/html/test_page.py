import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import polars as pl
import pytest

from prodflow.analysis.batches import Fits
from prodflow.analysis.events import estimate_event
from prodflow.config.events import Event
from prodflow.data.cleaning.roles import build_panel
from prodflow.data.panel import Panel
from prodflow.estimators.registry import parse_options, run_estimator
from prodflow.files import read_csv, write_csv
from prodflow.report.collect import write_tables
from prodflow.report.figures.captions import read_captions
from prodflow.report.html import write_report
from prodflow.report.publish import write_figures_and_report
from prodflow.report.results import Results
from prodflow.simulate.events import simulate_event

INDUSTRIES = ["<script>document.title='ran'</script>", "../a b/c", "=1+1", "$\\x$ <b>&%_"]
OPTIONS = {"ols": {}, "_<i>years": {"year_effects": True}, "absent": {"controls": ["age"]}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Results whose industries, estimators and event all have awkward names."""
    folder = tmp_path_factory.mktemp("report")
    sample = simulate_event(np.random.default_rng(0), firms=110, industries=4, regions=20)
    frame = sample.frame.with_columns(pl.col("industry").replace_strict([1, 2, 3, 4], INDUSTRIES))
    panel, spec = build_panel(frame, sample.columns)
    methods = {label: ("ols", parse_options("ols", options)) for label, options in OPTIONS.items()}
    panels = [Panel.from_frame(rows, spec) for rows in panel.partition_by("industry")]
    estimates = [run_estimator(own, *methods[label], label=label) for label in methods for own in panels]
    truth = [(name, "capital", 0.2) for name in INDUSTRIES] + [("all", "../quake:output", -0.1)]
    write_csv(pl.DataFrame(truth, ["industry", "quantity", "value"], orient="row"), folder / "truth.csv")
    listed = [
        {"estimator": k, "method": m, "title": m, "options": o.model_dump_json()} for k, (m, o) in methods.items()
    ]
    files = Fits(panel, spec, estimates).parts(), folder / "tables", folder / "truth.csv"
    write_tables(*files, name="test", simulated=True, estimators=listed)
    event = Event(treated="region <= 3", start=2004, cluster="region", outcomes=["output", "productivity"])
    firm_years = pl.concat([estimate.firm_years for estimate in estimates], how="diagonal")
    for name, table in estimate_event(panel, spec, event, firm_years, methods, name="../quake").items():
        write_csv(table, folder / "tables" / f"{name}.csv")
    write_figures_and_report(folder, "<test>", simulated=True)
    return folder


def text_of(folder, section):
    page = (folder / "report.html").read_text(encoding="utf-8")
    body = re.search(rf'<h2 id="{section}">(.*?)(?=<h2|<footer)', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def test_findings_show_the_tables_numbers_beside_the_truth(folder):
    results = Results(folder)
    median = results.table("elasticities").filter(estimator="ols", input="capital")["estimate"].median()
    assert re.search(rf"Truth 0\.200 .* ols (a )?{median:.3f}", text_of(folder, "elasticities"))
    effect = results.table("did").row(0, named=True)
    expected = "{estimate:.3f}† {std_error:.3f} [{wild_ci_low:.3f}, {wild_ci_high:.3f}]".format(**effect)
    assert re.search(re.escape(expected.replace("-", "−")) + r" \S+ \S+ −0\.100", text_of(folder, "events"))
    assert "revenue data" in text_of(folder, "markups")


def test_a_warning_appears_once_for_all_its_industries(folder):
    warnings = text_of(folder, "findings")
    assert warnings.count("no column age") == 1 and all(name in warnings for name in INDUSTRIES)
    assert warnings.count("clusters are treated") == 1


def test_every_figure_is_saved_for_print_and_screen_inside_its_folder(folder):
    captions = read_captions(folder / "figures")
    assert {"elasticities", "markups", "markup_cdf", "event_../quake_output"} <= {c.name for c in captions}
    for caption in captions:
        assert (folder / "figures" / f"{caption.file}.pdf").read_bytes().startswith(b"%PDF")
        assert (folder / "figures" / f"{caption.file}.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "report.html").read_text(encoding="utf-8").count("<img") == len(captions)


def test_five_hundred_industries_leave_the_findings_as_short(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    for name in ("elasticities", "coefficients", "markups", "diagnostics", "findings"):
        table = read_csv(path := tmp_path / "tables" / f"{name}.csv")
        write_csv(pl.concat(table.with_columns(pl.col("industry") + str(i)) for i in range(125)), path)
    write_report(Results(tmp_path))
    for section in ("elasticities", "markups", "disagreement", "findings", "diagnostics"):
        assert len(text_of(tmp_path, section)) < 1.5 * len(text_of(folder, section))
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count('class="industry"') == 500


def test_tables_with_every_number_withheld_still_give_a_report(folder, tmp_path):
    for path in (folder / "tables").glob("*.csv"):
        table = read_csv(path)
        blank = {name: None for name, dtype in table.schema.items() if dtype.is_numeric() and name != "year"}
        write_csv(table.with_columns(**blank), tmp_path / "tables" / path.name)
    write_figures_and_report(tmp_path, "withheld", simulated=False)
    assert "No estimator gave an estimate" in text_of(tmp_path, "elasticities")


PROBE = """<script>addEventListener("load", () => {
  search.value = "=1+1";
  search.dispatchEvent(new Event("input"));
  document.body.dataset.seen = JSON.stringify({
    title: document.title,
    banner: document.querySelector(".banner").innerText,
    drawn: [...document.images].map(image => image.naturalWidth > 0),
    external: [...document.querySelectorAll("[src], [href]")].filter(
      e => !/^(data:|#)/.test(e.getAttribute("src") ?? e.getAttribute("href"))).length,
    deadLinks: [...document.links].filter(a => !document.getElementById(a.hash.slice(1))).length,
    overflow: document.documentElement.scrollWidth > innerWidth,
    found: [...document.querySelectorAll(".industry")].filter(e => e.offsetHeight).map(e => e.innerText.split(" ")[0]),
  });
});</script>"""


def test_in_a_browser(folder, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("needs Chromium on PATH")
    page = tmp_path / "report.html"
    page.write_text((folder / "report.html").read_text(encoding="utf-8") + PROBE, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)  # it will not start as root otherwise
    command = [browser, *flags, "--window-size=600,900", "--dump-dom", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180, check=True).stdout
    seen = json.loads(html.unescape(re.search(r'<body data-seen="([^"]*)"', dom)[1]))
    assert seen["title"].startswith("<test> (simulated data)") and seen["banner"].startswith("Simulated data")
    assert seen["drawn"] and all(seen["drawn"])
    assert (seen["external"], seen["deadLinks"], seen["overflow"], seen["found"]) == (0, 0, False, ["=1+1"])
