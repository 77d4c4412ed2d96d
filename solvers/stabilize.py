"""Stabilising all plants at once.

First BFGS lowers the spectral abscissa, the largest real part of any pole. Where poles meet, the abscissa has a cusp
that stops it. The method of centres then takes over: it descends on a smooth barrier at a wall to the right of the
poles, and moves the wall after them.
"""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

from peakgain.formulations.goals.pole_barriers import decay_barrier
from peakgain.formulations.program import Point
from peakgain.models.arrays import Array
from peakgain.solvers.bfgs import bfgs_iterates
from peakgain.solvers.search import Search

# The descent gives up once so many iterations have bought less than this share of the way to the axis.
WINDOW = 25
STALLED = 0.02
MOST_ITERATIONS = 600
# A loop that is barely stable is a poor start. So the descent aims at this share of the plant's slowest frequency.
AMPLE_DECAY = 0.1
# Once the loop is stable, it spends at most so many further iterations on that.
EXTRA_ITERATIONS = 12
# The wall is moved up to the poles so many times.
WALL_MOVES = 12


def stabilize(search: Search, point: Point, sizes: Array) -> Point:
    """A point whose poles meet the limit on decay, or else the best one found. `sizes` scales x."""
    found = _by_abscissa(search, point, sizes)
    if found.decay > point.program.limits.decay:
        return found
    return max(found, _by_centres(search, point, sizes), key=lambda each: each.decay)


def _basis(point: Point, sizes: Array) -> Array:
    """Each variable moves in proportion to its size. A time is a logarithm, whose steps are relative already."""
    return np.diag(sizes + np.abs(point.x) * (point.program.tunable.kinds != "time"))


def _by_abscissa(search: Search, point: Point, sizes: Array) -> Point:
    least = point.program.limits.decay
    ample = max(least, AMPLE_DECAY * point.program.scales.options[0].frequency)
    unit, decays = max(ample, abs(point.decay)), [point.decay]

    def abscissa(trial: Point) -> float:
        """An ample decay rate counts as the lowest value of all, which ends the line search."""
        return -math.inf if trial.decay > ample else -trial.decay / unit

    def gradient(trial: Point) -> Array:
        loop = min(trial.loops, key=lambda loop: loop.decay)
        is_slowest = np.arange(len(loop.poles)) == loop.poles.real.argmax()
        return trial.in_x(loop.pole_gradient(is_slowest.astype(complex))) / unit

    while -math.inf < point.decay <= least:
        before = point
        for point, *_ in bfgs_iterates(search, before, _basis(before, sizes), abscissa, gradient):
            decays.append(point.decay)
            is_slow = len(decays) > WINDOW and point.decay - decays[-WINDOW] < STALLED * abs(point.decay)
            is_long_stable = len(decays) > EXTRA_ITERATIONS and decays[-EXTRA_ITERATIONS] > least
            if point.decay > ample or is_long_stable or is_slow or len(decays) > MOST_ITERATIONS:
                return point
        if point.decay - before.decay <= STALLED * abs(point.decay):
            break
    return point


def _by_centres(search: Search, point: Point, sizes: Array) -> Point:
    if not point.loops:
        return point
    best, least = point, point.program.limits.decay
    gap = abs(point.decay) + least
    for _ in range(WALL_MOVES):
        before, wall = point, _Wall(point.decay - gap, gap)
        for point, *_ in islice(bfgs_iterates(search, before, _basis(before, sizes), wall, wall.gradient), WINDOW):
            best = max(best, point, key=lambda each: each.decay)
        if best.decay > least or search.is_over:
            break
        gap = (point.decay - wall.decay) / 2
        if max(gap, point.decay - before.decay) < STALLED * abs(best.decay):
            break
    return best


@dataclass(frozen=True)
class _Wall:
    """The logarithm of the barrier that keeps every pole's decay rate above `decay`, with distances in `unit`."""

    decay: float
    unit: float

    def __call__(self, point: Point) -> float:
        total = sum(decay_barrier(loop.poles, self.decay, self.unit)[0] for loop in point.loops)
        return math.log(total) if total > 0 else math.inf

    def gradient(self, point: Point) -> Array:
        barriers = [decay_barrier(loop.poles, self.decay, self.unit) for loop in point.loops]
        gradients = [loop.pole_gradient(weights) for loop, (_, weights) in zip(point.loops, barriers, strict=True)]
        return point.in_x(np.sum(gradients, axis=0) / sum(height for height, _ in barriers))
