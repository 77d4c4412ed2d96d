import math

import casadi as ca
import numpy as np
import pytest

import peakgain as pg
from peakgain.runs.engine.jobs import Tuner
from tests.runs.sweeps.lag import EFFORT, NOMINAL, PEAK, PLANT, QUICK, best, c, m, problem, tau


def test_points_come_in_the_order_given_and_follow_the_closed_form():
    centers = [0, -3, -1, -2, -1, 0.5]
    front = problem().sweep({c: centers}, **QUICK)
    assert [point.parameters for point in front] == [{"c": each} for each in centers]
    assert front.objectives == pytest.approx([best(each) for each in centers], rel=1e-3)
    assert all(point.goals[1].upper <= 0.8 for point in front)
    assert front.status == "solved"


def test_a_tau_is_resolved_once_for_a_sweep_in_two_dimensions():
    front = pg.Problem(pg.Gain(), PEAK, EFFORT.within(tau)).sweep({tau: [0.05, 0.2], c: [-3, -2, -1, 0]}, **QUICK)
    expected = [best(center, (1 + share) * NOMINAL) for share in (0.05, 0.2) for center in (-3, -2, -1, 0)]
    assert front.objectives == pytest.approx(expected, rel=2e-3)
    assert front.solver.starts == 1 + 3


def test_with_no_ceiling_a_search_goes_on_until_its_starts_agree():
    (point,) = pg.Problem(pg.Gain(), pg.Hinf(PLANT, "w", ["z", "u"], weights={"w": m})).sweep({m: 1}, workers=1)
    assert point.objective == pytest.approx(NOMINAL, rel=1e-5)
    assert 3 < point.solver.starts < 30


def test_a_tau_whose_goal_is_swept_is_resolved_at_each_point():
    scaled = pg.Hinf(PLANT, "w", ["z", "u"], weights={"w": m})
    front = pg.Problem(pg.Gain(), PEAK, scaled.within(0.1)).sweep({m: [1, 2], c: 0}, **QUICK)
    assert [point.goals[1].max for point in front] == pytest.approx([1.1 * NOMINAL, 2.2 * NOMINAL], rel=1e-4)


def test_a_looser_bound_never_gives_a_worse_value_even_where_it_is_idle():
    """Past 1/√2 the bound on z alone is idle, and the points differ by the solver's noise."""
    bounds = [0.3, 0.4, 0.55, 0.7, 0.9, 2]
    front = pg.Problem(pg.Gain(), EFFORT, pg.Hinf(PLANT, "w", "z") <= m).sweep({m: bounds}, **QUICK)
    assert np.all(np.diff(front.objectives) <= 0)
    assert front.objectives == pytest.approx([math.hypot(0.3, 0.7), math.hypot(0.4, 0.6), *[NOMINAL] * 4], rel=1e-4)
    assert [point.goals[1].max for point in front] == bounds


def test_the_better_of_two_valleys_wins_at_every_point():
    """The gain is a bump at θ = −1 or one at θ = 1. The first is worth a, the second 1 − a, and they cross at ½."""
    a, theta = pg.Parameter("a"), ca.SX.sym("theta")
    plant = pg.Plant([[-2]], B={"w": [[1]], "u": [[a, 1 - a]]}, C={"z": [[1]], "y": [[1]]})
    bumps = [[-ca.exp(-3 * (theta + side) ** 2)] for side in (1, -1)]
    structure = pg.CustomStructure([theta], D=bumps, bounds={"theta": (-1.5, 1.5)})
    shares = np.linspace(0.1, 0.75, 9)
    front = pg.Problem(structure, pg.Hinf(plant, "w", "z")).sweep({a: shares}, starts=10, workers=1)
    assert front.objectives == pytest.approx(1 / (2 + np.maximum(shares, 1 - shares)), rel=1e-3)


def test_bad_points_are_recorded_and_the_sweep_goes_on():
    front = problem(m).sweep({m: [-1, 0.6, 0.75, 0.8], c: 0}, **QUICK)
    assert [point.status for point in front] == ["failed", "infeasible", "solved", "solved"]
    assert "max" in front[0].reason
    assert np.isnan(front.objectives[:2]).all()
    assert front.objectives[2:] == pytest.approx([best(0, 0.75), best(0, 0.8)], rel=1e-3)


def test_the_front_is_continued_past_points_that_break(monkeypatch):
    build = Tuner.program

    def breaking(tuner, site):
        if site.values["c"] in (-4, -2, 0):  # the anchors
            raise FloatingPointError("overflow")
        return build(tuner, site)

    monkeypatch.setattr(Tuner, "program", breaking)
    front = problem().sweep({c: [-4, -3, -2, -1, 0]}, **QUICK)
    assert [point.reason for point in front[::2]] == ["FloatingPointError: overflow"] * 3
    assert front.objectives[1::2] == pytest.approx([best(-3), best(-1)], rel=1e-3)


def test_a_given_controller_is_evaluated_at_each_point():
    front = pg.Problem([[-1]], PEAK).sweep({c: [0, 1, 3]}, workers=1)
    assert [point.objective for point in front] == pytest.approx([1 / 2, 1, math.inf])
    assert front.status == "unstable"


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        ({}, {}, "needs values"),
        ({"d": [1]}, {}, "Unknown parameter 'd'"),
        ({c: []}, {}, "at least one"),
        ({c: [[1, 2], [3, 4]]}, {}, "flat list"),
        ({c: [0, math.nan]}, {}, "sweep of 'c'"),
        ({c: range(10**12)}, {}, "limit is 100,000"),
        ({c: [0]}, {"checkpoint": 3}, "folder's path"),
        ({c: [0]}, {"scheduler": "nowhere"}, "Give its address"),
        ({c: [0]}, {"start": np.eye(2)}, "1×1"),
        ({c: [0]}, {"options": {"no_such_option": 1}}, "no_such_option"),
    ],
)
def test_a_wrong_call_is_refused(values, keywords, message):
    with pytest.raises(pg.PeakgainError, match=message):
        problem().sweep(values, **keywords)
