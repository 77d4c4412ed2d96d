"""The NLP that `formulate` hands out."""

import casadi as ca
import numpy as np
import pytest

import peakgain as pg
from peakgain.formulations.nlp.epigraph import nlp_of
from tests.formulations.loops import random_plant, stable_point

PLANT = random_plant(5)
QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}


def mixed(structure, plant=PLANT):
    return pg.Problem(structure, pg.PeakGain(plant, "w", "z"), [pg.Hinf(plant, "w", ["z", "u"]) <= 50])


def formulated(problem, **keywords):
    point = stable_point(problem)
    return point, problem.formulate(at=point.program.tunable.controller(point.x), **keywords)


def solved(nlp, g=None):
    """With the further constraint g ≤ 0."""
    problem, arguments = nlp.problem, nlp.arguments
    if g is not None:
        problem["g"] = ca.vertcat(nlp.g, g)
        arguments.update(lbg=np.append(nlp.lbg, -np.inf), ubg=np.append(nlp.ubg, 0))
    return ca.nlpsol("own", "ipopt", problem, QUIET)(**arguments)


def differences(function, x, step=1e-6):
    return np.column_stack([(function(x + d) - function(x - d)) / (2 * step) for d in step * np.eye(len(x))])


@pytest.mark.parametrize("goal", [pg.Hinf, pg.PeakGain])
def test_the_nlps_value_is_the_exact_norm_at_a_solution(goal):
    problem = pg.Problem(pg.Gain(), goal(PLANT, "w", "z"))
    result = problem.solve(starts=1, workers=1)
    nlp = problem.formulate(at=result.controller, radius=0.01)
    found = solved(nlp)
    assert float(ca.Function("f", [nlp.x, nlp.p], [nlp.f])(nlp.x0, nlp.p0)) == pytest.approx(result.objective, rel=1e-5)
    assert float(found["f"]) == pytest.approx(result.objective, rel=1e-3)
    assert problem.evaluate(nlp.controller(found["x"])).objective == pytest.approx(float(found["f"]), rel=2e-3)


def test_the_start_is_feasible_and_a_step_improves_the_exact_norm():
    problem = mixed(pg.FixedOrder(1))
    point, nlp = formulated(problem, radius=0.005)
    assert np.all(ca.Function("g", [nlp.x, nlp.p], [nlp.g])(nlp.x0, nlp.p0).full().ravel() <= nlp.ubg + 1e-5)
    found = solved(nlp)
    after = problem.evaluate(nlp.controller(found["x"])).objective
    assert after < 0.99 * point.objective
    assert point.objective - after == pytest.approx(point.objective - float(found["f"]), rel=0.1)


def test_derivatives_agree_with_finite_differences():
    structure = pg.PID(bounds={"kp": (-9, 9)}, constraints=lambda p: [ca.sumsqr(p["kd"]) <= 5])
    point, nlp = formulated(mixed(structure, random_plant(5, z=2, u=1)))
    rng, inner = np.random.default_rng(0), nlp_of(point.program)
    x, weights = nlp.x0 + 0.01 * rng.normal(size=len(nlp.x0)), rng.random(nlp.g.numel())
    g = ca.Function("g", [nlp.x, nlp.p], [nlp.g, ca.jacobian(nlp.g, nlp.x)])
    jacobian = differences(lambda x: g(x, nlp.p0)[0].full().ravel(), x)
    hessian = differences(lambda x: weights @ g(x, nlp.p0)[1].full(), x)
    np.testing.assert_allclose(g(x, nlp.p0)[1].full(), jacobian, atol=1e-6)
    np.testing.assert_allclose(inner.jacobian(x, nlp.p0)[1].full(), jacobian, atol=1e-6)
    np.testing.assert_allclose(inner.hessian(triangular=False)(x, nlp.p0, 1, weights).full(), hessian, atol=1e-5)


def test_a_user_can_add_a_constraint_on_a_named_parameter():
    point, nlp = formulated(mixed(pg.Gain()))
    start, free = point.K[0, 0], nlp.controller(solved(nlp)["x"]).D[0, 0]
    held = nlp.controller(solved(nlp, np.sign(free - start) * (nlp.parameters["D"][0, 0] - start))["x"])
    assert abs(free - start) > 1e-4
    assert held.D[0, 0] == pytest.approx(start, abs=1e-6)
    assert list(nlp.blocks) == ["peak-gain[0]", "hinf[1]", "decay[0]", "speed[0]"]


def test_one_nlp_serves_plants_of_any_order():
    problems = (pg.Problem(pg.Gain(), pg.Hinf(random_plant(1, states=n), "w", "z")) for n in (3, 30))
    small, large = (nlp_of(stable_point(problem).program) for problem in problems)
    assert small is large


def test_a_controller_that_does_not_stabilise_is_refused():
    plant = pg.Plant(1, {"w": 1, "u": 1}, {"z": 1, "y": 1})
    with pytest.raises(pg.PeakgainError, match="does not stabilise"):
        pg.Problem(pg.Gain(), pg.Hinf(plant, "w", "z")).formulate(at=0.0)
