"""Stabilising all plants at once, by lowering the largest real part of any pole."""

import math

import numpy as np

from peakgain.formulations.program import Point
from peakgain.models.arrays import Array
from peakgain.solvers.bfgs import descend
from peakgain.solvers.search import Search

# The descent gives up once so many iterations have bought less than this share of the way, or after MOST in all.
WINDOW, STALL, MOST = 25, 0.02, 600


def stabilize(search: Search, point: Point, sizes: Array) -> Point:
    """The first point whose poles meet the limit on decay, or else the best one found. `sizes` scales x."""
    wanted, history = point.program.limits.decay, [-point.decay]

    def abscissa(trial: Point) -> float:
        return -math.inf if trial.decay > wanted else -trial.decay

    while -math.inf < point.decay <= wanted:
        before = point
        scaled = sizes + np.abs(point.x) * (point.program.tunable.kinds != "time")
        for point, value in descend(search, before, np.diag(scaled), abscissa, _gradient):  # noqa: B007
            history.append(value)
            is_slow = len(history) > WINDOW and history[-WINDOW] - value < STALL * abs(value)
            if point.decay > wanted or is_slow or len(history) > MOST:
                return point
        if point.decay - before.decay <= STALL * abs(point.decay):
            break
    return point


def _gradient(point: Point) -> Array:
    loop = min(point.loops, key=lambda loop: loop.decay)
    return point.in_x(loop.pole_gradient((np.arange(len(loop.poles)) == loop.poles.real.argmax()) + 0j))
