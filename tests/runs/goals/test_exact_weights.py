"""Weights with integrators or excess zeros: exact where the loop cancels them, and otherwise infinite."""

import math

import control
import numpy as np
import pytest

import peakgain as pg

s = control.tf("s")
LAG = pg.tracking_loop("1/(s + 1)")
# Round 1/(s + 1), this makes S = s/(s + 2) and T = 2/(s + 2).
CANCELLING = "2 + 2/s"


def value(goal, controller):
    return pg.Problem(None, goal).evaluate(controller).goals[0]


def assert_encloses(goal, controller, truth, gap=1e-6):
    found = value(goal, controller)
    assert found.lower <= truth * (1 + 1e-14)
    assert truth * (1 - 1e-14) <= found.upper
    assert found.upper - found.lower <= gap * truth


@pytest.mark.parametrize(
    "weight",
    [
        "1/s",
        1 / s,
        control.ss(1 / s),
        ([1], [1, 0]),
        ([[0]], [[4]], [[0.25]], 0),
        {"zeros": [], "poles": [0], "gain": 1},
    ],
    ids=["text", "tf", "ss", "polynomials", "matrices", "roots"],
)
@pytest.mark.parametrize("signal", ["r", "e"])
def test_an_integrator_in_any_form_and_on_either_side_divides_by_s(weight, signal):
    for kind in (pg.Hinf, pg.PeakGain, pg.H2):  # all three norms of 1/(s + 2) are 1/2
        assert_encloses(kind(LAG, "r", "e", weights={signal: weight}), CANCELLING, 0.5)


def test_the_textbooks_weight_with_an_integrator():
    plant = pg.tracking_loop("200/((10*s + 1)*(0.05*s + 1)^2)")
    goal = pg.Hinf(plant, "r", "e", weights={"e": "(s/1.5 + 10)/s"})
    assert value(goal, "0.5*(s + 2)/s").value == pytest.approx(2.68328, rel=2e-6)


@pytest.mark.parametrize("weight", ["s/100", s / 100, ([0.01, 0], [1])], ids=["text", "tf", "polynomials"])
def test_an_improper_weight_multiplies_by_s(weight):
    assert_encloses(pg.Hinf(LAG, "r", "z", weights={"z": weight}), CANCELLING, 0.02)
    assert_encloses(pg.PeakGain(LAG, "r", "z", weights={"z": weight}), CANCELLING, 0.04)


def test_each_signal_may_have_its_own_kind_of_weight():
    """The channel is [1; 2s; 2(s + 1)]/(s + 2), whose gain tends to √8."""
    goal = pg.Hinf(LAG, "r", ["e", "z", "u"], weights={"e": "1/s", "z": "s"})
    assert_encloses(goal, CANCELLING, math.sqrt(8))


def test_two_integrators_need_two_in_the_loop():
    goal = pg.PeakGain(pg.tracking_loop("1/s"), "r", "e", weights={"e": "1/s^2"})
    assert_encloses(goal, "3 + 2/s", 0.5)  # 1/((s + 1)(s + 2))
    result = pg.Problem(None, goal).evaluate(3)
    assert result.goals[0].lower == math.inf
    assert "ramp" in result.reason


def test_a_discrete_integrator_sums_the_step_response():
    """With L = 0.5/(z − 1), the error after a step is 2⁻ᵏ."""
    plant = pg.tracking_loop("1/z", dt=0.1)
    assert_encloses(pg.PeakGain(plant, "r", "e", weights={"e": "1/(z - 1)"}), ("0.5*z/(z - 1)", 0.1), 2)
    assert_encloses(pg.Hinf(plant, "r", "z", weights={"z": "z"}), ("0.5*z/(z - 1)", 0.1), 1)


@pytest.mark.parametrize("process", ["exp(-0.7*s)", "(1 - exp(-0.7*s))/(0.7*s)"])
def test_a_delayed_error_that_never_changes_sign_has_the_area_one_over_ki(process):
    plant = pg.tracking_loop(process)
    for goal in (pg.PeakGain(plant, "r", "e", weights={"r": "1/s"}), pg.Hinf(plant, "r", "e", weights={"e": "1/s"})):
        assert_encloses(goal, "0.3/s", 1 / 0.3, gap=1e-4)


def test_a_delayed_loop_takes_an_improper_weight():
    plant = pg.tracking_loop("exp(-s)/(s + 1)")
    points = 1j * np.linspace(1e-4, 60, 200_000)
    L = (0.4 + 0.3 / points) * np.exp(-points) / (points + 1)
    found = value(pg.Hinf(plant, "r", "z", weights={"z": "s + 0.5"}), "0.4 + 0.3/s")
    assert found.value == pytest.approx(abs((points + 0.5) * L / (1 + L)).max(), rel=1e-6)


def test_a_band_of_zero_width_is_the_gain_at_zero():
    plant = pg.tracking_loop("2*exp(-s)/(s + 1)^2")
    assert_encloses(pg.Hinf(plant, "r", "e", weights={"e": "1/s"}, band=(0, 0)), "0.3 + 0.2/s", 2.5)


@pytest.mark.parametrize("leak", [1e-3, 1e-17, 1e-200])
@pytest.mark.parametrize("process", ["1.1/(s + 0.7)", "1.1*exp(-0.1*s)/(s + 0.7)"])
def test_any_offset_makes_the_norm_infinite(process, leak):
    goal = pg.PeakGain(pg.tracking_loop(process), "r", "e", weights={"e": "1/s"})
    result = pg.Problem(None, goal).evaluate(([[-leak]], [[1]], [[0.3]], [[0.7]]))
    assert (result.status, result.goals[0].lower) == ("infeasible", math.inf)
    assert "does not tend to 0" in result.reason


def test_a_weight_that_outgrows_the_loop_makes_the_norm_infinite():
    result = pg.Problem(None, pg.Hinf(LAG, "r", "z", weights={"z": "s^2"})).evaluate("1e-30 + 1/s")
    assert result.goals[0].lower == math.inf
    assert "rolls off too slowly" in result.reason


def test_an_unstable_loop_is_unstable_whatever_the_weight():
    problem = pg.Problem(None, pg.Hinf(LAG, "r", "e", weights={"e": "1/s"}))
    assert [problem.evaluate(K).status for K in ("-1/s", -1)] == ["unstable"] * 2


def test_the_integrators_own_equation_proves_the_zero_of_a_large_loop():
    rng = np.random.default_rng(0)
    A, B, C = rng.normal(size=(80, 80)) - 15 * np.eye(80), rng.normal(size=(80, 1)), rng.normal(size=(1, 80))
    gain = -(C @ np.linalg.solve(A, B)).item()
    goal = pg.Hinf(pg.tracking_loop((A, B, C, 0)), "r", "e", weights={"e": "1/s"}, band=(0, 0))
    assert value(goal, ([0.1 / gain], [1, 0])).value == pytest.approx(10, rel=1e-8)


@pytest.mark.parametrize("kind", [pg.Hinf, pg.PeakGain, pg.H2])
@pytest.mark.parametrize(
    ("process", "dt", "weights"),
    [
        ("1/(s + 1)^2", None, {"e": "1/s"}),
        ("1/(s*(s + 4))", None, {"e": "(s + 3)/s^2"}),
        ("1/(s + 1)^3", None, {"r": "1/s", "z": "s^2"}),
        ("0.2/(z - 0.8)", 0.5, {"e": "z/(z - 1)"}),
        ("exp(-0.5*s)/(s + 1)^3", None, {"e": "1/s", "z": "s"}),
    ],
)
def test_the_search_sees_the_exact_value_and_its_slope(kind, process, dt, weights):
    goal = kind(pg.tracking_loop(process, dt=dt), "r", [name for name in "ez" if name in weights], weights=weights)
    problem, x, step = pg.Problem(pg.PI(), goal), np.array([0.9, 0.7]), np.array([1e-3, -2e-3])
    program = problem.definition.program({})
    point = program.at(x)
    ahead, behind = (problem.evaluate(program.tunable.controller(each)).objective for each in (x + step, x - step))
    assert point.objective == pytest.approx((ahead + behind) / 2, rel=1e-3)
    assert point.in_x(point.estimates[0].gradient()) @ step == pytest.approx((ahead - behind) / 2, rel=2e-2)


def test_the_least_integrated_error_of_a_pid():
    plant = pg.tracking_loop("1/(s + 1)^3")
    error = pg.PeakGain(plant, "d", "z", weights={"d": "1/s"})
    result = pg.Problem(pg.PID(fixed={"tf": 0.01}), error, pg.Hinf(plant, "r", "e") <= 1.4).solve(workers=1)
    assert result.status == "solved"
    assert result.objective == pytest.approx(0.56438, rel=2e-3)


def test_a_fixed_order_gets_the_integrator_that_a_weight_needs():
    """It must do as well as K = 2(s + 1)/s, under which S/s peaks at 1/2 and K S at 2."""
    goals = [pg.Hinf(LAG, "r", "e", weights={"e": "1/s"}), pg.Hinf(LAG, "r", "u") <= 2]
    result = pg.Problem(pg.FixedOrder(1), *goals).solve(starts=2, workers=1)
    assert result.controller.A.item() == 0
    assert result.objective <= 0.5 * (1 + 1e-4)


@pytest.mark.parametrize(
    ("process", "dt", "output", "weight", "integrators", "is_direct"),
    [
        ("1/(s*(s + 1))", None, "e", "1/s", 0, True),
        ("exp(-s)/(s + 1)", None, "e", "1/s^2", 2, True),
        ([["1/(s + 1)", "1/(s + 2)"], [0, "1/(s + 3)"]], None, "e", "1/s", 2, True),
        ("1/(z - 0.5)", 0.1, "e", "1/(z - 1)", 1, True),
        ("1/(s + 1)", None, "u", "s", 0, False),
    ],
)
def test_a_fixed_order_holds_no_more_than_the_weight_needs(process, dt, output, weight, integrators, is_direct):
    goal = pg.Hinf(pg.tracking_loop(process, dt=dt), "r", output, weights={output: weight})
    tunable = pg.Problem(pg.FixedOrder(3), goal).definition.tunable
    controller = tunable.controller(np.random.default_rng(1).normal(size=tunable.size))
    assert np.count_nonzero(abs(np.linalg.eigvals(controller.A) - bool(dt)) < 1e-6) == integrators
    assert controller.D.any() == is_direct


def test_a_structure_without_integral_action_is_told_so():
    result = pg.Problem(pg.Gain(), pg.Hinf(LAG, "r", "e", weights={"e": "1/s"})).solve(starts=2, workers=1)
    assert (result.status, result.objective) == ("infeasible", math.inf)
    assert "integral action" in result.reason
