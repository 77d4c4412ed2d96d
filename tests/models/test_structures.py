import casadi as ca
import numpy as np
import pytest

import peakgain as pg
from peakgain.models.structures.structure import Scale
from peakgain.models.structures.tunable import Tunable

POINTS = np.array([0.3 + 1j, 2j, -0.5 + 4j])


def drawn(structure, shape=(1, 1), dt=None):
    tunable, scale = Tunable(structure, shape, dt), Scale(np.ones(shape[0]), np.ones(shape[1]), 1.0, dt)
    return tunable, scale, tunable.controller(tunable.guess(np.random.default_rng(0), scale))


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (3, 2)])
@pytest.mark.parametrize("dt", [None, 0.2])
def test_a_pid_is_the_formula_of_its_parameters(shape, dt):
    controller = drawn(pg.PID(), shape, dt)[2]
    kp, ki, kd, tf = (controller.parameters[name] for name in ("kp", "ki", "kd", "tf"))
    for point, response in zip(POINTS, controller.response(POINTS), strict=True):
        integral, s = (1 / point, point) if dt is None else (dt / (point - 1), (point - 1) / (dt * point))
        np.testing.assert_allclose(response, np.atleast_2d(kp + ki * integral + kd * s / (tf * s + 1)), rtol=1e-10)
    assert controller.order == 2 * min(shape)


def test_third_order_with_two_inputs_has_18_parameters():
    tunable, _, controller = drawn(pg.FixedOrder(3), (1, 2))
    assert tunable.size == 18
    assert controller.A[0, 2] == controller.A[2, 0] == 0


@pytest.mark.parametrize("order", [3, 5])
def test_any_controller_is_found_in_a_structure_that_holds_it(order):
    rng = np.random.default_rng(1)
    given = pg.Controller(*(rng.normal(size=shape) for shape in ((3, 3), (3, 2), (1, 3), (1, 2))))
    tunable, scale, _ = drawn(pg.FixedOrder(order), (1, 2))
    found = tunable.controller(tunable.locate(given, rng, scale))
    np.testing.assert_allclose(found.response(POINTS), given.response(POINTS), rtol=1e-9)


def test_a_pid_is_recovered_from_its_matrices():
    tunable, scale, pid = drawn(pg.PID())
    found = tunable.controller(
        tunable.locate(pg.Controller(pid.A, pid.B, pid.C, pid.D), np.random.default_rng(3), scale)
    )
    assert found.parameters == pytest.approx(pid.parameters, rel=1e-6)


@pytest.mark.parametrize("symbol", [ca.SX, ca.MX])
def test_a_custom_structure_follows_its_expressions(symbol):
    k, pole = symbol.sym("k"), symbol.sym("pole")
    controller = drawn(pg.CustomStructure([k, pole], A=-pole, B=1, C=k * pole))[2]
    k, pole = controller.parameters["k"], controller.parameters["pole"]
    np.testing.assert_allclose(controller.response(POINTS).ravel(), k * pole / (POINTS + pole))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pg.PID(fixed={"kq": 1}), "Did you mean|Known: kp"),
        (lambda: pg.PID(fixed={"tf": 0}), "must be positive"),
        (lambda: pg.PI(bounds={"kp": (2, 1)}), "lower bound above"),
        (lambda: pg.PI(bounds={"kp": (0, 1)}, start={"kp": 3}), "outside"),
        (lambda: pg.PI(constraints=lambda p: [p["kp"] + 1]), "not one comparison"),
        (lambda: pg.Gain(fixed={"D": [[1, 2]]}), "1×2"),
        (lambda: pg.FixedOrder(-1), "order"),
        (lambda: pg.FixedOrder(2000), "limit is 1,000"),
        (lambda: pg.CustomStructure([ca.SX.sym("k")], D=ca.SX.sym("other")), "not among its parameters"),
    ],
)
def test_a_wrong_setting_is_named(make, message):
    with pytest.raises(pg.PeakgainError, match=message):
        Tunable(make(), (1, 1), None)
