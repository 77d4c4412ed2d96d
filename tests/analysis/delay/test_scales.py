"""Claims on systems with delays hold at any scale, in any units, and for the user's own data."""

import _thread
import math
import signal
import threading
import time

import numpy as np
import pytest

import peakgain as pg
from peakgain.analysis.pole_region import delayed_decay
from peakgain.analysis.stability import stability
from peakgain.models.conversion.systems import as_system
from peakgain.models.delay_system import DelaySystem
from peakgain.models.line import Line
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, from_balls
from tests.analysis.delay.systems import assert_encloses, random_delayed


@pytest.mark.parametrize(("delay", "lag"), [(1e-9, 1), (1, 1e-9), (1e-6, 1e6), (1e6, 1e-6)])
def test_a_delay_far_shorter_or_longer_than_a_lag(delay, lag):
    alone, echoed = f"exp(-{delay}*s)/({lag}*s + 1)", f"(1 + 0.5*exp(-{delay}*s))/({lag}*s + 1)"
    for text, area, energy in ((alone, 1, 1), (echoed, 1.5, 1.25 + math.exp(-delay / lag))):
        assert_encloses(pg.peak_gain(text), area, gap=1e-7)
        assert_encloses(pg.hinf_norm(text), area, gap=1e-7)
        assert_encloses(pg.h2_norm(text), math.sqrt(energy / (2 * lag)), gap=1e-7)


@pytest.mark.parametrize("denominator", ["1e-9*s + 1 - 0.5*exp(-s)", "s + 1 - 0.5*exp(-1e-9*s)"])
def test_a_loop_whose_delay_is_far_from_its_lag(denominator):
    assert_encloses(pg.peak_gain(f"1/({denominator})"), 2, gap=1e-7)
    assert_encloses(pg.hinf_norm(f"1/({denominator})"), 2, gap=1e-7)


def test_pulses_of_a_nanosecond_cancel_as_much_after_a_long_delay_as_at_once():
    # Two pulses exp(−t/lag)/lag of opposite sign, one lag apart.
    text = "(1 + exp(-1000*s) - exp(-1000*s)*exp(-1e-9*s))/(1e-9*s + 1)"
    assert_encloses(pg.peak_gain(text), 1 + 2 * (1 - math.exp(-1)), gap=1e-7)


@pytest.mark.parametrize("seed", [3, 4, 6])
def test_norms_do_not_depend_on_the_units_of_time_states_or_signals(seed):
    system, rng = random_delayed(seed), np.random.default_rng(seed)
    core, k = system.core, system.ports
    second, gain = 10.0 ** rng.choice([-12, 12], 2)
    states, ports = 10 ** rng.uniform(-12, 12, core.order), 10 ** rng.uniform(-12, 12, k)
    inputs, outputs = np.r_[ports, np.full(system.shape[1], gain)], np.r_[ports, np.ones(system.shape[0])][:, None]
    A, B = core.A * states / states[:, None] / second, core.B * inputs / states[:, None] / second
    changed = DelaySystem(
        StateSpace(A, B, core.C * states / outputs, core.D * inputs / outputs),
        tuple(Line(line.time * second) for line in system.lines),
    )
    assert stability(system) is stability(changed) is not None
    for norm in (pg.peak_gain, pg.hinf_norm):
        assert norm(changed).upper == pytest.approx(gain * norm(system).upper, rel=1e-6)


@pytest.mark.parametrize(
    ("process", "controller"),
    [
        ("3.83*exp(-0.2*s)/(s*(s + 0.1))", "0.0122*s/(s + 0.52)"),
        ("0.37*exp(-0.7*s)/s", "0.61*s/(s + 1.3)"),
        ("0.3*exp(-0.1*s)/(s^2 + 3)", "0.7*(s^2 + 3)/(s + 1.1)^2"),
        ("0.3*s*exp(-s)/(s + 0.7)^2", "0.11 + 0.13/s"),
        ("exp(-s)/(3*s + 1)", -1),
    ],
)
def test_a_pole_exactly_on_the_axis_is_proved_unstable(process, controller):
    result = pg.Problem(pg.Gain(), pg.Hinf(pg.tracking_loop(process), "r", "e")).evaluate(controller)
    assert (result.status, result.goals[0].lower) == ("unstable", math.inf)


def test_a_comb_filter_with_a_gain_of_one_is_proved_unstable():
    assert stability(as_system("1/(1 + exp(-s))")) is False


def test_a_slow_pole_in_a_delayed_loop_stays_stable():
    assert_encloses(pg.hinf_norm("1/(s + 2 - 1.99999*exp(-s))"), 1 / (2 - 1.99999))


def uncertain_loop(pole, radius):
    """1/(s + pole − exp(−s)), whose pole is known only to within the radius."""
    exact = StateSpace(np.array([[-pole]]), np.ones((1, 2)), np.ones((2, 1)), np.zeros((2, 2)))
    A, B, C, D = balls(exact)
    return DelaySystem(from_balls(Ball(A.center, np.full((1, 1), radius)), B, C, D, None), (Line(1.0),))


@pytest.mark.parametrize(("pole", "expected"), [(1.01, True), (1.0005, None), (0.9995, None), (0.99, False)])
def test_a_verdict_holds_for_every_system_within_the_round_off(pole, expected):
    assert stability(uncertain_loop(pole, 1e-3)) is expected


@pytest.mark.parametrize("norm", [pg.peak_gain, pg.hinf_norm])
def test_bounds_hold_for_every_system_within_the_round_off(norm):
    found = norm(uncertain_loop(2.0, 1e-3))
    assert 0.99 < found.lower <= 1 / 1.001 < 1 / 0.999 <= found.upper < 1.01


def test_the_bounds_on_the_decay_rate_hold_a_pole_of_high_multiplicity():
    A = np.eye(12, k=-1)
    A[0] = -np.poly(-np.ones(12))[1:]
    controller = (A, np.eye(12, 1), np.zeros((1, 12)), [[0.5]])
    _, lower, upper = delayed_decay(pg.tracking_loop("exp(-s)/(s + 5)").closed(as_system(controller)).system)
    assert 0.5 < lower <= 1 <= upper


def test_impulses_that_cancel_do_not_make_the_h2_norm_infinite():
    # Two equal delays, one subtracted from the other.
    D = np.array([[0.0, 0, 1], [0, 0, 1], [1, -1, 0]])
    system = DelaySystem(StateSpace(np.zeros((0, 0)), np.zeros((0, 3)), np.zeros((3, 0)), D), (Line(1.0),) * 2)
    assert pg.h2_norm(system).lower == 0
    assert pg.h2_norm("1 - exp(-s)").lower == pg.h2_norm("exp(-s) - exp(-2*s)").lower == math.inf


@pytest.mark.parametrize(
    "job",
    [
        lambda: pg.peak_gain("1/(s + 1.5707*exp(-s))"),
        lambda: pg.simulate(pg.slipstick(), [[0.4, 0.2]], until=1e5, initial=-3, history=-3),
    ],
)
def test_a_long_computation_gives_way_to_ctrl_c(job):
    handler, timer, start = signal.getsignal(signal.SIGINT), threading.Timer(0.3, _thread.interrupt_main), time.time()
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            job()
    finally:
        timer.cancel()
    assert time.time() - start < 10  # left alone, each takes far longer
    assert signal.getsignal(signal.SIGINT) is handler
