"""The Python interface without the modules and calls that Windows lacks. Real Windows is untried."""

import subprocess
import sys

PROGRAM = """
import gzip, os, signal, sys, warnings
from pathlib import Path

import pandas, polars, pyreadstat, scipy.stats  # on Windows, these take their own ways around what it lacks


def refuse(*args, **keywords):
    raise OSError(1314, "A required privilege is not held by the client")


os.symlink = os.link = refuse
for name in "fork sched_getaffinity getuid killpg setsid nice sysconf mkfifo getloadavg wait4 O_NONBLOCK".split():
    vars(os).pop(name, None)
for name in ("SIGKILL", "SIGHUP", "SIGALRM", "alarm"):
    delattr(signal, name)
sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios"]))
warnings.filterwarnings("error", category=EncodingWarning, module="prodflow")  # its default there is not UTF-8

import prodflow
from prodflow.data.read import read_table

frame, columns = prodflow.example()
pyreadstat.write_dta(frame, "panel [1].dta")
Path("panel.gz").write_bytes(gzip.compress(Path("panel [1].dta").read_bytes()))
Path("panel.dat").write_bytes(Path("panel [1].dta").read_bytes())
for name in ("panel [1].dta", "panel.gz", "panel.dat"):
    table = read_table(name).select(list(frame.columns))
    assert table.shape == frame.shape and Path(name).exists()
result = prodflow.compare(table, ["ols", "bounds"], columns=columns)
assert len(result.attach(table)) == len(frame)
result._repr_html_()
print("ols" in str(result))
"""


def test_reading_and_estimating(tmp_path):
    command = [sys.executable, "-X", "warn_default_encoding", "-c", PROGRAM]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.stdout == "True\n", done.stderr
