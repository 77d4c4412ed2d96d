"""An interior-point start for requirements on poles, whose own measures have cusps on which a descent sticks.

The poles enter their regions by the method of centres: each round widens the regions until they hold the poles with
some slack, and descends on their barriers. From inside, the central path leads to near the optimum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from peakgain.formulations.estimates.loop import Estimate, Loop
from peakgain.formulations.goals.pole_barriers import decay_barrier
from peakgain.formulations.goals.pole_ratios import NEAR, PoleRequirement
from peakgain.formulations.merit import Merit
from peakgain.formulations.metric import step_basis
from peakgain.formulations.program import Point
from peakgain.models.arrays import Array
from peakgain.solvers.bfgs import bfgs_iterates
from peakgain.solvers.search import Search

# The share of room that the widened regions first leave the poles.
FIRST_SLACK = 0.5
# The slack is divided by this after each round that brings the poles in by less than the share PROGRESS of it.
TIGHTENING = 3.0
PROGRESS = 0.1
# At this slack the regions are taken to be out of reach.
LAST_SLACK = 5e-3
# A round ends once the function that it descends on, a logarithm, has fallen by this much.
LARGE_FALL = 1.5
MOST_ROUNDS = 80
# The barriers fall a little as a pole or a gain runs off to infinity, so a step of x's own size costs this much.
STEP_COST = 0.01
# The barriers' weights beside the logarithm of the objective.
PATH_WEIGHTS = (0.1, 0.02, 0.003)


def enter_regions(search: Search, point: Point) -> Point:
    """From a stable point: the first one whose poles are all where they should be, or else the nearest found."""
    goals = _goals(point)
    worst, best, slack = partial(_worst, goals), point, FIRST_SLACK
    if not len(point.x) or worst(point) <= NEAR:
        return point
    for _ in range(MOST_ROUNDS):
        start, barrier = point, _Barrier(point, goals, slack)
        basis = step_basis(start, floor=0.0 if start.objective else 1.0)
        steps, first = bfgs_iterates(search, start, basis, barrier, barrier.gradient), barrier(start)
        for point, value, _ in islice(steps, _round_length(start)):
            if worst(point) < 1 and point.estimates:
                return point
            if value < first - LARGE_FALL:
                break
        point = point if point.estimates else start
        best = min(best, point, key=worst)
        if worst(start) <= worst(point) * (1 + PROGRESS * slack):
            slack /= TIGHTENING
        if slack < LAST_SLACK or search.is_over:
            break
    return best


def follow_path(search: Search, point: Point) -> Point:
    """From within the bounded regions: descend on the merit plus their barriers, whose weight falls."""
    goals = [(i, goal) for i, goal in _goals(point) if goal.is_bounded]
    if not (goals and len(point.x) and point.program.minimised and _worst(goals, point) < 1):
        return point
    for weight in PATH_WEIGHTS:
        for _ in range(MOST_ROUNDS):
            path = _CentralPath(search.merit, _Barrier(point, goals, 0.0), weight)
            first = value = path(point)
            steps = bfgs_iterates(search, point, step_basis(point, search.merit.floor), path, path.gradient)
            length = _round_length(point)
            for point, value, _ in islice(steps, length):
                search.record(point)
                if value < first - LARGE_FALL:
                    break
            if search.is_over or not first - value > weight:
                break
    search.budget += search.work  # so that the descent which follows has its whole budget
    return point


def _round_length(point: Point) -> int:
    """Enough iterations for BFGS to learn the curvature a few times over."""
    return 10 + 6 * len(point.x)


def _goals(point: Point) -> list[tuple[int, PoleRequirement]]:
    """Each requirement on poles, with the number of its loop."""
    terms = point.program.terms
    return [(term.quantity.loops[0], term.measure) for term in terms if isinstance(term.measure, PoleRequirement)]


def _worst(goals: Sequence[tuple[int, PoleRequirement]], point: Point) -> float:
    """The largest ratio of any pole."""
    return max((float(goal.ratios(point.loops[i]).values.max(initial=0)) for i, goal in goals), default=0.0)


class _Barrier:
    """The logarithm of the sum of the barriers for the goals and for stability, plus a cost on the step."""

    def __init__(self, start: Point, goals: Sequence[tuple[int, PoleRequirement]], slack: float) -> None:
        program = start.program
        self.parts = [(i, goal.barrier(start.loops[i], slack)) for i, goal in goals]
        self.parts += [(i, partial(_stability, start.loops[i].decay)) for i in program.watched]
        sizes = np.abs(start.x) * (program.tunable.kinds != "time") + program.scales.usual_sizes
        self.center, self.stiffness = start.x, STEP_COST * slack / sizes**2

    def __call__(self, point: Point) -> float:
        total = sum(part(point.loops[i]).value for i, part in self.parts) if point.decay > 0 else math.inf
        return math.log(total) + float(self.stiffness @ (point.x - self.center) ** 2) if total > 0 else math.inf

    def gradient(self, point: Point) -> Array:
        found = [part(point.loops[i]) for i, part in self.parts]
        in_K = np.sum([each.gradient() for each in found], axis=0) / sum(each.value for each in found)
        return np.asarray(point.in_x(in_K) + 2 * self.stiffness * (point.x - self.center))


@dataclass(frozen=True)
class _CentralPath:
    """The merit plus a weighted barrier. Its minima for falling weights make the central path."""

    merit: Merit
    barrier: _Barrier
    weight: float

    def __call__(self, point: Point) -> float:
        barrier = self.barrier(point)
        return self.merit(point) + self.weight * barrier if barrier < math.inf else barrier

    def gradient(self, point: Point) -> Array:
        return self.merit.gradient(point) + self.weight * self.barrier.gradient(point)


def _stability(unit: float, loop: Loop) -> Estimate:
    value, weights = decay_barrier(loop.poles, 0.0, unit)
    return Estimate(value, partial(loop.pole_gradient, weights))
