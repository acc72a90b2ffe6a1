"""The Spanish panel and the demo through the workflow, against the last release. Takes about five minutes.

`workflow.py spain` or `workflow.py demo` runs one of them.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from _runs import CHECKOUT, COMPARISON, compare, first_run, release, run, write_spain

REPEATS = 3


def main(*cases: str) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        trees = {"old": release(root / "release"), "new": CHECKOUT}
        print(COMPARISON)
        if not cases or "spain" in cases:
            usages = {name: [] for name in trees}
            for _ in range(REPEATS):
                for name, tree in trees.items():
                    write_spain(root / "spain")
                    usages[name].append(run(tree, root / "spain", "tables"))
                    shutil.rmtree(root / "spain")
            old, new = (min(own, key=lambda usage: usage.seconds) for own in usages.values())
            compare(f"Spanish panel, 14 estimators, `tables`, best of {REPEATS}", old, new, 1)
        if not cases or "demo" in cases:
            old, new = (first_run(tree, root / name) for name, tree in trees.items())
            compare("the demo (simulated), with nothing compiled or cached", old, new, 1.5)


if __name__ == "__main__":
    main(*sys.argv[1:])
