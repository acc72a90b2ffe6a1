import re
import subprocess
import sys
from graphlib import TopologicalSorter

from prodflow.bundle import PACKAGE
from prodflow.estimation.findings import CAUSES
from prodflow.estimators.registry import METHODS
from prodflow.pipeline.freshness.imports import imported_files, module_files
from prodflow.pipeline.job import WORKFLOW, script_of

FLOORS = [
    {"arrays", "bundle", "errors", "files", "groups", "moved"},
    {"config"},
    {"data", "numerics"},
    {"estimation"},
    {"estimators", "simulate"},
    {"analysis"},
    {"report"},
    {"monte_carlo"},
    {"pipeline"},
    {"api", "commands"},
    {"cli"},
    {"__main__"},
]
FILES = [path for path in PACKAGE.rglob("*.py") if path != PACKAGE / "__init__.py"]


def part(path, depth=0):
    return path.relative_to(PACKAGE).with_suffix("").parts[depth]


def imports(path):
    """Even those inside functions, but not the package's own `__init__`, which only holds the version."""
    return [imported for imported in imported_files(path) if imported != PACKAGE / "__init__.py"]


def test_each_floor_imports_only_from_those_below_it():
    floor = {name: number for number, names in enumerate(FLOORS) for name in names}
    assert {part(path) for path in FILES} == set(floor)
    wrong = [
        (part(path), str(imported))
        for path in FILES
        for imported in imports(path)
        if part(imported) != part(path) and floor[part(imported)] >= max(floor[part(path)], 1)
    ]
    assert wrong == []


def test_no_modules_import_each_other_in_a_circle():
    def own_package(path, imported):
        return imported.name == "__init__.py" and imported.parent in path.parents

    graph = {path: [imported for imported in imports(path) if not own_package(path, imported)] for path in FILES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)


def test_estimators_holds_the_methods_alone_and_none_imports_anothers_files():
    files = [path for path in FILES if part(path) == "estimators"]
    assert {part(path, 1) for path in files} == {*METHODS, "registry", "__init__"}
    own = [(path, other) for path in files for other in imports(path) if part(other) == "estimators"]
    assert [(path, other) for path, other in own if part(other, 1) not in (part(path, 1), "__init__")] == []


def test_an_estimators_rule_depends_on_its_own_code_and_not_on_others():
    files = {
        path.as_posix().removeprefix(f"{PACKAGE.as_posix()}/")
        for path in module_files(METHODS["ols"], script_of("estimate"))
    }
    assert {"estimators/ols.py", "numerics/linear.py", "estimation/market_power/markups.py"} <= files
    assert not any(word in file for file in files for word in ("acf", "doty", "layouts/compustat", "report"))


def test_every_code_of_our_findings_is_listed_with_its_cause():
    source = "".join(path.read_text(encoding="utf-8") for path in FILES)
    codes = set(re.findall(r'(?:\.flag|\bFinding)\(\s*"(\w+)"', source))
    assert "weak_instruments" in codes and codes <= CAUSES.keys()


def test_every_script_is_named_in_one_rule():
    rules = "".join(path.read_text() for path in WORKFLOW.glob("rules/*.smk"))
    assert sorted(re.findall(r'"scripts/(\w+)\.py"', rules)) == sorted(p.stem for p in WORKFLOW.glob("scripts/*.py"))


def test_checking_a_config_loads_no_slow_library():
    slow = {"scipy.optimize", "scipy.stats", "statsmodels", "numba", "pandera", "pandas", "matplotlib", "snakemake"}
    program = f"import sys, prodflow.pipeline.config, {', '.join(METHODS.values())}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert slow & set(loaded) == set()
