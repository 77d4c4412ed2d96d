import control
import numpy as np
import pytest
from scipy import signal

import peakgain as pg
from peakgain.models.conversion.systems import as_system

POINTS = 1j * np.array([0.03, 0.7, 9.0])


def response(plant, inputs, outputs):
    return plant.channel(inputs, outputs).response(POINTS)


def test_the_tracking_loop_gives_the_textbook_sensitivities():
    texts = [["exp(-0.3*s)/(s + 1)", "2/(s + 3)", "1"], ["1/s", "0", "1/(s - 1)"]]
    K = np.array([[1.0, 0.2], [-0.3, 2.0], [0.5, 0.1]])
    G = as_system(texts).response(POINTS)
    S = np.linalg.inv(np.eye(2) + G @ K)
    closed = pg.tracking_loop(texts).closed(as_system(K))
    expected = {
        ("r", "e"): S,
        ("r", "u"): K @ S,
        ("r", "z"): np.eye(2) - S,
        ("d", "z"): S @ G,
        ("n", "z"): S - np.eye(2),
    }
    for channel, value in expected.items():
        np.testing.assert_allclose(response(closed, *channel), value, atol=1e-12)


def test_the_tracking_loop_holds_the_process_once():
    loop = pg.tracking_loop("1/(z - 2)", dt=0.1)
    assert (loop.system.order, loop.dt) == (1, 0.1)


@pytest.fixture
def named():
    rng = np.random.default_rng(0)
    matrices = (rng.normal(size=shape) for shape in ((2, 2), (2, 3), (3, 2), (3, 3)))
    return control.ss(*matrices, inputs=["wind[0]", "force", "wind[1]"], outputs=["x", "v", "angle"])


def test_python_control_keeps_its_names(named):
    plant = pg.as_plant(named)
    assert (dict(plant.inputs), dict(plant.outputs)) == ({"wind": 2, "force": 1}, {"x": 1, "v": 1, "angle": 1})
    np.testing.assert_allclose(response(plant, "wind", "v")[:, 0], named(POINTS)[1, [0, 2]].T)


def test_any_signals_can_be_the_control_and_the_measurement(named):
    plant = pg.as_plant(named, u="force", y=["angle", "x"])
    assert (dict(plant.inputs), list(plant.outputs)) == ({"wind": 2, "u": 1}, ["x", "v", "angle", "y"])
    np.testing.assert_allclose(response(plant, "u", "y")[:, :, 0], named(POINTS)[[2, 0], 1].T)


def test_counts_split_an_unnamed_system_as_hinfsyn_does(named):
    plant = pg.as_plant(signal.StateSpace(named.A, named.B, named.C, named.D), u=1, y=2)
    assert (dict(plant.inputs), dict(plant.outputs)) == ({"w": 2, "u": 1}, {"z": 1, "y": 2})
    np.testing.assert_allclose(response(plant, "w", "z")[:, 0], named(POINTS)[0, :2].T)


@pytest.mark.parametrize(("roles", "cause"), [({"u": "forse"}, "Did you mean 'force'"), ({"y": 4}, "only 3")])
def test_a_wrong_role_is_refused(named, roles, cause):
    with pytest.raises(pg.PeakgainError, match=cause):
        pg.as_plant(named, **roles)
