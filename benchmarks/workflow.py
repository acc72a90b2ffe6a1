"""The Spanish panel and the demo through the workflow, against the first release. Takes about six minutes.

`workflow.py spain` or `workflow.py demo` runs one of them.
"""

import json
import sys
import tempfile
from pathlib import Path

import yaml
from _runs import CHECKOUT, COMPARISON, compare, release, run, write_spain


def warm_up(tree: Path, folder: Path) -> None:
    """Have numba compile `doty` and matplotlib find its fonts, which each does once after installing."""
    dataset = yaml.safe_load((tree / "config/config.yaml").read_text())["datasets"]["compustat"]
    dataset["estimators"] = {"doty": {"output_degree": 1, "iterations": 10}}
    folder.mkdir(parents=True)
    (folder / "config.json").write_text(json.dumps({"datasets": {"compustat": dataset}}))
    run(tree, folder)


def main(*cases: str) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        trees = {"old": release(root / "release"), "new": CHECKOUT}
        print(COMPARISON)
        if not cases or "spain" in cases:
            for name in trees:
                write_spain(root / name / "spain")
            old, new = (run(tree, root / name / "spain", "tables") for name, tree in trees.items())
            compare("Spanish panel, 14 estimators, `tables`", old, new, 3)
        if not cases or "demo" in cases:
            for name, tree in trees.items():
                warm_up(tree, root / name / "warm_up")
            old, new = (run(tree, root / name / "demo") for name, tree in trees.items())
            compare("the demo (simulated), raw files to reports", old, new, 2)


if __name__ == "__main__":
    main(*sys.argv[1:])
