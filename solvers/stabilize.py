"""Stabilising all plants at once, by lowering the largest real part of any pole."""

import math
from itertools import islice

import numpy as np

from peakgain.formulations.goals.pole_barriers import decay_barrier
from peakgain.formulations.program import Point
from peakgain.models.arrays import Array
from peakgain.solvers.bfgs import bfgs_iterates
from peakgain.solvers.search import Search

# The descent gives up once so many iterations have bought less than this share of the way, or after MOST in all.
WINDOW, STALL, MOST = 25, 0.02, 600
# A loop that is barely stable is a poor start. So the descent goes on for up to EXTRA iterations, until the decay rate
# is this share of the plant's slowest natural frequency.
EXTRA, COMFORT = 12, 0.1
# The barrier is moved up to the poles so many times.
CENTRES = 12


def stabilize(search: Search, point: Point, sizes: Array) -> Point:
    """A point whose poles meet the limit on decay, or else the best one found. `sizes` scales x."""
    found = _by_abscissa(search, point, sizes)
    if found.decay > point.program.limits.decay:
        return found
    return max(found, _by_centres(search, point, sizes), key=lambda each: each.decay)


def _basis(point: Point, sizes: Array) -> Array:
    return np.diag(sizes + np.abs(point.x) * (point.program.tunable.kinds != "time"))


def _by_centres(search: Search, point: Point, sizes: Array) -> Point:
    """Where poles meet, the abscissa has a cusp that stops a descent. A smooth barrier to their right pushes on."""
    best, least = point, point.program.limits.decay
    gap = abs(point.decay) + least
    for _ in range(CENTRES if point.loops else 0):
        wall, before = point.decay - gap, point.decay

        def height(trial: Point, wall: float = wall, gap: float = gap) -> float:
            total = sum(decay_barrier(loop.poles, wall, gap)[0] for loop in trial.loops)
            return math.log(total) if total > 0 else math.inf

        def slope(trial: Point, wall: float = wall, gap: float = gap) -> Array:
            heights, weights = zip(*(decay_barrier(loop.poles, wall, gap) for loop in trial.loops), strict=True)
            parts = (loop.pole_gradient(own) for loop, own in zip(trial.loops, weights, strict=True))
            return trial.in_x(np.sum(list(parts), axis=0) / sum(heights))

        for point, *_ in islice(bfgs_iterates(search, point, _basis(point, sizes), height, slope), WINDOW):  # noqa: B020
            best = max(best, point, key=lambda each: each.decay)
        if best.decay > least or search.is_over:
            break
        gap = (point.decay - wall) / 2
        if max(gap, point.decay - before) < STALL * abs(best.decay):
            break
    return best


def _by_abscissa(search: Search, point: Point, sizes: Array) -> Point:
    program, history = point.program, [-point.decay]
    least = program.limits.decay
    ample = max(least, COMFORT * program.scales.options[0].frequency)
    unit = max(ample, abs(point.decay))

    def abscissa(trial: Point) -> float:
        return -math.inf if trial.decay > ample else -trial.decay / unit

    while -math.inf < point.decay <= least:
        before = point
        basis = _basis(point, sizes)
        for point, *_ in bfgs_iterates(search, before, basis, abscissa, lambda trial: _gradient(trial) / unit):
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
