"""Stabilising all plants at once, by lowering the largest real part of any pole."""

import math

import numpy as np

from peakgain.formulations.program import Point
from peakgain.models.arrays import Array
from peakgain.solvers.bfgs import descend
from peakgain.solvers.search import Search

# The descent gives up once so many iterations have bought less than this share of the way, or after MOST in all.
WINDOW, STALL, MOST = 25, 0.02, 600
# A loop that is barely stable is a poor start. So the descent goes on for up to EXTRA iterations, until the decay rate
# is this share of the plant's slowest natural frequency.
EXTRA, COMFORT = 12, 0.1


def stabilize(search: Search, point: Point, sizes: Array) -> Point:
    """A point whose poles meet the limit on decay, or else the best one found. `sizes` scales x."""
    program, history = point.program, [-point.decay]
    least = program.limits.decay
    ample = max(least, COMFORT * program.scales.options[0].frequency)
    unit = max(ample, abs(point.decay))

    def abscissa(trial: Point) -> float:
        return -math.inf if trial.decay > ample else -trial.decay / unit

    while -math.inf < point.decay <= least:
        before = point
        basis = np.diag(sizes + np.abs(point.x) * (program.tunable.kinds != "time"))
        for point, _ in descend(search, before, basis, abscissa, lambda trial: _gradient(trial) / unit):
            history.append(value := -point.decay)
            is_slow = len(history) > WINDOW and history[-WINDOW] - value < STALL * abs(value)
            is_done = point.decay > ample or (len(history) > EXTRA and history[-EXTRA] < -least)
            if is_done or is_slow or len(history) > MOST:
                return point
        if point.decay - before.decay <= STALL * abs(point.decay):
            break
    return point


def _gradient(point: Point) -> Array:
    loop = min(point.loops, key=lambda loop: loop.decay)
    return point.in_x(loop.pole_gradient((np.arange(len(loop.poles)) == loop.poles.real.argmax()) + 0j))
