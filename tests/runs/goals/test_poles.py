import control
import numpy as np
import pytest
from scipy.special import lambertw

import peakgain as pg
from tests.runs.goals.oracle import closed_poles, readings, s

LAGS = 1 / (s + 1) ** 3
MASS = pg.Plant([[0, 1], [0, 0]], {"w": np.eye(2), "u": [[0], [1]]}, {"x": np.eye(2), "y": np.eye(2)})


@pytest.mark.parametrize("dt", [None, 0.1])
def test_python_control_finds_the_poles_in_their_region(dt):
    process = LAGS if dt is None else control.c2d(LAGS, dt)
    plant = pg.tracking_loop(process)
    region = pg.Poles(plant, decay=0.3, damping=0.5, speed=8)
    result = pg.Problem(pg.PID(), pg.Hinf(plant, "d", "z"), region).solve(starts=1)
    poles = closed_poles(process, result)
    found = {"decay rate": -poles.real.max(), "damping ratio": (-poles.real / abs(poles)).min()}
    assert result.status == "solved"
    assert readings(result) == pytest.approx({**found, "pole speed": abs(poles).max()}, rel=1e-6)
    assert found["decay rate"] >= 0.3
    assert 0.5 <= found["damping ratio"] < 0.501
    assert abs(poles).max() <= 8


@pytest.mark.parametrize("solver", ["ipopt", "sqpmethod", "bfgs", "reweighted"])
def test_every_solver_stops_at_the_edge_of_the_region(solver):
    """With s² + bs + a, the energy (1 + a)/(2b) + b/(2a) + (1 + 1/a)/(2b) falls with a, whose most is speed²."""
    goal = pg.H2(MASS, "w", "x")
    result = pg.Problem(pg.Gain(), goal, pg.Poles(MASS, speed=0.8)).solve(solver=solver, starts=2, workers=1)
    assert result.status == "solved"
    assert -result.controller.D[0] == pytest.approx([0.64, 1.6], rel=0.02)


def test_the_fastest_decay_under_a_pi_is_the_mean_of_the_poles():
    """s(s + 1)² + kp·s + ki has poles that sum to −2."""
    plant = pg.tracking_loop("1/(s + 1)^2")
    result = pg.Problem(pg.PI(), pg.Poles(plant, decay=1)).solve(starts=2, workers=1)
    assert readings(result)["decay rate"] == pytest.approx(2 / 3, rel=1e-3)


def test_a_state_feedback_reaches_a_region_far_from_four_poles_that_meet():
    chain = pg.Plant(np.eye(4, k=1), {"w": np.eye(4), "u": np.eye(4, 1, -3)}, {"x": np.eye(4), "y": np.eye(4)})
    problem = pg.Problem(pg.Gain(), pg.H2(chain, "w", ["x", "u"]), pg.Poles(chain, decay=2))
    result = problem.solve(starts=1, start=-np.poly([-0.1] * 4)[:0:-1])
    assert np.roots([1, *-result.controller.D[0, ::-1]]).real.max() <= -2
    assert result.objective < problem.evaluate(-np.poly([-2] * 4)[:0:-1]).objective * 1.02


def test_the_decay_rate_with_a_delay_is_lamberts():
    plant = pg.tracking_loop("exp(-s)/s")
    result = pg.Problem(pg.Gain(), pg.Hinf(plant, "d", "z", band=(0, 0.1)), pg.Poles(plant, decay=0.5)).solve(starts=1)
    assert result.status == "solved"
    assert 0.5 <= -lambertw(-result.controller.D.item()).real < 0.501


def test_a_missed_region_is_told_in_its_own_units():
    result = pg.Problem([[-4, -2]], None, pg.Poles(MASS, decay=0.5, damping=0.6)).solve()
    assert (result.status, result.reason) == ("infeasible", "The damping ratio is 0.5, below its bound 0.6.")
    assert [reading.met for reading in result.goals[0].readings] == [True, False]
    assert pg.Problem([[4, -2]], None, pg.Poles(MASS, decay=0.5)).solve().status == "unstable"


def test_a_region_can_be_swept():
    decay = pg.Parameter("decay")
    problem = pg.Problem(pg.Gain(), pg.H2(MASS, "w", ["x", "u"]), pg.Poles(MASS, decay=decay))
    for point in problem.sweep({decay: [1.5, 3]}, starts=1, workers=1):
        slowest = -np.roots([1, *-point.controller.D[0, ::-1]]).real.max()
        assert point.parameters["decay"] <= slowest < 1.001 * point.parameters["decay"]


@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_controller_held_to_a_faster_decay_costs_something(dt):
    process = 1 / (s**2 * (s + 1))
    plant = pg.tracking_loop(process if dt is None else control.c2d(process, dt))
    goal = pg.H2(plant, ["d", "n"], ["z", "u"], weights={"n": 0.01, "u": 0.01})

    def decay(result):
        poles = np.linalg.eigvals(result.controller.A).astype(complex)
        return -(poles if dt is None else np.log(poles) / dt).real.max()

    free = pg.Problem(pg.FixedOrder(3), goal).solve(starts=1)
    wanted = decay(free) + 1
    # A single start can stall short of the bound, where a pole of the controller passes z = 0.
    held = pg.Problem(pg.FixedOrder(3), goal, pg.StableController(plant, decay=wanted)).solve(starts=6, workers=1)
    assert held.status == "solved"
    assert wanted <= decay(held) < 1.01 * wanted
    assert free.objective < held.objective < 1.5 * free.objective


@pytest.mark.parametrize(("pole", "status"), [(-0.1, "solved"), (0, "infeasible"), (0.1, "infeasible")])
def test_a_controller_is_stable_only_if_its_poles_decay(pole, status):
    plant = pg.tracking_loop("1/(s + 1)")
    result = pg.Problem(([1.0], [1.0, -pole]), None, pg.StableController(plant)).solve()
    assert (result.status, readings(result)) == (status, {"controller's decay rate": pytest.approx(-pole)})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pg.Poles(MASS), "at least one of: decay, damping, speed"),
        (lambda: pg.Poles(MASS, damping=70), "below 1"),
        (lambda: pg.Poles(MASS, decay=-1), "greater than 0"),
        (lambda: pg.Poles(MASS, decay=2, speed=1), "Raise the speed"),
        (lambda: pg.Poles(MASS, decay=1) <= 2, "as it is"),
        (lambda: pg.Poles(pg.tracking_loop("exp(-s)/s"), damping=0.5), "Give only decay"),
        (lambda: pg.Poles(pg.Plant([[-1]], {"w": [[1]]}, {"z": [[1]]}), decay=1), "needs an input u"),
        (lambda: pg.Problem(pg.PI(), None, pg.StableController(MASS)), "integrator"),
    ],
)
def test_a_wrong_request_names_the_way_out(make, words):
    with pytest.raises(pg.PeakgainError, match=words):
        make()
