import math

import numpy as np
import pytest
from scipy.optimize import brentq

import peakgain as pg
from tests.analysis.lure.loops import lag


def test_a_bernoulli_equation_follows_its_closed_form():
    run = pg.simulate(pg.Lure(lag(), "-q^3"), initial=[2], until=3, points=31)
    assert run["q"][:, 0] == pytest.approx((1.25 * np.exp(2 * run.t) - 1) ** -0.5, rel=1e-6)
    assert run["p"] == pytest.approx(-(run["q"] ** 3))
    assert (run.status, run.notes) == ("finished", ())


def test_the_controller_and_its_states_wait_for_the_switch():
    """Before t = 2, q = exp(t). After it, u = −3y − ξ with dξ/dt = y gives the double pole at −1."""
    run = pg.simulate(pg.Lure(lag(), "2*q"), ([[0]], [[1]], [[-1]], [[-3]]), initial=[1], switch_on=2, until=5)
    late = run.t - 2
    assert run["q"][:, 0] == pytest.approx(np.where(late < 0, np.exp(run.t), (1 - late) * np.exp(2 - late)), abs=1e-6)
    assert not run["u"][late < 0].any()
    assert not run.x[late < 0, 1].any()


def test_poles_nine_decades_apart_are_integrated():
    plant = pg.Plant([[-1, 0], [1e9, -1e9]], {"p": [[1], [0]]}, {"q": [[0, 1]]})
    run = pg.simulate(pg.Lure(plant, "0.5*q"), initial=[1, 0], until=4)
    assert run["q"][-1] == pytest.approx(math.exp(-2), rel=1e-6)


@pytest.mark.parametrize(
    ("disturbance", "area"),
    [
        ("2^20*(step(t - 50.001) - step(t - 50.001 - 2^-20))", 1),
        ("1e6*exp(-((t - 50.001)/1e-6)^2)", math.pi**0.5),
        (([50.001, 50.002], [1e3, 0]), 1),
        (lambda t: math.cos(t / 100), 100 * math.sin(1)),
        ({"w": [0.5]}, 50),
    ],
)
def test_no_part_of_a_disturbance_is_stepped_over(disturbance, area):
    run = pg.simulate(pg.Lure(lag(0), "0"), disturbances=disturbance, until=100, points=11)
    assert run["q"][-1] == pytest.approx(area, rel=1e-4)


def test_a_brief_change_of_the_non_linearity_is_not_stepped_over():
    run = pg.simulate(pg.Lure(lag(0), "q*1e4*step(1e-4 - abs(t - 33.3333))"), initial=[1], until=100, points=11)
    assert run["q"][-1] == pytest.approx(math.exp(2), rel=1e-5)


def test_dry_friction_sticks():
    """dq/dt = −sign(q) + 0.5 reaches 0 at t = 2, and stays."""
    run = pg.simulate(pg.Lure(lag(0), "-sign(q)"), initial=[1], disturbances=0.5, until=5, points=51)
    assert run["q"][:, 0] == pytest.approx(np.maximum(1 - run.t / 2, 0), abs=1e-5)
    assert "slides" in str(run)


def test_an_algebraic_loop_is_solved():
    run = pg.simulate(pg.Lure(lag(direct=-3), "tanh(q)"), initial=[2], until=0.1, points=5)
    assert run["q"][0] == pytest.approx(brentq(lambda q: q + 3 * math.tanh(q) - 2, 0, 2))
    assert run["q"] == pytest.approx(run.x - 3 * np.tanh(run["q"]))


def test_a_discrete_loop_is_its_recursion():
    run = pg.simulate(pg.Lure(lag(0.5, dt=0.1), "sin(q)"), -0.2, disturbances="t", switch_on=0.3, until=0.6)
    x = [0.0]
    for k in range(6):
        x.append(0.5 * x[k] + math.sin(x[k]) + 0.1 * k - 0.2 * x[k] * (k >= 3))
    assert run["q"][:, 0] == pytest.approx(x)


@pytest.mark.parametrize(
    ("phi", "escape"), [("q^2", math.log(2)), ("q^3", math.log(4 / 3) / 2), ("q + exp(q)", math.exp(-2))]
)
def test_a_finite_escape_time_is_reported(phi, escape):
    run = pg.simulate(pg.Lure(lag(), phi), initial=[2], until=10)
    assert run.diverged
    assert run.t[-1] == pytest.approx(escape, rel=1e-6)


def test_growth_is_told_from_divergence_and_from_a_large_answer():
    def run(phi, **options):
        return pg.simulate(pg.Lure(lag(), phi), initial=[1], points=101, **options)

    assert run("2*q", until=20).diverged
    assert "may be diverging" in str(slow := run("1.05*q", until=50))
    assert not slow.diverged
    assert str(run("1e9*tanh(q)", until=20)) == "The simulation finished at t = 20."
    assert pg.simulate(pg.Lure(lag(2, dt=1), "q^3"), initial=[1]).diverged


def test_the_end_of_the_non_linearitys_domain_stops_the_run():
    run = pg.simulate(pg.Lure(lag(0), "0*sqrt(q) - sqrt(q) - 1"), initial=[1], until=5)
    assert (run.status, run.t[-1]) == ("stopped", pytest.approx(2 - 2 * math.log(2), abs=0.01))
    assert "no value" in str(run)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": [1, 2]}, "initial has 2 entries"),
        ({"until": -1}, "until is -1"),
        ({"until": 1, "switch_on": 2}, "switched on at 2"),
        ({"points": 10**9}, "the limit is"),
        ({"disturbances": {"v": 1}}, "Unknown disturbance 'v'"),
        ({"disturbances": "sin(q)"}, "Unknown name 'q'"),
        ({"disturbances": "1/t"}, "no finite value at t = 0"),
        ({"disturbances": ["t", "t"]}, "has 2 entries"),
        ({"disturbances": ([2, 1], [0, 1])}, "rising times"),
        ({"history": 1}, "no delays"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(pg.PeakgainError, match=message):
        pg.simulate(pg.Lure(lag(), "tanh(q)"), **options)


def test_a_controller_with_a_setpoint_acts_on_the_distance_from_it():
    # x′ = −x − 3·(x − 2) settles at 1.5.
    plant = pg.Plant([[-1]], B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
    run = pg.simulate(plant, pg.Controller([], [], [], [[-3]], setpoint=[2]), until=20, switch_on=1)
    assert run["y"][-1, 0] == pytest.approx(1.5)
