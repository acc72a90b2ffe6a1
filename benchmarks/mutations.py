"""How many small random faults the nearest tests catch: `python benchmarks/mutations.py [COUNT]`.

Each mutant changes one line in a temporary copy of the source, and meets only the quick tests that reach this line. One
that uses up its CPU time counts as not caught, so the share caught is a lower bound for the whole suite.
"""

import ast
import importlib
import json
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import FrameType
from typing import Any

import pytest

SEED, TEST_SECONDS, MUTANT_SECONDS, MOST_TESTS = 0, 2, 5, 60
DISCLOSURE = ("differencing", "disclosure", "isolation", "rounding", "support", "suppression", "terms")
SOURCES = ["estimation/**/*.py", "analysis/**/*.py", *(f"report/replication/{name}.py" for name in DISCLOSURE)]
METHODS = ("bounds", "solutions", "dlw", "gnr", "dynamic_panel", "cost_share", "state_variables")
TESTS = [
    "tests/estimation",
    *(f"tests/estimators/test_{name}.py" for name in METHODS),
    "tests/estimators/proxy",
    "tests/analysis",
    "tests/report/test_answer.py",
    *(f"tests/report/replication/test_{name}.py" for name in ("disclosure", "isolation", "rounding")),
]
STUDIES = "intervals_cover or keep_their_size or keep_its_coverage or s_sets_cover or pyfixest or diff_diff"
LIBRARIES = ("numpy", "polars", "pydantic", "yaml", "scipy.optimize", "scipy.stats", "scipy.sparse.linalg")
PAIRS = [(ast.Lt, ast.GtE), (ast.Gt, ast.LtE), (ast.Eq, ast.NotEq), (ast.Is, ast.IsNot), (ast.In, ast.NotIn)]
PAIRS += [(ast.Add, ast.Sub), (ast.Mult, ast.Div), (ast.And, ast.Or)]
SWAPS = dict(PAIRS) | {second: first for first, second in PAIRS} | {ast.BitAnd: ast.BitOr}

Place = tuple[str, int]


@dataclass(frozen=True)
class Mutant:
    path: Path
    line: int
    change: str
    source: str


def changes(node: ast.AST) -> Iterator[str]:
    """The text of this node with one fault, for each fault that it can have."""
    kind, fields = type(node), dict(ast.iter_fields(node))
    if isinstance(node, ast.BinOp | ast.BoolOp | ast.AugAssign) and type(node.op) in SWAPS:
        yield ast.unparse(kind(**fields | {"op": SWAPS[type(node.op)]()}))
    elif isinstance(node, ast.Compare):
        for i, op in enumerate(node.ops):
            yield ast.unparse(kind(**fields | {"ops": [*node.ops[:i], SWAPS[type(op)](), *node.ops[i + 1 :]]}))
    elif isinstance(node, ast.UnaryOp) and not isinstance(node.op, ast.UAdd):
        yield ast.unparse(node.operand)
    elif isinstance(node, ast.Constant) and type(node.value) in (int, float):
        yield repr(2 * node.value if isinstance(node.value, float) and node.value else node.value + 1)


def draw(count: int) -> list[Mutant]:
    """Lines with equal chances among those that can have a fault, and then one fault in each."""
    faults = defaultdict(list)
    for path in sorted(path for pattern in SOURCES for path in Path("src/prodflow").resolve().glob(pattern)):
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
        # Before Python 3.12, positions inside an f-string are not reliable.
        in_text = {inner for node in nodes if isinstance(node, ast.JoinedStr) for inner in ast.walk(node)}
        for node in nodes:
            if node not in in_text:
                for text in changes(node):
                    faults[path, node.lineno].append((node, text))
    rng, mutants = random.Random(SEED), []
    for path, line in rng.sample(sorted(faults), count):
        node, text = rng.choice(faults[path, line])
        lines = path.read_bytes().splitlines(keepends=True)
        before = b"".join(lines[: line - 1]) + lines[line - 1][: node.col_offset]
        after = lines[node.end_lineno - 1][node.end_col_offset :] + b"".join(lines[node.end_lineno :])
        source = before.decode() + (text if isinstance(node, ast.stmt) else f"({text})") + after.decode()
        mutants.append(Mutant(path, line, f"{ast.unparse(node)} -> {text}", source))
    return mutants


class Survey:
    """A pytest plugin that notes each quick test's CPU time, and the lines that it or its fixtures reach."""

    def __init__(self, mutants: list[Mutant]) -> None:
        self.files = {str(mutant.path) for mutant in mutants}
        self.reached: set[Place] = set()
        self.fixtures: dict[str, set[Place]] = defaultdict(set)
        self.tests: dict[str, tuple[float, list[Place]]] = {}
        self.wanted = {(str(mutant.path), mutant.line) for mutant in mutants}

    def trace(self, frame: FrameType, event: str, _: object) -> Any:
        if frame.f_code.co_filename not in self.files:
            return None
        self.reached.add((frame.f_code.co_filename, frame.f_lineno))
        return self.trace

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: Any) -> Generator[None, object, object]:
        outer, self.reached = self.reached, self.fixtures[fixturedef.baseid + fixturedef.argname]
        try:
            return (yield)
        finally:
            self.reached = outer

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self) -> Generator[None, None, None]:
        sys.settrace(self.trace)
        return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: Any) -> Generator[None, None, None]:
        self.reached, start = set(), time.process_time()
        signal.signal(signal.SIGPROF, lambda *_: pytest.skip("too slow"))
        signal.setitimer(signal.ITIMER_PROF, TEST_SECONDS)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
        for fixture in item._request._fixture_defs.values():
            self.reached |= self.fixtures[fixture.baseid + fixture.argname]
        self.tests[item.nodeid] = time.process_time() - start, sorted(self.reached & self.wanted)

    def pytest_sessionfinish(self) -> None:
        Path("survey.json").write_text(json.dumps(self.tests))


def run_tests(arguments: list[str], survey: Survey | None = None) -> int:
    """The exit code of pytest in a fork, which is negative if a mutant's time ran out."""
    if pid := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    sys.dont_write_bytecode = survey is None
    if survey is None:
        os.dup2(os.open("last.log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
        signal.setitimer(signal.ITIMER_PROF, MUTANT_SECONDS)
    code = pytest.main(["-q", "--tb=no", "--basetemp=temporary", *arguments], [survey] if survey else [])
    sys.stdout.flush()
    os._exit(code)


def nearest(mutant: Mutant, tests: dict[str, Any]) -> list[str]:
    """Tests that reach the line, by the words that they share with its path and then by their cost.

    A line outside any function runs on import, so every test reaches it.
    """
    nodes = ast.walk(ast.parse(mutant.path.read_bytes()))
    inside = any(isinstance(n, ast.FunctionDef) and n.body[0].lineno <= mutant.line <= n.end_lineno for n in nodes)
    words = mutant.path.relative_to(Path("src/prodflow").resolve()).with_suffix("").parts
    found = [name for name, (_, places) in tests.items() if not inside or [str(mutant.path), mutant.line] in places]
    return sorted(found, key=lambda name: (-sum(word in name for word in words), tests[name][0]))


def outcome(mutant: Mutant, tests: list[str]) -> str:
    if not tests:
        return "not reached"
    original = mutant.path.rename(mutant.path.with_suffix(".original"))
    try:
        mutant.path.write_text(mutant.source, encoding="utf-8")
        code = run_tests(["-x", *tests[:MOST_TESTS]])
    finally:
        original.replace(mutant.path)
    return "out of time" if code < 0 else "caught" if code else "survived"


def enter(folder: Path) -> None:
    """Work in this copy, with the slow libraries imported once for all forks."""
    os.chdir(folder)
    os.environ.pop("PRODFLOW_REAL_DATA", None)
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"), "1")
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    sys.path.insert(0, str(Path("src").resolve()))
    for name in LIBRARIES:
        importlib.import_module(name)


def main(count: int) -> None:
    root = Path(__file__).resolve().parents[1]
    with tempfile.TemporaryDirectory() as folder:
        for name in ("src", "tests", "workflow"):
            shutil.copytree(root / name, Path(folder, name))
        shutil.copy(root / "pyproject.toml", folder)
        enter(Path(folder))
        mutants, counts = draw(count), Counter[str]()
        if run_tests([*TESTS, "-k", f"not ({STUDIES})"], Survey(mutants)):
            sys.exit("The tests fail without any mutation.")
        tests = json.loads(Path("survey.json").read_text())
        for mutant in mutants:
            counts[result := outcome(mutant, nearest(mutant, tests))] += 1
            print(f"{result:12}{mutant.path.relative_to(Path.cwd())}:{mutant.line}  {mutant.change}", flush=True)
        print(dict(counts))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
