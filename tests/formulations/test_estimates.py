"""The search's values and gradients, against exact analysis and its finite differences."""

import math

import numpy as np
import pytest

import peakgain as pg
from peakgain.formulations.estimates.kinds import model_of
from peakgain.formulations.estimates.singular import largest_singular_values
from tests.formulations.loops import random_plant, stable_point

GOALS = [pg.Hinf, pg.PeakGain]


def exact(problem, point, x):
    return problem.evaluate(point.program.tunable.controller(x)).objective


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("structure", [pg.Gain(), pg.PID(), pg.FixedOrder(2)], ids=lambda each: each.name)
def test_value_and_gradient_match_the_exact_norm(goal, dt, structure):
    problem = pg.Problem(structure, goal(random_plant(1, dt=dt), "w", ["z", "u"], weights={"u": 0.5}))
    point = stable_point(problem)
    direction = np.random.default_rng(2).normal(size=len(point.x)) * (abs(point.x) + 1e-3)
    ahead, behind = (exact(problem, point, point.x + step * direction) for step in (1e-4, -1e-4))
    assert point.objective == pytest.approx(exact(problem, point, point.x), rel=1e-5)
    assert point.in_x(point.estimates[0].gradient()) @ direction == pytest.approx((ahead - behind) / 2e-4, rel=1e-2)


@pytest.mark.parametrize("sizes", [(1, 1), (1, 9), (9, 1), (3, 12), (45, 45)])
def test_hinf_estimate_serves_channels_of_every_shape(sizes):
    problem = pg.Problem(pg.Gain(), pg.Hinf(random_plant(3, z=sizes[0], w=sizes[1]), "w", "z"))
    point = stable_point(problem)
    assert point.objective == pytest.approx(exact(problem, point, point.x), rel=1e-4)


def test_a_narrow_peak_is_not_missed():
    damping = 1e-4
    plant = pg.Plant([[0, 1], [-9, -6 * damping]], {"w": [0, 9], "u": [0, 1]}, {"z": [1, 0], "y": [0, 1]})
    program = stable_point(pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z"))).program
    assert program.at(np.zeros(1)).objective == pytest.approx(1 / (2 * damping * np.sqrt(1 - damping**2)), rel=1e-6)


@pytest.mark.parametrize("goal", GOALS)
def test_repeated_poles_do_not_spoil_an_estimate(goal):
    """1/(s + 1)⁴ has both norms equal to 1."""
    unit = np.eye(4)
    plant = pg.Plant(np.eye(4, k=1) - unit, {"w": unit[3], "u": unit[3]}, {"z": unit[0], "y": unit[0]})
    program = stable_point(pg.Problem(pg.Gain(), goal(plant, "w", "z"))).program
    assert program.at(np.zeros(1)).objective == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("power", [2, 3])
def test_a_weights_repeated_pole_leaves_its_cancellation_intact(power):
    """With G = 1 and 1 + K = (s + 1)…(s + k)/(s + ε)ᵏ, the weighted sensitivity is a chain of lags of gain 1/k!."""
    slow, fast = f"(s + 0.01)^{power}", "*".join(f"(s + {k + 1})" for k in range(power))
    goal = pg.Hinf(pg.tracking_loop("1"), "r", "e", weights={"e": f"1/{slow}"})
    problem = pg.Problem(pg.FixedOrder(power), goal)
    K = problem.evaluate(f"({fast} - {slow})/{slow}").controller
    system, weight_poles, _ = goal.system(goal.plants[0], {})
    loop = model_of(system, (1, 1), K.order, weight_poles).close(np.block([[K.A, K.B], [K.C, K.D]]))
    assert goal.estimate(loop).value == pytest.approx(1 / math.factorial(power), rel=1e-2)


@pytest.mark.parametrize("shape", [(1, 4), (2, 2), (3, 3), (7, 4), (12, 20)])
def test_the_largest_singular_value_is_lapacks(shape):
    rng = np.random.default_rng(0)
    T = rng.normal(size=(6, *shape)) + 1j * rng.normal(size=(6, *shape))
    U, sizes, Vh = np.linalg.svd(T[0], full_matrices=False)
    sizes[:2] = sizes[0]
    T[0], T[1], T[2], T[3] = U * sizes @ Vh, 0, np.eye(*shape), 1e-90 * T[3]
    assert largest_singular_values(T) == pytest.approx(np.linalg.norm(T, 2, axis=(1, 2)), rel=1e-8, abs=0)
