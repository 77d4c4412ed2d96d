"""The quadratic program, and the SQP steps that are built on it."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

import peakgain as pg
from peakgain.formulations.goals.transcription import Measure
from peakgain.formulations.nlp.linearisation import HARD, LinearisedMerit
from peakgain.solvers.clock import Clock
from peakgain.solvers.descent import bfgs, sqp
from peakgain.solvers.qp import SOFTENING, solve_qp
from peakgain.solvers.search import Search

LAG = pg.Plant(-1, {"w": 1, "u": 1}, {"z": 1, "y": 1})


@pytest.mark.parametrize("seed", range(12))
def test_the_quadratic_program_has_slsqps_solution(seed):
    """It has more rows than variables, a repeated row, a row of zeros and two hard rows."""
    rng = np.random.default_rng(seed)
    n, groups, weights = 1 + seed % 4, np.array([0, 0, 0, 0, 1, 1, 1, HARD, HARD]), np.array([1.0, 3.0])
    values, gradients, c = rng.normal(size=9) / 3, rng.normal(size=(9, n)), rng.normal(size=n) / 10
    values[1], gradients[1] = values[0], gradients[0]
    values[6], gradients[6], values[7:] = 0, 0, -abs(values[7:])
    levels = np.array([values[groups == k].max() for k in (0, 1)])

    def cost(z):
        return z[:n] @ z[:n] / 2 + c @ z[:n] + weights @ (z[n:] + SOFTENING * z[n:] ** 2 / 2)

    def room(z):
        return np.where(groups == HARD, 0, (levels + z[n:])[groups]) - values - gradients @ z[:n]

    expected = minimize(cost, np.zeros(n + 2), method="SLSQP", constraints={"type": "ineq", "fun": room}, tol=1e-13)
    assert solve_qp(values, gradients, groups, weights, c)[0] == pytest.approx(expected.x[:n], abs=1e-5)


def pi_search(x):
    plant = pg.tracking_loop("1/(s + 1)^3")
    goal = pg.Hinf(plant, "r", "e", weights={"e": "1/(s + 0.01)"})
    program = pg.Problem(pg.PI(), goal, [pg.Hinf(plant, "r", "e") <= 1.4]).definition.program({})
    search = Search(program, Clock(math.inf), None, None)
    search.begin(point := search.at(np.array(x)), None)
    return search, point


@pytest.mark.parametrize("x", [(0.3, 0.1), (2.0, 0.6)], ids=["bound met", "bound broken"])
def test_the_linearisation_has_the_merits_slope(x):
    search, point = pi_search(x)
    ahead, behind = ([search.merit(search.at(point.x + step)) for step in h * np.eye(2)] for h in (1e-5, -1e-5))
    slope = np.subtract(ahead, behind) / 2e-5
    assert LinearisedMerit(search.merit, point).merit_gradient() == pytest.approx(slope, rel=1e-3)


def test_sqp_reaches_the_optimum_of_a_grid_in_half_the_evaluations_of_bfgs():
    s = 1j * np.geomspace(1e-3, 30, 4000)

    def sensitivity(x):
        return abs(1 / (1 + (x[0] + x[1] / s) / (s + 1) ** 3))

    bound = {"type": "ineq", "fun": lambda x: 1.4 - sensitivity(x).max()}
    expected = minimize(lambda x: (sensitivity(x) / abs(s + 0.01)).max(), [0.6, 0.3], constraints=bound, tol=1e-10)
    evaluations = {sqp: 0, bfgs: 0}
    for descent in evaluations:
        for x in [(0.3, 0.1), (2.0, 0.6), (0.05, 0.01)]:
            search, point = pi_search(x)
            descent(search, point, 1e-5)
            assert search.best.rank.value == pytest.approx(expected.fun, rel=2e-4)
            evaluations[descent] += search.evaluations
    assert evaluations[sqp] < evaluations[bfgs] / 2


def test_ipopt_finishes_what_sqp_has_prepared():
    report = pg.Problem(pg.Gain(), pg.Hinf(LAG, "w", ["z", "u"])).solve(starts=1, workers=1).solver
    assert report.nlp_iterations > 0
    assert report.descent_iterations > 0


def test_a_goal_needs_only_its_exact_value_and_its_estimate():
    """Under u = −k·x, the norm to (z, u) is √(1 + k²)/(1 + k), which is least at k = 1."""

    class Plain(pg.Hinf):
        branches, sample = Measure.branches, Measure.sample
        transcription = classmethod(Measure.transcription.__func__)

    result = pg.Problem(pg.Gain(), Plain(LAG, "w", ["z", "u"])).compare(["ipopt"], starts=1)["ipopt"]
    assert result.objective == pytest.approx(math.sqrt(0.5), rel=1e-4)


@pytest.mark.parametrize("solver", ["ipopt", "bfgs"])
def test_an_integrator_that_is_cut_off_from_its_loop_is_never_solved(solver):
    """The plant's zero at 0 cancels the integrator, so a pole stays at 0 whatever the gains."""
    plant = pg.tracking_loop("1.22*s/((s + 0.52)*(s + 0.1))")
    assert pg.Problem(pg.PI(), pg.Hinf(plant, "r", "e")).solve(starts=2, workers=1, solver=solver).status == "unstable"
