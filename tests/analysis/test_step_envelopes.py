"""Envelopes of step responses, against closed forms."""

import math

import pytest
from scipy.optimize import brentq
from scipy.special import gammainc

from peakgain.analysis.transient.envelope import exactly
from peakgain.analysis.transient.step import step_envelopes
from peakgain.models.conversion.systems import as_system


def envelope(system, dt=None):
    (only,) = step_envelopes(as_system(system, dt))
    return only


def assert_encloses(found, truth, gap=1e-7):
    slack = 1e-14 * abs(truth)
    assert found.lower - slack <= truth <= found.upper + slack
    assert found.lower <= found.value <= found.upper
    assert found.upper - found.lower <= gap * (abs(truth) or 1)


@pytest.mark.parametrize("damping", [1e-3, 0.3, 0.7])
@pytest.mark.parametrize(("gain", "speed"), [(1, 1), (-3e9, 2.0**-30), (1e-9, 2.0**30)])
def test_a_second_order_system_overshoots_as_the_textbook_says_in_any_units(damping, gain, speed):
    step = envelope(([gain * speed**2], [1, 2 * damping * speed, speed**2]))
    assert_encloses(step.overshoot(), math.exp(-math.pi * damping / math.sqrt(1 - damping**2)))
    assert_encloses(step.final, gain)


def test_a_mode_that_rings_beyond_the_limit_on_work_widens_only_the_late_bounds():
    step, damping = envelope("1/(s^2 + 2e-5*s + 1)"), 1e-5
    assert_encloses(step.overshoot(), math.exp(-math.pi * damping), 1e-3)
    assert step.settling_time().lower <= math.log(50) / damping <= step.settling_time().upper


@pytest.mark.parametrize(("system", "delay"), [("2/(3*s + 1)", 0), ("-2*exp(-1.5*s)/(3*s + 1)", 1.5)])
def test_a_lag_rises_and_settles_in_its_known_times(system, delay):
    step = envelope(system)
    assert_encloses(step.rise_time(), 3 * math.log(9), 1e-6)
    assert_encloses(step.settling_time(), delay + 3 * math.log(50), 1e-6)
    assert_encloses(step.overshoot(), 0)
    assert_encloses(step.deviation(step.final, 7), 2 * math.exp(-(7 - delay) / 3), 1e-6)


def test_a_repeated_pole_is_enclosed_on_any_stretch():
    def response(t):
        return 1 - math.exp(-t) * (1 + t + t * t / 2)

    step = envelope("1/(s + 1)^3")
    assert_encloses(step.lowest(1.3, 1.31), response(1.3))
    assert_encloses(step.highest(1.3, 1.31), response(1.31))
    assert_encloses(step.highest(0.2, 9.7), response(9.7))
    assert_encloses(step.lowest(1e6), 1)
    assert_encloses(step.settling_time(0.05), brentq(lambda t: response(t) - 0.95, 1, 20, xtol=1e-14))


@pytest.mark.parametrize("order", [8, 40])
def test_a_long_chain_of_lags_follows_the_gamma_distribution(order):
    assert_encloses(envelope(f"1/(s + 1)^{order}").lowest(order), gammainc(order, order))


def test_a_spike_a_billion_times_shorter_than_the_response_is_found():
    step = envelope("1/(s + 1) + 5e9*s/(s + 1e9)^2")
    assert_encloses(step.highest(), 5 / math.e + 1e-9)


def test_a_peak_long_after_the_response_seems_settled_is_found():
    step = envelope("1/(s + 1) + 1e-7*s/(s + 1e-6)^2")
    assert_encloses(step.overshoot(), 0.1 / math.e)


def test_echoes_make_a_staircase():
    step = envelope("1/(1 + 0.5*exp(-s))")  # 1, 1/2, 3/4, 5/8, ...
    assert_encloses(step.highest(), 1)
    assert_encloses(step.highest(1), 0.75)
    assert_encloses(step.lowest(0, 1), 1)
    assert_encloses(step.lowest(2.5), 0.625)
    assert_encloses(step.settling_time(), 5)


def test_a_moving_average_is_a_ramp():
    assert_encloses(envelope("(1 - exp(-2*s))/(2*s)").rise_time(), 1.6, 1e-6)


def test_a_discrete_response_counts_at_its_samples():
    step = envelope("1.5/(z + 0.5)", 0.1)  # 1 − (−1/2)ᵏ
    assert_encloses(step.highest(), 1.5)
    assert_encloses(step.highest(0.3), 1.125)
    assert_encloses(step.highest(0.31), 1 + 1 / 32)
    assert_encloses(step.highest(0.2, 0.3), 0.75)
    assert_encloses(step.settling_time(), 0.6)
    assert_encloses(envelope("(z^2 - 3*z + 1)/z^5", 1.0).lowest(), -2)


def test_times_beyond_the_limit_on_samples_are_left_open():
    step = envelope("1e-7/(z - 0.9999999)", 1.0)
    for found, truth in ((step.rise_time(), 1e7 * math.log(9)), (step.settling_time(), 1e7 * math.log(50))):
        assert found.lower <= truth < found.value == found.upper == math.inf


def test_each_entry_has_its_own_envelope():
    steps = step_envelopes(as_system([["1/(s + 1)", "0"], ["3", "-4*s/(s + 2)"]]))
    for step, peak in zip(steps, (1, 0, 3, 4), strict=True):
        assert_encloses(step.deviation(exactly(0.0)), peak)


def test_a_response_that_returns_to_zero_has_no_overshoot_or_times():
    step = envelope("s/(s + 1)^2")
    assert step.overshoot() is step.rise_time() is step.settling_time() is None


@pytest.mark.parametrize("system", ["1/s", "1/(s - 1)", "1/(s + 2*exp(-s))"])
def test_an_unstable_system_has_no_envelope(system):
    assert step_envelopes(as_system(system)) == []


@pytest.mark.parametrize(
    ("system", "dt"),
    [
        ("1/(s + 1)^3", None),
        ("(3*s + 1)/((0.01*s + 1)*(s^2 + s + 1)*(s + 2))", None),
        ("exp(-2*s)/(s + 0.3*exp(-2*s))", None),
        ("exp(-2*s)*(s + 3)/(s + 1)", None),
        ("1/(s + 1)^2 - 0.1*exp(-s)/(s + 1)", None),
        ("0.3/(z^3*(z - 0.7))", 0.1),
    ],
)
def test_a_response_that_leaves_zero_upwards_is_proved_never_to_be_negative(system, dt):
    assert envelope(system, dt).lowest() == (0, 0, 0)
    assert envelope(f"1 - ({system})", dt).highest() == (1, 1, 1)


@pytest.mark.parametrize("delay", ["1", "exp(-s)"])
def test_an_inverse_response_below_round_off_is_not_overlooked(delay):
    assert envelope(f"{delay}*(1 - 1e-9*s)/(s + 1)^2").lowest().lower <= -0.49e-18
