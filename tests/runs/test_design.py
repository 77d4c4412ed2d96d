import signal

import numpy as np
import pytest
from scipy.optimize import brentq

import peakgain as pg
from peakgain.runs.design.linearised import DesignProblem
from peakgain.runs.design.six_steps import restated
from peakgain.runs.problem import problem_of
from tests.analysis.lure.loops import lag

QUICK = {"starts": 2, "workers": 1}


def gain(low=-10.0):
    return pg.Gain(bounds={"D": (low, 0)})


def effort(plant):
    return pg.Hinf(plant, "w", ["q", "u"])


def test_step_4_ends_the_design_where_the_circle_criterion_holds():
    """Linearised, w → (q, u) is (1, −k)/(s + k − 1), whose norm √(1 + k²)/(k − 1) is least at k = 10."""
    plant = lag(0.0)
    loop, bound = pg.Lure(plant, "tanh(q)"), effort(plant).within(0.1)
    result, nominal = pg.design(loop, gain(), bound, **QUICK), 101**0.5 / 9
    assert [step.get("skipped", False) for step in result.steps] == [False] * 4 + [True] * 2
    assert result.steps[0]["slope"] == [[pytest.approx(1)]]
    assert result.steps[1]["objective"] == pytest.approx(nominal, rel=1e-4)
    assert result.goals[1].max == pytest.approx(1.1 * nominal, rel=1e-4)
    assert result.objective == pytest.approx(1 / 9.5, rel=1e-3)
    assert (result.status, result.certificate.kind) == ("solved", "l2")
    problem = DesignProblem.of(loop, gain(), bound.goal <= result.goals[1].max, None)
    again = problem_of(restated(problem, result.to_dict())).evaluate(result)
    assert again.goals == result.goals


@pytest.mark.parametrize("dt", [None, 1.0])
def test_step_6_takes_over_where_the_gain_is_too_small_for_the_true_sector(dt):
    """φ crosses the line 1.3·q, which no gain down to −0.2 can prevent, and so has further equilibria."""
    loop = pg.Lure(lag(0.5 if dt else -0.5, dt=dt), "3*tanh(q)^3")
    result = pg.design(loop, gain(-0.2), **QUICK)
    assert [step.get("succeeded") for step in result.steps] == [None, None, None, False, None, True]
    assert (result.certificate.kind, result.certificate.locally_stable) == ("bibo", True)
    farthest = brentq(lambda q: 3 * np.tanh(q) ** 3 - 0.7 * q, 2, 9)
    assert farthest <= result.certificate.bound.k2 <= 1.1 * farthest


def test_the_controller_holds_the_steady_state_that_the_guess_picks():
    """dq/dt = q − 2·tanh(q) + u has an unstable equilibrium away from the origin."""
    loop = pg.Lure(lag(1.0), "-2*tanh(q)", steady_state=[2])
    result, rest = pg.design(loop, gain(), **QUICK), brentq(lambda q: q - 2 * np.tanh(q), 1, 3)
    assert result.controller.setpoint == pytest.approx([rest])
    assert (result.certificate.kind, result.certificate.steady_state) == ("l2", pytest.approx([rest]))
    run = pg.simulate(loop, result, initial=[-30], until=5)
    assert [run[name][-1, 0] for name in "qyu"] == pytest.approx([rest, rest, 0], abs=1e-6)


def test_with_no_sector_the_linear_design_is_returned_with_the_reason():
    result = pg.design(pg.Lure(lag(1.0), "q^3"), gain(), **QUICK)
    assert (result.status, result.certificate.kind, result.certificate.locally_stable) == ("solved", "none", True)
    assert all("faster than any straight line" in result.steps[k]["summary"] for k in (2, 4))


def test_a_jump_has_no_linearisation_and_is_still_bounded():
    result = pg.design(pg.Lure(lag(1.0), "sign(q)"), gain(), **QUICK)
    assert result.steps[0]["slope"] is None
    assert (result.certificate.kind, result.objective) == ("bibo", pytest.approx(1 / 9, rel=0.02))


def test_a_bound_that_cannot_be_met_is_infeasible():
    plant = lag(0.0)
    result = pg.design(pg.Lure(plant, "tanh(q)"), gain(), effort(plant) <= 1, **QUICK)
    assert result.status == "infeasible"
    assert not any(step.get("succeeded") for step in result.steps)


def test_a_plant_that_cannot_be_stabilised_ends_at_the_nominal_design():
    plant = lag(20.0)
    result = pg.design(pg.Lure(plant, "tanh(q)"), gain(), effort(plant).within(0.1), **QUICK)
    assert (result.status, result.certificate.kind) == ("unstable", "none")
    assert all(step["skipped"] for step in result.steps[2:])


@pytest.mark.parametrize("stage", ["Step 2", "Step 4"])
def test_an_interrupt_returns_the_controller_so_far(stage):
    plant, sent = lag(0.0), []

    def interrupt(event):
        if event.stage.startswith(stage) and not sent:
            sent.append(event)
            signal.raise_signal(signal.SIGINT)

    result = pg.design(pg.Lure(plant, "tanh(q)"), gain(), effort(plant).within(0.1), progress=interrupt, **QUICK)
    assert (result.status, result.solver.stopped_by, result.certificate.kind) == ("solved", "interrupt", "none")
    assert "interrupted" in result.steps[-1]["summary"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lag(), gain()), "non-linear loop is needed"),
        ((pg.Lure(lag(), "q"), -1), "use certify"),
        ((pg.Lure(lag(), "q"), gain(), effort(lag())), "subject_to takes bounds"),
        ((pg.Lure(lag(), "tanh(q)", sector=[0, 0.5]), gain()), "does not hold"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(pg.PeakgainError, match=message):
        pg.design(*arguments)
