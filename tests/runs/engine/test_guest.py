"""A solve inside a larger program changes nothing that belongs to that program."""

import os
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import peakgain as pg
from peakgain.formulations.specification import Specification
from peakgain.solvers.workers import local
from tests.formulations.loops import random_plant
from tests.runs.sweeps.lag import CENTERS, EFFORT, QUICK, c, problem


def test_solves_in_several_threads_give_what_they_give_in_turn():
    """The problems have one shape, and so share one NLP and its solver."""
    plants = [random_plant(seed, w=1, z=2, u=1, y=2) for seed in range(4)]
    problems = [pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z")) for plant in plants]

    def solved(each):
        result = each.solve(starts=2, workers=1)
        return result.objective, result.controller.D.tolist(), result.solver.iterations

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(solved, problems)) == list(map(solved, problems))


def process_state():
    return {
        "streams": (sys.stdin, sys.stdout, sys.stderr, os.fstat(1).st_ino, os.fstat(2).st_ino),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "numpy": (np.geterr(), np.get_printoptions(), np.random.get_state()[1].tolist()),
        "warnings": list(warnings.filters),
        "environment": dict(os.environ),
    }


def test_the_process_keeps_its_streams_handlers_and_settings_during_a_solve_and_after(monkeypatch):
    monkeypatch.setattr(local, "ALONE_SECONDS", 0)
    tuned = pg.Problem(pg.Gain(), EFFORT)
    tuned.solve(**QUICK)  # libraries add their own warning filters as they load
    before, blas, during = process_state(), threadpool_info(), []
    tuned.solve(starts=4, workers=2, progress=lambda _: during.append(process_state()))
    assert len(during) >= 4
    assert all(state == before for state in [*during, process_state()])
    assert threadpool_info() == blas
    assert "peakgain" not in [thread.name for thread in threading.enumerate()]


def test_joblib_still_works_after_a_solve_on_two_workers(monkeypatch):
    joblib = pytest.importorskip("joblib")
    monkeypatch.setattr(local, "ALONE_SECONDS", 0)
    pg.Problem(pg.Gain(), EFFORT).solve(starts=4, workers=2)
    assert joblib.Parallel(2)(joblib.delayed(abs)(number) for number in (-1, -2)) == [1, 2]


def test_ctrl_c_does_not_wait_for_an_analysis_that_ignores_the_clock(monkeypatch, tmp_path):
    verify, reached, finished = Specification.verify, [], []

    def endless(self, controller):
        if reached and reached[-1] >= 3:
            os.kill(os.getpid(), signal.SIGINT)
            for _ in range(3000):
                time.sleep(0.01)
            finished.append(True)
        return verify(self, controller)

    with monkeypatch.context() as patch:
        patch.setattr(Specification, "verify", endless)
        front = problem().sweep({c: CENTERS}, checkpoint=tmp_path, progress=lambda e: reached.append(e.done), **QUICK)
    assert not finished
    assert front.solver.stopped_by == "interrupt"
    assert sum(point.status == "solved" for point in front) == len(list(tmp_path.rglob("point*.json"))) == 3
