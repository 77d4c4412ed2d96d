"""Slips that a user makes in a call get an error that names the cause, and no warning on the way."""

import numpy as np
import pytest

import peakgain as pg

PLANT = pg.Plant([[-1]], B={"p": 1, "u": 1}, C={"q": 1, "y": 1})
LOOP = pg.Lure(PLANT, "tanh(q)")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pg.design(LOOP, pg.Gain(), strats=2), "Did you mean 'starts'"),
        (lambda: pg.design(LOOP, pg.Gain(), values=3), "must be a mapping"),
        (lambda: pg.QuadraticProgram([[1e308]], [1], [1]), "H has an entry of size"),
        (lambda: pg.QuadraticProgram([[1e-308]], [1], [1]), "too small to invert"),
        (lambda: pg.QuadraticProgram([[1]], [1e308], [1]), "L has an entry of size"),
        (lambda: pg.Controller(-np.eye(2), np.ones((1, 2)), np.ones((1, 2)), np.ones((1, 1))), "Is it transposed"),
        (lambda: pg.save(PLANT, "plant.mat"), "path is needed"),
        (lambda: pg.load_plant(None), "path is needed"),
    ],
)
def test_a_slip_is_named(call, cause):
    with pytest.raises(pg.PeakgainError, match=cause):
        call()


def test_a_controller_may_be_written_in_lists():
    """The loop from p to q is (s + 1)/(s² + 2s + 2), whose gain at s = 0 is 1/2."""
    goal = pg.Hinf(PLANT, "p", "q", band=(0, 1e-6))
    assert pg.Problem(pg.Controller([[-1]], [1], [-1], 0), goal).solve().objective == pytest.approx(0.5)
