"""A tuning problem: a structure, goals to minimise, and bounds to keep."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from peakgain.formulations.goals.goal import Bound, Goal, as_plants
from peakgain.formulations.goals.limits import Limits
from peakgain.formulations.goals.requirement import Requirement
from peakgain.formulations.nlp.formulation import Formulation, formulation_at
from peakgain.formulations.program import Program
from peakgain.formulations.specification import Specification
from peakgain.models.arrays import as_number
from peakgain.models.conversion.controller import Controller, as_controller
from peakgain.models.errors import InputError
from peakgain.models.interconnect import time_base
from peakgain.models.parameter import Values, as_values
from peakgain.models.plant import Plant
from peakgain.models.structures.structure import Structure
from peakgain.models.structures.tunable import Tunable
from peakgain.runs.engine.tuning import Progress, Settings, start_at, tune
from peakgain.runs.results.result import Result
from peakgain.runs.results.verdict import judge
from peakgain.solvers.clock import catching_interrupts

if TYPE_CHECKING:
    from peakgain.runs.compare import Comparison
    from peakgain.runs.sweeps.front import Front


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Minimise the largest of `minimize` under the bounds `subject_to`, with every plant that is named stable.

    `stabilize` names further plants that must be stable. With a controller, or None, in place of a structure, a solve
    tunes nothing and evaluates the goals.
    """

    structure: Structure | Controller | None
    minimize: tuple[Goal, ...]
    subject_to: tuple[Bound, ...]
    stabilize: tuple[Plant, ...]
    limits: Limits

    def __init__(
        self,
        structure: Any,
        minimize: Goal | Sequence[Goal] | None = None,
        subject_to: Bound | Requirement | Sequence[Bound | Requirement] | None = None,
        *,
        stabilize: Plant | Sequence[Plant] = (),
        limits: Limits | None = None,
    ) -> None:
        if not isinstance(limits, Limits | None):
            raise InputError("limits must be given as Limits(gain=..., speed=..., decay=...).")
        bounds = _listed(
            "subject_to", subject_to, Bound | Requirement, "bounds, such as goal <= 2.5 or goal.within(0.1)"
        )
        vars(self).update(
            minimize=_listed("minimize", minimize, Goal, 'goals, such as Hinf(plant, "w", "z")'),
            subject_to=tuple(each.bound if isinstance(each, Requirement) else each for each in bounds),
            stabilize=as_plants("stabilize", stabilize),
            limits=limits or Limits(),
            _references={},
        )
        first = _check_alike(self.plants)
        if isinstance(structure, type) and issubclass(structure, Structure):
            raise InputError(f"The structure must be made first: write {structure.__name__}(...), with the brackets.")
        if not isinstance(structure, Structure | None):
            structure = as_controller(structure, first.controller_shape, first.dt)
        vars(self).update(structure=structure)
        if isinstance(structure, Structure):
            if 0 in first.controller_shape:
                raise InputError("To tune a controller, the plant needs an input named u and an output named y.")
            _ = self._tunable

    @property
    def plants(self) -> tuple[Plant, ...]:
        goals = (*self.minimize, *(bound.goal for bound in self.subject_to))
        return tuple(dict.fromkeys([*(plant for goal in goals for plant in goal.plants), *self.stabilize]))

    @cached_property
    def parameters(self) -> frozenset[str]:
        """The names of the parameters that a solve needs values for."""
        parts: list[Goal | Bound | Plant] = [*self.minimize, *self.subject_to, *self.stabilize]
        return frozenset().union(*(part.parameters for part in parts))

    @cached_property
    def _tunable(self) -> Tunable:
        if not isinstance(self.structure, Structure):
            raise InputError("This problem has no structure to tune. Give it one, such as PID().")
        structure = self.structure
        for goal in (*self.minimize, *(bound.goal for bound in self.subject_to)):
            structure = goal.admissible(structure)
        return Tunable(structure, self.plants[0].controller_shape, self.plants[0].dt)

    def solve(
        self,
        values: Mapping[Any, float] | None = None,
        *,
        solver: str = "ipopt",
        starts: int | None = None,
        seed: int = 0,
        seconds: float = 60.0,
        target: float | None = None,
        workers: int | None = None,
        start: Any = None,
        options: Mapping[str, Any] | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> Result:
        """Tune from many starts, and return the best verified controller. Ctrl-C returns the best so far.

        The search ends after `starts` starts or `seconds`, or at a verified objective of `target`. With neither
        `starts` nor `target`, it also ends once further starts find nothing new. `start` is an earlier result or
        controller, or a list of them. `options` go to the solver.
        """
        budget: dict[str, Any] = {"starts": starts, "seed": seed, "seconds": seconds, "target": target}
        settings = Settings.of(
            solver=solver, workers=workers, start=start, options=options, progress=progress, **budget
        )
        if not isinstance(self.structure, Structure):
            return self.evaluate(self.structure, values)
        return self._solve(as_values(values, self.parameters), settings)

    def _solve(self, values: Values, settings: Settings) -> Result:
        with catching_interrupts():
            references = self._references_at(values, settings)
            for reference in references.values():
                if not math.isfinite(reference.objective or 0) or reference.status != "solved":
                    return self._unresolved(reference, values, references)
            # The controller that set a bound meets it, and so is a safe start.
            if not settings.is_pure and not settings.start:
                settings = replace(
                    settings, start=tuple(each.controller for each in references.values() if each.controller)
                )
            return replace(tune(self._program(values, references), settings), parameters=dict(values))

    def _unresolved(self, reference: Result, values: Values, references: Mapping[int, Result]) -> Result:
        """The goal that a tau refers to could not be solved alone."""
        specification = self._specification(values, references)
        result = judge(specification, reference.controller, specification.verify(reference.controller))
        reason = f"The goal that tau refers to could not be solved alone. {reference.reason}"
        return replace(result, status=reference.status, reason=reason, solver=reference.solver, parameters=dict(values))

    def evaluate(self, controller: Any, values: Mapping[Any, float] | None = None) -> Result:
        """The verified result for any controller. A bound given by tau needs the best of its goal, and so a solve."""
        first, values = self.plants[0], as_values(values, self.parameters)
        if controller is not None:
            controller = as_controller(controller, first.controller_shape, first.dt)
        specification = self._specification(values, self._references_at(values))
        return replace(judge(specification, controller, specification.verify(controller)), parameters=values)

    def formulate(
        self, values: Mapping[Any, float] | None = None, *, at: Any = None, radius: float = 0.02
    ) -> Formulation:
        """The NLP sampled round the stabilising controller `at`, or round the result of one start.

        It is valid near that controller only. `radius` is about the relative change of the loop that it allows.
        """
        values, radius = as_values(values, self.parameters), as_number("radius", radius, above=0)
        program = self._program(values, self._references_at(values))
        at = self.solve(values, starts=1) if at is None else at
        with np.errstate(all="ignore"):
            point = program.at(start_at(program, at, np.random.default_rng(0)).x)
            if not point.estimates:
                raise InputError("The NLP is sampled round a stabilising controller, but this one does not stabilise.")
            return formulation_at(point, radius)

    def compare(
        self, solvers: Sequence[str] | None = None, values: Mapping[Any, float] | None = None, **settings: Any
    ) -> "Comparison":
        """Run each solver from the same starts. It takes the keywords of `solve`, with `options` by solver."""
        from peakgain.runs.compare import compare

        return compare(self, solvers, as_values(values, self.parameters), **settings)

    def sweep(
        self,
        values: Mapping[Any, Any],
        *,
        checkpoint: "str | os.PathLike[str] | None" = None,
        scheduler: str | None = None,
        **settings: Any,
    ) -> "Front":
        """Solve at every combination of the parameters' values: multistart at a few, and continuation between them.

        Points are stored in the folder `checkpoint`, and the same call goes on from there. `scheduler` is the address
        of a Dask scheduler. The other keywords are those of `solve`, for each point.
        """
        from peakgain.runs.sweeps.sweep import sweep

        return sweep(self, values, checkpoint, scheduler, settings)

    def _program(self, values: Values, references: Mapping[int, Result]) -> Program:
        return Program(self._specification(values, references), self._tunable, self.limits)

    def _specification(self, values: Values, references: Mapping[int, Result]) -> Specification:
        maxima = [
            bound.at(values) if bound.tau is None else (1 + bound.at(values)) * (references[i].objective or 1e-300)
            for i, bound in enumerate(self.subject_to)
        ]
        goals = (*self.minimize, *(bound.goal for bound in self.subject_to))
        return Specification(goals, [*[None] * len(self.minimize), *maxima], self.stabilize, values)

    def _references_at(self, values: Values, settings: Settings | None = None) -> dict[int, Result]:
        """For each bound given by tau, the best that its goal reaches alone: with no settings, as last solved."""
        found, known = {}, vars(self)["_references"]
        for i, bound in enumerate(self.subject_to):
            if bound.tau is None:
                continue
            if not isinstance(self.structure, Structure):
                raise InputError("tau needs a structure to tune. For a given controller, give the bound as max.")
            own = {name: values[name] for name in sorted(bound.goal.parameters)}
            if settings is not None or i not in known or known[i].parameters != own:
                alone = Program(Specification([bound.goal], [None], (), own), self._tunable, self.limits)
                plain = replace(settings or Settings.of(), target=None, is_pure=False)
                known[i] = replace(tune(alone, plain, "Tuning the goal that tau refers to"), parameters=own)
            found[i] = known[i]
        return found


def _listed(what: str, given: Any, kind: Any, described: str) -> tuple[Any, ...]:
    listed = tuple(given) if isinstance(given, list | tuple) else () if given is None else (given,)
    for each in listed:
        if not isinstance(each, kind):
            raise InputError(f"{what} takes {described}, not a {type(each).__name__}.")
    return listed


def _check_alike(plants: Sequence[Plant]) -> Plant:
    """One controller must fit them all. Returns the first."""
    if not plants:
        raise InputError("A problem needs a goal to minimise, a bound, or a plant to stabilise.")
    for plant in plants[1:]:
        if plant.dt != plants[0].dt:
            bases = f"one plant is {time_base(plants[0].dt)} and another is {time_base(plant.dt)}"
            raise InputError(f"Mixed time bases: {bases}. Give them all the same dt.")
        if plant.controller_shape != plants[0].controller_shape:
            sizes = " and ".join("{}×{}".format(*each.controller_shape) for each in (plants[0], plant))
            raise InputError(f"One controller must serve every plant, but their u and y make it {sizes}.")
    return plants[0]
