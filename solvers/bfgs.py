"""BFGS with a weak Wolfe line search, which also converges on functions with kinks (Lewis and Overton, 2013)."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from peakgain.formulations.program import Point
from peakgain.models.arrays import Array
from peakgain.solvers.search import Search

ARMIJO, WOLFE = 1e-4, 0.7
# A logarithm that is falling flattens, which the Wolfe test takes for the bottom. So a step that has gained this much
# is lengthened for as long as that helps.
RUSH = 0.15
# A line search ends after TRIALS points, or once what is left of its bracket promises less than RESOLUTION.
TRIALS, RESOLUTION = 20, 1e-9
# The first step has this length in the basis, and none is longer than GROWTH times the longest before it.
FIRST_STEP, GROWTH = 0.3, 10.0


def descend(
    search: Search, start: Point, basis: Array, function: Callable[[Point], float], gradient: Callable[[Point], Array]
) -> Iterator[tuple[Point, float]]:
    """The iterates and their values, until the line search fails. Steps are taken in x = start + basis·d."""
    lengths = np.linalg.norm(basis, axis=1)

    def value_at(d: Array) -> tuple[Point, float, Array]:
        """Beyond its bounds x is clipped, and the function rises with the distance."""
        x = start.x + basis @ d
        point = search.at(x)
        outside = (x - point.x) / lengths
        return point, function(point) + float(np.abs(outside).sum()), outside

    def slope_at(point: Point, outside: Array) -> Array:
        return np.asarray(np.where(outside == 0, gradient(point), np.sign(outside) / lengths) @ basis)

    d, value, g = np.zeros(len(basis)), function(start), gradient(start) @ basis
    H, longest = None, FIRST_STEP
    while True:
        step = -g * FIRST_STEP / (np.linalg.norm(g) or 1) if H is None else -H @ g
        slope = float(g @ step)
        if not -math.inf < slope < 0:
            return
        low, high, t = 0.0, math.inf, min(1.0, GROWTH * longest / float(np.linalg.norm(step)))
        found, is_rushing = None, False
        for _ in range(TRIALS):
            if search.is_over or -slope * (min(high, t) if found is None else high - low) < RESOLUTION:
                break
            point, trial, outside = value_at(d + t * step)
            if is_rushing and found is not None and not trial < found[1]:
                break
            if trial < value + ARMIJO * t * slope:
                low, found = t, (point, trial, slope_at(point, outside))
                is_rushing = high == math.inf and value - trial > RUSH and float(found[2] @ step) < 0
                if trial == -math.inf or not (is_rushing or found[2] @ step < WOLFE * slope):
                    break
                t = (low + high) / 2 if high < math.inf else 3 * t
            else:
                high, t = t, (low + t) / 2 if low else t * _shrink(slope * t, trial - value)
        if found is None:
            return
        s, y = low * step, found[2] - g
        d, (point, value, g), longest = d + s, found, max(longest, float(np.linalg.norm(s)))
        search.descent_iterations += 1
        yield point, value
        if not (curvature := float(s @ y)) > 0:
            return
        H = np.eye(len(d)) * (curvature / (y @ y)) if H is None else H
        Hy = H @ y / curvature
        cross = np.outer(s, Hy - s * ((1 + y @ Hy) / (2 * curvature)))
        H = H - cross - cross.T


def _shrink(expected: float, actual: float) -> float:
    """The share of a failed step at which a parabola through what is known has its lowest point."""
    return min(0.5, max(0.2, expected / (2 * (expected - actual)))) if math.isfinite(actual) else 0.3
