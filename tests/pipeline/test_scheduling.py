from hypothesis import given
from hypothesis import strategies as st

from prodflow.pipeline.execution.scheduling import LARGEST_JOB, LONG_FIT, assign_jobs


def members(jobs):
    return [[name for file in files for name in file.industries] for files in jobs.values()]


def test_cheap_fits_share_a_job_and_a_long_one_has_its_own():
    seconds = {"1": 0.1, "2": 500.0, "3": 0.1, "4": 0.1}
    jobs = assign_jobs({name: [name] for name in seconds}, seconds, 16)
    assert dict(zip(jobs, members(jobs), strict=True)) == {"1..4": ["1", "3", "4"], "2": ["2"]}


def test_a_long_fit_leaves_its_batch_and_other_batches_stay_whole():
    seconds = dict.fromkeys("abcd", 0.1) | {"long": 40.0}
    jobs = assign_jobs({"batch-000": ["a", "long", "b"], "batch-001": ["c", "d"]}, seconds, 16)
    assert members(jobs) == [["a", "b", "c", "d"], ["long"]]
    assert [file.part for file in next(iter(jobs.values()))] == [True, True, False]


def test_more_batches_give_more_jobs():
    seconds = {str(code): 2.0 for code in range(60)}
    assert [len(assign_jobs({name: [name] for name in seconds}, seconds, batches)) for batches in (2, 12)] == [2, 12]


@given(st.lists(st.lists(st.floats(0, 100), min_size=1, max_size=8), max_size=12), st.integers(1, 40))
def test_every_fit_is_in_one_job_of_bounded_length(costs, batches):
    industries = {f"batch-{i}": [f"{i}-{j}" for j in range(len(own))] for i, own in enumerate(costs)}
    seconds = {f"{i}-{j}": cost for i, own in enumerate(costs) for j, cost in enumerate(own)}
    jobs = members(assign_jobs(industries, seconds, batches))
    assert sorted(name for job in jobs for name in job) == sorted(seconds)
    for job in filter(lambda job: len(job) > 1, jobs):
        assert max(map(seconds.get, job)) < LONG_FIT
        assert sum(map(seconds.get, job)) <= 2 * LARGEST_JOB
