"""What a problem is, as plain data: a structure, goals, bounds and limits. It knows nothing of how to solve."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from peakgain.analysis.lure.equilibria.linearisation import linear_model
from peakgain.formulations.goals.formula import Formula, in_variables
from peakgain.formulations.goals.goal import Bound, Goal, as_plants, parts_of
from peakgain.formulations.goals.limits import Limits
from peakgain.formulations.goals.requirement import Requirement
from peakgain.formulations.integral_action import cancelling
from peakgain.formulations.program import Program
from peakgain.formulations.specification import Specification
from peakgain.models.conversion.controller import Controller
from peakgain.models.equations.compiled import tuned_blocks_of
from peakgain.models.equations.model import Model, whole_plant
from peakgain.models.equations.tuned import TunedBlocks
from peakgain.models.errors import InputError
from peakgain.models.interconnect import time_base
from peakgain.models.parameter import PLACEHOLDER, Values
from peakgain.models.plant import Plant
from peakgain.models.structures.block_diagonal import BlockDiagonal
from peakgain.models.structures.parametrization import Parametrization, controller_for
from peakgain.models.structures.structure import Structure

# For each bound that is given by tau, by its place in `subject_to`: the best that its goal reaches alone.
Optima = Mapping[int, float | None]
# A bound must be positive, so this stands for an optimum of 0.
TINY_BOUND = 1e-300


@dataclass(frozen=True, eq=False)
class Definition:
    """Minimise the largest of `minimize` under `subject_to`, with every plant stable. The fields are `Problem`'s."""

    structure: Structure | Controller | None
    minimize: tuple[Goal, ...]
    subject_to: tuple[Bound, ...]
    stabilize: tuple[Plant, ...]
    limits: Limits

    @classmethod
    def of(
        cls, structure: Any, minimize: Any = None, subject_to: Any = None, *, stabilize: Any = (), limits: Any = None
    ) -> "Definition":
        """The definition that a user's arguments to `Problem` give, checked."""
        if not isinstance(limits, Limits | None):
            raise InputError("limits must be given as Limits(gain=..., speed=..., decay=...).")
        bounds = _listed(
            "subject_to", subject_to, Bound | Requirement, "bounds, such as goal <= 2.5 or goal.within(0.1)"
        )
        plants = as_plants("stabilize", stabilize)
        if isinstance(structure, Model):
            # The whole model must be stable, also if every goal opens it.
            whole = whole_plant(linear_model(structure))
            structure, plants = whole.tuned.structure, (*plants, whole)
        goals = cls(
            None,
            _listed("minimize", minimize, Goal, 'goals, such as Hinf(plant, "w", "z")'),
            tuple(each.bound if isinstance(each, Requirement) else each for each in bounds),
            plants,
            limits or Limits(),
        )
        _check_alike(goals.plants)
        if isinstance(structure, type) and issubclass(structure, Structure):
            raise InputError(f"The structure must be made first: write {structure.__name__}(...), with the brackets.")
        if not isinstance(structure, Structure):
            return replace(goals, structure=None if structure is None else goals.controller(structure))
        if 0 in goals.plants[0].controller_shape:
            raise InputError("To tune a controller, the plant needs an input named u and an output named y.")
        if goals.tuned and goals.tuned.sole is None and not isinstance(structure, BlockDiagonal):
            raise InputError(
                f"The goals' model tunes {', '.join(goals.tuned.names)}. Give it in place of the structure."
            )
        definition = replace(goals, structure=structure)
        _ = definition.tunable  # so that a fault of the structure shows now, and not at the solve
        for part in (part for goal in definition.goals for part in parts_of(goal) if isinstance(part, Formula)):
            in_variables(part.at(dict.fromkeys(part.parameters, PLACEHOLDER)), definition.tunable)
        return definition

    @property
    def goals(self) -> tuple[Goal, ...]:
        """Those minimised, then the bounded ones."""
        return (*self.minimize, *(bound.goal for bound in self.subject_to))

    @property
    def plants(self) -> tuple[Plant, ...]:
        """Every plant that must be stable, each once."""
        return tuple(dict.fromkeys([*(plant for goal in self.goals for plant in goal.plants), *self.stabilize]))

    @cached_property
    def loop_parameters(self) -> frozenset[str]:
        """The parameters that change a closed loop or a goal's value, and not just a bound."""
        parts: list[Goal | Plant] = [*self.goals, *self.stabilize]
        return frozenset().union(*(part.parameters for part in parts))

    @cached_property
    def parameters(self) -> frozenset[str]:
        """The names of all the parameters that a solve needs values for."""
        return self.loop_parameters.union(*(bound.parameters for bound in self.subject_to))

    @cached_property
    def tuned(self) -> TunedBlocks | None:
        """The blocks that the controller is made of, if the plants are models that tune any."""
        tuned = tuned_blocks_of(self.plants)
        return tuned.with_structure(self.structure) if tuned and isinstance(self.structure, Structure) else tuned

    @property
    def has_structure(self) -> bool:
        return isinstance(self.structure, Structure)

    @cached_property
    def tunable(self) -> Parametrization:
        """The map from the optimiser's vector to a controller, for the part of the structure that the goals admit."""
        if not isinstance(self.structure, Structure):
            raise InputError("This problem has no structure to tune. Give it one, such as PID().")
        structure = self.structure
        for goal in self.goals:
            structure = goal.admissible(structure)
        shape, dt = self.plants[0].controller_shape, self.plants[0].dt
        return Parametrization(cancelling(structure, self.goals, shape, dt), shape, dt)

    @property
    def tau_places(self) -> list[int]:
        """The places in `subject_to` of the bounds that are given by tau."""
        self.check_tau_has_structure()
        return [place for place, bound in enumerate(self.subject_to) if bound.tau is not None]

    def check_tau_has_structure(self) -> None:
        if not self.has_structure and any(bound.tau is not None for bound in self.subject_to):
            raise InputError("tau needs a structure to tune. For a given controller, give the bound as max.")

    def alone(self, place: int) -> "Definition":
        """The problem of minimising one bound's goal, with nothing else asked."""
        goal = self.subject_to[place].goal
        return Definition(self.structure, (goal,), (), () if goal.plants else self.plants, self.limits)

    def needed(self, values: Values) -> dict[str, float]:
        """Those of the values that this problem depends on."""
        return {name: value for name, value in values.items() if name in self.parameters}

    def controller(self, given: Any) -> Controller:
        """Any form of a controller as one for these plants. A dictionary may hold the structure's parameters."""
        if self.tuned is not None:
            return self.tuned.controller(given)
        return controller_for(self.structure, given, self.plants[0].controller_shape, self.plants[0].dt)

    def maxima(self, values: Values, optima: Optima | None = None) -> list[float]:
        """The number that each bound stands for. `optima` is needed for any bound that is given by tau."""
        maxima = [bound.at(values) for bound in self.subject_to]
        for place in self.tau_places:
            tau, optimum = maxima[place], (optima or {})[place]
            maxima[place] = (1 + tau) * (optimum or TINY_BOUND)
        return maxima

    def resolved(self, values: Values, optima: Optima) -> "Definition":
        """This problem with each bound as a plain number."""
        pairs = zip(self.subject_to, self.maxima(values, optima), strict=True)
        return replace(self, subject_to=tuple(Bound(bound.goal, max=number) for bound, number in pairs))

    def specification(self, values: Values, optima: Optima | None = None) -> Specification:
        """The goals and bounds with every number known."""
        maxima = [*[None] * len(self.minimize), *self.maxima(values, optima)]
        structure = self.structure if isinstance(self.structure, Structure) else None
        return Specification(self.goals, maxima, self.stabilize, values, structure)

    def program(self, values: Values, optima: Optima | None = None) -> Program:
        """The specification joined with the structure: what the optimisers see."""
        return Program(self.specification(values, optima), self.tunable, self.limits)


def _listed(what: str, given: Any, kind: Any, described: str) -> tuple[Any, ...]:
    """None, one item or a list of them as a tuple, checked to be of this kind."""
    if given is None:
        return ()
    listed = tuple(given) if isinstance(given, list | tuple) else (given,)
    for each in listed:
        if not isinstance(each, kind):
            raise InputError(f"{what} takes {described}, not a {type(each).__name__}.")
    return listed


def _check_alike(plants: Sequence[Plant]) -> None:
    """One controller must fit them all."""
    if not plants:
        raise InputError("A problem needs a goal on a plant to minimise, a bound on one, or a plant to stabilise.")
    tuned_blocks_of(plants)
    for plant in plants[1:]:
        if plant.dt != plants[0].dt:
            bases = f"one plant is {time_base(plants[0].dt)} and another is {time_base(plant.dt)}"
            raise InputError(f"Mixed time bases: {bases}. Give them all the same dt.")
        if plant.controller_shape != plants[0].controller_shape:
            sizes = " and ".join("{}×{}".format(*each.controller_shape) for each in (plants[0], plant))
            raise InputError(f"One controller must serve every plant, but their u and y make it {sizes}.")
