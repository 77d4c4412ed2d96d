"""Plants on which other tools give up, bands, several plants, structures and discrete time."""

import control
import numpy as np
import pytest

import peakgain as pg
from tests.runs.goals.oracle import closed_poles, s


def lag(pole=-1.0, dt=None):
    """Under u = −k y, the gain from w to y at 0 is 1/(k − pole)."""
    return pg.Plant([[pole]], {"w": [[1]], "u": [[1]]}, {"y": [[1]]}, dt=dt)


def test_a_plant_whose_measurement_has_no_noise_reaches_its_optimum():
    """python-control's issue 367."""
    plant = pg.as_plant({("y", "w"): "-1/(s + 1)", ("y", "u"): "-1/(s^2 + 12*s + 20)"})
    result = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", ["y", "u"])).solve(starts=2, workers=1)
    assert result.objective == pytest.approx(0.99875234, abs=2e-8)
    assert result.controller.D.item() == pytest.approx(0.05, rel=5e-3)


def test_a_plant_whose_control_has_no_cost_gets_an_answer():
    """python-control's issue 973. The weight tends to 2/3, and the sensitivity to 1."""
    process, weight = (s + 1) / (s**2 + 0.5 * s + 4), (2 * s**2 - 2.2 * s + 1) / (3 * s**2 + 0.2 * s + 0.01)
    goal = pg.Hinf(pg.tracking_loop(process), "r", "e", weights={"e": weight})
    result = pg.Problem(pg.FixedOrder(1), goal).solve(starts=1)
    sensitivity = weight * control.feedback(1, process * control.tf(result.controller.to_control()))
    assert result.status == "solved"
    assert 2 / 3 <= result.objective < 0.68
    assert result.objective == pytest.approx(abs(sensitivity(1j * np.geomspace(1e-4, 1e10, 5000))).max(), rel=1e-3)


def test_a_double_integrator_in_every_block_is_stabilised():
    """Octave control's issue 13."""
    plant = pg.as_plant({(output, input): "1/s^2" for output in "zy" for input in "wu"})
    result = pg.Problem(pg.FixedOrder(1), pg.Hinf(plant, "w", ["z", "u"])).solve(starts=1)
    assert result.status == "solved"
    assert closed_poles(-1 / s**2, result).real.max() < 0
    assert 1 <= result.objective < 1.2  # at rest, u must cancel w


def test_the_discrete_system_has_its_three_norms_as_goals():
    """ControlSystems.jl's issue 59."""
    plant = pg.as_plant({("z", "w"): "(z^2 - 1.45*z + 0.475)/(z^2 - z + 0.25)"}, dt=1)
    result = pg.Problem(None, [kind(plant, "w", "z") for kind in (pg.PeakGain, pg.Hinf, pg.H2)]).solve()
    assert [goal.value for goal in result.goals] == pytest.approx([1.9, 1.3, 1.12694277], rel=1e-8)


def test_a_bound_on_a_band_binds_at_its_edge():
    """|u/w| = k/|jω + 1 + k| is ½ at ω = 4 for 3k² − 2k − 17 = 0."""
    plant = lag()
    noise = pg.Hinf(plant, "w", "u", band=(4, np.inf)) <= 0.5
    result = pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "y", band=(0, 1)), noise).solve(starts=1)
    assert -result.controller.D.item() == pytest.approx((1 + np.sqrt(52)) / 3, rel=1e-4)


def test_each_goal_holds_for_its_own_plants():
    """The effort k/(k + 1) on the first plant allows k = 3, and the error is largest on the unstable one."""
    plants = [lag(-1), lag(2), lag(0)]
    result = pg.Problem(pg.Gain(), pg.Hinf(plants, "w", "y"), pg.PeakGain(plants[0], "w", "u") <= 0.75).solve(starts=1)
    assert (result.objective, result.controller.D.item()) == pytest.approx((1, -3), rel=1e-4)


def test_a_plant_with_no_goal_is_still_stabilised():
    result = pg.Problem(pg.Gain(), pg.Hinf(lag(), "w", "u"), stabilize=lag(2), limits=pg.Limits(decay=0.5)).solve(
        starts=1
    )
    assert result.controller.D.item() == pytest.approx(-2.5, rel=1e-4)


def test_plants_that_no_one_gain_stabilises_are_told_so():
    plants = [pg.tracking_loop(f"{sign}/(s - 1)") for sign in (1, -1)]
    assert pg.Problem(pg.Gain(), pg.Hinf(plants, "d", "z")).solve(starts=2, workers=1).status == "unstable"


def test_fixed_entries_and_bounds_hold():
    plant = pg.Plant(-np.eye(2), {"w": np.eye(2), "u": np.eye(2)}, {"y": np.eye(2)})
    structure = pg.Gain(fixed={"D": [[None, 0.5], [0, None]]}, bounds={"D": ([[-2, None], [None, -7]], None)})
    result = pg.Problem(structure, pg.H2(plant, "w", "y")).solve(starts=1)
    assert result.controller.D.ravel() == pytest.approx([-2, 0.5, 0, -7], rel=1e-6)
    assert result.controller.D[0, 1] == 0.5


def test_a_pid_is_reported_as_its_gains_and_filter_time():
    plant = pg.tracking_loop("1/(s + 1)^3")
    structure = pg.PID(fixed={"tf": 0.1}, bounds={"kd": (0, 1)}, start={"kp": 1, "ki": 0.3, "kd": 0.5})
    controller = pg.Problem(structure, pg.Hinf(plant, "d", "z")).solve(starts=1).controller
    kp, ki, kd, tf = (controller.parameters[name] for name in ("kp", "ki", "kd", "tf"))
    assert (kd, tf) == pytest.approx((1, 0.1), rel=1e-4)
    assert controller.to_control()(2j) == pytest.approx((kp + ki / s + kd * s / (tf * s + 1))(2j))


def test_a_start_from_a_lower_order_can_only_improve():
    plant = pg.tracking_loop("1/(s^2 + 0.1*s + 1)/(s + 2)")
    goal, results = pg.Hinf(plant, ["d", "n"], ["z", "u"], weights={"n": 0.1}), [None]
    for structure in (pg.Gain(), pg.FixedOrder(1), pg.FixedOrder(2)):
        results.append(pg.Problem(structure, goal).solve(starts=1, start=results[-1], solver="bfgs"))
    static, first, second = (result.objective for result in results[1:])
    assert second <= first * (1 + 1e-6) < 0.9 * static


@pytest.mark.parametrize("kind", [pg.PeakGain, pg.Hinf, pg.H2])
def test_every_norm_of_a_discrete_lag_is_least_at_deadbeat(kind):
    result = pg.Problem(pg.Gain(), kind(lag(1.5, dt=0.1), "w", "y")).solve(starts=1)
    assert (result.objective, result.controller.D.item()) == pytest.approx((1, -1.5), rel=1e-3)
    assert result.controller.dt == 0.1


def test_mixed_time_bases_are_refused():
    with pytest.raises(pg.PeakgainError, match="Mixed time bases"):
        pg.Problem(pg.Gain(), pg.H2(lag(), "w", "y"), pg.Poles(lag(0.5, dt=0.1), decay=1))
