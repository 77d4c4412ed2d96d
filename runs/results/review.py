"""The second look at a design, for its warnings and its loop figures. It is taken only when someone asks for them.

They can cost as much as a quick solve, and most results are never read: the points of a sweep, the rounds of a design.
So a result keeps a `Review`, which holds what is needed to work them out later.
"""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from peakgain.formulations.goals.limits import Limits
from peakgain.formulations.program import Program
from peakgain.formulations.specification import Specification
from peakgain.models.conversion.controller import Controller
from peakgain.models.plant import MEASUREMENT, Plant
from peakgain.models.structures.parametrization import Parametrization
from peakgain.models.structures.structure import Scale
from peakgain.runs.results.failures import Failures
from peakgain.runs.results.loop_warnings import ClosedLoop, loop_warnings
from peakgain.runs.results.loops import LoopFigures, blocks_of, figures_at, with_failures
from peakgain.runs.results.tuning_warnings import idle_warning, runaway_warnings
from peakgain.solvers.workers.pool import packed


@dataclass(frozen=True, eq=False)
class Review:
    """A controller that keeps every loop stable, and its problem.

    Attributes
    ----------
    specify : callable
        Makes the problem's specification.
    controller : Controller
    goal_values : list of float
        The verified value of each goal.
    objective : float or None
        None unless there is one, and every bound is met.
    all_plants, plants : tuple of Plant
        The problem's plants in order, and those of them whose loops are to be judged.
    tunable : Parametrization or None
        None if the controller was given, and not tuned.
    limits : Limits
        As the user gave them.
    """

    specify: Callable[[], Specification]
    controller: Controller
    goal_values: Sequence[float]
    objective: float | None
    all_plants: tuple[Plant, ...]
    plants: tuple[Plant, ...]
    tunable: Parametrization | None
    limits: Limits

    @cached_property
    def loops(self) -> tuple[LoopFigures, ...]:
        specification, found = self.specify(), list[LoopFigures | None]()
        for place in self._places(specification):
            failures = Failures()
            with failures.noted_as("any figure"):
                found += [figures_at(place, cut) for loop in self._loops_of(specification, place) for cut in loop.cuts]
            if failures.subjects:
                found.append(with_failures(LoopFigures(place, MEASUREMENT), failures))
        return tuple(filter(None, found))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        specification, program, failures = self.specify(), None, Failures()
        found, loops = list[str | None](), list[ClosedLoop]()
        for place in self._places(specification):
            with failures.noted_as("the loop" if len(self.plants) == 1 else f"the loop of plant {place + 1}"):
                loops += self._loops_of(specification, place)
        if self.tunable is not None:
            with failures.noted_as("gains and poles that have run off"):
                program = Program(specification, self.tunable, self.limits)
                found += runaway_warnings(program.at(self._variables(self.tunable)), self.limits, loops, self.objective)
        if loops:
            found += loop_warnings(loops, failures)
            with failures.noted_as("whether the controller does anything"):
                found.append(idle_warning(loops, self.goal_values, program))
        if failures.subjects:
            found.append(
                f"The design is not fully checked, as the numerical analysis failed on: {failures}. The goals' values "
                "stand. Ask for what you need as a goal, such as margins, or give the plant units of a like size."
            )
        return tuple(filter(None, found))

    def _places(self, specification: Specification) -> list[int]:
        """The plants to judge. An opened view of a model is no loop that will run, and is passed over."""
        return [
            place
            for place, plant in enumerate(self.all_plants)
            if plant in self.plants and specification.live_ports[place] is None and all(self.controller.shape)
        ]

    def _loops_of(self, specification: Specification, place: int) -> list[ClosedLoop]:
        return [
            ClosedLoop(specification, place, self.controller, block, is_tuned=self.tunable is not None)
            for block in blocks_of(specification.plants[place], self.controller)
        ]

    def _variables(self, tunable: Parametrization) -> np.ndarray:
        controls, measurements = self.controller.shape
        scale = Scale(np.ones(controls), np.ones(measurements), 1.0, self.controller.dt)
        return tunable.locate(self.controller, np.random.default_rng(0), scale)

    def __reduce__(self) -> tuple[Any, ...]:
        """A problem may hold a user's functions, which the plain pickle refuses. Its result must still be picklable."""
        content = packed(vars(self))
        return _unpacked, (content or pickle.dumps({"loops": self.loops, "warnings": self.warnings}),)


def _unpacked(content: bytes) -> Review:
    review = object.__new__(Review)
    review.__dict__.update(pickle.loads(content))
    return review
