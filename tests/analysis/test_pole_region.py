import math

import numpy as np
import pytest
from scipy import linalg

from peakgain.analysis.pole_region import pole_region
from peakgain.models.statespace import StateSpace


def region(A, dt=None):
    n = len(A)
    return pole_region(StateSpace(np.array(A, float), np.zeros((n, 0)), np.zeros((0, n)), np.zeros((0, 0)), dt))


def mixed(blocks, seed):
    """A dense matrix with exactly these eigenvalues: the change of basis and its inverse hold small integers."""
    A, rng = linalg.block_diag(*blocks).astype(float), np.random.default_rng(seed)
    for _ in range(3 * len(A)):
        (i, j), sign = rng.choice(len(A), 2, replace=False), rng.choice([-1, 1])
        A[i] += sign * A[j]
        A[:, j] -= sign * A[:, i]
    return A


@pytest.mark.parametrize("seed", range(10))
def test_stiff_poles_are_enclosed_tightly(seed):
    found = region(mixed([[[-3, 4], [-4, -3]], [[-(2.0**-10)]], [[-(2.0**24)]]], seed))
    for bounds, right in zip(found, (2.0**-10, 0.6, 2.0**24), strict=True):
        assert right * (1 - 1e-9) < bounds.lower <= right * (1 + 1e-15)
        assert right * (1 - 1e-15) <= bounds.upper < right * (1 + 1e-9)


@pytest.mark.parametrize("order", [2, 3, 4, 6, 10])
def test_a_multiple_pole_is_enclosed_as_round_off_allows(order):
    for A in (linalg.companion(np.poly([-1] * order)), mixed([np.eye(order, k=1) - np.eye(order)], order)):
        decay, _, speed = region(A)
        assert 1 - 30 * 1e-15 ** (1 / order) < decay.lower <= 1 <= decay.upper
        assert speed.lower <= 1 <= speed.upper


def test_discrete_poles_count_by_their_logarithms():
    decay, damping, speed = region(mixed([[[0, 0.5], [-0.5, 0]], [[-0.25]]], 0), dt=0.1)
    assert decay == pytest.approx([math.log(2) / 0.1] * 3)
    assert damping == pytest.approx([math.log(2) / math.hypot(math.log(2), math.pi / 2)] * 3)
    assert speed == pytest.approx([math.hypot(math.log(4), math.pi) / 0.1] * 3)


def test_a_chain_of_unit_delays_dies_at_once():
    decay, damping, speed = region(np.eye(30, k=1), dt=1)
    assert (decay.lower, damping.lower, speed.upper) == (math.inf, 1, math.inf)
