"""Holds and moving averages, whose poles are removable: their norms, their stability, tuning and simulation."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

import peakgain as pg
from peakgain.analysis.responses import step_response
from peakgain.analysis.stability import stability
from peakgain.models.conversion.systems import as_system
from tests.analysis.delay.systems import assert_encloses

HOLD = "((1 - exp(-s))/s)"


def hold(s):
    return -np.expm1(-s) / s


@pytest.mark.parametrize(
    ("text", "area", "energy"),
    [
        ("(1 - exp(-0.001*s))/(0.001*s)", 1, 1000),
        ("1/s - exp(-3*s)/s", 3, 3),
        (f"{HOLD}^2", 1, 2 / 3),
        (f"{HOLD}^3", 1, 11 / 20),
        ("(1 - 2*exp(-0.1*s) + exp(-0.2*s))/(0.1*s)^2", 1, 20 / 3),
        (f"{HOLD}*(1 - exp(-0.25*s))/(0.25*s)", 1, 11 / 12),
        (f"{HOLD}*(1 - exp(-1e-9*s))/(1e-9*s)", 1, 1 - 1e-9 / 3),
        (f"{HOLD}/(s + 1)", 1, math.exp(-1)),
        (f"{HOLD}/(1 - 0.5*exp(-s))", 2, 4 / 3),
        ("(s - 1 + exp(-s))/s^2", 1 / 2, 1 / 3),  # 1 − t
        ("(1 + exp(-pi*s))/(s^2 + 1)", 2, math.pi / 2),  # half a period of sin t
        ("(1 - exp(1 - s))/(s - 1)", math.e - 1, (math.e**2 - 1) / 2),  # exp(t) for one second
    ],
)
def test_a_positive_response_has_its_area_and_its_energy_as_norms(text, area, energy):
    system = as_system(text)
    assert_encloses(pg.peak_gain(system), area)
    assert_encloses(pg.hinf_norm(system), area)
    assert_encloses(pg.h2_norm(system), math.sqrt(energy))


def test_the_first_order_hold_changes_sign():
    # Its response is 1 + t for a second, and then 1 − t.
    text = f"(1 + s)*{HOLD}^2"
    assert_encloses(pg.peak_gain(text), 2)
    assert_encloses(pg.h2_norm(text), math.sqrt(8 / 3))


@pytest.mark.parametrize(
    "text",
    ["(1 - 0.999999999*exp(-s))/s", f"{HOLD}/s", "(1 + exp(-s))/s", "(1 + exp(-3*s))/(s^2 + 1)", f"1/(1 - {HOLD})"],
)
def test_a_pole_that_is_not_removable_stays(text):
    assert pg.peak_gain(text).lower == math.inf


@pytest.mark.parametrize(
    ("text", "area"),
    [
        ("(s - 1 + exp(-s))/s^2*(1 - exp(1 - s))/(s - 1)", (math.e - 1) / 2),
        (f"({HOLD} + 1/(s + 2))*(1 - exp(-2 - 2*s))/(s + 1)", 1.5 * (1 - math.exp(-2))),
        (f"{HOLD}*((1 - exp(0.5 - 0.5*s))/(s - 1) + 1/(s + 1))", math.exp(0.5)),
    ],
)
def test_a_product_loses_the_removable_poles_of_both_its_factors(text, area):
    assert_encloses(pg.hinf_norm(text), area)


def test_holds_in_a_matrix():
    system = as_system([[HOLD, f"exp(-s)*{HOLD}/(s + 1)"], [f"2*{HOLD}^2", "1/(s + 2)"]])
    assert_encloses(pg.peak_gain(system), 2.5)
    assert_encloses(pg.hinf_norm(system), np.linalg.norm([[1, 1], [2, 0.5]], 2))
    assert_encloses(pg.h2_norm(system), math.sqrt(1 + math.exp(-1) + 8 / 3 + 1 / 4))


def test_a_loop_round_a_hold_is_stable_and_has_its_true_sensitivity():
    plant = pg.tracking_loop("(2 - 2*exp(-s))/(s*(s + 1))")
    result = pg.Problem(pg.Gain(), pg.Hinf(plant, "r", "e")).evaluate(1)
    s = 1j * np.linspace(0.001, 10, 200_000)
    assert result.status == "solved"
    assert result.objective == pytest.approx(abs(1 / (1 + 2 * hold(s) / (s + 1))).max(), rel=1e-7)
    assert result.objective == pytest.approx(1.58812, abs=1e-5)


def test_a_loop_written_as_one_formula_has_the_energy_of_its_spectrum():
    def spectrum(frequency):
        s = 1j * frequency
        return abs(hold(s) / (s + 1) / (1 + 2 * hold(s) / (s + 1))) ** 2

    energy = sum(quad(spectrum, start, start + 10)[0] for start in range(0, 2000, 10)) / math.pi
    assert pg.h2_norm(f"{HOLD}/(s + 1 + 2*{HOLD})").value == pytest.approx(math.sqrt(energy), rel=1e-7)


@pytest.mark.parametrize(("share", "expected"), [(0.999, True), (1.001, False)])
def test_an_integrator_behind_a_hold_oscillates_at_a_gain_of_half_pi_squared(share, expected):
    assert stability(as_system(f"1/(s + {share * math.pi**2 / 2!r}*{HOLD})")) is expected


def test_an_unstable_process_behind_a_hold_can_be_stabilised():
    plant = pg.tracking_loop("(1 - exp(-0.1*s))/(0.1*s*(s - 1))")
    assert pg.Problem(pg.Gain(), pg.Hinf(plant, "r", "e")).evaluate(3).status == "solved"


def test_a_moving_average_serves_as_a_weight():
    plant = pg.tracking_loop("1/(s + 1)")
    result = pg.Problem(pg.Gain(), pg.Hinf(plant, "r", "e", weights={"e": HOLD})).evaluate(4)
    s = 1j * np.linspace(0.001, 10, 200_000)
    assert result.objective == pytest.approx(abs(hold(s) * (s + 1) / (s + 5)).max(), rel=1e-7)


def test_the_poles_that_model_a_weights_window_do_not_count_against_a_limit():
    # The loop's one pole is at −1 − k, and the weighted gain falls with k.
    plant, average = pg.tracking_loop("1/(s + 1)"), "(1 - exp(-20*s))/(20*s)"
    goal = pg.Hinf(plant, "r", "e", weights={"e": average})
    result = pg.Problem(pg.Gain(), goal, subject_to=[pg.Poles(plant, decay=2, speed=5)]).solve(starts=1)
    assert result.objective == pytest.approx(1 / 5, rel=1e-3)


def test_a_weight_with_a_delay_in_its_denominator_is_refused():
    with pytest.raises(pg.PeakgainError, match="numerator only"):
        pg.Hinf(pg.tracking_loop("1/(s + 1)"), "r", "e", weights={"e": "1/(1 + 2*exp(-s))"})


def test_a_gain_round_a_hold_is_tuned_to_the_best_on_a_grid():
    plant = pg.tracking_loop(f"{HOLD}/(s + 1)")
    result = pg.Problem(pg.Gain(), pg.Hinf(plant, "r", "e", weights={"e": "1/(s + 0.5)"})).solve(starts=1)
    s, gains = 1j * np.linspace(0.001, 8, 1500), np.linspace(0.1, 4, 2000)[:, None]
    best = abs(1 / (s + 0.5) / (1 + gains * hold(s) / (s + 1))).max(axis=1).min()
    assert result.objective == pytest.approx(best, rel=1e-3)


def test_a_squared_hold_turns_a_step_into_two_parabolas():
    run = pg.simulate(pg.tracking_loop(f"{HOLD}^2"), disturbances={"d": 1}, until=3, points=31)
    right = sum(c * np.maximum(run.t - k, 0) ** 2 / 2 for k, c in enumerate([1, -2, 1]))
    assert run["z"][:, 0] == pytest.approx(right, abs=1e-6)
    assert step_response(as_system(f"{HOLD}^2"), run.t)[:, 0, 0] == pytest.approx(right, abs=1e-6)


def test_a_moving_average_forgets_its_history_at_an_even_rate():
    run = pg.simulate(pg.tracking_loop(HOLD), history=2, until=2, points=21)
    assert abs(run["z"][:, 0]) == pytest.approx(2 * np.maximum(1 - run.t, 0), abs=1e-6)


def random_formula(rng, depth, s):
    """Sums, products and weak loops of stable parts: the text, and its values at the points s."""
    if depth:
        (a, first), (b, second) = random_formula(rng, depth - 1, s), random_formula(rng, rng.integers(depth), s)
        options = [
            (f"({a}*{b})", first * second),
            (f"({a} - {b})", first - second),
            (f"({a}/(1 + 0.01*{b}/(s + 9)))", first / (1 + 0.01 * second / (s + 9))),
        ]
    else:
        T, pole = np.round(rng.uniform(0.1, 3, 2), 2)
        options = [
            (f"((1 - exp(-{T}*s))/({T}*s))", hold(T * s)),
            (f"((1 - exp(-{T}*(s + {pole})))/(s + {pole}))", T * hold(T * (s + pole))),
            (f"((1 - exp(-{T}*(s - 0.3)))/(s - 0.3))", T * hold(T * (s - 0.3))),
            (f"(({T}*s - 1 + exp(-{T}*s))/({T}*s)^2)", (1 - hold(T * s)) / (T * s)),
            (f"(exp(-{T}*s)/(s + {pole}))", np.exp(-T * s) / (s + pole)),
        ]
    return options[rng.integers(len(options))]


@pytest.mark.parametrize("seed", range(20))
def test_a_random_formula_of_windows_is_stable_and_has_its_own_response(seed):
    s = np.array([0.1j, 0.7j, 0.2 + 5j])
    text, values = random_formula(np.random.default_rng(seed), 2, s)
    system = as_system(text)
    assert stability(system) is True
    assert system.response(s)[:, 0, 0] == pytest.approx(values, abs=1e-9 * abs(values).max())
