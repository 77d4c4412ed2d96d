"""Controllers tuned for plants with delays, checked by separate methods."""

import numpy as np
import pytest

import peakgain as pg
from tests.analysis.delay.characteristics import solve
from tests.analysis.delay.systems import BLUE, WEIGHTS, paper_response

# Third-order controllers for the blue string, tuned at two centres under the H∞ bound 2.54; and the best peak gains
# that a separate optimiser has found there.
TUNED = {
    -5.21: (
        [[-9.444126, -13.054067, 0], [2.771785, -4.216035, 2.324369], [0, -39.174379, 11.226692]],
        [[1.590876, 1.156703], [0.393875, 0.165758], [5.115011, 2.501658]],
        [[1.910533, 5.941804, -1.027519]],
        [[-0.211922, 0.099301]],
    ),
    -2.79: (
        [[-9.387913, -12.073047, 0], [2.859939, -5.235075, 2.684797], [0, -41.817678, 12.522933]],
        [[1.746391, 1.272496], [-0.088237, 0.059444], [2.777381, 2.220901]],
        [[1.961079, 5.45302, -0.945263]],
        [[-0.204575, 0.148345]],
    ),
}
BEST_KNOWN = {-5.21: 0.21895, -2.79: 0.43195}
DISTURBANCES = {
    "pulse": "8*(step(t - 20) - step(t - 22))",
    "load": "-3*(step(t - 20) - step(t - 25))",
    "burst": "2*sin(1.9*t)*(step(t - 20) - step(t - 30))",
}
STRING = pg.slipstick()


def string_problem(structure, center, bound):
    performance = pg.Hinf(STRING.plant, ["r", "w"], ["u", "e"], weights=WEIGHTS)
    peak = pg.PeakGain(STRING.plant.centered(center), "p", "q")
    return pg.Problem(structure, minimize=peak, subject_to=[performance <= bound])


def scanned_performance(A, B, C, D):
    """The string's H∞ goal on a grid, from the transfer function that was solved by hand."""
    s = 1j * np.r_[np.arange(1e-6, 10, 0.001), np.arange(10, 60, 0.02)]
    G, K = paper_response(s, *BLUE), C @ np.linalg.inv(s[:, None, None] * np.eye(len(A)) - A) @ B + D
    free = G[:, :, :1] * [0, 1] - [[1, 0], [0, 0]]  # y from (r, w)
    u = K @ free / (1 - K @ G[:, :, 1:])
    e, s = (free + G[:, :, 1:] @ u)[:, :1], s[:, None, None]
    return np.linalg.norm(np.hstack([u * (s + 0.1) / (s + 10), e / (s + 0.5)]), 2, axis=(1, 2)).max()


def assert_confirmed(result, center):
    matrices = [getattr(result.controller, name) for name in "ABCD"]
    step = solve(BLUE, matrices, lambda t: 1, 20, 400, center=center)[1]
    assert result.goals[0].value == pytest.approx(abs(np.diff(step)).sum(), rel=1e-3)
    assert result.goals[1].value == pytest.approx(scanned_performance(*matrices), rel=1e-4)


def test_a_gain_is_tuned_for_the_string():
    result = string_problem(pg.Gain(), -2.79, 5.26).solve(starts=1, workers=1)
    assert result.status == "solved"
    assert result.objective < 0.431  # K = [0.4, 0.2] meets the bound, with this peak gain
    assert_confirmed(result, -2.79)


@pytest.mark.parametrize("center", TUNED)
def test_the_tuned_controllers_are_as_good_as_the_best_known(center):
    result = string_problem(None, center, 2.541).evaluate(TUNED[center])
    assert result.status == "solved"
    assert result.objective <= BEST_KNOWN[center]
    assert_confirmed(result, center)
    assert pg.certify(STRING, TUNED[center]).kind == "bibo"


@pytest.mark.parametrize("center", TUNED)
@pytest.mark.parametrize("disturbance", DISTURBANCES)
def test_the_tuned_controllers_free_the_bit(center, disturbance):
    start, force = -0.6 * 6.5044, {"w": DISTURBANCES[disturbance]}
    run = pg.simulate(
        STRING, TUNED[center], until=60, initial=start, history=start, switch_on=10, disturbances=force, points=601
    )
    bit = run["q"][:, 0]
    assert bit[run.t < 10].min() < -6.3  # it sticks before the controller is on
    assert abs(bit[run.t > 55]).max() < 0.01


def test_a_pi_for_dead_time_is_as_good_as_any_on_a_grid():
    plant, s = pg.tracking_loop("exp(-0.5*s)/(s + 1)"), 1j * np.geomspace(1e-3, 50, 2000)
    load = pg.Hinf(plant, "d", "z", weights={"d": "1/(s + 0.001)"})
    result = pg.Problem(pg.PI(), minimize=load, subject_to=[pg.Hinf(plant, "r", "e") <= 1.6]).solve(starts=1, workers=1)

    def norms(kp, ki):
        G = np.exp(-0.5 * s) / (s + 1)
        S = 1 / (1 + G * (kp + ki / s))
        return abs(G * S / (s + 0.001)).max(), abs(S).max()

    assert [goal.value for goal in result.goals] == pytest.approx(norms(**result.controller.parameters), rel=1e-4)
    grid = [norms(kp, ki) for kp in np.linspace(0.3, 1.3, 30) for ki in np.linspace(0.5, 1.3, 30)]
    assert result.objective <= min(value for value, sensitivity in grid if sensitivity <= 1.6)
