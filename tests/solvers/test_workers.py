"""The job queue on local workers, with jobs that do no numerical work."""

import os
import subprocess
import sys
import threading
import time
from contextlib import closing

import pytest

from peakgain.solvers.workers import local
from peakgain.solvers.workers.pool import Failure
from peakgain.solvers.workers.queue import Queue


@pytest.fixture
def queue(monkeypatch):
    """A queue on this process and one more, which is used at once."""
    monkeypatch.setattr(local, "ALONE_SECONDS", 0)
    with closing(local.LocalPool(2)) as pool:
        queue = Queue(pool, os.getpid(), threading.Event())
        queue.put(lambda parent, clock: None, lambda answer: None)
        queue.run()
        yield queue


def waiting_for(path):
    """A job that keeps this process's own worker busy until a file is there."""

    def job(parent, clock):
        deadline = time.monotonic() + 60
        while not path.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return "first"

    return job


def test_answers_come_in_the_order_of_asking_and_not_of_ending(queue, tmp_path):
    answers = []
    queue.put(waiting_for(tmp_path / "done"), answers.append)
    queue.put(lambda parent, clock: (tmp_path / "done").touch() or os.getpid() != parent, answers.append)
    queue.run()
    assert answers == ["first", True]


def test_the_job_of_a_dead_worker_is_run_again(queue, tmp_path):
    def deadly_once(parent, clock):
        if (tmp_path / "died").exists():
            return "second try"
        (tmp_path / "died").touch()
        return "ran in the user's process" if os.getpid() == parent else os._exit(1)

    answers = []
    queue.put(waiting_for(tmp_path / "died"), answers.append)
    queue.put(deadly_once, answers.append)
    queue.run()
    assert answers == ["first", "second try"]


def test_a_job_that_kills_its_workers_fails_alone(queue, tmp_path, monkeypatch):
    monkeypatch.setattr("peakgain.solvers.workers.queue.MOST_DEATHS", 2)

    def deadly(parent, clock):
        (tmp_path / "done").touch()
        return "ran in the user's process" if os.getpid() == parent else os._exit(1)

    answers = []
    for job in (waiting_for(tmp_path / "done"), deadly, lambda parent, clock: "last"):
        queue.put(job, answers.append)
    queue.run()
    assert answers[::2] == ["first", "last"]
    assert isinstance(answers[1], Failure)
    assert "worker died 2 times" in answers[1].reason


def test_a_job_that_cannot_be_pickled_runs_in_this_process(queue):
    lock, answers = threading.Lock(), []
    queue.put(lambda parent, clock: time.sleep(0.2), answers.append)
    queue.put(lambda parent, clock: (lock.locked(), os.getpid()), answers.append)
    queue.run()
    assert answers == [None, (False, os.getpid())]


BUSY_PARENT = """
import os, threading, time
from peakgain.solvers.workers import local
from peakgain.solvers.workers.queue import Queue

def job(parent, clock):
    if os.getpid() != parent:
        os.write(2, b"busy\\n")
    time.sleep(120)

local.ALONE_SECONDS = 0
queue = Queue(local.LocalPool(2), os.getpid(), threading.Event())
for each in (lambda parent, clock: None, job, job):
    queue.put(each, print)
queue.run()
"""


def test_a_busy_worker_dies_with_its_killed_parent():
    """The worker shares the parent's standard error, so that pipe ends only when both have. No process id is read."""
    with subprocess.Popen(
        [sys.executable, "-c", BUSY_PARENT], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as parent:
        assert parent.stderr.readline() == b"busy\n"
        parent.kill()
        assert parent.communicate(timeout=30)[1] == b""
