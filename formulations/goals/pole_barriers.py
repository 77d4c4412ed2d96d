"""Barriers for regions of poles that stay smooth where poles meet, as a function of each pole alone cannot.

Each is Re Σ 1/z over all pairs of poles, for a z that is analytic in both and has Re z > 0 within the region. Being
symmetric, it is analytic in the characteristic polynomial. Each comes with the w that makes its change Re Σ w·δpole.
"""

import math

import numpy as np

from peakgain.models.arrays import ComplexArray

Barrier = tuple[float, ComplexArray]


def decay_barrier(poles: ComplexArray, decay: float, unit: float) -> Barrier:
    """For −Re s > decay. Each term is `unit` over the distance of a pair's mean from that edge."""
    if not np.all(-poles.real > decay):
        return math.inf, 0 * poles
    inverse = unit / (-(poles[:, None] + poles) / 2 - decay)
    return float(inverse.sum().real), (inverse**2).sum(axis=1) / unit


def damping_barrier(poles: ComplexArray, damping: float) -> Barrier:
    """For −Re s/|s| > damping. Each pair is turned so that the sector becomes a half-plane."""
    if not np.all(-poles.real > damping * abs(poles)):
        return math.inf, 0 * poles
    turn = np.exp(1j * math.asin(damping))
    turned = turn * poles[:, None] + poles / turn
    slopes = -2j * damping / turned**2
    return float(((poles[:, None] + poles) / turned).sum().real), slopes @ poles - poles @ slopes


def speed_barrier(poles: ComplexArray, speed: float) -> Barrier:
    """For |s| < speed."""
    if not np.all(abs(poles) < speed):
        return math.inf, 0 * poles
    inverse = 1 / (1 - poles[:, None] * poles / speed**2)
    return float(inverse.sum().real), 2 * inverse**2 @ poles / speed**2
