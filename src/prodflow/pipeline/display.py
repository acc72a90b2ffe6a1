"""What `prodflow run` shows while Snakemake works: a bar on a terminal, a few lines elsewhere, and what went wrong."""

import logging
import re
import shutil
import threading
import time
from pathlib import Path
from typing import Any, TextIO

_BAR = 20
_QUIET_SECONDS = 10
_MOST_ERRORS = 5


class Display(logging.Handler):
    """Follows the events that Snakemake documents for its logger plugins, and the jobs' own messages."""

    def __init__(self, stream: TextIO, quiet: bool = False) -> None:
        super().__init__()
        self.stream, self.quiet = stream, quiet
        self.done = self.total = 0
        self._terminal = stream.isatty() and not quiet
        self._running: dict[Any, str] = {}
        self._failures: dict[Any, str] = {}
        self._other_errors: list[str] = []
        self._note, self._quarter = "", 0
        self._start = self._last_line = time.monotonic()
        self._ended = threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def emit(self, record: logging.LogRecord) -> None:
        fields = vars(record)
        match str(fields.get("event")) if record.name != "prodflow" else "note":
            case "run_info" if "stats" in fields and not self.total:
                self.total = fields["stats"]["total"]
            case "job_info":
                self._started(fields["jobid"], fields["rule_msg"] or fields["rule_name"])
            case "job_finished":
                self._running.pop(fields["job_id"], None)
                self._note = ""
            case "progress":
                self.done, self.total = fields["done"], fields["total"]
                self._milestone()
            case "job_error":
                self._failures[fields["jobid"]] = _explain(self._running.pop(fields["jobid"], "a job"), fields)
            case "note" if record.levelno >= logging.WARNING:
                print(record.getMessage(), file=self.stream)
            case "note":
                self._note = record.getMessage()
            case _ if record.levelno >= logging.ERROR:
                self._other_errors.append(_plainly(record.getMessage()))

    def _started(self, job: Any, message: str) -> None:
        if self._failures.pop(job, None):
            self._line(f"Trying again: {message}")
        if self._terminal and not self._ticker.is_alive():
            self._ticker.start()
        self._running[job] = message

    def _milestone(self) -> None:
        quarter, now = 4 * self.done // self.total, time.monotonic()
        if not self._terminal and self._quarter < quarter < 4 and now - self._last_line > _QUIET_SECONDS:
            self._quarter, self._last_line = quarter, now
            self._line(f"{self.done} of {self.total} jobs done after {self.elapsed()}")

    def _line(self, text: str) -> None:
        if not self.quiet:
            print(("\r\x1b[K" if self._terminal else "") + text, file=self.stream, flush=True)

    def _tick(self) -> None:
        while not self._ended.wait(0.2):
            with self.lock:  # type: ignore[union-attr]
                print("\r\x1b[K" + self.bar(shutil.get_terminal_size().columns), end="", file=self.stream, flush=True)

    def bar(self, width: int) -> str:
        # The fits become known only after cleaning, and Snakemake counts them only once one has ended.
        total = max(self.total, self.done + len(self._running), 1)
        filled = _BAR * self.done // total
        doing = self._note or "; ".join(self._running.values())
        line = f"[{'#' * filled}{'-' * (_BAR - filled)}] {self.done}/{total} jobs  {self.elapsed()}  {doing}"
        # Only plain characters have a known width, and a line that wraps cannot be redrawn.
        return re.sub(r"[^ -~]", "?", line)[: width - 1]

    def elapsed(self) -> str:
        minutes, seconds = divmod(round(time.monotonic() - self._start), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"

    def finish(self) -> None:
        self._ended.set()
        if self._ticker.is_alive():
            self._ticker.join()
            print("\r\x1b[K", end="", file=self.stream, flush=True)

    def errors(self) -> list[str]:
        """Each different message once. When a job has said why it failed, Snakemake's own account adds nothing."""
        return list(dict.fromkeys(self._failures.values()))[:_MOST_ERRORS] or self._other_errors[:1]


def _plainly(message: str) -> str:
    if found := re.search(r"No rule to produce (.*) \(if you use", message):
        return f"there is no target `{found[1]}`. Use `tables`, `monte_carlo`, or a file under results/<dataset>/."
    return message


def _explain(job: str, fields: dict[str, Any]) -> str:
    """The message that ends the job's log or, if the job was stopped from outside, what the executor knows."""
    logs = [path for path in fields["log"] if Path(path).is_file()]
    for path in logs[:1]:
        if found := re.search(r"^Error: (.*)", Path(path).read_text("utf-8", "replace"), re.MULTILINE | re.DOTALL):
            return found[1].strip()
    cause = (fields["rule_msg"] or "").partition("sbatch call:")[0].partition("Detailed failure")[0].strip()
    return f"`{job}` did not finish. {cause}".strip() + (f" See {' and '.join(logs)}." if logs else "")
