"""What is asked of a controller, with every number known, and the exact check of a controller against it."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from peakgain.analysis.linear.norm import INFINITE, Norm
from peakgain.analysis.stability import is_stable
from peakgain.formulations.goals.goal import Goal
from peakgain.models.arrays import ComplexArray
from peakgain.models.delay_system import System
from peakgain.models.errors import IllPosedError
from peakgain.models.interconnect import close_loop
from peakgain.models.parameter import Values
from peakgain.models.plant import Plant
from peakgain.models.statespace import StateSpace, static


@dataclass(frozen=True, eq=False)
class Case:
    """A goal on one of its plants, as a system from (w, u) to (z, y). With no goal, the plant must merely be stable.

    `plant` and `place` are the plant's and the goal's positions in the specification.
    """

    plant: int
    place: int | None
    system: System
    weight_poles: ComplexArray


@dataclass(frozen=True)
class Verified:
    """The exact norm of each case that has a goal, the worst of them for each goal, and the unstable plants.

    `seconds` is how long the analysis took.
    """

    cases: tuple[Norm, ...]
    norms: tuple[Norm, ...]
    unstable: tuple[int, ...]
    seconds: float


class Specification:
    """Goals, each with its bound in `maxima` or None if it is minimised; and the plants, all to be stabilised."""

    def __init__(
        self, goals: Sequence[Goal], maxima: Sequence[float | None], stabilize: Sequence[Plant], values: Values
    ) -> None:
        self.goals, self.maxima = tuple(goal.at(values) for goal in goals), tuple(maxima)
        named = list(dict.fromkeys([*(plant for goal in goals for plant in goal.plants), *stabilize]))
        self.plants = tuple(plant.at(values) for plant in named)
        self.bare = tuple(plant.generalized((), ()) for plant in self.plants)
        cases = [
            Case(named.index(plant), place, *goal.system(self.plants[named.index(plant)], values))
            for place, goal in enumerate(self.goals)
            for plant in goal.plants
        ]
        covered = {case.plant for case in cases}
        cases += [Case(i, None, bare, np.zeros(0, complex)) for i, bare in enumerate(self.bare) if i not in covered]
        self.cases = tuple(cases)

    def verify(self, controller: StateSpace | None) -> Verified:
        """By exact analysis alone. A finite norm is itself a proof of a stable loop. With no controller, u is zero."""
        norms: list[list[Norm]] = [[] for _ in self.goals]
        proved, begun = set(), time.monotonic()
        if controller is None:
            controller = static(np.zeros(self.plants[0].controller_shape), self.plants[0].dt)
        for case in self.cases:
            if case.place is not None:
                goal, closed = self.goals[case.place], _closed(case.system, controller)
                norms[case.place].append(INFINITE if closed is None else goal.verify(closed, controller))
                if math.isfinite(norms[case.place][-1].upper):
                    proved.add(case.plant)
        loops = {i: _closed(bare, controller) for i, bare in enumerate(self.bare) if i not in proved}
        unstable = tuple(i for i, closed in loops.items() if closed is None or not is_stable(closed))
        worst = tuple(goal.worst(each) for goal, each in zip(self.goals, norms, strict=True))
        return Verified(tuple(norm for each in norms for norm in each), worst, unstable, time.monotonic() - begun)

    @np.errstate(all="ignore")
    def check_well_posed(self, controller: StateSpace) -> None:
        """A search takes an ill-posed loop as unstable. It is an error once it is given, or is all that was found."""
        for bare in self.bare:
            close_loop(bare, controller)

    def objective(self, verified: Verified) -> float | None:
        """The largest of the minimised goals, if there are any."""
        pairs = zip(verified.norms, self.maxima, strict=True)
        return max((norm.value for norm, bound in pairs if bound is None), default=None)


def _closed(system: System, controller: StateSpace) -> System | None:
    """None if the loop is ill-posed."""
    try:
        with np.errstate(all="ignore"):
            return close_loop(system, controller)
    except IllPosedError:
        return None
