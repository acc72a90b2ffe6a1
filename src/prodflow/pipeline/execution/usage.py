"""The time and memory of a piece of work, in the columns of Snakemake's benchmark files."""

import contextlib
import datetime
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from prodflow.files import write_text

_COLUMNS = ("s", "h:m:s", "max_rss", "max_vms", "max_uss", "max_pss", "io_in", "io_out", "mean_load", "cpu_time")


def megabytes(peak: bool) -> float:
    """The memory that this process holds, or the most that it has held. Only Linux tells the two apart."""
    field = "VmHWM" if peak else "VmRSS"
    with contextlib.suppress(OSError, StopIteration), open("/proc/self/status", encoding="utf-8") as status:
        return int(next(line for line in status if line.startswith(field)).split()[1]) / 2**10
    if sys.platform == "win32":
        return 0.0
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # macOS counts bytes


@contextlib.contextmanager
def measured(path: Path) -> Iterator[None]:
    """Snakemake's `benchmark` would measure its own process, not the one that does the work."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # or the peak would be that of an earlier job in this process
    start, cpu_start = time.perf_counter(), time.process_time()
    yield
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu_start
    known = {
        "s": f"{seconds:.4f}",
        "h:m:s": str(datetime.timedelta(seconds=int(seconds))),
        "max_rss": f"{megabytes(peak=True):.2f}",
        "mean_load": f"{100 * cpu / max(seconds, 1e-9):.2f}",
        "cpu_time": f"{cpu:.2f}",
    }
    write_text("\t".join(_COLUMNS) + "\n" + "\t".join(known.get(name, "NA") for name in _COLUMNS) + "\n", path)
