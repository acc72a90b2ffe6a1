"""The Python packages inside an archive, so that it installs without a network."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from prodflow.errors import DataError

WHEELS = "wheels"
"""The Makefile installs from this folder alone, if there is one."""
_CURE = "Make the folder with `make wheels`, on a machine with a network and the same system and version of Python."


def pack_wheels(folder: Path, root: Path) -> None:
    """Copy them into the archive under `root`, and have pip confirm that it could install the archive from them."""
    # The archive has prodflow's source, and a wheel of it may be of other code.
    wheels = [file for file in folder.glob("*.whl") if not file.name.startswith("prodflow-")]
    if not wheels:
        raise DataError(f"{folder} holds no wheels. {_CURE}")
    (root / WHEELS).mkdir()
    for file in wheels:
        shutil.copyfile(file, root / WHEELS / file.name)
    command = [sys.executable, "-m", "pip", "install", "--dry-run", "--ignore-installed", "--quiet", "--no-index"]
    command += ["--find-links", WHEELS, "--constraint", "requirements.txt", "--editable", "."]
    done = subprocess.run(command, cwd=root, env=without_pip_settings(), capture_output=True, text=True)
    if done.returncode:
        said = [line.strip() for line in done.stderr.splitlines() if "error" in line.lower()]
        raise DataError(f"the wheels in {folder} cannot install this run's packages. {_CURE}\n" + "\n".join(said))


def without_pip_settings() -> dict[str, str]:
    """The environment, less whatever would let pip find a package that the replicator's will not."""
    plain = {name: value for name, value in os.environ.items() if not name.startswith("PIP_")}
    return plain | {"PIP_CONFIG_FILE": os.devnull}
