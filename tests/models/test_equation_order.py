"""A product acts in the order in which it is written, wherever that order matters."""

import math

import numpy as np
import pytest

import peakgain as pg
from peakgain.models.errors import InputError


def gain(model, source, target):
    return pg.Problem(model, pg.Hinf(model, source, target)).solve().objective


@pytest.mark.parametrize(
    ("right", "slope"),
    [
        ("M*2*a", 2 * math.exp(2)),
        ("2*M*a", 2 * math.exp(1)),
        ("M/2*a", math.exp(0.5) / 2),
        ("(M + N)*2*a", 4 * math.exp(2)),
        ("M*a + M*b", math.exp(1)),
        ("3*M*a - M*b", 3 * math.exp(1)),
        ("(M/2)^2*a", math.exp(math.exp(0.5) / 2) * math.exp(0.5) / 4),
        ("(0.5*M)^2*a", math.exp(math.exp(1) / 2) * math.exp(1) / 4),
    ],
)
def test_nothing_moves_through_a_non_linear_inner_model(right, slope):
    inner = pg.Model("out = exp(v)")
    blocks = {name: inner for name in "MN" if name in right}
    model = pg.Model(f"a' = 1 - a + w; b' = 2 - b; y = {right}", **blocks)
    assert gain(model, "w", "y") == pytest.approx(slope)


@pytest.mark.parametrize(("right", "size"), [("M*5*w", 15), ("5*M*w", 3), ("M/(s + 4)*w", 0.75)])
def test_an_inner_signal_sees_the_factors_to_the_right_of_its_model(right, size):
    model = pg.Model(f"y = {right}", M=pg.Model("inside = 3*v; out = 1/(s + 1)*inside"))
    assert gain(model, "w", "M.inside") == pytest.approx(size)


@pytest.mark.parametrize("right", ["x*A*B", "A*x*B", "x*(A*B)", "A*x/B"])
def test_a_matrix_to_the_right_of_a_vector_is_refused(right):
    with pytest.raises(InputError, match="write the block on the left"):
        pg.Model(f"y = {right}", A=np.array([[1, 2], [3, 4]]), B=np.array([[0, 1], [5, 2]]))


def test_a_block_may_stand_to_the_right_of_one_channel():
    assert gain(pg.Model("y = w*G", G="3/(s + 2)"), "w", "y") == pytest.approx(1.5)
