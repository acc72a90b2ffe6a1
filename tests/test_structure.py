import subprocess
import sys

from prodflow.bundle import PACKAGE
from prodflow.estimators.registry import METHODS
from prodflow.imports import imported_files, module_files

MAY_IMPORT = {
    "numerics": set(),
    "data": set(),
    "estimators": {"data", "numerics"},
    "analysis": {"estimators", "data", "numerics"},
    "simulate": {"data", "numerics"},
    "report": {"analysis", "estimators", "data", "numerics"},
}


def test_imports_point_one_way():
    wrong = [
        (str(path), str(imported))
        for layer, allowed in MAY_IMPORT.items()
        for path in (PACKAGE / layer).rglob("*.py")
        for imported in imported_files(path)
        if imported.relative_to(PACKAGE).parts[0] in set(MAY_IMPORT) - allowed - {layer}
    ]
    assert wrong == []


def test_an_estimators_rule_depends_on_its_own_code_and_not_on_others():
    files = {path.relative_to(PACKAGE).as_posix() for path in module_files(METHODS["ols"], "prodflow.estimators.batch")}
    assert {"estimators/ols.py", "numerics/linear.py", "estimators/markups.py"} <= files
    assert not any(word in file for file in files for word in ("acf", "doty", "layouts/compustat", "report"))


def test_checking_a_config_loads_no_slow_library():
    slow = {"scipy.optimize", "scipy.stats", "statsmodels", "numba", "pandera", "pandas", "matplotlib", "snakemake"}
    program = f"import sys, prodflow.config.workflow, {', '.join(METHODS.values())}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert slow & set(loaded) == set()
