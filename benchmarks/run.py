"""Run every benchmark in this folder, or those named, one after another. Keep the machine otherwise idle."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    here = Path(__file__)
    names = sys.argv[1:] or sorted(path.stem for path in here.parent.glob("[!_]*.py") if path != here)
    failed = []
    for name in names:
        print(f"\n## {name}\n", flush=True)
        if subprocess.run([sys.executable, str(here.with_name(f"{name}.py"))]).returncode:
            failed.append(name)
    sys.exit(f"Did not finish: {', '.join(failed)}" if failed else 0)
