"""A simulated census of 502 industries through the workflow, against the first release. Takes about six minutes.

With `--tenfold`, this checkout also runs ten times the rows, which takes about ten more.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from _census import revise_one_industry, write_census
from _runs import CHECKOUT, COMPARISON, compare, release, run


def main(rows: int, tenfold: bool) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        root = Path(temporary)
        write_census(root / "old", rows)
        shutil.copytree(root / "old", root / "new")
        sides = [(release(root / "release"), root / "old"), (CHECKOUT, root / "new")]
        print(COMPARISON)
        old, full = (run(*side) for side in sides)
        compare(f"simulated census, {rows:,} rows, raw file to report", old, full, 2)
        compare("the same with nothing to do", *(run(*side) for side in sides))
        for _, folder in sides:
            revise_one_industry(folder)
        compare("the same after one industry changes", *(run(*side) for side in sides), 3)
        if tenfold:
            write_census(root / "large", 10 * rows)
            large = run(CHECKOUT, root / "large")
            print(f"\n{10 * rows:,} rows: {large}, or {large.seconds / full.seconds:.1f} times the time.")
            print("The targets at ten million rows are 6 GB and 10 times.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="?", default=1_000_000)
    parser.add_argument("--tenfold", action="store_true")
    main(**vars(parser.parse_args()))
