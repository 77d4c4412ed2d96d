"""Apkarian and Noll's own method: minimise a maximum of weighted norms, and re-weight until the bounds are met."""

import math

import numpy as np

from peakgain.formulations.merit import MARGIN
from peakgain.formulations.metric import step_basis
from peakgain.formulations.program import Point
from peakgain.models.arrays import Array
from peakgain.solvers.qp import solve_qp
from peakgain.solvers.search import Search

ROUNDS, STEPS = 30, 150
ARMIJO, HALVINGS = 0.05, 14
# A branch is near-active while its logarithm is within this of the maximum.
NEAR = 0.3


def reweighted(search: Search, point: Point, tolerance: float) -> Point:
    """Each round minimises max(objective/level, norm/bound, ...), and then moves the level, which is the one weight.

    A maximum above 1 shows that the level is out of reach, and one below 1 that it can fall.
    """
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
        low, high = (level, high) if worst > 0 else (low, min(level, reached))
        stride *= 2
        level = (low + high) / 2 if high - low < math.inf else (low if worst > 0 else high) + stride * worst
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
    found = [
        (gap, point.in_x(gradient) / value)
        for term, shift in zip(point.program.terms, shifts, strict=True)
        for value, gradient in zip(
            *term.measure.branches(point.loops[term.loop], math.exp(shift + worst - NEAR)), strict=True
        )
        if value > 0 and (gap := math.log(value) - shift - worst) > -NEAR
    ]
    for value, row, is_equality in zip(*point.constraints, point.program.tunable.equalities, strict=True):
        found += [(sign * value - max(worst, 0), sign * row) for sign in (1, -1)[: 1 + is_equality]]
    gaps, gradients = map(np.array, zip(*found or [(0.0, 0 * point.x)], strict=True))
    blocked = ((point.x <= point.program.lower) & (gradients > 0)) | (
        (point.x >= point.program.upper) & (gradients < 0)
    )
    return np.minimum(gaps, 0), np.where(blocked, 0, gradients)


def _tangent_step(gaps: Array, gradients: Array, reach: float) -> Array:
    """The d that minimises max(gaps + gradients·d) + |d|²/(2·reach)."""
    root, one_group = math.sqrt(reach), np.zeros(len(gaps), np.int64)
    return root * solve_qp(gaps, root * gradients, one_group, np.ones(1), np.zeros(gradients.shape[1]))[0]
