"""The two promises, held against files that each release wrote: see `make_release.py`.

Programs and configs written against a release keep working, and what users stored with it opens whole.
"""

import argparse
import csv
import inspect
import json
import re
import runpy
import shutil
import subprocess
import sys
import tarfile
from functools import reduce
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import polars as pl
import pytest
import yaml
from pydantic import BaseModel

import prodflow
from prodflow.cli import main
from prodflow.errors import ConfigError
from prodflow.estimation.store import SENSITIVITY_COLUMN
from prodflow.estimators.registry import METHODS, parse_options
from prodflow.files import read_csv
from prodflow.pipeline.config import Config, load_config, parse_config
from prodflow.report.schemas import labelled

HERE = Path(__file__).parent
FIRST, SECOND = RELEASES = "880d342", "01bf39c"
RESULTS = Path("study/results/simulated_plants")
WORKING_FILES = ("logs", "benchmarks", "clean", "events", "receipts", "orders")
WIDENED_IN_THE_MIDDLE = ("firm_years", "compare_elasticities", "compare_markups", "markup_regressions")
"""By the second release. Its columns keep their places, so those of the first can only keep their order."""
PUBLIC = (
    r"errors|data\.(panel|read)|numerics\.search|estimators\.technology"
    r"|estimat(ion|ors)\.(base|findings|result|runner|sample|sampling|solutions|store)"
)
EXAMPLES = {
    f"{commit}:{page}": example
    for commit in RELEASES
    for page, example in json.loads((HERE / f"examples-{commit}.json").read_text()).items()
}


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release") / request.param
    with tarfile.open(HERE / f"release-{request.param}.tar.xz") as tar:
        tar.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def interface(release):
    return json.loads((release / "interface.json").read_text())


def broken_calls(old, function):
    """Why a call that fitted the arguments `old` (name, kind, has a default) might not fit the function now."""
    new = inspect.signature(function).parameters
    order, kinds = list(new), {parameter.kind.name for parameter in new.values()}
    for place, (name, kind, has_default) in enumerate(old):
        if kind.startswith("VAR_"):
            # A pydantic model shows `**data` only until its first use, and lists its fields from then on.
            yield from [f"it no longer takes *{name}"] * (kind not in kinds and not hasattr(function, "model_fields"))
        elif name not in new:
            yield from [f"`{name}` is gone"] * (kind != "KEYWORD_ONLY" or "VAR_KEYWORD" not in kinds)
        elif kind != "KEYWORD_ONLY" and (order.index(name) != place or new[name].kind.name == "KEYWORD_ONLY"):
            yield f"`{name}` has moved"
        elif has_default and new[name].default is new[name].empty:
            yield f"`{name}` has lost its default"
    for name in new.keys() - {name for name, _, _ in old}:
        if new[name].default is new[name].empty and not new[name].kind.name.startswith("VAR_"):
            yield f"`{name}` is new and required"


def test_every_public_name_imports_and_takes_its_arguments(interface):
    problems = []
    for path, arguments in interface["names"].items():
        module, name = path.split(":")
        try:
            found = reduce(getattr, name.split("."), import_module(module))
        except (ImportError, AttributeError) as error:
            problems.append(f"{path}: {error}")
        else:
            problems += [f"{path}: {problem}" for problem in broken_calls(arguments, found)] if arguments else []
    assert len(interface["names"]) > 100
    assert problems == []


@pytest.mark.parametrize("name", ["cluster:queue_length", "cluster:status_command", "locking:RUN_ID"])
def test_a_copy_of_the_released_slurm_profile_finds_what_it_imports(name):
    assert resolve_name(f"prodflow.pipeline.{name}") is resolve_name(f"prodflow.pipeline.execution.{name}")


def test_a_changed_signature_would_be_noticed():
    old = [["a", "POSITIONAL_OR_KEYWORD", False], ["b", "POSITIONAL_OR_KEYWORD", True]]
    assert not list(broken_calls(old, lambda a, b=1, c=2: None))
    for changed in (lambda a: None, lambda a, b: None, lambda a, c=2, b=1: None, lambda a, b=1, *, c: None):
        assert list(broken_calls(old, changed))


def test_every_flag_is_still_there(interface):
    for command, flags in interface["flags"].items():
        parser = argparse.ArgumentParser()
        import_module(f"prodflow.commands.{command}").add_arguments(parser)
        assert set(flags) <= {flag for action in parser._actions for flag in action.option_strings}, command


def test_every_option_of_every_method_is_accepted_at_its_old_default(interface):
    assert len(interface["options"]) == 16
    for method, options in interface["options"].items():
        assert isinstance(parse_options(method, options), BaseModel)


def setting_paths(schema, node, path=()):
    """Every key that a JSON schema allows, and every choice of a value, outside the estimators' options."""
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].rsplit("/", 1)[1]]
    yield from ((*path, f"={choice}") for choice in node.get("enum", ()))
    for key, child in node.get("properties", {}).items():
        yield (*path, key)
        if key != "estimators":
            yield from setting_paths(schema, child, (*path, key))
    for child in (*node.get("anyOf", ()), node.get("items"), node.get("additionalProperties")):
        if isinstance(child, dict):
            yield from setting_paths(schema, child, path)


def test_every_key_of_the_config_is_still_known_and_the_examples_load(release):
    old, new = json.loads((release / "config/config.schema.json").read_text()), Config.model_json_schema()
    old_paths = set(setting_paths(old, old))
    assert len(old_paths) > 100
    assert old_paths - set(setting_paths(new, new)) == set()
    configs = list((release / "config").rglob("*.yaml"))
    assert len(configs) > 10
    assert all(load_config([path]).datasets for path in configs)


@pytest.mark.parametrize("name", ["ols", "fe"])
def test_a_copy_of_a_short_method_runs_as_a_users_own(release, name, tmp_path, monkeypatch):
    shutil.copy(release / f"replication/src/prodflow/estimators/{name}.py", tmp_path / f"own_{name}_{release.name}.py")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(METHODS, "own", f"own_{name}_{release.name}")
    frame, columns = prodflow.example()
    own, present = (
        prodflow.estimate(frame, method, columns=columns, technology="translog", year_effects=True).elasticities
        for method in ("own", name)
    )
    for column in ("estimate", "std_error"):
        assert own[column].to_list() == pytest.approx(present[column].to_list(), rel=1e-6)


def test_a_releases_own_methods_run_on_the_present_contract(release, tmp_path, monkeypatch):
    """They bring their private helpers along, as a user's would, and take every public name from today's package."""
    package = f"own_{release.name}"
    shutil.copytree(release / "replication/src/prodflow", tmp_path / package)
    for path in (tmp_path / package).rglob("*.py"):
        source = re.sub(rf"from prodflow\b(?!\.({PUBLIC})\b)", f"from {package}", path.read_text(encoding="utf-8"))
        path.write_text(source, encoding="utf-8")
    (tmp_path / package / "__init__.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    frame, columns = prodflow.example()

    def figures(method, **options):
        return prodflow.estimate(frame, method, columns=columns, **options).elasticities["estimate", "std_error"]

    # Between them these use all four of the bootstrap's hooks, and their results have not changed since.
    for name in ("lp", "gnr"):
        monkeypatch.setitem(METHODS, "own", f"{package}.estimators.{name}")
        own, present = (figures(method, bootstrap=3).to_numpy() for method in ("own", name))
        assert own == pytest.approx(present, rel=1e-4), name
    if release.name == FIRST:  # its intervals span other solutions, which it does not list as rivals
        monkeypatch.setitem(METHODS, "own", f"{package}.estimators.dynamic_panel")
        assert figures("own", bootstrap=0)["std_error"].is_finite().all()


@pytest.mark.parametrize("page", [page for page, example in EXAMPLES.items() if example["python"]])
def test_the_manuals_python_runs_and_methods_tables_keep_their_columns(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    columns = runpy.run_path(str(HERE / "make_release.py"))["run_example"](EXAMPLES[page]["python"])
    assert re.findall(r"^\w+, industry .*: (?:skipped|failed)$", capsys.readouterr().out, re.MULTILINE) == []
    old = EXAMPLES[page]["columns"]
    assert {table: columns.get(table, [])[: len(names)] for table, names in old.items()} == old


def places_for(piece):
    """A manual shows pieces of a config: of the top level, a dataset, its estimators or an event."""
    dataset = {"path": "firms.csv", "columns": {"firm": "firm", "year": "year", "output": "output"}}
    event = {"treated": "firm = 1", "start": 2000}
    compared = [label for own in (piece, *piece.get("events", {}).values()) for label in own.get("compare", ())]
    dataset["estimators"] = {label: {"method": "ols"} for label in compared}
    yield {"datasets": {}} | piece
    for settings in (piece, {"estimators": piece}, {"events": {"event": event | piece}}):
        yield {"datasets": {"firms": dataset | settings}}


def is_valid(config):
    try:
        return bool(parse_config(config))
    except ConfigError:
        return False


def test_the_manuals_settings_are_still_valid():
    pieces = [yaml.safe_load(text) for example in EXAMPLES.values() for text in example["yaml"]]
    assert len(pieces) > 20
    assert [piece for piece in pieces if not any(map(is_valid, places_for(piece)))] == []
    assert not any(map(is_valid, places_for({"winsorise": 0.02})))


def test_stored_estimates_open_whole(release):
    load_estimates = import_module("prodflow.estimators.store").load_estimates
    files = list((release / RESULTS).glob("estimates/*/*.parquet"))
    assert len(files) == 14
    for file in files:
        (stored,) = json.loads(pl.read_parquet_metadata(file)["prodflow.estimates"])["estimates"]
        (estimate,) = load_estimates(file)
        rows_on_disk = pl.read_parquet(file)
        if SENSITIVITY_COLUMN in rows_on_disk.columns:
            for record in rows_on_disk.drop_in_place(SENSITIVITY_COLUMN).drop_nulls():
                assert estimate.records["sensitivity"] == json.loads(record)
        for table, rows in stored.pop("records").items():
            kept = [{key: row[key] for key in old} for old, row in zip(rows, estimate.records[table], strict=True)]
            assert json.dumps(kept) == json.dumps(rows)
            assert getattr(estimate, table).height == len(rows)
        assert json.dumps({key: getattr(estimate, key) for key in stored}) == json.dumps(stored)
        assert estimate.firm_years.equals(rows_on_disk)
        states = {estimate.status, *estimate.elasticities["verdict"].drop_nulls()}
        assert str(estimate).splitlines()[0].split(": ")[1].partition(";")[0] in states


def columns_of(path):
    if path.suffix == ".parquet":
        return list(pl.read_parquet_schema(path))
    with path.open(encoding="utf-8") as stream:
        return next(csv.reader(stream), [])


def test_a_finished_run_opens_whole(release, monkeypatch):
    monkeypatch.chdir(release / "study")
    folder, run = release / RESULTS, prodflow.open_run(release / RESULTS)
    for path in folder.glob("tables/**/*.csv"):
        stored = read_csv(path)
        opened = run.table(path.relative_to(folder / "tables").as_posix().removesuffix(".csv"))
        assert opened.height == stored.height, path
        for column in stored.select(pl.selectors.numeric()):
            assert opened[column.name].to_list() == column.to_list(), (path, column.name)
    keys, stored = ["estimator", "firm", "year"], pl.read_parquet(folder / "firm_years.parquet")
    numbers = stored.select(*keys, pl.selectors.float()).sort(keys)
    assert run.firm_years.select(numbers.columns).sort(keys).equals(numbers)
    assert run.events["flood"].effects.height and "food" in str(run)


def out_of_place(old, new, may_have_moved):
    if may_have_moved:
        new = [name for name in new if name in old]
    return [name for place, name in enumerate(old) if new[place : place + 1] != [name]]


def test_a_new_run_takes_up_the_results_folder_and_writes_every_file_and_column_in_its_place(release, tmp_path):
    shutil.copytree(release / "study", tmp_path / "study")
    # The second release drew every figure that the first did, and drawing is slow.
    targets = [f"results/{RESULTS.name}/{name}" for name in ("firm_years.csv", "run.json")]
    targets = ["tables", *targets] if release.name == FIRST else []
    command = [sys.executable, "-m", "prodflow", "run", *targets, "--cores", "1"]
    done = subprocess.run(command, cwd=tmp_path / "study", capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr

    old, new = release / RESULTS, tmp_path / RESULTS
    files = [path.relative_to(old) for path in old.rglob("[!.]*.*")]
    files = [file for file in files if file.parts[0] not in WORKING_FILES]
    if targets:
        files = [file for file in files if file.parts[0] != "figures" and file.suffix not in (".html", ".dta")]
    assert len(files) > 40
    assert [file for file in files if not (new / file).exists()] == []
    # A file that was merely left behind has kept its date.
    assert [file for file in files if (new / file).stat().st_mtime == (old / file).stat().st_mtime] == []
    tables = [file for file in files if file.suffix in (".csv", ".parquet")]
    moved = {
        str(file): out_of_place(
            columns_of(old / file),
            columns_of(new / file),
            file.parts[0] == "estimates" or (release.name == FIRST and file.stem in WIDENED_IN_THE_MIDDLE),
        )
        for file in tables
    }
    assert {file: columns for file, columns in moved.items() if columns} == {}
    for file in (file for file in tables if file.parts[0] == "tables" and release.name != FIRST):
        header = labelled(read_csv(new / file), True, file.stem).columns
        assert header.index("data") == len(columns_of(old / file)), f"in simulated data, `data` has moved in {file}"
    assert json.loads((old / "run.json").read_text()).keys() <= json.loads((new / "run.json").read_text()).keys()

    before, after = (read_csv(folder / "tables/elasticities.csv").filter(industry="food") for folder in (old, new))
    for label in ("ols", "translog"):
        expected = before.filter(estimator=label)["estimate"].to_list()
        assert after.filter(estimator=label)["estimate"].to_list() == pytest.approx(expected, abs=1e-9)


def test_an_archive_verifies(release, capsys):
    status = main(["verify", str(release / "replication"), "--data", str(release / "study"), "--cores", "1"])
    printed = capsys.readouterr()
    assert status == 0, printed.out + printed.err
    assert "matches  simulated_plants/tables/did.csv" in printed.out


@pytest.mark.parametrize("release", [FIRST], indirect=True)
def test_rounding_does_not_decide_a_nearly_collinear_first_stage(release):
    """In these plants the ratio of labour to materials is that of their prices, to five digits."""
    plants = pl.read_csv(release / "study/plants.csv").filter(sector="food")
    columns = load_config([release / "study/config/config.yaml"]).datasets["simulated_plants"].columns.by_role()
    columns = {role: names[0] for role, names in columns.items()}
    first, *others = (
        prodflow.estimate(plants.with_columns(pl.col("k") * unit), "dlw", columns=columns).elasticities["estimate"]
        for unit in (1, 3, 1000)
    )
    assert max((other - first).abs().max() for other in others) < 1e-7
