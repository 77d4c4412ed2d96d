"""Systems for the tests of linear analysis."""

import numpy as np
from scipy import signal

from peakgain.models.statespace import state_space


def companion(num, den, dt=None):
    return state_space(*signal.tf2ss(num, den), dt)


def jordan(order):
    """1/(s + 1)ⁿ as one Jordan block."""
    identity = np.eye(order)
    return state_space(np.eye(order, k=-1) - identity, identity[:, :1], identity[-1:])


def random_system(seed, dt=None, direct=True):
    rng = np.random.default_rng(seed)
    n, outputs, inputs = rng.integers(1, 9), rng.integers(1, 4), rng.integers(1, 4)
    A = rng.normal(size=(n, n))
    poles = np.linalg.eigvals(A)
    if dt is None:
        A -= (poles.real.max() + rng.uniform(0.1, 1)) * np.eye(n)
    else:
        A *= rng.uniform(0.3, 0.98) / abs(poles).max()
    B, C, D = (rng.normal(size=shape) for shape in ((n, inputs), (outputs, n), (outputs, inputs)))
    return state_space(A, B, C, D * direct, dt)


def in_basis(system, T, inverse):
    return state_space(T @ system.A @ inverse, T @ system.B, system.C @ inverse, system.D, system.dt)


def encloses(norm, truth, gap=1e-8, known_to=4e-16):
    """Whether the bounds are within `gap` of each other, and hold a truth that is itself only `known_to` so much."""
    holds = norm.lower <= truth * (1 + known_to) and truth * (1 - known_to) <= norm.upper
    return holds and norm.lower <= norm.value <= norm.upper and norm.upper - norm.lower <= gap * truth
