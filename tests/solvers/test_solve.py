"""Solves whose answers are known in closed form.

LAG is dx = −x + w + u. Under u = −k·x, both norms are 1/(1 + k) from w to x, and k/(1 + k) from w to u.
"""

import casadi as ca
import numpy as np
import pytest

import peakgain as pg
from peakgain.models.errors import RunError
from peakgain.solvers.backends import Backend


def lag(pole=-1):
    return pg.Plant(pole, {"w": 1, "u": 1}, {"z": 1, "y": 1})


LAG = lag()
STATE, EFFORT = pg.PeakGain(LAG, "w", "z"), pg.Hinf(LAG, "w", "u")
MIXED = pg.Problem(pg.Gain(), STATE, [EFFORT <= 0.75])
QUICK = {"starts": 2, "workers": 1}


@pytest.mark.parametrize("solver", ["ipopt", "ipopt-exact", "ipopt-lbfgs", "sqpmethod", "bfgs", "reweighted"])
def test_every_solver_finds_the_mixed_optimum(solver):
    result = MIXED.solve(solver=solver, **QUICK)
    assert (result.status, result.solver.name) == ("solved", solver)
    assert result.objective == pytest.approx(0.25, rel=1e-3)
    assert result.goals[1].upper <= 0.75


def test_a_comparison_has_a_row_for_each_solver():
    table = MIXED.compare(["ipopt", "sqpmethod", "sleqp", "bfgs", "reweighted", "nonesuch"], starts=1)
    *good, missing = table.rows
    assert [row["objective"] for row in good] == pytest.approx([0.25] * 5, rel=1e-3)
    assert all(row["feasible"] and row["iterations"] > 0 for row in good)
    assert (missing["status"], missing["objective"]) == ("failed", None)
    assert "Unknown solver 'nonesuch'" in str(table)


def test_a_solver_that_breaks_is_reported(monkeypatch):
    def broken(*_):
        raise RunError("The solver ipopt returned NaN.")

    monkeypatch.setattr(Backend, "solve", broken)
    assert MIXED.compare(["ipopt"], starts=1).rows[0]["reason"] == "The solver ipopt returned NaN."
    result = MIXED.solve(**QUICK)
    assert result.objective == pytest.approx(0.25, rel=1e-2)
    assert "The descent alone" in result.notes[0]


@pytest.mark.parametrize("bound", [0.3, 0.9])
def test_an_objective_that_can_vanish_does_not_outweigh_a_bound(bound):
    result = pg.Problem(pg.Gain(), EFFORT, [bound >= STATE]).solve(**QUICK)
    assert result.objective == pytest.approx(1 - bound, rel=1e-4)


def test_the_largest_of_several_goals_is_minimised():
    assert pg.Problem(pg.Gain(), [STATE, EFFORT]).solve(**QUICK).objective == pytest.approx(0.5, rel=1e-5)


def test_tau_refers_to_the_best_of_the_goal_alone():
    """Alone, |(z, u)| = √(1 + k²)/(1 + k) is least at k = 1. 1.1 times that allows the larger root of a quadratic."""
    result = pg.Problem(pg.Gain(), STATE, [pg.Hinf(LAG, "w", ["z", "u"]).within(0.1)]).solve(**QUICK)
    bound = 1.1 / np.sqrt(2)
    gain = np.roots([1 - bound**2, -2 * bound**2, 1 - bound**2]).max()
    assert result.goals[1].max == pytest.approx(bound, rel=1e-5)
    assert result.objective == pytest.approx(1 / (1 + gain), rel=1e-4)


def test_parameters_take_their_values_at_the_solve():
    pole, most = pg.Parameter("pole"), pg.Parameter("most")
    plant = lag(-pole)
    problem = pg.Problem(pg.Gain(), pg.PeakGain(plant, "w", "z"), [pg.Hinf(plant, "w", "u") <= most])
    assert problem.solve({pole: 2, most: 0.5}, **QUICK).objective == pytest.approx(0.25, rel=1e-4)
    with pytest.raises(pg.PeakgainError, match="'most' has no value"):
        problem.solve({pole: 2})


def test_every_plant_that_is_named_is_stabilised():
    problem = pg.Problem(pg.Gain(), EFFORT, stabilize=[lag(1), lag(3)], limits=pg.Limits(decay=1))
    result = problem.solve(**QUICK)
    assert result.controller.D.item() == pytest.approx(-4, rel=1e-4)
    assert result.notes == ("The limit on decay, 1, is active.",)


@pytest.mark.parametrize(("name", "gain"), [("gain", 9), ("speed", 8)])
def test_an_active_limit_is_kept_and_mentioned(name, gain):
    result = pg.Problem(pg.Gain(), STATE, limits=pg.Limits(**{name: 9})).solve(**QUICK)
    assert gain * (1 - 1e-4) <= -result.controller.D.item() <= gain
    assert result.notes == (f"The limit on {name}, 9, is active.",)


def test_gain_stops_growing_once_it_buys_next_to_nothing():
    """The norm is 1 + 1/(1 + k)."""
    plant = pg.Plant(-1, {"w": 1, "u": 1}, {"z": 1, "y": 1}, {("z", "w"): 1})
    result = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z")).solve(**QUICK)
    assert result.objective < 1.001
    assert -result.controller.D.item() < 1e6


def test_a_norm_that_can_vanish_ends_the_search():
    """The disturbance is measured, and u = −w/3 cancels it."""
    plant = pg.Plant(-1, {"w": 1, "u": 3}, {"z": 1, "y": 0}, {("y", "w"): 1})
    result = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z")).solve(workers=1)
    assert result.objective < 1e-10
    assert result.solver.starts <= 4


@pytest.mark.parametrize("speed", [1e-9, 1e10])
def test_the_plants_time_scale_does_not_matter(speed):
    plant = pg.Plant(-speed, {"w": speed, "u": speed}, {"z": 1, "y": 1})
    result = pg.Problem(pg.Gain(), pg.PeakGain(plant, "w", "z"), [pg.Hinf(plant, "w", "u") <= 0.75]).solve(**QUICK)
    assert (result.status, result.objective) == ("solved", pytest.approx(0.25, rel=1e-4))


@pytest.mark.parametrize(("constraint", "objective"), [(lambda k: k**2 <= 4, 1 / 3), (lambda k: k**3 == 27, 1 / 4)])
def test_constraints_on_a_custom_structure_hold(constraint, objective):
    k = ca.SX.sym("k")
    result = pg.Problem(pg.CustomStructure([k], D=-k, constraints=[constraint(k)]), STATE).solve(**QUICK)
    assert (result.status, result.objective) == ("solved", pytest.approx(objective, rel=1e-5))


def test_an_unreachable_bound_gives_the_closest_controller():
    result = pg.Problem(pg.Gain(), EFFORT, [pg.PeakGain(LAG, "w", ["z", "u"]) <= 0.3]).solve(**QUICK)
    assert (result.status, result.goals[1].met) == ("infeasible", False)
    assert result.goals[1].value == pytest.approx(0.5, rel=1e-3)
    assert "above its bound 0.3" in result.reason


@pytest.mark.parametrize(("B", "C", "fault"), [([0, 1], [1, 1], "controlled"), ([1, 1], [0, 1], "observed")])
def test_a_hidden_unstable_mode_is_named(B, C, fault):
    plant = pg.Plant(np.diag([2, -1]), {"w": [1, 1], "u": B}, {"z": [1, 1], "y": C})
    result = pg.Problem(pg.PI(), pg.Hinf(plant, "w", "z")).solve(workers=1)
    assert (result.status, result.to_dict()["objective"]) == ("unstable", None)
    assert f"the mode at 2 cannot be {fault}" in result.reason


def test_a_chain_of_integrators_is_stabilised():
    unit = np.eye(6)
    plant = pg.Plant(np.eye(6, k=1), {"u": unit[5]}, {"y": unit})
    result = pg.Problem(pg.Gain(), stabilize=plant).solve(workers=1)
    assert result.status == "solved"
    assert np.roots([1, *-result.controller.D[0, ::-1]]).real.max() < 0


def test_a_given_controller_is_judged_in_the_same_words():
    results = [MIXED.evaluate(gain) for gain in (-1, -9, 2)]
    assert [result.status for result in results] == ["solved", "infeasible", "unstable"]
    assert [result.objective for result in results] == pytest.approx([0.5, 0.1, np.inf])


def test_an_ipopt_opt_in_the_working_folder_is_ignored(tmp_path, monkeypatch, capfd):
    (tmp_path / "ipopt.opt").write_text("print_level 5\nmax_iter 0\n")
    monkeypatch.chdir(tmp_path)
    assert MIXED.compare(["ipopt"], starts=1, options={"ipopt": {"tol": 2e-7}})["ipopt"].objective < 0.2501
    assert not capfd.readouterr().out


def test_options_reach_the_solver():
    held = MIXED.compare(["ipopt"], starts=1, options={"ipopt": {"max_iter": 0}})["ipopt"]
    assert held.objective > 0.9
    with pytest.raises(pg.PeakgainError, match="no_such_option"):
        MIXED.solve(options={"no_such_option": 1})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pg.Problem(pg.Gain, STATE), "with the brackets"),
        (lambda: pg.Problem(pg.Gain(), STATE, [EFFORT]), "subject_to takes bounds"),
        (lambda: pg.Problem(pg.Gain()), "needs a goal"),
        (lambda: pg.Hinf(LAG, "w", "zz"), "Did you mean 'z'"),
        (lambda: pg.Hinf(LAG, "w", "z", weights={"z": "1/(s - 1)"}), "unstable"),
        (lambda: pg.Hinf(LAG, "w", "z", weights={"z": "s^9"}), "in excess of its poles"),
        (lambda: EFFORT <= -1, "max"),
        (lambda: MIXED.solve(solver="ipotp"), "Did you mean 'ipopt'"),
        (lambda: MIXED.compare(second=3), "Did you mean 'seconds'"),
        (lambda: MIXED.solve(starts=0), "starts"),
        (lambda: MIXED.solve(seconds=float("nan")), "seconds"),
        (lambda: MIXED.evaluate([[1, 2]]), "make it 1×1"),
        (lambda: MIXED.evaluate(([1], [1, 0.5], 0.1)), "Mixed time bases"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(pg.PeakgainError, match=message):
        call()
