"""What every script of the workflow does around its work: limit threads, keep a log, and fail with one message."""

import os
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from prodflow.errors import ProdflowError


@contextmanager
def job(snakemake: Any) -> Iterator[Callable[[str], None]]:
    """Run a script's body, given Snakemake's object. Yields a function that adds a line to the job's log."""
    os.environ["NUMBA_NUM_THREADS"] = str(snakemake.threads)
    with open(snakemake.log[0], "w", encoding="utf-8", buffering=1) as stream:

        def log(message: str) -> None:
            print(time.strftime("%H:%M:%S"), message, file=stream)

        warnings.showwarning = lambda message, category, *_: log(f"{category.__name__}: {message}")  # type: ignore[assignment]
        try:
            yield log
        except ProdflowError as error:
            log(f"Error: {error}")
            sys.exit(f"\nError: {error}\n")
        except Exception:
            log(traceback.format_exc())
            raise
