import pytest

from daskmc import RunError
from daskmc.jobs.clusters.pool import JobPool


class Queue:
    """A batch scheduler in memory. A job's script is its workers' name."""

    def __init__(self):
        self.submitted, self.active, self.limit, self.questions = [], set(), 100, 0

    def submit(self, script):
        if len(self.active) >= self.limit:
            raise RunError("too many jobs")
        self.submitted.append(script)
        self.active.add(script)
        return script

    def cancel(self, ids):
        self.active -= set(ids)

    def ended(self, ids):
        self.questions += 1
        return set(ids) - self.active


@pytest.fixture
def queue():
    return Queue()


@pytest.fixture
def pool(queue):
    pool = JobPool(queue, lambda name: name, 2)
    pool.maintain([], 0)
    return pool


def test_a_lost_job_of_several_processes_is_replaced(queue, pool):
    pool.maintain(["job1-0", "job1-1", "job2-0", "job2-1"], 1)
    queue.cancel(["job1"])
    pool.maintain(["job2-0", "job2-1"], 2)
    assert queue.active == {"job2", "job3"}


def test_a_job_has_a_while_to_restart_its_workers(queue, pool):
    pool.maintain(["job1", "job2"], 1)
    pool.maintain(["job2"], 10)
    assert queue.active == {"job1", "job2"}
    pool.maintain(["job2"], 100)
    assert queue.active == {"job2", "job3"}


def test_queued_jobs_are_left_to_wait_and_seldom_asked_after(queue, pool):
    for now in range(3600):
        pool.maintain([], now)
    assert queue.submitted == ["job1", "job2"] and queue.questions < 130


def test_jobs_that_never_connect_are_not_submitted_for_ever(queue, pool):
    with pytest.raises(RunError, match="before its workers connected"):
        for now in range(100):
            queue.active.clear()
            pool.maintain([], now)
    assert len(queue.submitted) == 6


def test_a_refused_replacement_is_tried_again_and_reported_once(queue, pool, caplog):
    queue.cancel(["job1"])
    queue.limit = 1
    for now in range(100):
        pool.maintain(["job2"], now)
    queue.limit = 2
    pool.maintain(["job2"], 200)
    assert len(queue.active) == 2 and caplog.text.count("too many jobs") == 1


def test_closing_cancels_every_job_for_good(queue, pool):
    pool.close()
    pool.maintain([], 100)
    assert not queue.active
