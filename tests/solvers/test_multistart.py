import signal

import pytest

import peakgain as pg
from tests.formulations.loops import random_plant

PROBLEM = pg.Problem(pg.FixedOrder(1), pg.Hinf(random_plant(7, w=1, z=2, u=1, y=1), "w", "z"))


@pytest.fixture(scope="module")
def alone():
    return PROBLEM.solve(starts=8, workers=1, seconds=600)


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
