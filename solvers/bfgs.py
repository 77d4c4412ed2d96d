"""BFGS on any function of a point. With a weak Wolfe line search, it also makes progress where the function has kinks.

It sees one gradient at a time, and so needs no model of the kinks. That suits the functions of poles, which have cusps.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from peakgain.formulations.program import Point
from peakgain.models.arrays import Array
from peakgain.solvers.line_search import FIRST_STEP, Iterate, wolfe_step
from peakgain.solvers.search import Search

# No step is tried that is more than this many times the longest before it.
STEP_GROWTH = 10.0


def bfgs_iterates(
    search: Search, start: Point, basis: Array, function: Callable[[Point], float], gradient: Callable[[Point], Array]
) -> Iterator[Iterate]:
    """The iterates, until a line search fails. The method works on d, where x = start + basis·d."""
    lengths = np.linalg.norm(basis, axis=1)

    def overshoot(d: Array, point: Point) -> Array:
        """Beyond its bounds x is clipped, and the function is taken to rise with the distance."""
        return np.asarray((start.x + basis @ d - point.x) / lengths)

    def value_at(d: Array, direction: Array, t: float) -> tuple[Point, float]:
        point = search.at(start.x + basis @ (d + t * direction))
        return point, function(point) + float(np.abs(overshoot(d + t * direction, point)).sum())

    def slope_at(d: Array, direction: Array, t: float, point: Point) -> tuple[float, Array]:
        outside = overshoot(d + t * direction, point)
        in_d = np.where(outside == 0, gradient(point), np.sign(outside) / lengths) @ basis
        return float(in_d @ direction), in_d

    d, value, g = np.zeros(len(basis)), function(start), gradient(start) @ basis
    H, longest = None, FIRST_STEP  # H estimates the inverse of the Hessian
    while True:
        direction = -g * FIRST_STEP / (np.linalg.norm(g) or 1) if H is None else -H @ g
        slope = float(g @ direction)
        if not -math.inf < slope < 0:
            return
        t = min(1.0, STEP_GROWTH * longest / float(np.linalg.norm(direction)))
        found = wolfe_step(search, partial(value_at, d, direction), partial(slope_at, d, direction), value, slope, t)
        if found is None:
            return
        t, point, value, new_g = found
        search.descent_iterations += 1
        yield Iterate(point, value)

        s, y = t * direction, new_g - g
        d, g, longest = d + s, new_g, max(longest, float(np.linalg.norm(s)))
        curvature = float(s @ y)
        if not curvature > 0:
            return
        if H is None:
            H = np.eye(len(d)) * (curvature / (y @ y))
        Hy = H @ y / curvature
        cross = np.outer(s, Hy - s * ((1 + y @ Hy) / (2 * curvature)))
        H = H - cross - cross.T
