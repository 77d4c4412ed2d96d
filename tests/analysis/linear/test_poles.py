"""Stability, decay rates and fixed modes."""

import math

import numpy as np
import pytest
from scipy import linalg

from peakgain.analysis.stability import decay_rate, fixed_modes, is_stable
from peakgain.models.statespace import state_space, static
from tests.analysis.linear.systems import companion, in_basis, jordan, random_system


def disguised(system, seed):
    T = np.random.default_rng(seed).normal(size=system.A.shape) * np.geomspace(1e-3, 1e3, system.order)[:, None]
    return in_basis(system, T, np.linalg.inv(T))


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("dt", [None, 1.0])
def test_a_pole_on_the_boundary_is_never_called_stable(seed, dt):
    """Integer changes of basis keep the pole exactly where it is, while computed eigenvalues fall on either side."""
    rng = np.random.default_rng(seed)
    edge = [[[0]], [[0, 1], [-1, 0]], [[0, 1], [0, 0]]] if dt is None else [[[1]], [[0, 1], [-1, 0]], [[-1]]]
    A = linalg.block_diag(edge[seed % 3], -0.5, -0.25, -0.75)
    lower, upper = (np.eye(len(A)) + np.tril(rng.integers(-3, 4, A.shape), -1) for _ in range(2))
    T = lower @ upper.T
    assert not is_stable(state_space(T @ A @ np.linalg.inv(T).round(), np.ones(len(A)), np.ones(len(A)), 0, dt))


def test_a_slow_pole_beside_a_fast_one_is_shown_to_be_stable():
    assert is_stable(companion([1], np.poly([-1e-7, -1, -1e8])))
    assert not is_stable(companion([1], np.poly([1e-7, -1, -1e8])))
    assert is_stable(jordan(60))
    assert is_stable(static(np.ones((1, 1))))


def test_decay_rates():
    assert decay_rate(companion([1], [1, 0.6, 4])) == pytest.approx(0.3)
    assert decay_rate(companion([1], [1, -2])) == pytest.approx(-2)
    assert decay_rate(companion([1], [1, math.exp(-0.3)], 0.1)) == pytest.approx(3)
    assert decay_rate(companion([1], [1, 0], 0.1)) == decay_rate(static(np.ones((1, 1)))) == math.inf


@pytest.mark.parametrize("seed", range(8))
def test_fixed_modes_are_found_in_any_basis(seed):
    A = linalg.block_diag(2, [[0.5, 3], [-3, 0.5]], 1, -1)
    first, second = fixed_modes(disguised(state_space(A, [0, 1, 0, 1, 0], [1, 0, 0, 1, 1]), seed))
    assert str(first) == "the mode at 2 cannot be controlled from u"
    assert str(second) == "the mode at 0.5 ± 3j cannot be observed from y"


@pytest.mark.parametrize("seed", range(8))
def test_a_repeated_pole_can_be_fixed_or_not(seed):
    A = linalg.block_diag([[0, 1], [0, 0]], -1)
    assert fixed_modes(disguised(state_space(A, [0, 1, 1], [1, 0, 1]), seed)) == []
    (mode,) = fixed_modes(disguised(state_space(A, [1, 0, 1], [1, 0, 1]), seed))
    assert (mode.pole, mode.controllable, mode.observable) == (pytest.approx(0, abs=1e-9), False, True)
    (mode,) = fixed_modes(disguised(state_space(np.eye(2), [1, 2], [3, 1], 0, 0.1), seed))
    assert str(mode) == "the mode at 1 cannot be controlled from u or observed from y"


@pytest.mark.parametrize("seed", range(10))
def test_a_minimal_system_has_no_fixed_mode(seed):
    system = random_system(seed)
    assert fixed_modes(disguised(state_space(-system.A, 1e-9 * system.B, system.C), seed)) == []


def test_a_weakly_driven_mode_of_a_stiff_system_is_not_fixed():
    assert fixed_modes(state_space(np.diag([1e-4, -1e8]), [1e-6, 1e8], [1, 1])) == []
    assert fixed_modes(state_space(np.diag([-1e-8, -1e8]), [0, 1e8], [1, 1])) == []
    assert fixed_modes(companion([1], np.poly([0, 0, 1e-3, -1e6]))) == []
