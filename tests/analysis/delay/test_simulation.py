"""Simulation of loops with delays, and of the wave equation."""

import math

import numpy as np
import pytest

import peakgain as pg
from peakgain.models.plant.assembly import transfer_plant
from tests.analysis.delay.characteristics import solve
from tests.analysis.delay.systems import BLUE

SPEED = 6.5044


def plant(text, output="z", input="w"):
    return transfer_plant({(output, input): text}, None, ())


def friction(q):
    def torque(speed):
        return (28.8697 + 17.3218 * math.exp(-0.1537 * abs(speed))) * math.tanh(speed / 0.05)

    return torque(SPEED) - torque(SPEED + q) - 0.1537 * 17.3218 * math.exp(-0.1537 * SPEED) * q


def test_delayed_feedback_gives_the_polynomials_of_the_method_of_steps():
    run = pg.simulate(plant("1/(s + exp(-s))"), disturbances=1, until=4)
    right = sum((-1) ** k * np.maximum(run.t - k, 0) ** (k + 1) / math.factorial(k + 1) for k in range(4))
    assert run["z"][:, 0] == pytest.approx(right, abs=1e-6)


def test_a_neutral_loop_repeats_its_jumps():
    run = pg.simulate(plant("1/(1 + 0.5*exp(-s))"), disturbances=1, until=9.7, points=8)
    assert run["z"][:, 0] == pytest.approx((1 - (-0.5) ** (np.floor(run.t) + 1)) / 1.5)


def test_a_short_pulse_survives_a_long_delay():
    run = pg.simulate(plant("exp(-20*s)/s"), disturbances=([1, 1.001], [1000, 0]), until=100)
    assert run["z"][-1, 0] == pytest.approx(1, rel=1e-5)


def test_a_non_linear_loop_follows_its_iterated_map():
    run = pg.simulate(pg.Lure(plant("exp(-s)", "q", "p"), ["cos(q1)"]), history=0.3, until=2.8, points=3)
    assert run["q"][:, 0] == pytest.approx([0.3, math.cos(0.3), math.cos(math.cos(0.3))])


def test_an_unstable_loop_with_no_states_diverges():
    assert pg.simulate(plant("1/(1 + 10*exp(-s))"), disturbances=1, until=50).diverged


def test_too_many_delays_in_the_time_are_refused():
    with pytest.raises(pg.PeakgainError, match="shortest delay"):
        pg.simulate(plant("1/(s + exp(-1e-6*s))"), until=10)


@pytest.mark.parametrize("damping", [0.5477, 3])
def test_slip_and_stick_match_a_grid_along_the_characteristics(damping):
    start, controller = -0.6 * SPEED, ([[-2.0]], [[1, 0.5]], [[0.3]], [[0.4, 0.2]])
    pulse = {"w": ([4, 5], [8, 0])}
    loop = pg.slipstick(damping=damping)
    run = pg.simulate(
        loop, controller, until=7, initial=start, history=start, switch_on=3, disturbances=pulse, points=71
    )
    _, bit, top, _ = solve(
        (*BLUE[:2], damping),
        controller,
        lambda t: 8 * (4 < t < 5),
        7,
        1000,
        friction=friction,
        speed=start,
        switch_on=3,
    )
    assert run["q"][:, 0] == pytest.approx(bit[::100], abs=0.03)
    between_jumps = np.arange(71) % 10 > 0
    assert run["y"][between_jumps, 1] == pytest.approx(top[::100][between_jumps], abs=0.03)
