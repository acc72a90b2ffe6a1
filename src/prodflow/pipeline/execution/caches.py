"""Somewhere to write for the libraries that keep caches, where the home folder is read-only as on many clusters.

The installation may be read-only too. The working directory may not.
"""

import os
import tempfile
from pathlib import Path

from prodflow.pipeline.job import STATE


def find_cache_folder(directory: Path = Path()) -> None:
    """Point Snakemake, numba and matplotlib into the working directory, unless they can write where they usually do."""
    home, fallback = Path(os.path.expanduser("~")), directory.resolve() / STATE / "cache"
    if not _writable(Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")):
        os.environ["XDG_CACHE_HOME"] = str(fallback)
        os.environ.setdefault("NUMBA_CACHE_DIR", str(fallback / "numba"))
        os.environ.setdefault("MPLCONFIGDIR", str(fallback / "matplotlib"))


def _writable(folder: Path) -> bool:
    # By trying, since permissions say nothing of a full quota or a read-only mount.
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as stream:
            stream.write(b"x")
    except OSError:
        return False
    return True
