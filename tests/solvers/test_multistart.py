import os
import signal

import numpy as np
import pytest

import peakgain as pg
from peakgain.solvers import multistart
from peakgain.solvers.workers.processes import local_pool
from tests.formulations.loops import random_plant

PROBLEM = pg.Problem(pg.FixedOrder(1), pg.Hinf(random_plant(7, w=1, z=2, u=1, y=1), "w", "z"))


@pytest.fixture(scope="module")
def alone():
    return PROBLEM.solve(starts=8, workers=1, seconds=600)


@pytest.fixture
def here(monkeypatch):
    """The starts that ran in this process. The worker is ready at once."""
    ran, attempt = [], multistart.attempt
    local_pool(1).submit(multistart.visible, 0).result()
    monkeypatch.setattr(multistart, "ALONE", 0)
    monkeypatch.setattr(multistart, "attempt", lambda *arguments: ran.append(1) or attempt(*arguments))
    return ran


def assert_same(first, second):
    assert (first.objective, first.solver.iterations) == (second.objective, second.solver.iterations)
    np.testing.assert_array_equal(first.controller.C, second.controller.C)


def test_the_answer_does_not_depend_on_the_workers(alone, here):
    assert_same(PROBLEM.solve(starts=8, workers=2, seconds=600), alone)
    assert len(here) < 8


def test_a_dead_worker_loses_nothing(alone, here):
    victim = local_pool(1).submit(os.getpid).result()

    def kill(_):
        if len(here) == 1:
            os.kill(victim, signal.SIGKILL)

    assert_same(PROBLEM.solve(starts=8, workers=2, seconds=600, progress=kill), alone)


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
