import signal
import time

import numpy as np
import pytest

import peakgain as pg
from peakgain.runs.engine import jobs
from peakgain.solvers.workers import local
from tests.formulations.loops import random_plant

PROBLEM = pg.Problem(pg.Gain(), pg.Hinf(random_plant(7, w=1, z=2, u=1, y=2), "w", "z"))


@pytest.fixture(scope="module")
def alone():
    return PROBLEM.solve(starts=8, workers=1, seconds=600)


@pytest.mark.parametrize("starts", [8, None])
def test_the_answer_and_the_stop_do_not_depend_on_the_workers(starts, monkeypatch):
    expected = PROBLEM.solve(starts=starts, workers=1, seconds=600)
    monkeypatch.setattr(local, "ALONE_SECONDS", 0)
    ran_here, run_trial = [], jobs.run_trial

    def slow(program, method, plan, trial, clock):
        ran_here.append(trial.number)
        deadline = time.monotonic() + 60
        while trial.number == 0 and not any(each.is_ready for each in processes) and time.monotonic() < deadline:
            time.sleep(0.01)
        return run_trial(program, method, plan, trial, clock)

    processes, start = [], local.WorkerProcess.start
    monkeypatch.setattr(local.WorkerProcess, "start", lambda self, *task: processes.append(self) or start(self, *task))
    monkeypatch.setattr(jobs, "run_trial", slow)
    result = PROBLEM.solve(starts=starts, workers=2, seconds=600)
    assert result.solver.starts == expected.solver.starts
    # A start that counts ran in another process. This one may also have run some ahead of time, in vain.
    assert set(range(result.solver.starts)) - set(ran_here)
    assert (result.objective, result.solver.iterations) == (expected.objective, expected.solver.iterations)
    np.testing.assert_array_equal(result.controller.D, expected.controller.D)


def test_a_short_solve_starts_no_process(monkeypatch):
    monkeypatch.setattr(local, "ALONE_SECONDS", 600)
    monkeypatch.setattr(local, "WorkerProcess", pytest.fail)
    assert PROBLEM.solve(starts=3, workers=2).status == "solved"


def test_a_target_stops_the_search(alone):
    result = PROBLEM.solve(target=1.05 * alone.objective, workers=1)
    assert result.solver.stopped_by == "target"
    assert result.objective <= 1.05 * alone.objective
    assert result.solver.iterations < alone.solver.iterations


def test_time_stops_a_search_whose_target_is_out_of_reach():
    result = PROBLEM.solve(target=0, seconds=0.5, workers=1)
    assert (result.status, result.solver.stopped_by) == ("solved", "time")


def test_ctrl_c_returns_the_best_so_far():
    result = PROBLEM.solve(starts=1000, workers=1, progress=lambda _: signal.raise_signal(signal.SIGINT))
    assert (result.status, result.solver.stopped_by, result.solver.starts) == ("solved", "interrupt", 1)
    assert result.objective == PROBLEM.evaluate(result.controller).objective
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_start_from_a_result_never_ends_worse(alone):
    assert PROBLEM.solve(start=alone, starts=1).objective <= alone.objective * (1 + 1e-6)


def test_the_history_falls_to_the_objective(alone):
    times, values = zip(*alone.solver.history, strict=True)
    assert list(times) == sorted(times)
    assert list(values) == sorted(values, reverse=True)
    assert values[-1] == alone.objective
