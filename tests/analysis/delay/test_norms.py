"""The norms of systems with delays, against closed forms and separate solutions in time."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import peakgain as pg
from peakgain.analysis.delay.responses import impulse_response, step_response
from peakgain.analysis.stability import decay_rate
from peakgain.models.conversion.systems import as_system
from peakgain.models.nonlinear.wave import wave_plant
from peakgain.models.statespace import state_space
from tests.analysis.delay.characteristics import solve
from tests.analysis.delay.systems import BLUE, GRAY, assert_encloses, paper_response, random_delayed, stepped

STATIC = (np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((1, 0)), [[0.4, 0.2]])
DYNAMIC = ([[-2, 1], [-1, -6]], [[1, 0.5], [0, 2]], [[0.4, -0.6]], [[0.3, 0.5]])


@pytest.mark.parametrize(
    ("text", "peak_gain", "hinf"),
    [
        ("exp(-s)", 1, 1),
        ("1 - 2*exp(-0.3*s)", 3, 3),
        ("exp(-50*s)/(s + 1)^3", 1, 1),
        ("1/(1 + 0.5*exp(-s))", 2, 2),
        ("1/(1 + 0.97*exp(-s))", 1 / 0.03, 1 / 0.03),
        ("1/(s + 2 - exp(-3*s))", 1, 1),
        ("1/(s + 0.01*exp(-0.01*s))", 100, 100),
        ("exp(-s)*(2 - s)/(1 + s)", 4, 2),
        ("exp(-s)/(s^2 + 0.2*s + 1)", 1 / math.tanh(0.05 * math.pi / math.sqrt(0.99)), 5 / math.sqrt(0.99)),
        ("1/(1 - 0.2*exp(-s) - 0.3*exp(-1.41421356*s))", 2, 2),
    ],
)
def test_closed_forms(text, peak_gain, hinf):
    assert_encloses(pg.peak_gain(text), peak_gain)
    assert_encloses(pg.hinf_norm(text), hinf)


def test_a_peak_that_is_only_approached_at_infinite_frequency_counts():
    assert_encloses(pg.hinf_norm("s/(s + 1000)*(1 - exp(-s))"), 2)


def test_a_flat_gain_gets_wider_bounds_in_bounded_time():
    assert_encloses(pg.hinf_norm("exp(-s)*(1 - s)/(1 + s)"), 1, gap=1e-3)


def test_a_narrow_peak_is_not_missed():
    assert_encloses(pg.hinf_norm("exp(-s)*s/(s^2 + 0.0001*s + 1234567)"), 1e4)


def test_a_band_limits_the_search():
    assert_encloses(pg.hinf_norm("1 - exp(-s)", band=(0.2, 1.0)), 2 * math.sin(0.5))


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5, 6, 7, 9])
def test_random_systems(seed):
    system = random_delayed(seed)
    if decay_rate(system) < 0:
        assert pg.peak_gain(system).lower == pg.hinf_norm(system).lower == math.inf
        return
    variation = abs(np.diff(stepped(system, 1 / 128, 12 / decay_rate(system) + 5), axis=0)).sum(axis=0)
    assert pg.peak_gain(system).value == pytest.approx(variation.sum(axis=1).max(), rel=1e-3)
    frequencies = np.r_[np.arange(0, 100, 0.01), 1e6 + np.arange(0, 26, 0.01)]
    scanned, norm = np.linalg.norm(system.response(1j * frequencies), 2, axis=(1, 2)).max(), pg.hinf_norm(system)
    assert scanned <= norm.upper <= scanned * 1.001


@pytest.mark.parametrize("wave", [BLUE, GRAY, (0.3, 0, 0.2), (0.5, 1, 0), (0.2, 0.4, 7)])
def test_the_wave_equation_has_the_papers_transfer_function(wave):
    points = np.array([0.01j, 1j, 0.3 + 7j, -0.1 + 2j, 300j])
    response = wave_plant(*wave).centered(-1.5).channel(["p", "u"], "y").response(points)
    assert response == pytest.approx(paper_response(points, *wave, -1.5), rel=1e-9)


@pytest.mark.parametrize(
    ("wave", "controller", "center"),
    [
        (BLUE, STATIC, 0),
        (BLUE, STATIC, -2.79),
        (BLUE, DYNAMIC, -5.21),
        (GRAY, DYNAMIC, -1),
        ((0.2, 0.4, 3), STATIC, -1),
    ],
)
def test_the_strings_norms_are_those_of_a_solution_along_its_characteristics(wave, controller, center):
    system = wave_plant(*wave).centered(center).closed(state_space(*controller)).channel("p", "q")
    times, step, _, _ = solve(wave, controller, lambda t: 1, 30, 200, center=center)
    rises, middles = np.diff(step), (times[1:] + times[:-1]) / 2
    assert pg.peak_gain(system).value == pytest.approx(abs(rises).sum(), rel=1e-3)

    def gain(frequency):
        return abs(rises @ np.exp(-1j * frequency * middles))

    top = max(np.arange(0, 12, 0.1), key=gain)
    peak = -minimize_scalar(lambda w: -gain(w), bounds=(top - 0.1, top + 0.1)).fun
    assert pg.hinf_norm(system).value == pytest.approx(peak, rel=1e-3)


def test_the_strings_delayed_impulses_are_counted():
    # The top speed jumps each time that a front comes back, since the controller passes it straight on.
    loop = wave_plant(0.5, 0, 0).closed(state_space([], [], [], [[0, 0.2]]))
    # y2/u = (1 + 3·exp(−2s))/2, so y2 = 1/(0.9 − 0.3·exp(−2s)) times that, all of one sign.
    assert_encloses(pg.peak_gain(loop.channel("u", "y")), 2 / 0.6)


def test_responses_in_time():
    system, times = as_system("exp(-s)*(s + 3)/(s + 1)"), np.array([0, 0.5, 1.5, 4, 500])
    decayed = np.exp(1 - times) * (times > 1)
    assert impulse_response(system, times)[:, 0, 0] == pytest.approx(2 * decayed, abs=1e-7)
    assert step_response(system, times)[:, 0, 0] == pytest.approx(3 * (times > 1) - 2 * decayed, abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "green"}, "scenario"),
        ({"alpah": 1}, "alpha"),
        ({"damping": -1}, "damping"),
        ({"alpha": 1e-320}, "too small"),
        ({"damping": 100}, "limit"),
        ({"alpha": 0, "q": 1}, "bit's speed"),
        ({"speed": pg.Parameter("v")}, "must be numbers"),
    ],
)
def test_a_wrong_model_is_refused(arguments, message):
    with pytest.raises(pg.PeakgainError, match=message):
        pg.slipstick(**arguments)


@pytest.mark.parametrize(
    ("form", "value"),
    [
        ("{}", lambda total, s: total),
        ("1/(s + 1) - 2*exp(-s)*({}) + 3", lambda total, s: 1 / (s + 1) - 2 * np.exp(-s) * total + 3),
        ("({0}) + ({0})/(s + 4)", lambda total, s: total + total / (s + 4)),
        ("1/(1 + {})", lambda total, s: 1 / (1 + total)),
    ],
)
def test_a_sum_of_many_delayed_loops_has_the_sum_of_their_responses(form, value):
    poles, s = np.arange(2, 9), np.array([0.3j, 1 + 2j, 9j])
    system = as_system(form.format(" + ".join(f"1/(s + {pole} + exp(-s))" for pole in poles)))
    total = (1 / (s + poles[:, None] + np.exp(-s))).sum(axis=0)
    assert system.response(s)[:, 0, 0] == pytest.approx(value(total, s), rel=1e-9)


def test_a_sum_of_many_delayed_loops_has_states_in_proportion():
    assert as_system(" + ".join(f"1/(s + {pole} + exp(-s))" for pole in range(2, 26))).core.order <= 12 * 24
