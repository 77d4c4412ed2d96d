"""Models written as equations, through solves, sweeps, workers and checkpoints."""

import math

import numpy as np
import pytest

import peakgain as pg

s = 1j * np.geomspace(1e-5, 1e4, 100_000)
DAMPER = """
    x1'' = -x1 + k*(x2 - x1) + c*(x2' - x1') + w
    x2'' = (k*(x1 - x2) + c*(x1' - x2'))/0.05
"""


def cascade(inner="3/(s + 2)"):
    return pg.Model(
        "y1 = 10/(s + 1)^3*y2; y2 = G2*(u2 + d); u2 = C2*(u1 - y2); u1 = C1*(r - y1)",
        G2=inner,
        C1=pg.PID(fixed={"tf": 0.05}),
        C2=pg.PI(),
    )


def test_the_tuned_mass_damper_reaches_its_optimum():
    model = pg.Model(DAMPER, k=pg.Tunable(0, 1), c=pg.Tunable(0, 1))
    result = pg.Problem(model, pg.Hinf(model, "w", "x1")).solve(workers=1)
    k, c = result.blocks["k"], result.blocks["c"]
    link = k + c * s
    gain = abs(1 / (s**2 + 1 + link - link**2 / (0.05 * s**2 + link))).max()
    assert result.objective == pytest.approx(gain, rel=1e-5)
    # Den Hartog's two fixed points bound the peak from below, and the optimum is within 0.1% of their height.
    assert math.sqrt(1 + 2 / 0.05) < result.objective < 1.001 * math.sqrt(1 + 2 / 0.05)
    assert result.controller.shape == (2, 2)  # both ends of the spring share a channel, and so do the damper's


def test_both_controllers_of_a_cascade_are_tuned_at_once_with_the_outer_loop_opened_for_one_goal():
    model = cascade()
    inner = model.opened("y1")
    goals = [
        pg.Hinf(model, "y1", "y1", weights={"y1": "(0.5*s + 0.2)/(s + 0.001)"}),
        pg.Hinf(inner, "y2", "y2", weights={"y2": "(0.5*s + 2)/(s + 0.01)"}),
        pg.Hinf(inner, "u1", "y2", weights={"y2": "(0.5*s + 0.5)/(0.001*s + 1)"}),
    ]
    problem = pg.Problem(model, goals)
    result = problem.solve(starts=2, workers=1)
    one, two = (result.blocks[name].parameters for name in ("C1", "C2"))
    L2 = 3 / (s + 2) * (two["kp"] + two["ki"] / s)
    L1 = 10 / (s + 1) ** 3 * L2 / (1 + L2) * (one["kp"] + one["ki"] / s + one["kd"] * s / (0.05 * s + 1))
    channels = [
        (0.5 * s + 0.2) / (s + 0.001) / (1 + L1),
        (0.5 * s + 2) / (s + 0.01) / (1 + L2),
        (0.5 * s + 0.5) / (0.001 * s + 1) * L2 / (1 + L2),
    ]
    assert result.status == "solved"
    assert result.objective < 1
    assert [goal.value for goal in result.goals] == pytest.approx([abs(each).max() for each in channels], rel=1e-4)
    for form in (result, result.blocks, result.controller, result.controller.parameters, result.to_dict()["blocks"]):
        assert problem.evaluate(form).objective == pytest.approx(result.objective)


def test_the_whole_model_must_be_stable_even_if_every_goal_opens_it():
    model = cascade()
    problem = pg.Problem(model, pg.Hinf(model.opened("y1"), "y2", "y2"))
    result = problem.evaluate({"C1": "10 + 1/s", "C2": "1 + 2/s"})
    assert (result.status, result.reason) == ("unstable", "The model is not stable.")
    assert result.goals[0].value == pytest.approx(1)  # S = s/(s + 3)


def test_what_an_opened_goal_sees_must_be_stable():
    model = pg.Model("y = 1/(s - 1)*u; u = K*(r - y)", K=pg.Gain())
    result = pg.Problem(model, pg.Hinf(model.opened("y"), "r", "y")).evaluate(3)
    assert result.status == "unstable"
    assert "the model with y opened" in result.reason.lower()


def test_opening_one_loop_of_a_decentralised_controller_leaves_its_integrator_out():
    diagonal = [[None, 0], [0, None]]
    model = pg.Model(
        "y1 = 1/(s + 1)*u1; y2 = 1/(s + 2)*u2; [u1, u2] = K*[-y1, -y2]", K=pg.PI(fixed={"kp": diagonal, "ki": diagonal})
    )
    problem = pg.Problem(model, pg.H2(model.opened("y2"), "u1", "y1"))
    # y1 is s/((s + 1)(s + 3)) times what is added to u1.
    assert problem.evaluate({"kp": np.diag([3, 1]), "ki": np.diag([3, 1])}).objective == pytest.approx(8**-0.5)


def test_a_structure_that_is_used_twice_has_one_set_of_gains():
    model = pg.Model("a = 1/(s + 1)*(w - K*a); b = 1/(s + 3)*(w - K*b); f = 2*K*b", K=pg.Gain())
    result = pg.Problem(model, [pg.Hinf(model, "w", "a"), pg.Hinf(model, "w", "f")]).solve(starts=1, workers=1)
    assert result.blocks["K"].D.item() == pytest.approx(1, rel=1e-4)  # 1/(1 + K) = 2K/(3 + K)
    with pytest.raises(pg.PeakgainError, match="not made of the blocks K"):
        pg.Problem(model, pg.Hinf(model, "w", "a")).evaluate(np.diag([1.0, 2, 1]))


def test_the_derivatives_in_tuned_numbers_are_exact():
    model = pg.Model("x'' = (w - k*x - c*x')/m", k=pg.Tunable(-5, 5), c=pg.Tunable(-5, 5), m=pg.Tunable(-5, 5))
    program = pg.Problem(model, pg.H2(model, "w", "x")).definition.program({})
    point = program.at(np.array([0.4, 3.0, 2.0]))  # c, k and m; the norm is 1/√(2ck)
    norm = 1 / math.sqrt(2 * 0.4 * 3)
    assert point.in_x(point.estimates[0].gradient()) == pytest.approx([-norm / 0.8, -norm / 6, 0], abs=1e-12)


def test_a_number_keeps_its_own_bounds_beyond_the_limit_on_gain():
    model = pg.Model("x' = -k/1e10*x + w", k=pg.Tunable(0, 4e10))
    assert pg.Problem(model, pg.Hinf(model, "w", "x")).solve(starts=1, workers=1).objective == pytest.approx(0.25)


def test_h2_holds_the_direct_term_of_just_the_block_that_would_make_it_infinite():
    model = pg.Model(
        "x' = (w + u)/m - x; u = -K*(c*x) + F*w",
        K=pg.Gain(),
        F=pg.FixedOrder(1),
        m=pg.Tunable(1, 1),
        c=pg.Tunable(1, 1),
    )
    result = pg.Problem(model, pg.H2(model, "w", ["x", "u"])).solve(starts=2, workers=1)
    assert result.blocks["F"].D.item() == 0
    assert result.objective == pytest.approx(math.sqrt(math.sqrt(2) - 1), rel=1e-4)  # the Riccati equation's root


def test_a_loop_with_one_block_is_solved_as_the_same_plant_is():
    model, plant = (
        pg.Model("z = 1/(s + 1)^3*(u + d); u = K*(r - z); e = r - z", K=pg.PI()),
        pg.tracking_loop("1/(s + 1)^3"),
    )
    as_model, as_plant = (
        pg.Problem(structure, pg.PeakGain(loop, "d", "z"), pg.Hinf(loop, "r", "e") <= 1.4).solve(starts=1, workers=1)
        for structure, loop in ((model, model), (pg.PI(), plant))
    )
    assert as_model.blocks["K"].parameters == pytest.approx(as_plant.controller.parameters, rel=1e-4)


def test_a_sweep_of_a_model_runs_on_workers_and_resumes_from_its_checkpoint(tmp_path):
    def front():
        model = pg.Model(
            "y = 1/(s + a + k)*w; f = k*y", a=2 * pg.Parameter("half"), k=pg.Tunable(0, 10, start=5)
        )  # y is 1/(a + k) and f is k/(a + k), which are equal at k = 1
        problem = pg.Problem(model, [pg.Hinf(model, "w", "y"), pg.Hinf(model, "w", "f")])
        return problem.sweep({"half": [0.5, 1.5]}, starts=2, workers=2, checkpoint=tmp_path)

    first, again = front(), front()
    assert first.objectives == pytest.approx([1 / 2, 1 / 4], rel=1e-5)
    assert [each.blocks for each in again] == [pytest.approx({"k": 1}, rel=1e-4)] * 2


def test_the_worst_of_several_models_counts():
    models, blocks = [cascade("3/(s + 2)"), cascade("6/(s + 2)")], {"C1": "0.05 + 0.02/s", "C2": "1 + 2/s"}
    goal = pg.H2([each.opened("y1") for each in models], "u1", "y2")  # T is 3/(s + 3) and 6/(s + 6)
    assert pg.Problem(models[0], goal).evaluate(blocks).objective == pytest.approx(3**0.5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"k": 0.1}, "no value for c"),
        ({"k": 0.1, "c": 0.1, "m": 1}, "Unknown tuned block 'm'"),
        ({"k": 0.1, "c": "high"}, "value of c"),
        (np.eye(2), "no value for c, k"),
        (None, "no value for c, k"),
    ],
)
def test_each_tuned_block_needs_its_value(given, message):
    model = pg.Model(DAMPER, k=pg.Tunable(0, 1), c=pg.Tunable(0, 1))
    with pytest.raises(pg.PeakgainError, match=message):
        pg.Problem(model, pg.Hinf(model, "w", "x1")).evaluate(given)


def test_a_problem_refuses_models_or_a_structure_that_do_not_fit_the_tuned_blocks():
    model, other = cascade(), pg.Model("y = 1/s*K*(r - y)", K=pg.Gain())
    with pytest.raises(pg.PeakgainError, match="one tunes K and another C1, C2"):
        pg.Problem(model, pg.Hinf(other, "r", "y"))
    with pytest.raises(pg.PeakgainError, match="in place of the structure"):
        pg.Problem(pg.PID(), pg.Hinf(model, "r", "y1"))
