"""The weak Wolfe line search, which suits functions with kinks (Lewis and Overton, 2013).

A step must lower the function by a share of what its slope promised (Armijo's condition), and at its end the slope must
have flattened or turned (Wolfe's). The second condition makes the step cross a kink, and so shows it to a BFGS update.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from peakgain.formulations.program import Point
from peakgain.solvers.search import Search

Derivative = TypeVar("Derivative")

# The share of the promised fall that a step must bring.
ARMIJO = 1e-4
# The share of the first slope that may be left at the end of a step.
WOLFE = 0.7
# A falling logarithm flattens, which Wolfe's test would take for the bottom. So a step that brings a fall this large
# is lengthened for as long as that helps.
STEEP_FALL = 0.15
# The factor by which a step that is too short is lengthened.
EXPANSION = 3.0
MOST_TRIALS = 20
# The search ends once what is left of its bracket promises less than this.
RESOLUTION = 1e-9
# The length of a descent's first step, in a basis whose unit changes the loop by about 100%.
FIRST_STEP = 0.3


class Iterate(NamedTuple):
    """A point of a descent, the function's value there, and the fall that was promised, where that can be trusted."""

    point: Point
    value: float
    promised: float = math.inf


def wolfe_step(
    search: Search,
    value_at: Callable[[float], tuple[Point, float]],
    slope_at: Callable[[float, Point], tuple[float, Derivative]],
    value: float,
    slope: float,
    t: float,
) -> tuple[float, Point, float, Derivative] | None:
    """Search along a line, beginning with the step length t.

    Parameters
    ----------
    value_at : callable
        The point and the function's value at a step length.
    slope_at : callable
        The slope at a step length and its point, and the derivative from which that came.
    value, slope : float
        Those at the length 0. The slope is negative.

    Returns
    -------
    tuple or None
        The length, point, value and derivative of the longest trial that met Armijo's condition, if any did.
    """
    low, high, is_steep = 0.0, math.inf, False
    found: tuple[float, Point, float, Derivative] | None = None
    for _ in range(MOST_TRIALS):
        if search.is_over or -slope * (t if found is None else high - low) < RESOLUTION:
            break
        point, trial = value_at(t)
        if is_steep and found is not None and not trial < found[2]:
            break
        if not trial < value + ARMIJO * t * slope:
            high, t = t, (low + t) / 2 if low else t * _backtracking(slope * t, trial - value)
            continue
        new_slope, derivative = slope_at(t, point)
        low, found = t, (t, point, trial, derivative)
        is_steep = high == math.inf and value - trial > STEEP_FALL and new_slope < 0
        if trial == -math.inf or not (is_steep or new_slope < WOLFE * slope):
            break
        t = (low + high) / 2 if high < math.inf else EXPANSION * t
    return found


def _backtracking(expected: float, actual: float) -> float:
    """The share of a failed step at which a parabola through what is known has its lowest point, within reason."""
    if not math.isfinite(actual):
        return 0.3
    return min(0.5, max(0.2, expected / (2 * (expected - actual))))
