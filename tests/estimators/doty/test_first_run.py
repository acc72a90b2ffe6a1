import os
import subprocess
import sys

import pytest

FIT = """
import hashlib
import numpy as np
from prodflow.estimation.base import Context
from prodflow.estimation.runner import fit_method
from prodflow.estimators.registry import get_method, parse_options
from prodflow.simulate.doty import simulate

panel = simulate(np.random.default_rng(0), 200, zero_investment=0.1).panel()
fit = fit_method(panel, get_method("doty"), parse_options("doty", {"iterations": 12, "horizon": 3}), Context())
print(hashlib.sha256(fit.productivity.tobytes() + fit.tables["trace"].write_csv().encode()).hexdigest())
"""


@pytest.mark.long
def test_the_run_that_compiles_the_kernels_gives_the_same_digits_as_later_runs(tmp_path):
    """A chain amplifies the last digit, so otherwise an archive would not reproduce in a new installation."""

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run([sys.executable, "-c", FIT], env=environment, capture_output=True, check=True).stdout

    first = run()
    assert list(tmp_path.rglob("*.nbc"))
    assert run() == first
