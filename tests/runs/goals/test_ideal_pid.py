"""Controllers that differentiate without a filter."""

import json
import math

import control
import numpy as np
import pytest

import peakgain as pg

s = control.tf("s")
IDEAL = pg.PID(fixed={"tf": 0})
POINTS = 1j * np.geomspace(1e-4, 1e3, 100_001)


@pytest.mark.parametrize(
    "controller",
    [{"kp": 2, "ki": 1, "kd": 1}, "2 + 1/s + s", "(s + 1)^2/s", 2 + 1 / s + s, ([1, 2, 1], [1, 0])],
    ids=["parameters", "sum", "product", "tf", "polynomials"],
)
def test_an_ideal_pid_that_cancels_two_lags_leaves_an_integrator(controller):
    """T = 1/(s + 1) and S = s/(s + 1)."""
    plant = pg.tracking_loop("1/(s + 1)^2")
    goals = [pg.PeakGain(plant, "r", "e"), pg.H2(plant, "r", "z"), pg.PeakGain(plant, "r", "e", weights={"e": "1/s"})]
    result = pg.Problem(IDEAL, goals).evaluate(controller)
    assert [goal.value for goal in result.goals] == pytest.approx([2, math.sqrt(0.5), 1], rel=1e-7)
    assert result.controller.to_control()(2j) == pytest.approx(2 + 1 / 2j + 2j)


def test_a_loop_of_relative_degree_zero_keeps_its_gain_at_infinity():
    """1 + L = 2(s + 1.5)/(s + 1), so S stays below 1/2. Under any filter it would tend to 1."""
    problem = pg.Problem(None, pg.Hinf(pg.tracking_loop("1/(s + 1)"), "r", "e"))
    assert problem.evaluate("s + 2").objective == pytest.approx(0.5, rel=1e-8)
    assert problem.evaluate("-2*s + 2").status == "unstable"


def test_second_derivatives_are_taken_where_the_loop_stays_proper():
    problem = pg.Problem(None, pg.Hinf(pg.tracking_loop("1/(s + 1)^3"), "r", "z"))
    assert problem.evaluate("3*(s + 1)^2").objective == pytest.approx(0.75, rel=1e-8)
    with pytest.raises(pg.PeakgainError, match="loop is improper"):
        problem.evaluate("s^4")


@pytest.mark.parametrize("lags", [1, 2])
@pytest.mark.parametrize("is_at_output", [False, True])
def test_a_delayed_loop_matches_its_frequency_response(lags, is_at_output):
    delay = {"output_delay" if is_at_output else "input_delay": 0.5}
    plant = pg.tracking_loop({"transfer": f"1/(s + 1)^{lags}", **delay})
    problem = pg.Problem(IDEAL, pg.Hinf(plant, "r", "e"))
    L = (0.9 + 0.7 / POINTS + 0.2 * POINTS) * np.exp(-0.5 * POINTS) / (POINTS + 1) ** lags
    truth = abs(1 / (1 + L)).max()
    assert problem.evaluate({"kp": 0.9, "ki": 0.7, "kd": 0.2}).objective == pytest.approx(truth, rel=1e-5)
    assert problem.definition.program({}).at(np.array([0.9, 0.7, 0.2])).objective == pytest.approx(truth, rel=1e-4)


def test_an_improper_channel_is_infinite_with_the_reason():
    result = pg.Problem(None, pg.Hinf(pg.tracking_loop("1/(s + 1)^2"), "r", "u")).evaluate("1 + s")
    assert result.goals[0].lower == math.inf
    assert "improper" in result.reason


def test_nothing_takes_the_proper_part_for_the_whole():
    plant = pg.tracking_loop("1/(s + 1)^2")
    result = pg.Problem(None, pg.Hinf(plant, "r", "z")).evaluate("1 + s")
    for misuse in (pg.hinf_norm, pg.peak_gain, pg.h2_norm, plant.closed, pg.as_plant):
        for form in (result.controller, result.to_dict()["controller"]):
            with pytest.raises(pg.PeakgainError, match="improper"):
                misuse(form)
    with pytest.raises(pg.PeakgainError, match="future"):
        pg.Problem(None, pg.Hinf(pg.tracking_loop("1/z^2", dt=1), "r", "z")).evaluate("0.1*z")


def test_the_least_integrated_error_from_a_file_is_verified_again(command, tmp_path):
    (tmp_path / "ideal.toml").write_text(
        """
        plant = { tracking = "1/(s + 1)^3" }
        controller = { structure = "pid", fixed = { tf = 0 } }
        minimize = [{ norm = "peak-gain", from = "d", to = "z", weights = { d = "1/s" } }]
        subject_to = [{ norm = "hinf", from = "r", to = "e", max = 1.4 }]
        solver = { workers = 1 }
        """
    )
    assert command("run", tmp_path / "ideal.toml", "--out", tmp_path / "out").code == 0
    stored = json.loads((tmp_path / "out/result.json").read_text())
    assert stored["objective"] == pytest.approx(0.5213, rel=2e-3)
    assert stored["controller"]["parameters"]["tf"] == 0
    assert command("verify", tmp_path / "out/result.json").code == 0
    stored["controller"]["derivatives"][0][0][0] *= 1.01
    (tmp_path / "out/result.json").write_text(json.dumps(stored))
    assert command("verify", tmp_path / "out/result.json").code == 1


def test_a_models_block_may_be_ideal_beside_a_proper_one():
    """The inner loop is 2/(s + 2), so the outer one is 1/s."""
    model = pg.Model("y = 1/(s + 1)*v \n v = 1/s*B*(u - v) \n u = A*(r - y)", A=IDEAL, B=pg.Gain())
    goals = [pg.H2(model, "r", "y"), pg.Hinf(model.opened("y"), "u", "v")]
    problem = pg.Problem(model, goals)
    for blocks in ({"A": "0.5*(s + 1)*(s + 2)/s", "B": 2}, {"A": {"kp": 1.5, "ki": 1, "kd": 0.5}, "B": 2}):
        result = problem.evaluate(blocks)
        assert [goal.value for goal in result.goals] == pytest.approx([math.sqrt(0.5), 1], rel=1e-7)
        assert result.blocks["A"].derivatives[0].item() == 0.5
    estimates = problem.definition.program({}).at(np.array([1.5, 1, 0.5, 2])).estimates
    assert [each.value for each in estimates[:2]] == pytest.approx([math.sqrt(0.5), 1], rel=1e-4)
