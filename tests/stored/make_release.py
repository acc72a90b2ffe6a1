"""Writes what the tests hold of a release. With its `src` on the path: python make_release.py CHECKOUT COMMIT

`release-COMMIT.tar.xz` holds a finished study of a simulated panel, its replication archive, and the release's configs
and interface. `examples-COMMIT.json` holds the examples of its manual, and the columns of the tables that they make.
"""

import argparse
import contextlib
import hashlib
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import textwrap
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl

import prodflow

# With input prices, `dlw`'s first stage is nearly collinear here, and that release's result depends on the processor.
CONFIG = """\
seed: 7
datasets:
  simulated_plants:
    path: plants.csv
    provenance: Simulated for the tests.
    keep: year >= 2001
    derive: {large: "k > 20"}
    columns: {firm: id, year: year, industry: sector, region: area, revenue: sales, output_price: p, capital: k,
      labor: l, wage_bill: pay, materials_cost: bought, materials_price: pm, investment: invest}
    estimators:
      ols: {year_effects: true}
      translog: {method: ols, technology: translog}
      acf: {bootstrap: 0, first_stage_degree: 2, markov_degree: 1}
      dlw: {weighting: one_step, input_prices: false, markup_covariates: [large], bootstrap: 0}
      deu: {bootstrap: 0}
      dynamic_panel: {technology: cobb_douglas, bootstrap: 0}
      blundell_bond: {steps: 1}
    events:
      flood: {treated: area < 3, start: 2004, outcomes: [output, markup], wild_bootstrap: 99}
"""
_FRAMEWORK = ("base", "runner", "result", "store", "sample", "solutions")
WHOLE_MODULES = ["errors", "data.panel", "data.read", "numerics.search", "estimators.registry"]
SINGLE_NAMES = ["bundle.snakefile", "files.read_csv", "estimators.ols.METHOD", "monte_carlo.run.run_study"]
if "compare" in prodflow.__all__:
    WHOLE_MODULES += [f"estimation.{name}" for name in (*_FRAMEWORK, "findings")]
    SINGLE_NAMES += [name for name in prodflow.__all__ if name != "__version__"]
    CONFIG += "    premia: [large]\n"
else:
    WHOLE_MODULES += ["monte_carlo.study", "monte_carlo.registry", *(f"estimators.{name}" for name in _FRAMEWORK)]
    SINGLE_NAMES += ["estimate", "monte_carlo.fitting.fit_draws"]

SMALLER = {
    "firms=300, demand": "firms=80, demand",
    "iterations=60": "iterations=8",
    "replications=10": "replications=2",
    "orthogonal=True,": "orthogonal=True, bootstrap=0,",
}
"""Edits that make the slowest examples quick."""


def simulated_plants(firms=43, years=5):
    """The last three firms are an industry of their own, too small for any method."""
    rng = np.random.default_rng(0)
    productivity, capital, rows = rng.normal(0, 0.3, firms), rng.normal(3, 0.7, firms), []
    for year in range(2001, 2001 + years):
        productivity = 0.7 * productivity + rng.normal(0, 0.2, firms)
        wage, price, input_price = rng.normal(0, 0.2, (3, firms))
        output = (0.2 * capital + productivity + 0.3 * (price - wage) + 0.5 * (price - input_price)) / 0.2
        labor, materials = output + price - wage + np.log(0.25), output + price - input_price + np.log(0.4)
        logs = {"sales": output + price + rng.normal(0, 0.1, firms), "p": price, "pm": input_price, "k": capital}
        logs |= {"l": labor, "pay": labor + wage, "bought": materials + input_price}
        logs["invest"] = capital - 2 + productivity + rng.normal(0, 0.2, firms)
        number = np.arange(firms)
        keys = {"id": number, "year": year, "sector": np.where(number < firms - 3, "food", "ships"), "area": number % 9}
        rows.append(pl.DataFrame(keys | {name: np.exp(values) for name, values in logs.items()}))
        capital = np.log(0.85 * np.exp(capital) + np.exp(logs["invest"]))
    return pl.concat(rows).with_columns(pl.selectors.float().round_sig_figs(5))


def arguments(function):
    try:
        return [
            [p.name, p.kind.name, p.default is not p.empty] for p in inspect.signature(function).parameters.values()
        ]
    except (TypeError, ValueError):
        return None


def public_names():
    names = {}
    for module in map(import_module, (f"prodflow.{name}" for name in WHOLE_MODULES)):
        source = inspect.getsource(module)
        for name, value in vars(module).items():
            if name.startswith("_") or not any(f"\n{s}" in source for s in _definitions(name)):
                continue
            own = getattr(value, "__module__", None) == module.__name__
            names[f"{module.__name__}:{name}"] = arguments(value) if own else None
            for member in (m for m in vars(value) if not m.startswith(("_", "model_"))) if own else ():
                found = getattr(value, member)
                names[f"{module.__name__}:{name}.{member}"] = arguments(found) if inspect.isroutine(found) else None
    for path in SINGLE_NAMES:
        module, name = f"prodflow.{path}".rsplit(".", 1)
        value = getattr(import_module(module), name)
        # Users are handed results, and never construct them.
        is_result = name.endswith("Result")
        names[f"{module}:{name}"] = None if is_result else arguments(value)
        for member in (m for m in dir(value) if not m.startswith("_")) if is_result else ():
            found = getattr(value, member)
            names[f"{module}:{name}.{member}"] = arguments(found) if inspect.isfunction(found) else None
    return names


def _definitions(name):
    return f"def {name}(", f"class {name}(", f"class {name}:", f"{name} = ", f"{name}: "


def flags(command):
    parser = argparse.ArgumentParser()
    import_module(f"prodflow.commands.{command}").add_arguments(parser)
    return [flag for action in parser._actions for flag in action.option_strings]


def interface():
    from prodflow.estimators.registry import METHODS, parse_options

    return {
        "names": public_names(),
        "flags": {command: flags(command) for command in ("init", "check", "package", "verify")},
        "options": {name: parse_options(name, {}).model_dump(mode="json", by_alias=True) for name in METHODS},
    }


def run_example(blocks):
    """A page's Python, in the working directory and on fewer firms. Returns the columns of the methods' own tables."""
    simulated_plants().rename({"l": "hours", "bought": "m"}).write_csv("panel.csv")
    whole, names = getattr(prodflow, "example", None), {"__name__": "__main__"}

    def example(*arguments, **keywords):
        frame, columns = whole(*arguments, **keywords)
        return frame.filter(pl.col("firm") % 5 < 2), columns

    with patch.object(prodflow, "example", example, create=True), patch.dict(os.environ, MPLBACKEND="agg"):
        for code in blocks:
            for slow, quick in SMALLER.items():
                code = code.replace(slow, quick)
            exec(code, names)
    results = {name: value for name, value in names.items() if type(value).__name__ in ("Result", "SingleResult")}
    return {f"{name}/{key}": table.columns for name, own in results.items() for key, table in own.tables.items()}


def examples(checkout):
    """The tutorial needs real data and Snakefiles need a run, so the present manual's tests cover those."""
    pages = {}
    for page in [checkout / "README.md", *sorted(checkout.glob("docs/**/*.md"))]:
        found = re.findall(r"^ *```(\w+)\n(.*?)^ *```", page.read_text(), re.DOTALL | re.MULTILINE)
        code = {kind: [textwrap.dedent(text) for own, text in found if own == kind] for kind in ("python", "yaml")}
        code["python"] = [text for text in code["python"] if "configfile:" not in text and page.name != "tutorial.md"]
        if any(code.values()):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                pages[page.relative_to(checkout).as_posix()] = code | {"columns": run_example(code["python"])}
    return pages


def shrink(root):
    """Pictures, pages and logs keep only their names, and the archive's manifest is told so. All else is as written."""
    shutil.rmtree(root / "study/.snakemake")
    for pattern in ("*.png", "*.pdf", "report.html", "*.log", "firm_years.dta", "docs/**/*.md"):
        for file in root.rglob(pattern):
            file.write_text("")
    manifest = json.loads((root / "replication/MANIFEST.json").read_text())
    for file in manifest["files"]:
        if not (root / "replication" / file).stat().st_size:
            manifest["files"][file] = hashlib.sha256().hexdigest()
    (root / "replication/MANIFEST.json").write_text(json.dumps(manifest, indent=1))


def main(checkout, target):
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        study = root / "study"
        (study / "config").mkdir(parents=True)
        (study / "config/config.yaml").write_text(CONFIG)
        simulated_plants().write_csv(study / "plants.csv")
        for words in (["run", "--cores", "1"], ["package", "--min-firms", "4", "-o", "../replication.zip"]):
            subprocess.run([sys.executable, "-m", "prodflow", *words], cwd=study, check=True)
        shutil.unpack_archive(root / "replication.zip", root)
        (root / "replication.zip").unlink()
        shrink(root)
        shutil.copytree(checkout / "config", root / "config")
        shutil.copy(checkout / "workflow/schemas/config.schema.json", root / "config")
        (root / "interface.json").write_text(json.dumps(interface(), indent=1))
        with tarfile.open(target, "w:xz", preset=9) as tar:
            for file in sorted(path for path in root.rglob("*") if path.is_file()):
                tar.add(
                    file,
                    file.relative_to(root),
                    filter=lambda i: i.replace(uid=0, gid=0, uname="", gname="", deep=False),
                )


if __name__ == "__main__":
    checkout, commit, here = Path(sys.argv[1]).resolve(), sys.argv[2], Path(__file__).parent
    (here / f"examples-{commit}.json").write_text(json.dumps(examples(checkout), indent=1) + "\n")
    if not (stored := here / f"release-{commit}.tar.xz").exists():
        main(checkout, stored)
