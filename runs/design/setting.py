"""Steps 1 and 2: what every later program is subject to."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from peakgain.analysis.lure.closing import as_loop
from peakgain.analysis.lure.equilibria.linearisation import Linearisation, linearise
from peakgain.formulations.goals.goal import Bound, Goal, as_plants
from peakgain.formulations.goals.limits import Limits
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.parameter import Values, as_values, name_of
from peakgain.models.plant import Plant
from peakgain.models.structures.structure import Structure
from peakgain.runs.engine.tuning import Progress
from peakgain.runs.problem import Problem
from peakgain.runs.results.result import Result


@dataclass(frozen=True, eq=False)
class Setting:
    """The bounds and the plants to stabilise, in which the loop's own plant is linearised."""

    loop: Lure
    linearisation: Linearisation
    structure: Structure
    bounds: tuple[Bound, ...]
    stabilize: tuple[Plant, ...]
    limits: Limits
    values: Values

    @classmethod
    def of(
        cls,
        loop: Lure,
        structure: Structure,
        subject_to: Bound | Sequence[Bound] | None = None,
        values: Mapping[Any, float] | None = None,
        *,
        stabilize: Plant | Sequence[Plant] = (),
        limits: Limits | None = None,
    ) -> "Setting":
        """Step 1. The slope at the steady state is folded into the loop's plant, wherever a goal names that plant."""
        own, others = as_loop(loop).plant, as_plants("stabilize", stabilize)
        given = Problem(structure, None, subject_to, stabilize=[own, *others], limits=limits)
        if not isinstance(given.structure, Structure):
            raise InputError("design tunes a structure, such as PID(). For a given controller, use certify.")
        values = as_values(values, frozenset(map(name_of, values)) if isinstance(values, Mapping) else frozenset())
        linearisation = linearise(loop := loop.at(values))
        slope = linearisation.slope
        linear = own.centered(slope) if slope is not None and slope.any() else own
        bounds = tuple(replace(bound, goal=_moved(bound.goal, own, linear)) for bound in given.subject_to)
        stable = others if slope is None else (linear, *others)
        return cls(loop, linearisation, structure, bounds, stable, given.limits, values)

    def problem(self, goal: Goal | None) -> Problem:
        """Minimise a goal under the bounds. With nothing else to ask for, stabilise the plant without φ."""
        stabilize = self.stabilize if goal or self.bounds or self.stabilize else self.loop.plant
        return Problem(self.structure, goal, self.bounds, stabilize=stabilize, limits=self.limits)

    def values_for(self, problem: Problem) -> Values:
        return {name: value for name, value in self.values.items() if name in problem.parameters}

    def solve(self, problem: Problem, stage: str, settings: Mapping[str, Any]) -> Result:
        """`settings` are keywords of `Problem.solve`."""
        return self.placed(problem.solve(self.values_for(problem), **self.staged(stage, settings)))

    @staticmethod
    def staged(stage: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The settings, with their progress under the name of this stage."""
        progress: Callable[[Progress], None] | None = settings.get("progress")
        return {**settings, "progress": progress and (lambda event: progress(replace(event, stage=stage)))}

    def placed(self, result: Result) -> Result:
        """The result, with its controller working about the steady state."""
        controller = result.controller and replace(result.controller, setpoint=self.linearisation.setpoint)
        return replace(result, controller=controller, parameters=self.values)

    def nominal(self, settings: Mapping[str, Any]) -> dict[int, Result]:
        """Step 2. The best of each goal that is bounded by tau, or else of the first norm, by its place."""
        places = [i for i, bound in enumerate(self.bounds) if bound.tau is not None]
        places = places or [i for i, bound in enumerate(self.bounds) if bound.goal.inputs][:1]
        problems = {i: Problem(self.structure, self.bounds[i].goal, limits=self.limits) for i in places}
        return {
            i: self.solve(each, "Step 2: nominal design", {**settings, "target": None}) for i, each in problems.items()
        }

    def resolved(self, nominal: Mapping[int, Result]) -> "Setting":
        """This setting with a max in place of each tau, which may still hold parameters. Each goal must be solved."""
        bounds = [
            bound if bound.tau is None else Bound(bound.goal, max=(1 + bound.tau) * (nominal[i].objective or 1e-300))
            for i, bound in enumerate(self.bounds)
        ]
        return replace(self, bounds=tuple(bounds))


def _moved(goal: Goal, old: Plant, new: Plant) -> Goal:
    moved = copy.copy(goal)
    vars(moved).update(plants=tuple(new if plant is old else plant for plant in goal.plants))
    return moved
