"""A simulated census of 502 industries through the workflow, against the last release. Takes about fifteen minutes.

With `--tenfold`, this checkout also runs ten times the rows, which takes about seven more and 17 GB of disk.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from _census import INDUSTRIES, revise_one_industry, write_census
from _runs import CHECKOUT, COMPARISON, TURNS, Usage, compare, compare_tables, gigabytes_on_disk, release, run


def main(rows: int, industries: int, tenfold: bool) -> int:
    with tempfile.TemporaryDirectory() as temporary:
        old, new, anew, large = (Path(temporary, name) for name in ("old", "new", "anew", "large"))
        sides = [(release(Path(temporary, "release")), old), (CHECKOUT, new)]
        from_nothing, unchanged, changed = [], [], []

        def anew_in(tree: Path, folder: Path) -> Usage:
            # Each side clears its own folder, or the first would find the memory that both had used for files.
            shutil.rmtree(folder, ignore_errors=True)
            write_census(folder, rows, industries)
            return run(tree, folder)

        for _ in range(TURNS):
            from_nothing.append([anew_in(*side) for side in sides])
            sizes = [gigabytes_on_disk(folder / "results") for folder in (old, new)]
            unchanged.append([run(*side) for side in sides])
            for folder in (old, new):
                revise_one_industry(folder)
            changed.append([run(*side) for side in sides])
        print(COMPARISON)
        full = compare(f"simulated census, {rows:,} rows, raw file to report", from_nothing, 2)
        compare("the same with nothing to do", unchanged)
        compare("the same after one industry changes", changed, 3)
        print(f"\nOn disk: {sizes[1]:.2f} GB, against the release's {sizes[0]:.2f}.")

        shutil.copytree(new, anew, ignore=shutil.ignore_patterns("results", ".snakemake"))
        run(CHECKOUT, anew, "tables")
        same, verdict = compare_tables(new, anew)
        print(f"Tables after the change, against those of a run from nothing: {verdict}.", flush=True)
        if tenfold:
            for folder in (old, new, anew):
                shutil.rmtree(folder)
            write_census(large, 10 * rows, industries)
            usage = run(CHECKOUT, large)
            print(f"\n{10 * rows:,} rows: {usage}, or {usage.seconds / full.seconds:.1f} times the time.")
            print("The targets at ten million rows are 5 GB and 10 times.")
    return not same


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="?", default=1_000_000)
    parser.add_argument("--industries", type=int, default=INDUSTRIES)
    parser.add_argument("--tenfold", action="store_true")
    sys.exit(main(**vars(parser.parse_args())))
