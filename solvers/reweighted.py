"""Apkarian and Noll's own method: minimise a maximum of weighted norms, and re-weight until the bounds are met.

Each round minimises max(objective/level, norm/bound, ...), by a descent that sees all near-active branches but learns
no curvature. A maximum above 1 shows that the level is out of reach, and one below 1 that it can fall. So the level,
which is the one weight, is found by bracketing and bisection. All of this is done in logarithms.
"""

import math

import numpy as np

from peakgain.formulations.merit import MARGIN
from peakgain.formulations.metric import step_basis
from peakgain.formulations.program import Point
from peakgain.models.arrays import Array
from peakgain.solvers.qp import solve_qp
from peakgain.solvers.search import Search

# The most changes of the level, and the most steps for each.
ROUNDS = 30
STEPS = 150
# A step must bring this share of the fall that it promised, and is halved at most so many times.
ARMIJO = 0.05
HALVINGS = 14
# A branch is near-active while its logarithm is within this of the maximum.
NEAR = 0.3


def reweighted(search: Search, point: Point, tolerance: float) -> Point:
    """Take a stable point to a local optimum."""
    level, low, high = math.log(point.objective + search.merit.floor), -math.inf, math.inf
    stride = 1.0
    for _ in range(ROUNDS):
        before = level
        point, worst = _minimise(search, point, level, tolerance)
        if search.is_over or not point.program.minimised:
            break
        if abs(worst) < tolerance and not search.merit.violation(point):
            search.has_converged = True
            break
        reached = math.log(point.objective + search.merit.floor)
        if worst > 0:
            low = level
        else:
            high = min(level, reached)
        stride *= 2
        # Until the level is bracketed, it moves from the known end by ever larger multiples of the miss.
        known_end = low if worst > 0 else high
        level = (low + high) / 2 if high - low < math.inf else known_end + stride * worst
        if abs(level - before) < tolerance / 10:
            break
    return point


def _minimise(search: Search, point: Point, level: float, tolerance: float) -> tuple[Point, float]:
    """Descent along the shortest convex combination of the near-active branches' subgradients."""
    shifts = np.full(len(point.estimates), level)
    shifts[list(search.merit.bounds)] = np.log(list(search.merit.bounds.values())) - 10 * MARGIN

    def worst(trial: Point) -> float:
        if not trial.estimates:
            return math.inf
        excess = trial.breach or -math.inf
        return float(max(excess, *(np.log([e.value + search.merit.floor * 1e-9 for e in trial.estimates]) - shifts)))

    value, reach = worst(point), 1.0
    for _ in range(STEPS):
        basis = step_basis(point, search.merit.floor)
        gaps, gradients = _branches(point, shifts, value)
        step = _tangent_step(gaps, gradients @ basis, reach)
        promised = -float((gaps + gradients @ basis @ step).max())
        if search.is_over or not promised > tolerance / 10:
            break
        for halvings in range(HALVINGS):
            trial = search.at(point.x + basis @ step / 2**halvings)
            if worst(trial) < value - ARMIJO * promised / 2**halvings:
                break
        else:
            break
        point, value, reach = trial, worst(trial), min(reach * 2.0 ** (1 - halvings), 1e4)
        search.descent_iterations += 1
        search.record(point)
    return point, value


def _branches(point: Point, shifts: Array, worst: float) -> tuple[Array, Array]:
    """How far below the maximum each near-active branch is, and its gradient."""
    found = []
    for term, shift in zip(point.program.terms, shifts, strict=True):
        least = math.exp(shift + worst - NEAR)
        for value, gradient in zip(*term.quantity.branches(point, least), strict=True):
            if value > least:
                found.append((math.log(value) - shift - worst, point.in_x(gradient) / value))
    for value, row, is_equality in zip(*point.constraints, point.program.tunable.equalities, strict=True):
        found += [(sign * value - max(worst, 0), sign * row) for sign in ((1, -1) if is_equality else (1,))]
    if not found:
        return np.zeros(1), np.zeros((1, len(point.x)))
    gaps, gradients = map(np.array, zip(*found, strict=True))
    # A variable at its bound cannot move further that way.
    at_lower, at_upper = point.x <= point.program.lower, point.x >= point.program.upper
    is_blocked = (at_lower & (gradients > 0)) | (at_upper & (gradients < 0))
    return np.minimum(gaps, 0), np.where(is_blocked, 0, gradients)


def _tangent_step(gaps: Array, gradients: Array, reach: float) -> Array:
    """The d that minimises max(gaps + gradients·d) + |d|²/(2·reach)."""
    root, one_group = math.sqrt(reach), np.zeros(len(gaps), np.int64)
    return root * solve_qp(gaps, root * gradients, one_group, np.ones(1), np.zeros(gradients.shape[1]))[0]
