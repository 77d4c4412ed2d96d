"""Verdicts and bounds hold for the numbers that were given, whatever is rounded in realising and connecting them."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import linalg, signal

import peakgain as pg
from peakgain.analysis.linear.routh import exact_stability
from peakgain.analysis.pole_region import pole_region
from peakgain.analysis.robust.margins import structured_peak
from peakgain.analysis.stability import stability
from peakgain.models.conversion.systems import as_system
from peakgain.models.rounding import Ball, solve
from peakgain.models.statespace import state_space, unforced
from tests.analysis.linear.systems import companion

NORMS = [pg.peak_gain, pg.hinf_norm, pg.h2_norm]


def sensitivity(G, K, dt=None):
    return pg.Problem(pg.Gain(), pg.Hinf(pg.tracking_loop(G, dt=dt), "r", "e")).evaluate(K)


def typed_numbers(seed, count):
    return np.random.default_rng(seed).uniform(0.1, 0.9, count).round(2).tolist()


@pytest.mark.parametrize("numbers", [[3.83, 0.1, 1.22, 0.52], *(typed_numbers(seed, 4) for seed in range(10))])
@pytest.mark.parametrize(
    ("edge", "variable", "dt"), [("s", "s", None), ("(s^2 + 2)", "s", None), ("(z - 1)", "z", 1), ("(z + 1)", "z", 1)]
)
def test_a_pole_on_the_edge_that_the_controller_cancels_is_proved_unstable(numbers, edge, variable, dt):
    a, b, c, d = numbers
    lag = f"({variable} + {d})^{2 if '^' in edge else 1}"
    result = sensitivity(f"{a}/({edge}*({variable} + {b}))", f"{c}*{edge}/{lag}", dt)
    assert (result.status, result.reason) == ("unstable", "The loop is not stable.")
    assert result.goals[0].lower == math.inf


@pytest.mark.parametrize("seed", range(3))
def test_the_search_does_not_solve_a_loop_that_cuts_off_its_integrator(seed):
    plant = pg.tracking_loop("1.7*s/((s + 0.3)*(s + 1.1)*(s + 4.3))")
    problem = pg.Problem(pg.PI(), pg.Hinf(plant, "d", "z"))
    assert problem.solve(starts=1, workers=1, seed=seed).status == "unstable"


def test_an_integrator_that_a_transfer_matrix_shares_is_cancelled_exactly():
    G = [["1/(s*(s + 0.3))", "0.2/s"], ["0.1/(s*(s + 1.1))", "1.3/(s*(0.1*s + 1))"]]
    assert sensitivity(G, 0.1 * np.eye(2)).status == "solved"
    assert sensitivity(G, [["0.1*s/(s + 0.3)", "0"], ["0", "0.1"]]).reason == "The loop is not stable."


@pytest.mark.parametrize("rate", [1e-12, 1, 1e12])
def test_a_slow_pole_stays_stable_in_any_unit_of_time(rate):
    slow = f"(s/{rate} + 1e-5)"
    result = sensitivity(f"1/{slow}", f"{slow}/(s/{rate} + 1)")  # the poles are −1e-5 and −2, and S = (s + 1)/(s + 2)
    assert result.status == "solved"
    assert result.goals[0].lower <= 1 <= result.goals[0].upper <= 1 + 1e-7


def test_a_loop_too_large_for_exact_arithmetic_is_left_undecided():
    """Heat flows between 60 cells and never leaves, so a pole is exactly at 0. Each cell has a unit of its own."""
    flows = np.diff(np.eye(60), axis=0) * np.random.default_rng(0).integers(2**19, 2**20, (59, 1))
    units = np.arange(1, 61)
    plant = (-(flows * units).T @ (flows * units) / 2**10, np.eye(60, 1), np.eye(1, 60), 0)
    result = sensitivity(plant, 0)
    assert (result.status, result.goals[0].lower, result.goals[0].upper) == ("unstable", 0, math.inf)
    assert "nor to be unstable" in result.reason


@pytest.mark.parametrize(("pole", "verdict"), [(-2e-9, True), (-5e-10, None), (5e-10, None), (2e-9, False)])
def test_a_verdict_holds_for_every_system_within_the_radii(pole, verdict):
    assert stability(unforced(Ball(np.array([[pole, 1], [0, -1]]), np.diag([1e-9, 0])))) is verdict


@pytest.mark.parametrize("dt", [None, 1.0])
def test_the_exact_test_agrees_with_eigenvalues_away_from_the_edge(dt):
    rng, verdicts = np.random.default_rng(0), []
    for order in rng.integers(1, 8, 60):
        A = rng.normal(size=(order, order)) / math.sqrt(order) - (0.7 * np.eye(order) if dt is None else 0)
        poles = np.linalg.eigvals(A)
        verdicts.append(bool(poles.real.max() < 0 if dt is None else abs(poles).max() < 1))
        assert exact_stability(unforced(Ball.exact(A), dt)) is verdicts[-1]
    assert 15 < sum(verdicts) < 45


@pytest.mark.parametrize("norm", NORMS)
def test_a_ring_of_poles_that_crosses_the_unit_circle_is_unstable(norm):
    den = np.poly([63 / 64] * 8)
    den[-1] -= 2.0**-40  # the roots are 63/64 + exp(jπk/4)/32
    assert norm(([2.0**-48], den, 1)).lower == math.inf


def test_a_narrow_filter_has_the_norm_of_its_stored_coefficients():
    num, den = signal.butter(8, 0.01)

    def gain(frequency):
        with mpmath.workdps(60):
            z = mpmath.expj(float(frequency))
            above, below = (sum(float(c) * z**-k for k, c in enumerate(p)) for p in (num, den))
            return float(abs(above / below))

    grid = np.linspace(0, 0.04, 41)
    for _ in range(6):
        best = max(grid, key=gain)
        grid = best + (grid[1] - grid[0]) * np.linspace(-1, 1, 21)
    norm = pg.hinf_norm((num, den, 1))
    assert norm.lower <= gain(best) <= norm.upper <= norm.lower * (1 + 1e-8)


def test_a_long_finite_impulse_response_has_the_sum_of_its_taps():
    taps = signal.firwin(61, 0.2)
    norm = pg.peak_gain((taps, np.eye(1, 61)[0], 1))
    assert norm.lower <= abs(taps).sum() <= norm.upper <= norm.lower * (1 + 1e-7)


def test_many_resonances_keep_their_bounds_tight():
    norm = pg.hinf_norm("1/((s + 1)^60 + 0.5)")
    sampled = abs(1 / ((1j * np.linspace(0, 0.2, 200_001) + 1) ** 60 + 0.5)).max()
    assert sampled * (1 - 2e-8) <= norm.lower <= sampled * (1 + 1e-9)
    assert sampled <= norm.upper <= sampled * (1 + 2e-8)


@pytest.mark.parametrize("G", ["1/(s + 5)", "exp(-s)/(s + 5)"])
def test_the_decay_rate_of_a_twelvefold_pole_is_enclosed(G):
    A = linalg.companion(np.poly([-1.0] * 12))
    problem = pg.Problem(pg.Gain(), subject_to=pg.Poles(pg.tracking_loop(G), decay=0.99))
    result = problem.evaluate((A, np.eye(12, 1), np.zeros((1, 12)), [[0.0]]))
    (reading,) = result.goals[0].readings
    assert reading.lower <= 1 <= reading.upper
    assert result.status == "solved"


def test_a_pole_region_covers_the_rounding_of_a_realisation():
    decay = pole_region(as_system("1/(3*s + 1)")).decay
    assert Fraction(decay.lower) < Fraction(1, 3) < Fraction(decay.upper)


@pytest.mark.parametrize("seed", range(15))
def test_the_bounds_are_as_tight_in_any_units_of_the_states(seed):
    rng = np.random.default_rng(seed)
    A = np.triu(rng.normal(size=(7, 7)) * (rng.random((7, 7)) < 0.4), 1) - np.diag(rng.uniform(0.3, 1, 7))
    A[0, -1], B, C = 1, np.eye(7)[:, -1:], np.eye(1, 7)
    units, rate = 2.0 ** rng.integers(-40, 41, 7), 2.0 ** rng.integers(-40, 41)
    plain = pg.hinf_norm((A, B, C, 0))
    scaled = pg.hinf_norm((rate * A * units[:, None] / units, rate * B * units[:, None], C / units, 0))
    assert plain.lower <= scaled.upper <= scaled.lower * (1 + 1e-8)
    assert scaled.lower <= plain.upper


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_structured_peak_does_not_depend_on_the_units_of_a_channel(unit):
    """μ of a matrix with a zero diagonal is the geometric mean of its two entries."""
    peak = structured_peak(state_space(-np.eye(2), np.eye(2), [[0, 0.4 * unit], [0.1 / unit, 0]]))
    assert 0.2 * (1 - 1e-4) <= peak.lower <= 0.2 <= peak.upper <= 0.2 * (1 + 1e-4)


def test_a_companion_matrix_too_ill_conditioned_for_floats_is_still_proved_stable():
    assert stability(companion([1], np.poly([-1.0] * 40))) is True


@pytest.mark.parametrize("size", [3, 42])  # the larger product takes the a priori bound
def test_a_ball_holds_the_exact_result(size):
    left, right = np.random.default_rng(size).normal(size=(2, size, size))
    as_fractions = np.vectorize(Fraction)
    product = Ball.exact(left) @ Ball.exact(right)
    truth = as_fractions(left[:3]) @ as_fractions(right)
    assert (abs(truth - as_fractions(product.center[:3])) <= as_fractions(product.radius[:3])).all()
    quotient = solve(Ball.exact(left), product)
    assert (abs(quotient.center - right) <= quotient.radius).all()
    assert quotient.radius.max() < 1e-9


def test_a_double_integrator_that_rounding_has_split_is_realised_in_ordinary_units():
    system = as_system(([1], np.poly([1, 1, math.exp(-0.1)]), 0.1))
    assert 1e-3 < abs(system.B).max() < 1e3
    assert 1e-3 < abs(system.C).max() < 1e3


def free_chain(masses, damping):
    """Masses that springs join to each other and to nothing else, in the state (positions, speeds)."""
    differences = np.diff(np.eye(masses), axis=0)
    stiffness = differences.T @ np.diag(np.random.default_rng(0).integers(1, 9, masses - 1)) @ differences
    return np.block([[0 * stiffness, np.eye(masses)], [-stiffness, -damping * stiffness]])


def test_a_large_system_with_a_pole_exactly_on_the_edge_is_unstable():
    heat = free_chain(210, 0)[210:, :210]
    grounded = free_chain(60, 0) - 0.37 * np.eye(120, k=-60)
    for A, dt in ((free_chain(60, 0.25), None), (grounded, None), (heat, None), (np.eye(210) + heat / 32, 1.0)):
        assert stability(unforced(Ball.exact(A), dt)) is False


def test_a_large_system_that_is_stable_by_less_than_round_off_is_not_called_unstable():
    leaking = free_chain(210, 0)[210:, :210]
    leaking[0, 0] = np.nextafter(leaking[0, 0], -np.inf)
    assert stability(unforced(Ball.exact(leaking))) is not False


def test_a_cancelled_integrator_of_a_large_plant_makes_the_loop_unstable():
    random, n = np.random.default_rng(1), 60
    A = np.zeros((n + 1, n + 1))
    A[:, :n] = random.normal(size=(n + 1, n)) / math.sqrt(n) - 2 * np.eye(n + 1, n)
    B, C = np.append(random.normal(size=n), 0)[:, None], np.eye(n + 1)[[n]]
    for process in ((A, B, C, 0), (A.T, C.T, B.T, 0)):
        assert sensitivity(process, "0.01*s/(s + 0.52)").reason == "The loop is not stable."
