import io
import logging

from prodflow.pipeline.display import Display


def tell(display, event, **fields):
    display.handle(logging.makeLogRecord({"name": "snakemake.logging", "levelno": 20, "event": event, **fields}))


def start(display, job):
    tell(display, "job_info", jobid=job, rule_msg=f"plants: ols on {job}", rule_name="estimate_ols")


def test_the_bar_counts_jobs_and_fits_its_line():
    display = Display(io.StringIO())
    for job in (1, 2):
        start(display, job)
    tell(display, "job_finished", job_id=1)
    tell(display, "progress", done=1, total=4)
    assert display.bar(80) == "[#####---------------] 1/4 jobs  0:00  plants: ols on 2"
    assert len(display.bar(30)) == 29
    assert display.stream.getvalue() == ""


def test_a_failure_is_told_once_in_the_jobs_own_words_unless_a_retry_mends_it(tmp_path):
    display, log = Display(io.StringIO()), tmp_path / "job.log"
    log.write_text("10:00:00 reading\nError: plants.csv is empty.\n")
    for job in (1, 2, 3):
        start(display, job)
    for job in (1, 2):
        tell(display, "job_error", jobid=job, log=[str(log)], rule_msg=None)
    tell(display, "job_error", jobid=3, log=[], rule_msg="SLURM status is: 'TIMEOUT'.")
    assert display.errors() == [
        "plants.csv is empty.",
        "`plants: ols on 3` did not finish. SLURM status is: 'TIMEOUT'.",
    ]
    start(display, 3)
    assert display.errors() == ["plants.csv is empty."]
    assert display.stream.getvalue() == "Trying again: plants: ols on 3\n"
