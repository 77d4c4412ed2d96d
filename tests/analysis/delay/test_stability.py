"""Stability and decay rates of systems with delays."""

import math

import numpy as np
import pytest
from scipy.special import lambertw

import peakgain as pg
from peakgain.analysis.delay.single_pole import has_pole_beyond
from peakgain.analysis.delay.winding import count_poles
from peakgain.analysis.pole_region import delayed_decay
from peakgain.analysis.stability import decay_rate, is_stable, stability
from peakgain.models.conversion.systems import as_system
from peakgain.models.statespace import static
from tests.analysis.delay.systems import random_delayed, stepped


@pytest.mark.parametrize("delay", [1e-3, 1, 500])
@pytest.mark.parametrize(("share", "expected"), [(1 - 1e-7, True), (1, False), (1 + 1e-7, False)])
def test_an_integrator_with_delayed_feedback_is_stable_below_half_pi(delay, share, expected):
    assert is_stable(as_system(f"1/(s + {share * math.pi / 2 / delay!r}*exp(-{delay}*s))")) is expected


@pytest.mark.parametrize(("a", "b"), [(0, 1), (1, -2), (-0.5, 0.7), (2, 30), (0, 200), (5, 0.01)])
def test_poles_are_those_of_lamberts_function(a, b):
    poles = lambertw(-b * math.exp(a), np.arange(-100, 101)) - a
    system = as_system(f"1/(s + {a} + {b}*exp(-s))")
    assert count_poles(system) == np.count_nonzero(poles.real > 0)
    assert decay_rate(system) == pytest.approx(-poles.real.max(), rel=2e-3)
    _, lower, upper = delayed_decay(system)
    assert lower <= -poles.real.max() <= upper <= lower + 5e-3 * abs(lower)


@pytest.mark.parametrize(("gain", "expected"), [(0.5, True), (-0.999, True), (1, False), (1.001, False)])
def test_a_neutral_loop_needs_a_gain_below_one(gain, expected):
    assert is_stable(as_system(f"1/(s + 1 + {gain}*s*exp(-s))" if gain > 0 else f"1/(1 + {gain}*exp(-s))")) is expected


def test_a_chain_of_poles_sets_the_decay_rate():
    assert decay_rate(as_system("1/(1 + 0.5*exp(-2*s))")) == pytest.approx(math.log(2) / 2, rel=1e-6)


def test_a_loop_that_any_change_of_its_delays_destabilises_is_not_called_stable():
    # The roots of 1 + 0.9z + 0.5z² lie outside the unit circle, but 0.9 + 0.5 > 1.
    norm = pg.hinf_norm("1/(1 + 0.9*exp(-s) + 0.5*exp(-2*s))")
    assert (norm.lower, norm.upper) == (0, math.inf)


@pytest.mark.parametrize(("gain", "expected"), [(0.9, True), (1.1, False)])
def test_an_unstable_pair_far_above_any_rational_model_is_found(gain, expected):
    # The band-pass peaks at `gain` at 100π rad/s, where the delay has turned a whole number of times.
    passed = f"{gain}*s/(s^2 + s + {(100 * math.pi) ** 2!r})"
    assert is_stable(as_system(f"1/(1 - {passed}*exp(-s))")) is expected


@pytest.mark.parametrize(
    "denominator",
    [
        "s + 1e6*exp(-s)",
        "1e-9*s + 1 + 2*exp(-s)",
        "1e-12*s + 1 + 1.01*exp(-s)",
        "1 + 2*exp(-s) + 0.1*exp(-1.3*s)",
        "s + 1e12*(1 - exp(-s))/s",
    ],
)
def test_a_loop_with_too_many_unstable_poles_to_count_is_proved_unstable(denominator):
    assert stability(as_system(f"1/({denominator})")) is False


@pytest.mark.parametrize(("a", "b"), [(0, 1), (2, 30), (5, 0.01)])
def test_no_single_pole_is_found_beyond_the_last_of_lamberts(a, b):
    last, system = (lambertw(-b * math.exp(a)) - a).real, as_system(f"1/(s + {a} + {b}*exp(-s))")
    assert has_pole_beyond(system, -last + 1e-4)
    assert not has_pole_beyond(system, -last - 1e-9)


def test_an_unstable_mode_outside_every_loop_counts():
    assert pg.peak_gain("exp(-s)/(s - 0.1)").lower == math.inf


@pytest.mark.parametrize("seed", range(24))
def test_random_systems_are_stable_if_their_step_response_settles(seed):
    system = random_delayed(seed)
    response = stepped(system, 1 / 16, 150)
    middle, late = (np.ptp(part, axis=0).max() for part in np.array_split(response, 3)[1:])
    assert is_stable(system) == (late < middle or late < 1e-9)


@pytest.mark.parametrize(("scenario", "rate"), [("blue", -0.028198), ("gray", 1.016668)])
def test_the_drill_strings_slowest_poles(scenario, rate):
    assert decay_rate(pg.slipstick(scenario).plant.system) == pytest.approx(rate, abs=1e-6)


@pytest.mark.parametrize(("gain", "expected"), [(0.2, True), (1.4, False), (1.6, False), (2.9, False)])
def test_a_direct_term_on_the_top_speed_makes_the_string_neutral(gain, expected):
    # y2/u tends to (1 − exp(−2λ − 2s))/2, so the fronts grow for gains between 1.50 and 3.00.
    loop = pg.slipstick().plant.closed(static(np.array([[0.4, gain]])))
    assert is_stable(loop.system) is expected
