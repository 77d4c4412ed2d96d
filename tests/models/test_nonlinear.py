import math

import casadi as ca
import numpy as np
import pytest

import peakgain as pg

PLANT = pg.Plant(-np.eye(2), {"p": np.eye(2)}, {"q": np.eye(2)})
q, t = ca.SX.sym("q", 2), ca.SX.sym("t")
SYMBOLIC = ca.vertcat(ca.if_else(q[0] < 0, q[0] ** 3, ca.atan(q[0])), ca.fmax(q[1], -1) * ca.cos(t))


@pytest.mark.parametrize(
    "given",
    [
        ["step(q1)*atan(q1) + (1 - step(q1))*q1**3", "max(q2, -1)*cos(t)"],
        SYMBOLIC,
        ca.Function("phi", [q, t], [SYMBOLIC]),
        lambda q, t: [ca.if_else(q[0] < 0, q[0] ** 3, ca.atan(q[0])), ca.fmax(q[1], -1) * ca.cos(t)],
    ],
)
def test_every_form_of_one_map_has_its_values(given):
    loop = pg.Lure(PLANT, given)
    assert loop.nonlinearity([-2, -3], 1.0) == pytest.approx([-8, -math.cos(1)])
    assert loop.nonlinearity([1, 3], 0.0) == pytest.approx([math.pi / 4, 3])
    assert [channel.reads for channel in loop.channels] == [0, 1]


@pytest.mark.parametrize(
    ("law", "values"), [(pg.Saturation([1, 4]), [-1, 3]), (pg.DeadZone(2.5), [0, 0.5]), (pg.PositivePart(), [0, 3])]
)
def test_a_built_in_law_acts_on_each_channel(law, values):
    assert pg.Lure(PLANT, law).nonlinearity([-2, 3]) == pytest.approx(values)


@pytest.mark.parametrize(
    ("given", "claims", "message"),
    [
        ("tanh(q1)", {}, "maps 2 channels to 1"),
        (["q1", "q3"], {}, "Unknown name 'q3'"),
        (lambda q: [math.tanh(q[0]), q[1]], {}, "CasADi"),
        (ca.SX.sym("x", 2), {}, "symbol 'x_0'"),
        (pg.Saturation, {}, "Call it"),
        (pg.Saturation([1, 2, 3]), {}, "3 entries"),
        (["q1", "q2"], {"sector": [1, 0]}, "lower slope first"),
        (["q1*q2", "q2"], {"sector": [0, 1]}, "coupled"),
        (["q1", "q2"], {"steady_state": [1, 2, 3]}, "steady_state has 3 entries"),
    ],
)
def test_bad_input_is_named(given, claims, message):
    with pytest.raises(pg.PeakgainError, match=message):
        pg.Lure(PLANT, given, **claims)
