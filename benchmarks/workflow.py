"""The Spanish panel and the demo through the workflow, against the last release. Takes about eight minutes.

`workflow.py spain` or `workflow.py demo` runs one of them.
"""

import sys
import tempfile
from pathlib import Path

from _runs import CHECKOUT, COMPARISON, TURNS, Usage, compare, first_run, release, run, write_spain


def main(*cases: str) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        trees = release(Path(temporary, "release")), CHECKOUT

        def spain(tree: Path) -> Usage:
            write_spain(folder := Path(tempfile.mkdtemp(dir=temporary), "spain"))
            return run(tree, folder, "tables")

        def demo(tree: Path) -> Usage:
            return first_run(tree, Path(tempfile.mkdtemp(dir=temporary)))

        print(COMPARISON)
        for case, title, target in (
            (spain, "Spanish panel, 14 estimators, `tables`", 1),
            (demo, "the demo (simulated), with nothing compiled or cached", 1.5),
        ):
            if not cases or case.__name__ in cases:
                compare(title, [list(map(case, trees)) for _ in range(TURNS)], target)


if __name__ == "__main__":
    main(*sys.argv[1:])
