"""The second look at a design, for its warnings and its loop figures. It is taken only when someone asks for them.

They can cost as much as a quick solve, and most results are never read: the points of a sweep, the rounds of a design.
So a result keeps a `Review`, which holds what is needed to work them out later.
"""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from peakgain.formulations.goals.limits import Limits
from peakgain.formulations.program import Program
from peakgain.formulations.specification import Specification
from peakgain.models.conversion.controller import Controller
from peakgain.models.errors import PeakgainError
from peakgain.models.plant import Plant
from peakgain.models.structures.parametrization import Parametrization
from peakgain.models.structures.structure import Scale
from peakgain.runs.results.loop_warnings import ClosedLoop, loop_warnings
from peakgain.runs.results.loops import LoopFigures, blocks_of, figures_at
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
        found: list[LoopFigures | None] = []
        with _as_far_as_possible():
            for loop in self._closed_loops(self.specify()):
                found += [figures_at(loop.plant, cut) for cut in loop.cuts]
        return tuple(filter(None, found))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        found: list[str | None] = []
        specification, program = self.specify(), None
        with _as_far_as_possible():
            loops = self._closed_loops(specification)
            if self.tunable is not None:
                program = Program(specification, self.tunable, self.limits)
                found += runaway_warnings(program.at(self._variables(self.tunable)), self.limits, loops, self.objective)
            if loops:
                found += loop_warnings(loops)
                found.append(idle_warning(loops, self.goal_values, program))
        return tuple(filter(None, found))

    def _closed_loops(self, specification: Specification) -> list[ClosedLoop]:
        """An opened view of a model is no loop that will run, and is passed over."""
        return [
            ClosedLoop(specification, place, self.controller, block, is_tuned=self.tunable is not None)
            for place, plant in enumerate(self.all_plants)
            if plant in self.plants and specification.live_ports[place] is None and all(self.controller.shape)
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


@contextmanager
def _as_far_as_possible() -> Iterator[None]:
    """A loop at the edge of floating point may defeat this analysis. That must not cost the user the result."""
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ArithmeticError, PeakgainError):
        yield
