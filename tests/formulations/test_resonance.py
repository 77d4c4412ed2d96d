import numpy as np
import pytest

import peakgain as pg
from peakgain.solvers.resonance import DETUNING, resonant

PLANT = pg.Plant([[0, 1], [-9, -0.2]], B={"w": [[0], [1]], "u": [[0], [1]]}, C={"z": [[1, 0]], "y": [[1, 0]]})


def jumped(structure, controller):
    problem = pg.Problem(structure, pg.Hinf(PLANT, "w", "z"))
    program, rng = problem.definition.program({}), np.random.default_rng(0)
    x = resonant(program, program.tunable.locate(pg.Controller(*controller), rng, program.scales.options[0]), rng)
    return None if x is None else program.tunable.controller(x)


def test_two_fast_modes_become_their_gain_and_a_resonance_near_the_loops():
    B, C = np.ones((3, 1)), np.array([[0.01, 0.2, 0.3]])
    K = jumped(pg.FixedOrder(3), (np.diag([-1.0, -100, -200]), B, C, np.zeros((1, 1))))
    slow, *pair = sorted(np.linalg.eigvals(K.A), key=abs)
    assert (slow, K.D.item()) == pytest.approx((-1, 0.2 / 100 + 0.3 / 200))
    assert all(2.99 / DETUNING < abs(pole.imag) < 3.01 * DETUNING for pole in pair)


def test_a_complex_pair_is_not_parted():
    A = np.array([[-1.0, 1, 0], [-1, -1, 0], [0, 0, -100]])
    assert jumped(pg.FixedOrder(3), (A, np.ones((3, 1)), np.full((1, 3), 0.01), np.zeros((1, 1)))) is None
