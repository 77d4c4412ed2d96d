import pickle
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from scipy import linalg, signal

import peakgain as pg
from peakgain.models.structures.block_diagonal import BlockDiagonal, Part
from peakgain.models.structures.parametrization import Parametrization, controller_from
from peakgain.models.structures.scaling import Scaling
from peakgain.models.structures.structure import Scale
from peakgain.models.structures.tridiagonal import tridiagonal_form

POINTS = np.array([0.3 + 1j, 2j, -0.5 + 4j])


def drawn(structure, shape=(1, 1), dt=None):
    tunable, scale = Parametrization(structure, shape, dt), Scale(np.ones(shape[0]), np.ones(shape[1]), 1.0, dt)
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


def mixed(A, B, C, D, dt=None):
    """The same controller in random coordinates."""
    T = np.random.default_rng(2).normal(size=np.shape(A))
    return pg.Controller(np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T, D, dt)


def twice(numerator, denominator):
    return [linalg.block_diag(M, M) for M in signal.tf2ss(numerator, denominator)]


AWKWARD = {
    "double integrator": pg.Controller(*signal.tf2ss(0.9 * np.poly([-3, -3, -20]), [1, 40, 0, 0])),
    "triple integrator": mixed(*signal.tf2ss(np.poly([-1, -2, -3]), [1, 9, 0, 0, 0])),
    "sixfold pole": pg.Controller(*signal.tf2ss([1, 2], np.poly([-1] * 6))),
    "repeated resonance": mixed(*signal.tf2ss([1, 0, 3], np.polymul([1, 0.2, 4], [1, 0.2, 4]))),
    "two equal channels": mixed(*twice([1, 3], [1, 2, 1])),
    "wide spread": pg.Controller(*signal.tf2ss(1e6 * np.poly([-1, -2, -5, -90]), np.poly([-1e-4, -1e-4, -30, -1e6]))),
    "deadbeat": mixed(*signal.tf2ss([1, 2, 3, 4], [1, -1, 0, 0, 0]), dt=0.1),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_poles_get_a_tridiagonal_form_of_modest_size(name):
    given = AWKWARD[name]
    form = tridiagonal_form(given)
    assert not np.triu(form.A, 2).any()
    assert not np.tril(form.A, -2).any()
    np.testing.assert_allclose(form.response(POINTS), given.response(POINTS), rtol=1e-7, atol=1e-10)
    natural = np.sqrt(np.abs(given.C @ given.B).max() + 1)
    assert max(np.abs(form.B).max(), np.abs(form.C).max()) < 100 * natural


@pytest.mark.parametrize("shape", [(1, 1), (3, 2)])
@pytest.mark.parametrize("dt", [None, 0.2])
@pytest.mark.parametrize("structure", [pg.PI(), pg.PID(), pg.PID(fixed={"ki": 0})])
def test_a_pid_is_read_from_its_matrices_in_any_coordinates(structure, shape, dt):
    tunable, scale, pid = drawn(structure, shape, dt)
    x = tunable.read(mixed(pid.A, pid.B, pid.C, pid.D, dt), np.random.default_rng(3), scale)
    for name, value in tunable.controller(x).parameters.items():
        np.testing.assert_allclose(value, pid.parameters[name], rtol=1e-8)


def test_a_custom_structure_is_fitted_to_a_controller_that_it_holds():
    k, zero, pole = (ca.SX.sym(name) for name in ("k", "zero", "pole"))
    tunable, scale, _ = drawn(pg.CustomStructure([k, zero, pole], A=-pole, B=1, C=k * (zero - pole), D=k))
    x = tunable.locate(pg.Controller(*signal.tf2ss([3, 6], [1, 7])), np.random.default_rng(0), scale)
    assert tunable.controller(x).parameters == pytest.approx({"k": 3, "zero": 2, "pole": 7})


@pytest.mark.parametrize("symbol", [ca.SX, ca.MX])
@pytest.mark.parametrize("name", ["A", "B", "C", "D", "constraints", "i1", "x", "lag time"])
def test_a_custom_symbol_may_have_any_name(symbol, name):
    pole, k = symbol.sym(name), symbol.sym("k")
    lag = pg.CustomStructure([pole, k], A=-pole, B=1, C=k, D=0, constraints=[k <= 2 * pole])
    controller = controller_from(lag, {name: 2, "k": 3}, (1, 1), None)
    np.testing.assert_allclose(controller.response(POINTS).ravel(), 3 / (POINTS + 2))
    assert Parametrization(lag, (1, 1), None).constraints([2, 3])[0] == -1


def test_named_parameters_make_the_controller_and_fixed_ones_may_be_left_out():
    controller = controller_from(pg.PID(fixed={"tf": 0.1}), {"kp": 1, "ki": 0.3, "kd": 2}, (1, 1), None)
    assert controller.parameters == {"kp": 1, "ki": 0.3, "kd": 2, "tf": 0.1}
    np.testing.assert_allclose(controller.response(POINTS).ravel(), 1 + 0.3 / POINTS + 2 * POINTS / (0.1 * POINTS + 1))


def test_a_named_gain_of_zero_leaves_no_hidden_integrator():
    assert controller_from(pg.PI(), {"kp": 2, "ki": 0}, (1, 1), None).order == 0


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"kp": 1, "Ki": 1}, "'Ki'. Did you mean 'ki'"),
        ({"kp": 1, "tf": 1}, "lacks a value for ki, kd"),
        ({"kp": [1, 2], "ki": 1, "kd": 1, "tf": 1}, "kp is 1×2"),
        ({"kp": "1", "ki": 1, "kd": 1, "tf": 1}, "kp must hold numbers"),
        ({"kp": 1, "ki": 1, "kd": 1, "tf": -1}, "tf is a time"),
    ],
)
def test_a_wrong_named_parameter_is_named(values, message):
    with pytest.raises(pg.PeakgainError, match=message):
        controller_from(pg.PID(), values, (1, 1), None)


def test_threads_build_and_share_structures_as_one_thread_does():
    shared = pickle.loads(pickle.dumps(Parametrization(pg.PID(), (2, 2), None)))

    def matrices(seed):
        own, x = Parametrization(pg.PID(), (2, 2), None), np.random.default_rng(seed).normal(size=shared.size)
        return [each.matrix(x)[0] for each in [own, *[shared] * 20]]

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(matrices, range(16))), [matrices(seed) for seed in range(16)])


DIAGONAL = BlockDiagonal(
    {
        "outer": Part(pg.PID(fixed={"tf": 0.1}, constraints=lambda p: [p["kd"] <= p["kp"]]), (1, 1)),
        "inner": Part(pg.FixedOrder(2), (1, 2)),
        "stiffness": Part(pg.Gain(bounds={"D": (2, 3)}), (1, 1)),
        "scaling": Part(Scaling(), (4, 4)),
    }
)


@pytest.mark.parametrize("dt", [None, 0.2])
def test_a_block_diagonal_structure_is_its_parts_side_by_side(dt):
    tunable, scale, whole = drawn(DIAGONAL, (7, 8), dt)
    parts = DIAGONAL.split(whole)
    assert tunable.size == 3 + 12 + 1 + 1
    assert [part.order for part in parts.values()] == [2, 2, 0, 0]
    assert parts["outer"].parameters["tf"] == 0.1
    assert 2 <= parts["stiffness"].D.item() <= 3
    for k, response in enumerate(whole.response(POINTS)):
        blocks = [parts[name].response(POINTS)[k] for name in DIAGONAL.parts]
        np.testing.assert_allclose(response, linalg.block_diag(*blocks), atol=1e-12)
    x = tunable.read(DIAGONAL.join(parts), np.random.default_rng(0), scale)
    np.testing.assert_allclose(tunable.controller(x).response(POINTS), whole.response(POINTS))
    gains = parts["outer"].parameters
    assert float(tunable.constraints(x)[0]) == pytest.approx(gains["kd"] - gains["kp"])


def test_a_scaling_is_a_diagonal_beside_its_inverse():
    D = controller_from(Scaling(), {"ratios": [2, 4]}, (6, 6), None).D
    np.testing.assert_array_equal(D, np.diag([1, 0.5, 0.25, 1, 2, 4]))


def test_a_plant_parameter_is_tuned_beside_a_controller():
    # x′ = −x + w + u1 + u2, and both parts read x, so the norm is 1/(1 − D1 − D2).
    plant = pg.Plant([[-1]], B={"w": 1, "u": [[1, 1]]}, C={"z": 1, "y": [[1], [1]]})
    parts = {name: Part(pg.Gain(bounds={"D": (least, 0)}), (1, 1)) for name, least in (("K", -1), ("c", -3))}
    result = pg.Problem(BlockDiagonal(parts), pg.Hinf(plant, "w", "z")).solve(starts=1, workers=1)
    assert result.controller.parameters == pytest.approx({"K.D": -1, "c.D": -3}, rel=1e-4)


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
        (lambda: pg.PID(fixed={"tf": -1}), "must be positive"),
        (lambda: pg.PI(bounds={"kp": (2, 1)}), "lower bound above"),
        (lambda: pg.PI(bounds={"kp": (0, 1)}, start={"kp": 3}), "outside"),
        (lambda: pg.PI(constraints=lambda p: [p["kp"] + 1]), "not one comparison"),
        (lambda: pg.Gain(fixed={"D": [[1, 2]]}), "1×2"),
        (lambda: pg.FixedOrder(-1), "order"),
        (lambda: pg.FixedOrder(2000), "limit is 1,000"),
        (lambda: pg.CustomStructure([ca.SX.sym("k")], D=ca.SX.sym("other")), "not among its parameters"),
        (lambda: pg.PI(constraints=lambda kp, ki: [ki <= kp]), "a function of one dictionary"),
        (lambda: pg.PI(constraints=lambda p: [0 <= p["ki"] <= p["kp"]]), "truth value"),
    ],
)
def test_a_wrong_setting_is_named(make, message):
    with pytest.raises(pg.PeakgainError, match=message):
        Parametrization(make(), (1, 1), None)
