import pytest

from prodflow.errors import ConfigError
from prodflow.pipeline.execution import cluster
from prodflow.pipeline.execution.cluster import Limits, parse_limits

LISTING = "debug*|2|8000|30:00\nlong|16|64000|7-00:00:00\nlong|32+|256000+|7-00:00:00\nopen|4|1|infinite\n"


@pytest.mark.parametrize(
    ("partitions", "limits"),
    [
        ([], Limits(2, 8000, 30)),
        (["long"], Limits(32, 256000, 7 * 1440)),
        (["open"], Limits(4, None, None)),
        (None, Limits(32, 256000, None)),
        (["unknown"], Limits()),
    ],
)
def test_limits_are_those_of_the_partition(partitions, limits):
    assert parse_limits(LISTING, partitions) == limits


def answers(monkeypatch, **by_command):
    monkeypatch.setattr(cluster, "_ask", lambda command, *_: by_command.get(command))


def test_the_accounts_are_asked_only_where_they_exist_and_the_queue_forgets(monkeypatch):
    for age, accounts, command in [(300, "", "squeue"), (60, "", "sacct"), (60, None, "squeue")]:
        answers(monkeypatch, sinfo="", scontrol=f"MinJobAge   = {age} sec\n", sacct=accounts)
        assert cluster.status_command() == command
        cluster.require_job_states()
    answers(monkeypatch, sinfo="", scontrol="MinJobAge   = 2 sec\n")
    with pytest.raises(ConfigError, match="MinJobAge=2"):
        cluster.require_job_states()


def test_the_queue_is_short_only_on_a_small_cluster(monkeypatch):
    for cores, length in [("0/2/0/2\n", 8), ("900/100/24/1024\n", 100), (None, 100)]:
        answers(monkeypatch, sinfo=cores)
        assert cluster.queue_length() == length


def test_a_snakemake_that_cannot_run_the_jobs_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "version", lambda name: "9.27.1")
    cluster.require_snakemake()
    monkeypatch.setattr(cluster, "version", lambda name: "9.6.1")
    with pytest.raises(ConfigError, match=r"needs Snakemake 9\.6\.2 or later, and this is 9\.6\.1"):
        cluster.require_snakemake()
