"""Each kind of warning comes where its fault is built in, and goes once its cure is taken."""

import json
import pickle

import numpy as np
import pytest

import peakgain as pg
from peakgain.analysis.linear.norm import UNDECIDED
from peakgain.runs.results import loop_warnings, loops, review
from peakgain.runs.results.sections import _margins_section
from peakgain.runs.results.tuning_warnings import disagreement_warning

LAG, THIRD_ORDER = pg.tracking_loop("1/(s + 1)"), pg.tracking_loop("1/(s + 1)^3")


def warnings_of(structure, *goals, **conditions):
    result = pg.Problem(structure, *goals, **conditions).solve(starts=2, workers=1)
    assert result.status == "solved"
    return " ".join(result.warnings)


def test_a_gain_that_nothing_pays_for_runs_to_the_limit_and_still_lowers_the_objective():
    said = warnings_of(pg.Gain(), pg.Hinf(LAG, "d", "z"))
    assert "The gain in D has run to 1e+08" in said
    assert "still falls as the gain grows" in said


@pytest.mark.parametrize(
    ("structure", "conditions"),
    [
        (pg.Gain(bounds={"D": (0, 10)}), {}),
        (pg.Gain(), {"limits": pg.Limits(gain=10)}),
        (pg.Gain(), {"subject_to": pg.Hinf(LAG, "n", "u") <= 10}),
    ],
)
def test_a_gain_that_the_user_has_bounded_gets_no_warning(structure, conditions):
    assert warnings_of(structure, pg.Hinf(LAG, "d", "z"), **conditions) == ""


def test_an_objective_that_still_falls_is_noticed_far_from_the_limit():
    result = pg.Problem(pg.Gain(start={"D": 9}), pg.Hinf(LAG, "d", "z")).solve(target=0.2, workers=1)
    (warning,) = result.warnings
    assert f"{1 / (1 + 10 * result.controller.D.item()):.4g} in place of" in warning


def test_a_derivative_filter_that_runs_off_is_named():
    goal = pg.Hinf(THIRD_ORDER, "d", "z", weights={"z": "1/(s + 0.001)"})
    gains = {"kp": 3, "ki": 2, "kd": 3}
    result = pg.Problem(pg.PID(fixed=gains, start={"tf": 1e-6}), goal).solve(target=10, workers=1)
    assert "nothing holds tf" in result.warnings[0]
    assert warnings_of(pg.PID(fixed=gains | {"tf": 1e-6}), goal) == ""


@pytest.mark.parametrize(
    ("process", "gain", "dt"), [("1/(s + 1)^3", 6, None), ("1/(z - 1)", 1.8, 1), ("exp(-s)/s", 1.3, None)]
)
def test_a_thin_margin_gets_a_warning_unless_the_user_has_chosen_it(process, gain, dt):
    plant = pg.tracking_loop(process, dt=dt)
    load = pg.Hinf(plant, "d", "z")
    assert "thin" in warnings_of(gain, load)
    assert "thin" in warnings_of(gain, subject_to=load <= 100)
    assert warnings_of(gain, load, pg.Margins(plant, gain_db=0.5)) == ""
    assert warnings_of(gain, load, pg.Hinf(plant, "r", "e") <= 20) == ""


def test_the_plant_with_the_thin_margin_is_named():
    assert warnings_of(6, stabilize=[LAG, THIRD_ORDER]).startswith("With plant 2, the margins")


def test_a_loop_that_any_delay_would_upset_gets_a_warning():
    assert "any delay" in warnings_of(3, stabilize=pg.tracking_loop("(s + 2)/(s + 1)"))


@pytest.mark.parametrize(
    ("process", "controller", "dt", "pole"),
    [
        ("1/(100*s + 1)", "100 + 1/s", None, "slow pole that the goals do not see, at s = -0.01."),
        ("exp(-0.2*s)/(100*s + 1)", "100 + 1/s", None, "slow pole that the goals do not see, at s = -0.01."),
        ("1/(z - 0.999)", "0.5*(z - 0.999)/(z - 1)", 1, "slow pole that the goals do not see, at s = -0.001."),
        ("1/(s^2 + 0.02*s + 1)", "(s^2 + 0.02*s + 1)/(s*(s + 2))", None, "at s = -0.01 ± 1j"),
    ],
)
def test_a_cancelled_pole_gets_a_warning_until_a_goal_sees_it(process, controller, dt, pole):
    plant = pg.tracking_loop(process, dt=dt)
    assert pole in warnings_of(controller, pg.Hinf(plant, "r", "e"))
    assert warnings_of(controller, [pg.Hinf(plant, "r", "e"), pg.Hinf(plant, "d", "z")]) == ""


def test_an_integrator_too_weak_to_matter_leaves_a_slow_pole():
    assert "s = -5e-07" in warnings_of("1 + 1e-6/s", pg.Hinf(LAG, "r", "e"))


def test_an_unstable_controller_gets_a_warning_but_integrators_do_not():
    assert "unstable, with a pole at s = 0.5" in warnings_of("10*(s + 1)/(s - 0.5)", stabilize=LAG)
    assert warnings_of("4*(s + 1)^2/s^2", stabilize=LAG) == ""
    assert warnings_of("0.3*(z - 0.5)*(z - 0.95)/(z - 1)^2", stabilize=pg.tracking_loop("1/(z - 0.5)", dt=1)) == ""


def test_a_controller_that_does_nothing_gets_a_warning():
    assert "does nothing" in warnings_of(pg.Gain(), pg.Hinf(LAG, "r", "u"))
    assert "does nothing" in warnings_of(pg.Gain(), pg.Hinf(LAG, "r", "e"))  # S is 1 at infinity, whatever the gain
    assert "does nothing" in warnings_of(1e-4, pg.Hinf(LAG, "d", "z"))


def test_feedforward_does_something_though_it_closes_no_loop():
    blocks = {("z", "w"): "1/(s + 1)", ("z", "u"): "1/(s + 1)", ("y", "w"): "1"}
    result = pg.Problem(-0.9, pg.Hinf(pg.as_plant(blocks), "w", "z")).solve()
    assert (result.warnings, result.loops) == ((), ())


def test_starts_that_all_find_the_one_optimum_agree():
    result = pg.Problem(pg.Gain(), pg.Hinf(LAG, "d", ["z", "u"])).solve(starts=4, workers=1)
    assert (result.solver.agreeing_starts > 1, result.warnings) == (True, ())
    assert disagreement_warning(2, 1) is None


def test_an_optimum_that_only_one_start_reaches_gets_a_warning():
    # The gain is 1 everywhere but in a narrow well round p = 5, which only the given start lies in.
    import casadi

    p = casadi.SX.sym("p")
    structure = pg.CustomStructure([p], D=1 + 2 * casadi.exp(-1e4 * (p - 5) ** 2), start={"p": 5})
    result = pg.Problem(structure, pg.Hinf(LAG, "d", "z")).solve(starts=5, workers=1)
    assert result.objective == pytest.approx(0.25)
    assert "only one of 5" in result.warnings[-1]


def test_a_sound_design_has_no_warning():
    goal = pg.Hinf(THIRD_ORDER, "r", "e", weights={"e": "1/(s + 0.01)"})
    assert warnings_of(pg.PI(), goal, pg.Hinf(THIRD_ORDER, "r", "e") <= 1.4) == ""


def test_warnings_are_printed_stored_and_pickled():
    result = pg.Problem(pg.Gain(constraints=lambda p: [p["D"] >= 0]), pg.Hinf(LAG, "d", "z")).solve(starts=1)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.warnings == result.warnings != ()
    assert json.loads(json.dumps(result.to_dict()))["warnings"] == list(result.warnings)
    assert f"\nWarning: {result.warnings[0]}" in str(result)


def test_a_sweep_reviews_no_point_until_it_is_asked(monkeypatch):
    goal = pg.Hinf(THIRD_ORDER, "d", "z", weights={"z": pg.Parameter("weight")})
    with monkeypatch.context() as patch:
        patch.setattr(review, "ClosedLoop", None)
        front = pg.Problem(6, goal).sweep({"weight": [1, 2]}, workers=1)
        assert len(front.rows) == 2
    assert "At weight = 1: The margins" in str(front)
    assert "2 of the 2 points" in str(front)


def test_a_formula_that_still_falls_with_the_gain_is_noticed_beside_a_scaled_goal():
    said = warnings_of(pg.Gain(bounds={"D": (1, None)}), [pg.Formula(lambda p: 1 / p["D"]), 2 * pg.Hinf(LAG, "d", "z")])
    assert "still falls" in said


def break_down(*_, **__):
    raise np.linalg.LinAlgError("SVD did not converge")


@pytest.mark.parametrize("peak", [break_down, lambda *_, **__: (UNDECIDED, 0.0)])
def test_a_check_that_fails_is_named_and_the_later_ones_still_run(monkeypatch, peak):
    monkeypatch.setattr(loop_warnings, "hinf_peak", peak)
    result = pg.Problem("3/(s - 0.5)", stabilize=LAG).solve()
    unstable, unchecked = result.warnings
    assert "itself unstable" in unstable
    assert "not fully checked" in unchecked
    assert "thin margins" in unchecked


def test_a_loop_that_cannot_be_formed_is_not_taken_for_sound(monkeypatch):
    monkeypatch.setattr(review, "blocks_of", break_down)
    result = pg.Problem(2, stabilize=LAG).solve()
    assert "not fully checked" in str(result)
    assert "any figure" in result.loops[0].reason


def test_a_figure_that_fails_is_named_and_costs_no_other(monkeypatch):
    monkeypatch.setattr(loops, "classical_margins", break_down)
    result = pg.Problem(2, stabilize=[LAG, THIRD_ORDER]).solve()
    assert [loop.final_value for loop in result.loops] == pytest.approx([2 / 3, 2 / 3])
    assert all(loop.gain_range is None and "classical margins" in loop.reason for loop in result.loops)
    points = _margins_section(result.to_dict()).points
    assert points[1] == "At y of plant 2, the numerical analysis did not give the classical margins."


@pytest.mark.parametrize(("process", "controller"), [("exp(-s)/(s + 1)", "0.3 + 0.2/s + 0.5*s"), ("exp(-s)", 0.5)])
def test_a_loop_that_never_rolls_off_has_no_slow_pole_at_the_speed_of_its_delay(process, controller):
    assert pg.Problem(controller, stabilize=pg.tracking_loop(process)).solve().warnings == ()


def test_a_goal_that_is_infinite_either_way_does_not_make_the_controller_idle():
    result = pg.Problem(pg.Gain(), pg.IAE(LAG, "r", "e")).solve(starts=1)
    assert result.status == "infeasible"
    assert "does nothing" not in " ".join(result.warnings)
