import socket
import subprocess
import sys
from functools import cache

import numpy as np
import pytest

import peakgain as pg
from peakgain.solvers.workers import cluster
from tests.runs.engine.test_one_engine import scaled_design
from tests.runs.sweeps.lag import best, c, problem

CENTERS = np.linspace(-3, 0, 7)
LOOPBACK = "127.0.0.1"


@cache
def alone():
    return problem().sweep({c: CENTERS}, starts=3, workers=1).objectives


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
    monkeypatch.setattr("peakgain.runs.engine.run.LocalPool", None)
    monkeypatch.setattr("peakgain.solvers.multistart.attempt", None)  # so nothing can be solved in this process

    def kill(event):
        if event.done == 4:
            workers[0].kill()

    front = problem().sweep({c: CENTERS}, starts=3, scheduler=address, progress=kill)
    assert [worker.poll() is None for worker in workers] == [False, True]
    assert front.objectives == pytest.approx(expected, rel=1e-9)
    assert front.objectives == pytest.approx([best(center) for center in CENTERS], rel=1e-3)

    assert problem().solve({c: 0}, starts=2, scheduler=address).objective == pytest.approx(best(0), rel=1e-3)
    assert problem().compare(["bfgs"], {c: 0}, starts=1, scheduler=address)["bfgs"].status == "solved"
    assert scaled_design(starts=1, scheduler=address).certificate.test == "scaled-circle"

    workers[1].kill()
    monkeypatch.setattr(cluster, "EMPTY_SECONDS", 0.5)
    with pytest.raises(pg.PeakgainError, match="no worker"):
        problem().sweep({c: CENTERS}, scheduler=address)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECTING_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}"
        with pytest.raises(pg.PeakgainError, match=f"No Dask scheduler answers at {address}"):
            problem().sweep({c: [0]}, scheduler=address)


def test_a_tls_scheduler_with_no_certificates_is_refused_before_connecting(monkeypatch):
    monkeypatch.setattr("distributed.Client", pytest.fail)
    with pytest.raises(pg.PeakgainError, match="needs TLS"):
        problem().solve({c: 0}, scheduler=f"tls://{LOOPBACK}:1")
