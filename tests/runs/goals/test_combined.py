"""Loop shapes, formulas, multiples and sums of goals, and margins at a model's signals."""

import json
import math
from pathlib import Path

import casadi as ca
import control
import numpy as np
import pytest

import peakgain as pg
from peakgain.runs.examples import example_path
from tests.runs.goals.oracle import disk_margins, readings, s

# Under the gain k, the norm from w to z is 1/(1 + k), and that from w to u is k/(1 + k).
LAG = pg.Plant(-1, B={"w": 1, "u": -1}, C={"z": 1, "y": 1})
ERROR = pg.Hinf(LAG, "w", "z")
GAIN = pg.Formula(lambda p: p["D"])
CASCADE = pg.Model(
    """
    y1 = 10/(s + 1)^3 * y2
    y2 = 3/(s + 2) * (u2 + d)
    u2 = C2 * (u1 - y2)
    u1 = C1 * (r - y1)
    """,
    C1=pg.PID(fixed={"tf": 0.05}),
    C2=pg.PI(),
)
BLOCKS = {"C1": {"kp": 0.05, "ki": 0.02, "kd": 0.04}, "C2": {"kp": 0.7, "ki": 1.3}}
OUTER, INNER = 0.05 + 0.02 / s + 0.04 * s / (0.05 * s + 1), 0.7 + 1.3 / s
QUICK = {"starts": 1, "workers": 1}


def shape_of(L, target):
    return max(abs(target / (1 + L)).max(), abs(L / (1 + L) / target).max())


def test_a_loop_shape_is_the_larger_of_two_weighted_peaks():
    points = 1j * np.geomspace(1e-6, 1e5, 100_000)
    inner = (INNER * 3 / (s + 2))(points)
    outer = (OUTER * 10 / (s + 1) ** 3)(points) * inner / (1 + inner)
    goals = [pg.LoopShape(CASCADE, "y1", "0.2/s"), pg.LoopShape(CASCADE.opened("y1"), "y2", 2 / s)]
    found = [goal.value for goal in pg.Problem(CASCADE, goals).evaluate(BLOCKS).goals]
    assert found == pytest.approx([shape_of(outer, 0.2 / points), shape_of(inner, 2 / points)], rel=1e-6)


def test_a_loop_shape_serves_delayed_and_discrete_plants():
    points = 1j * np.geomspace(1e-6, 1e3, 100_000)
    delayed = pg.LoopShape(pg.tracking_loop("exp(-s)/(s + 1)"), "input", "0.3/s")
    truth = shape_of((0.3 + 0.4 / points) * np.exp(-points) / (points + 1), 0.3 / points)
    assert pg.Problem(None, delayed).evaluate("0.3 + 0.4/s").objective == pytest.approx(truth, rel=1e-5)
    z = np.exp(1j * np.geomspace(1e-6, np.pi, 100_000))
    sampled = pg.LoopShape(pg.tracking_loop("0.5/(z - 0.5)", dt=0.1), "y", "0.2/(z - 1)")
    truth = shape_of((0.3 + 0.1 / (z - 1)) * 0.5 / (z - 0.5), 0.2 / (z - 1))
    assert pg.Problem(pg.PI(), sampled).evaluate({"kp": 0.3, "ki": 1}).objective == pytest.approx(truth, rel=1e-6)


def test_each_channel_may_have_its_own_target():
    """Both loops are their targets a/s, for which target·S and T/target have the peak 1."""
    goal = pg.LoopShape(pg.tracking_loop([["1/s", 0], [0, "1/s"]]), "output", ["2/s", "5/s"])
    assert pg.Problem(None, goal).evaluate([[2, 0], [0, 5]]).objective == pytest.approx(1)
    assert pg.Problem(None, goal).evaluate([[5, 0], [0, 2]]).objective == pytest.approx(2.5)


def test_the_cascade_reaches_its_loop_shapes():
    assert pg.load(example_path("cascade")).solve(starts=4, workers=1).objective == pytest.approx(0.93757, rel=2e-3)


def test_margins_at_an_inner_signal_count_both_loops_unless_one_is_opened():
    inner = INNER * 3 / (s + 2)
    for model, L in ((CASCADE, inner * (1 + OUTER * 10 / (s + 1) ** 3)), (CASCADE.opened("y1"), inner)):
        result = pg.Problem(CASCADE, None, pg.Margins(model, at="u2", phase_deg=30)).evaluate(BLOCKS)
        assert readings(result)["phase margin at u2"] == pytest.approx(disk_margins(L)[2], rel=1e-3)


def test_a_tuned_number_is_no_loop_at_the_input():
    model = pg.Model("y = k/(s + 1)^3 * u \n u = K*(r - y)", K=pg.Gain(), k=pg.Tunable(1, 3))
    result = pg.Problem(model, None, pg.Margins(model, phase_deg=10)).evaluate({"K": 2, "k": 2})
    assert readings(result)["phase margin at the input"] == pytest.approx(disk_margins(4 / (s + 1) ** 3)[2], rel=1e-3)


def test_a_controller_from_outside_puts_a_signal_in_a_loop():
    model = pg.Model("y = 1/(s + 1)^3 * v \n v = -2*u")
    result = pg.Problem(None, None, pg.Margins(model, at="v", phase_deg=10)).evaluate(2)
    assert readings(result)["phase margin at v"] == pytest.approx(disk_margins(4 / (s + 1) ** 3)[2], rel=1e-3)


def test_margins_need_no_tuned_block():
    model = pg.Model("y = 4/(s + 1)^3 * e \n e = r - y")
    result = pg.Problem(None, None, pg.Margins(model, at="e", phase_deg=10)).evaluate(None)
    assert readings(result)["phase margin at e"] == pytest.approx(disk_margins(4 / (s + 1) ** 3)[2], rel=1e-3)


@pytest.mark.parametrize(("tf", "most"), [(0.01, 5.8305), (0, 6.618)])
def test_the_most_integral_gain(tf, most):
    bound = pg.Hinf(pg.tracking_loop("1/(s + 1)^3"), "r", "e") <= 1.4
    result = pg.Problem(pg.PID(fixed={"tf": tf}), pg.Formula(lambda p: 1 / p["ki"]), bound).solve(workers=1)
    assert result.controller.parameters["ki"] == pytest.approx(most, rel=2e-3)


@pytest.mark.parametrize("solver", ["ipopt", "bfgs"])
def test_a_sum_is_least_where_its_slopes_cancel(solver):
    """9/(1 + k) + k is least at k = 2, where it is 5."""
    problem = pg.Problem(pg.Gain(bounds={"D": (0, None)}), 9 * ERROR + GAIN)
    result = problem.solve(solver=solver, **QUICK)
    assert result.goals[0].lower <= 9 / (1 + result.controller.D.item()) + result.controller.D.item()
    assert result.objective == pytest.approx(5, rel=1e-5)


def test_the_nlp_of_a_sum_has_the_same_optimum():
    nlp = pg.Problem(pg.Gain(), sum([9 * ERROR, GAIN])).formulate(at=1.9, radius=5)
    found = ca.nlpsol("nlp", "ipopt", nlp.problem, {"print_time": 0, "ipopt.print_level": 0, "ipopt.sb": "yes"})
    solution = found(**nlp.arguments)
    assert float(solution["f"]) == pytest.approx(5, rel=1e-5)
    assert nlp.controller(solution["x"]).D.item() == pytest.approx(2, rel=1e-2)


def test_multiples_sums_and_formulas_can_be_bounded_and_swept():
    most = pg.Parameter("most")
    problem = pg.Problem(pg.Gain(start={"D": 0.1}), ERROR, most * (GAIN / 2 + GAIN) <= 3)
    front = problem.sweep({"most": [1, 2]}, **QUICK)
    assert [point.objective for point in front] == pytest.approx([1 / 3, 1 / 2], rel=1e-4)


def test_a_formula_may_be_bounded_near_its_own_best():
    problem = pg.Problem(pg.Gain(bounds={"D": (2, 10)}), ERROR, GAIN.within(0.5))
    assert problem.solve(**QUICK).objective == pytest.approx(1 / 4, rel=1e-4)


def test_each_goal_of_a_sum_counts_with_its_own_worst_plant():
    plants = [pg.Plant(-rate, B={"w": 1, "u": -1}, C={"z": 1, "v": rate**2, "y": 1}) for rate in (1, 3)]
    goal = pg.Hinf(plants, "w", "z") + 2 * pg.PeakGain(plants, "w", "v")
    found = pg.Problem(None, goal).evaluate(1).goals[0]
    assert found.lower <= 1 / 2 + 2 * 9 / 4 <= found.upper <= found.lower * (1 + 1e-7)


def test_a_sum_with_an_infinite_part_says_why():
    goal = ERROR + pg.Hinf(LAG, "w", "z", weights={"z": "1/s"})
    assert "does not tend to 0" in pg.Problem(None, goal).evaluate(1).reason


def test_a_formula_reads_the_parameters_from_the_controller_and_trusts_no_label():
    problem = pg.Problem(pg.PI(), pg.Formula(lambda p: ca.sqrt(p["ki"]) * p["kp"]), stabilize=LAG)
    mislabelled = pg.Controller([[0]], [[1]], [[4]], [[3]], parameters={"kp": 0.1, "ki": 0.1})
    for controller in ({"kp": 3, "ki": 4}, "3 + 4/s", control.ss(3 + 4 / s), mislabelled):
        found = problem.evaluate(controller).goals[0]
        assert 6 * (1 - 1e-5) <= found.lower <= 6 <= found.upper <= 6 * (1 + 1e-5)
    assert "cannot be read" in problem.evaluate("3 + 4/(s + 1)").reason
    assert "must be positive" in problem.evaluate({"kp": -0.5, "ki": 4}).reason
    assert problem.evaluate({"kp": 3, "ki": -4}).status == "unstable"


def test_a_formula_names_a_models_parameters_by_block():
    goal = pg.Formula(lambda p: p["C2.kp"] / p["C1.ki"])
    assert pg.Problem(CASCADE, goal).evaluate(BLOCKS).objective == pytest.approx(35)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: 0 * ERROR, "scale"),
        (lambda: ERROR * ERROR, "scale"),
        (lambda: ERROR + 1, "Only a goal"),
        (lambda: pg.Formula("1/ki"), "must be a function"),
        (lambda: pg.Problem(pg.PI(), pg.Formula(lambda p: p["ki"])), "plant"),
        (lambda: pg.Problem(pg.PI(), [ERROR, pg.Formula(lambda p: p["kd"])]), "Known: kp, ki"),
        (lambda: pg.Problem(pg.PI(), [ERROR, pg.Formula(lambda p: math.sqrt(p["ki"]))]), "CasADi's own"),
        (lambda: pg.Problem(pg.PI(), [ERROR, pg.Formula(lambda p: ca.floor(p["ki"]))]), "may use only"),
        (lambda: pg.Problem(pg.PI(), [ERROR, pg.Formula(lambda p: ca.vertcat(*p.values()))]), "one number"),
        (lambda: pg.LoopShape(CASCADE, "y3", "1/s"), "Unknown place"),
        (lambda: pg.LoopShape(CASCADE.opened("y1"), "y1", "1/s"), "is opened"),
        (lambda: pg.LoopShape(CASCADE, "y1", "(1 - s)/s^2"), "inverse of the target.*unstable"),
        (lambda: pg.Margins(CASCADE.opened("y1"), at="u1", disk=0.5), "No loop runs through the signal u1"),
        (lambda: pg.Margins(pg.Model("y = 1/s * (r - y) \n z = y"), at="z", disk=0.5), "No loop runs"),
        (lambda: pg.LoopShape(pg.Model("y = 1/s * u \n z = y"), "z", "1/s"), "No loop runs"),
        (lambda: pg.LoopShape(CASCADE, "y1", 0), "inverted"),
        (lambda: pg.Margins(LAG, at="z", disk=0.5), "Known: input, output"),
    ],
)
def test_a_misuse_is_named(make, words):
    with pytest.raises(pg.PeakgainError, match=words):
        make()


FILE = """
[[plant]]
name = "fast"
tracking = "1/(s + 1)"
[[plant]]
name = "slow"
tracking = "1/(2*s + 1)"
[controller]
structure = "pi"
[solver]
starts = 1
[[minimize]]
norm = "sum"
plant = "fast"
of = [
  { norm = "formula", formula = "price*max(ki[0], 1e-3)" },
  { norm = "hinf", from = "r", to = "e", weights = { e = "1/s" }, band = [0, 0], scale = 4 },
]
[[subject_to]]
norm = "loop-shape"
at = "Output"
target = "1/s"
scale = 0.5
max = 5
[sweep]
price = [1, 4]
"""


def test_a_file_sweeps_a_sum_and_is_verified(command):
    """price·ki + 4/ki is least at 4·√price."""
    Path("sum.toml").write_text(FILE)
    ran = command("run", "sum.toml", "--out", "out", "--no-plots", "--workers", 1)
    stored = json.loads(Path("out/result.json").read_text())
    assert [point["objective"] for point in stored["front"]] == pytest.approx([4, 8], rel=1e-4)
    assert "Loop shape at output, times 0.5" in ran.out
    assert command("verify", "out").code == 0
    stored["front"][0]["goals"][1]["scale"] = 1
    Path("out/result.json").write_text(json.dumps(stored))
    assert command("verify", "out").code == 1


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("ki[0]", "kd", "Known: kp, ki"),
        ("ki[0]", "ki[0, 1]", "ki is 1×1"),
        ("ki[0]", "__import__(ki)", "formula"),
        ("scale = 4", "max = 4", "of[2]: A goal in a sum has no max"),
        ("scale = 4", "scale = -4", "scale"),
        ('"Output"', '"e"', "Unknown place"),
    ],
)
def test_a_fault_in_a_file_is_named(command, old, new, words):
    Path("sum.toml").write_text(FILE.replace(old, new))
    ran = command("run", "sum.toml")
    assert ran.code == 2
    assert words in ran.err
