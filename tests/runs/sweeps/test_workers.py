import os
import socket
import subprocess
import sys
from contextlib import closing
from functools import cache

import numpy as np
import pytest

import peakgain as pg
from peakgain.runs.sweeps import cluster
from peakgain.runs.sweeps.pools import Failure, Processes
from peakgain.runs.sweeps.queue import Queue
from tests.runs.sweeps.lag import best, c, problem

CENTERS = np.linspace(-3, 0, 7)
LOOPBACK = "127.0.0.1"


@cache
def alone():
    return problem().sweep({c: CENTERS}, starts=3, workers=1).objectives


def test_local_workers_give_the_front_of_one_process():
    front = problem().sweep({c: CENTERS}, starts=3, workers=2)
    assert front.objectives == pytest.approx(alone(), rel=1e-9)


def test_a_job_that_kills_its_worker_fails_alone(monkeypatch):
    monkeypatch.setattr("peakgain.runs.sweeps.queue.DEATHS", 2)
    answers = []
    with closing(Processes(2)) as pool:
        queue = Queue(pool, lambda job, beacon: job or os._exit(1))
        for job in (1, 0, 2):
            queue.put(job, answers.append)
        queue.run()
    assert answers[::2] == [1, 2]
    assert isinstance(answers[1], Failure)
    assert "worker died" in answers[1].reason


@pytest.fixture
def dask(tmp_path):
    """A scheduler's address, and two worker processes that have joined it."""
    from distributed import Client, LocalCluster

    options = {"host": LOOPBACK, "protocol": "tcp", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"}, **options) as scheduler:
        line = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address, "--no-nanny"]
        line += ["--nthreads", "1", "--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        line += ["--local-directory", str(tmp_path)]
        workers = [subprocess.Popen(line, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with Client(scheduler, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=120)
            yield scheduler.scheduler_address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_dask_gives_the_same_front_though_a_worker_is_killed_midway(dask, monkeypatch):
    expected, (address, workers) = alone(), dask
    monkeypatch.setattr("peakgain.runs.sweeps.session.Processes", None)
    monkeypatch.setattr("peakgain.runs.sweeps.jobs.attempt", None)  # so nothing can be solved in this process

    def kill(event):
        if event.done == 4:
            workers[0].kill()

    front = problem().sweep({c: CENTERS}, starts=3, scheduler=address, progress=kill)
    assert [worker.poll() is None for worker in workers] == [False, True]
    assert front.objectives == pytest.approx(expected, rel=1e-9)
    assert front.objectives == pytest.approx([best(center) for center in CENTERS], rel=1e-3)

    workers[1].kill()
    monkeypatch.setattr(cluster, "EMPTY", 0.5)
    with pytest.raises(pg.PeakgainError, match="no worker"):
        problem().sweep({c: CENTERS}, scheduler=address)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECTING", 0.3)
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}"
        with pytest.raises(pg.PeakgainError, match=f"No Dask scheduler answers at {address}"):
            problem().sweep({c: [0]}, scheduler=address)
