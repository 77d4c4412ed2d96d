"""Responses, the worst-case input and the peak of the free response."""

import math

import numpy as np
import pytest
from scipy import linalg, signal

import peakgain as pg
from peakgain.analysis.linear.free_response import free_response_peak
from peakgain.analysis.linear.responses import frequency_response, impulse_response, step_response
from peakgain.analysis.linear.worst_case import sign_changes, worst_input
from peakgain.models.statespace import boundary_points, state_space, static
from tests.analysis.linear.systems import companion, jordan, random_system

EITHER_TIME = pytest.mark.parametrize("dt", [None, 0.1])


@EITHER_TIME
def test_the_frequency_response_agrees_with_direct_solves(dt):
    system, frequencies = random_system(0, dt), np.geomspace(1e-2, 30, 20)
    assert frequency_response(system, frequencies) == pytest.approx(system.response(boundary_points(frequencies, dt)))


def test_time_responses_of_an_unstable_system_on_an_uneven_grid():
    system, times = companion([2, 1], [1, -1]), np.array([0, 0.1, 0.2, 1.7, 3])
    assert impulse_response(system, times).ravel() == pytest.approx(3 * np.exp(times))
    assert step_response(system, times).ravel() == pytest.approx(3 * np.exp(times) - 1)


def test_discrete_time_responses_start_with_the_direct_term():
    system, times = companion([1, 2, 3], [1, 0, 0], 0.1), 0.1 * np.arange(4)
    assert impulse_response(system, times).ravel() == pytest.approx([1, 2, 3, 0])
    assert step_response(system, times).ravel() == pytest.approx([1, 3, 6, 6])


def test_a_damped_sine_changes_sign_every_half_period():
    ((times, signs),) = sign_changes(companion([1], [1, 0.2, 4.01]), 0)
    lobes = signs[:-1][np.diff(times) > 1e-9]
    assert np.unique(times[:-1].round(9)) == pytest.approx(math.pi / 2 * np.arange(len(lobes)), abs=1e-7)
    assert lobes == pytest.approx((-1.0) ** np.arange(len(lobes)))
    assert math.exp(-0.1 * times[-1]) < 1e-6


@EITHER_TIME
@pytest.mark.parametrize("seed", range(6))
def test_the_worst_input_reaches_the_peak_gain(seed, dt):
    system = random_system(seed, dt)
    worst, state = worst_input(system), np.zeros(system.order)
    for length, value in zip(np.diff(worst.times), worst.values, strict=False):
        if dt is None:
            A, B, *_ = signal.cont2discrete((system.A, system.B, system.C, system.D), length)
            state = A @ state + B @ value
        for _ in range(round(length / dt) if dt else 0):
            state = system.A @ state + system.B @ value
    assert abs(worst.values).max() == 1
    peak = (system.C @ state + system.D @ worst.values[-1])[worst.output]
    assert peak == pytest.approx(pg.peak_gain(system).value, rel=2e-6)


def test_the_worst_input_of_a_static_system_is_its_signs():
    worst = worst_input(static(np.array([[1.0, 1.0], [2.0, -3.0]])))
    assert (worst.output, worst.values.tolist()) == (1, [[1, -1]])


def test_an_unstable_system_has_no_worst_input_and_no_peak():
    with pytest.raises(pg.PeakgainError, match="not stable"):
        worst_input(companion([1], [1, -1]))
    assert free_response_peak(companion([1], [1, -1])) == math.inf


@EITHER_TIME
@pytest.mark.parametrize("seed", range(6))
def test_the_free_response_stays_below_its_bound(seed, dt):
    system = random_system(seed, dt)
    step, rows, peak = system.A if dt else linalg.expm(0.02 * system.A), system.C, 0
    for _ in range(1000):
        rows, peak = rows @ step, max(peak, abs(rows).sum(axis=1).max())
    assert peak <= free_response_peak(system) <= 20 * peak


def test_the_bound_is_sharp_for_a_response_with_one_hump():
    assert free_response_peak(jordan(2)) == pytest.approx(1 + 1 / math.e, rel=1e-4)
    assert free_response_peak(state_space(-2, 1, 3)) == pytest.approx(3, rel=1e-4)
