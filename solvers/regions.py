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

# The slack falls by EASING after each round that buys less than the share PROGRESS of it.
FIRST_SLACK, LAST_SLACK, EASING, PROGRESS = 0.5, 5e-3, 3.0, 0.1
# A round ends once the logarithm of its barrier has fallen by STRIDE.
STRIDE, MOST_ROUNDS = 1.5, 80
# The barriers fall a little as a pole or a gain runs off to infinity, so a step of x's own size costs this much.
LEASH = 0.01
# The barriers' weights beside the logarithm of the objective.
WEIGHTS = (0.1, 0.02, 0.003)


def enter_regions(search: Search, point: Point) -> Point:
    """From a stable point: the first one whose poles are all where they should be, or else the nearest found."""
    goals = _goals(point)
    worst, best, slack = partial(_worst, goals), point, FIRST_SLACK
    for _ in range(MOST_ROUNDS if len(point.x) and worst(point) > NEAR else 0):
        start, barrier, basis = point, _Barrier(point, goals, slack), step_basis(point, 0.0 if point.objective else 1.0)
        steps, first = bfgs_iterates(search, start, basis, barrier, barrier.gradient), barrier(start)
        for point, value, _ in islice(steps, 10 + 6 * len(start.x)):
            if worst(point) < 1 and point.estimates:
                return point
            if value < first - STRIDE:
                break
        point = point if point.estimates else start
        best = min(best, point, key=worst)
        slack /= 1 if worst(start) > worst(point) * (1 + PROGRESS * slack) else EASING
        if slack < LAST_SLACK or search.is_over:
            break
    return best


def follow_path(search: Search, point: Point) -> Point:
    """From within the bounded regions: descend on the merit plus their barriers, whose weight falls."""
    goals = [(i, goal) for i, goal in _goals(point) if goal.is_bounded]
    if not (goals and len(point.x) and point.program.minimised and _worst(goals, point) < 1):
        return point
    iterations = 10 + 6 * len(point.x)
    for weight in WEIGHTS:
        for _ in range(MOST_ROUNDS):
            path = _Path(search.merit, _Barrier(point, goals, 0.0), weight)
            first = value = path(point)
            steps = bfgs_iterates(search, point, step_basis(point, search.merit.floor), path, path.gradient)
            for point, value, _ in islice(steps, iterations):
                search.record(point)
                if value < first - STRIDE:
                    break
            if search.is_over or not first - value > weight:
                break
    search.budget += search.work  # the search proper keeps all of its own
    return point


def _goals(point: Point) -> list[tuple[int, PoleRequirement]]:
    """Each requirement on poles, with the number of its loop."""
    return [(term.loop, term.measure) for term in point.program.terms if isinstance(term.measure, PoleRequirement)]


def _worst(goals: Sequence[tuple[int, PoleRequirement]], point: Point) -> float:
    return max((float(goal.ratios(point.loops[i]).values.max(initial=0)) for i, goal in goals), default=0.0)


class _Barrier:
    """The logarithm of the sum of each goal's barrier and of one for each plant's stability, on a leash."""

    def __init__(self, start: Point, goals: Sequence[tuple[int, PoleRequirement]], slack: float) -> None:
        program = start.program
        self.parts = [(i, goal.barrier(start.loops[i], slack)) for i, goal in goals]
        self.parts += [(i, partial(_stability, start.loops[i].decay)) for i in program.watched]
        sizes = np.abs(start.x) * (program.tunable.kinds != "time") + program.scales.sizes[program.scales.middle]
        self.center, self.stiffness = start.x, LEASH * slack / sizes**2

    def __call__(self, point: Point) -> float:
        total = sum(part(point.loops[i]).value for i, part in self.parts) if point.decay > 0 else math.inf
        return math.log(total) + float(self.stiffness @ (point.x - self.center) ** 2) if total > 0 else math.inf

    def gradient(self, point: Point) -> Array:
        found = [part(point.loops[i]) for i, part in self.parts]
        in_K = np.sum([each.gradient() for each in found], axis=0) / sum(each.value for each in found)
        return np.asarray(point.in_x(in_K) + 2 * self.stiffness * (point.x - self.center))


@dataclass(frozen=True)
class _Path:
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
