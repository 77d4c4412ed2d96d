"""IAE, the peak of a response and its corridor, against closed forms and simulations."""

import json
import math
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import signal

import peakgain as pg

LAG = pg.tracking_loop("1/(s + 1)")
# Round LAG, this PI makes T = 2/(s + 2), and the load's response 2/((s + 1)(s + 2)) times s/2.
PI = {"kp": 2, "ki": 2}


def evaluated(goal, controller=PI):
    return pg.Problem(pg.PI(), goal).evaluate(controller)


def assert_encloses(figure, truth):
    assert figure.lower - 1e-14 <= truth <= figure.upper + 1e-14
    assert figure.upper - figure.lower < 1e-6 * (abs(truth) or 1)


def simulated(process, result, source, end):
    """Times, and z after a step in r or d."""
    K, times = result.controller.to_control(), np.linspace(0, end, 20_001)
    G = control.ss(control.tf(*process))
    return times, control.step_response(control.feedback(G * K) if source == "r" else control.feedback(G, K), times)[1]


@pytest.mark.parametrize(
    ("goal", "truth"),
    [
        (pg.IAE(LAG, "r", "e"), 1 / 2),
        (pg.IAE(LAG, ["r", "d"], "e", weights={"d": 3}), 1 / 2 + 3 / 2),
        (pg.IAE(LAG, "r", "z", weights={"z": "s"}), 1),
        (pg.ResponsePeak(LAG, "d", "z"), 1 / 4),  # exp(−t) − exp(−2t)
        (pg.ResponsePeak(LAG, ["r", "d"], ["z", "u"]), 2),
        (pg.ResponsePeak(LAG, "r", "z", input="impulse"), 2),
        (pg.ResponsePeak(LAG, "r", "z", input="impulse", weights={"z": "1/s"}), 1),
        (pg.ResponsePeak(LAG, "r", "z", input="1/(s + 1)"), 1 / 2),
        (pg.ResponsePeak(LAG, "r", "e", input="1/(s*(s + 1))"), 1 / 4),
        (pg.ResponsePeak(LAG, "r", "e", input=([3], [1, 0, 0])), 3 / 2),  # the error behind a ramp
        (pg.ResponsePeak([LAG, pg.tracking_loop("3/(s + 1)")], "r", "z", input="impulse"), 6),
    ],
    ids=repr,
)
def test_a_continuous_loop_has_its_closed_forms(goal, truth):
    assert_encloses(evaluated(goal).goals[0], truth)


@pytest.mark.parametrize(
    ("kind", "output", "options", "truth"),
    [
        (pg.IAE, "e", {}, 0.1 / (1 - 0.6)),
        (pg.ResponsePeak, "z", {"input": "impulse"}, 0.4),
        (pg.ResponsePeak, "e", {"input": "impulse"}, 1),
        (pg.ResponsePeak, "z", {"input": "z/(z - 1)"}, 1),
        (pg.ResponsePeak, "z", {"input": "z/(z - 0.6)"}, 0.4 * 2 * 0.6),
        (pg.ResponsePeak, "e", {"input": "0.1*z/(z - 1)^2"}, 0.1 / 0.4),
    ],
)
def test_a_discrete_loop_has_its_closed_forms(kind, output, options, truth):
    """The loop is T = 0.4/(z − 0.6), so the error after a step is 0.6ᵏ."""
    goal = kind(pg.tracking_loop("1/z", dt=0.1), "r", output, **options)
    assert_encloses(evaluated(goal, "0.4*z/(z - 1)").goals[0], truth)


def test_a_delayed_loop_has_its_closed_forms():
    """Under a gain k on exp(−s)/s, z is k(t − 1) in the second delay. For k < 1/e it never overshoots."""
    plant = pg.tracking_loop("exp(-s)/s")
    corridor = pg.Response(plant, "r", "z", lower=[(0, 0), (1.5, 0.1)], upper=[(0, 0.4), (2, 1.01)])
    goals = [pg.IAE(plant, "r", "e"), pg.ResponsePeak(plant, "r", "z", input="impulse"), corridor]
    result = evaluated(goals, 0.3)
    assert result.goals[2].upper <= 1
    for figure, truth in zip(
        [*result.goals[:2], *result.goals[2].readings], [1 / 0.3, 0.3, 0, 0.15, 0.3, 1], strict=True
    ):
        assert_encloses(figure, truth)


@pytest.mark.parametrize("process", ["1/(s + 1)", "exp(-0.1*s)/(s + 1)"])
@pytest.mark.parametrize("leak", [1e-3, 1e-17, 1e-100])
def test_any_offset_makes_the_iae_infinite_with_the_reason(process, leak):
    result = evaluated(pg.IAE(pg.tracking_loop(process), "d", "z"), f"2*(s + 1)/(s + {leak})")
    assert result.status == "infeasible"
    assert result.goals[0].lower == math.inf
    assert "does not tend to 0" in result.reason


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        (pg.ResponsePeak(LAG, "r", "e", input="impulse"), "impulse passes straight"),
        (pg.ResponsePeak(LAG, "r", "z", input="1/s^2"), "infinite"),
        (pg.Response(LAG, "d", "z", overshoot=0.1), "limit, which may be 0"),
    ],
)
def test_a_response_with_no_bound_says_why(goal, words):
    result = evaluated(goal)
    assert (result.status, result.goals[0].upper) == ("infeasible", math.inf)
    assert words in result.reason


@pytest.mark.parametrize(
    ("wanted", "is_met"),
    [
        ({"settle": (2, math.exp(-4) * (1 + 1e-6))}, True),
        ({"settle": (2, math.exp(-4) * (1 - 1e-6))}, False),
        ({"settle": (9, 0.05), "final": 1.1}, False),
        ({"overshoot": 0, "final": 1.001}, True),
        ({"overshoot": 0.1, "final": 0.9}, False),
        ({"lower": 0, "upper": 1.001}, True),
        ({"lower": -0.1}, True),
        ({"lower": 1e-300}, False),
        ({"upper": 1 - 1e-7}, False),  # it is passed after eight seconds
        ({"upper": [(0, 0.64), (0.5, 2)], "lower": [(0.5, 0.63)]}, True),
        ({"upper": [(0, 0.63), (0.5, 2)]}, False),
    ],
)
def test_a_requirement_is_met_only_if_it_holds_at_every_time(wanted, is_met):
    """The response is 1 − exp(−2t)."""
    result = pg.Problem(pg.PI(), subject_to=pg.Response(LAG, "r", "z", **wanted)).evaluate(PI)
    assert (result.status == "solved") is is_met
    assert all(reading.met for reading in result.goals[0].readings) is is_met


def test_a_bound_that_the_limit_touches_is_neither_met_nor_called_broken():
    result = pg.Problem(pg.PI(), subject_to=pg.Response(LAG, "r", "z", upper=1)).evaluate(PI)
    assert result.status == "infeasible"
    assert "not shown to keep its bound" in result.reason


def test_an_unstable_loop_meets_no_corridor():
    assert evaluated(pg.Response(LAG, "r", "z", lower=-1), {"kp": -2, "ki": 1}).status == "unstable"


def test_the_example_reaches_the_least_iae():
    result = pg.load("least-iae").solve()
    times, z = simulated(([1], [1, 3, 3, 1]), result, "d", 80)
    assert result.status == "solved"
    assert result.objective == pytest.approx(0.56438, rel=2e-3)
    assert result.objective == pytest.approx(np.trapezoid(abs(z), times), rel=1e-5)


def test_an_ideal_pid_reaches_its_least_iae():
    plant = pg.tracking_loop("1/(s + 1)^3")
    result = pg.Problem(pg.PID(fixed={"tf": 0}), pg.IAE(plant, "d", "z"), pg.Hinf(plant, "r", "e") <= 1.4).solve()
    assert result.status == "solved"
    assert result.objective == pytest.approx(0.5213, rel=2e-3)


def test_a_tuned_pid_uses_up_its_corridor_on_the_worse_of_two_plants():
    processes = [([gain], [1, 3, 3, 1]) for gain in (1, 1.3)]
    plants = [pg.tracking_loop(process) for process in processes]
    corridor = pg.Response(plants, "r", "z", overshoot=0.05, settle=(10, 0.02), lower=0)
    bounds = [corridor, pg.ResponsePeak(plants, "r", "u") <= 15]
    result = pg.Problem(pg.PID(fixed={"tf": 0.1}), pg.IAE(plants, "d", "z"), bounds).solve(starts=2)
    responses = [simulated(process, result, "r", 60) for process in processes]
    overshoot = max(z.max() - 1 for _, z in responses)
    deviation = max(abs(z[times >= 10] - 1).max() for times, z in responses)
    assert result.status == "solved"
    assert 0.999 < max(overshoot / 0.05, deviation / 0.02) <= 1


def test_a_discrete_design_keeps_its_corridor_at_every_sample():
    num, den = [0.05, 0.04], [1, -1.5, 0.54, 0]
    plant = pg.tracking_loop((num, den, 0.2))
    corridor = pg.Response(plant, "r", "z", overshoot=0.05, settle=(12, 0.02))
    result = pg.Problem(pg.PI(), pg.IAE(plant, "d", "z"), corridor).solve(starts=2)
    T = control.feedback(control.tf(num, den, 0.2) * control.tf(result.controller.to_control()))
    z = signal.dstep((T.num[0][0], T.den[0][0], 0.2), n=2000)[1][0]
    assert 0.999 < max((z.max() - 1) / 0.05, abs(z[60:] - 1).max() / 0.02) <= 1


FILE = """
[plant]
tracking = "exp(-0.5*s)/(s + 1)"
[controller]
structure = "pi"
[solver]
starts = 1
[[minimize]]
norm = "iae"
from = "d"
to = "z"
[[subject_to]]
norm = "response"
from = "r"
to = "z"
overshoot = 0.1
settle = [6, 0.02]
lower = [[0, 0], [3, 0.8]]
[[subject_to]]
norm = "response-peak"
from = "r"
to = "u"
input = "1/(s*(0.5*s + 1))"
max = 3
"""


def test_a_file_with_a_delay_is_tuned_shown_and_verified(command):
    Path("goals.toml").write_text(FILE)
    ran = command("run", "goals.toml", "--out", "out")
    assert ran.code == 0
    assert all(words in ran.out for words in ("IAE from d to z", "Overshoot from r to z", "≥ 0.8"))
    assert Path("out/time-goals.png").exists()
    assert command("verify", "out").code == 0

    stored = json.loads(Path("out/result.json").read_text())
    stored["goals"][1]["readings"][0] |= {"value": 0.001, "lower": 0.001, "upper": 0.001}
    Path("out/result.json").write_text(json.dumps(stored))
    assert command("verify", "out").code == 1


def test_a_swept_overshoot_is_kept_at_each_point(command):
    text = FILE.partition("settle")[0].replace("exp(-0.5*s)/(s + 1)", "1/(s + 1)^3").replace("0.1", '"most"')
    Path("front.toml").write_text(text + "[sweep]\nmost = [0.05, 0.2]\n")
    assert command("run", "front.toml", "--out", "out", "--no-plots", "--workers", 1).code == 0
    for point in json.loads(Path("out/result.json").read_text())["front"]:
        K = control.ss(*(point["controller"][name] for name in "ABCD"))
        z = control.step_response(control.feedback(K * control.tf(1, [1, 3, 3, 1])), np.linspace(0, 30, 6000))[1]
        assert z.max() - 1 == pytest.approx(point["parameters"]["most"], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "asks for nothing"),
        ({"final": 1, "upper": 2}, "overshoot and settle refer to"),
        ({"overshoot": 0}, "Allow a little"),
        ({"overshoot": 0.1, "final": 0}, "share of final"),
        ({"settle": 4}, "time, band"),
        ({"settle": (4, 0)}, "band"),
        ({"lower": [1, 0.5]}, "list of .time, level"),
        ({"upper": [(2, 1), (1, 1)]}, "must increase"),
        ({"lower": [(3, 0.9)], "upper": 0.8}, "At the time 3"),
        ({"upper": 1, "input": "stpe"}, "Did you mean 'step'"),
        ({"upper": 1, "input": "1/(s^2 + 1)"}, "input's transform is unstable"),
        ({"upper": 1, "input": [["1/s", "1/s"]]}, "one signal"),
    ],
)
def test_a_wrong_requirement_is_refused_with_its_cause(options, words):
    with pytest.raises(pg.PeakgainError, match=words):
        pg.Response(LAG, "r", "z", **options)


@pytest.mark.parametrize("process", ["1/(s + 1e-220)", "1/(s^2 + s + 1e-300)"])
def test_an_offset_that_underflows_still_makes_the_integral_infinite(process):
    result = pg.Problem(None, pg.IAE(pg.tracking_loop(process), "r", "e")).evaluate(2)
    assert result.goals[0].lower == float("inf")
