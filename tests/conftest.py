import os
from pathlib import Path

import pytest

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real panels, which may not be redistributed."""
    folder = os.environ.get("PRODFLOW_REAL_DATA")
    if not folder:
        pytest.skip("set PRODFLOW_REAL_DATA to the folder of real panels")
    if not (Path(folder) / "chile.csv").exists():
        pytest.fail(f"PRODFLOW_REAL_DATA={folder} does not hold the real panels")
    return Path(folder).resolve()
