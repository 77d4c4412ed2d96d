"""The [[minimize]] and [[subject_to]] tables. The key `norm` picks one of GOALS.

A norm on a channel gets its bound from `max` or `tau`. A requirement, such as a pole region, holds its own bounds.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from peakgain.formulations.goals.formula import Formula
from peakgain.formulations.goals.goal import Bound, Goal, Sum
from peakgain.formulations.goals.h2 import H2
from peakgain.formulations.goals.hinf import Hinf
from peakgain.formulations.goals.loop_shape import LoopShape
from peakgain.formulations.goals.margins import Margins
from peakgain.formulations.goals.peak_gain import PeakGain
from peakgain.formulations.goals.poles import Poles
from peakgain.formulations.goals.requirement import Requirement
from peakgain.formulations.goals.responses import IAE, Response, ResponsePeak
from peakgain.formulations.goals.sensitivity import INPUT, OUTPUT
from peakgain.formulations.goals.stable_controller import StableController
from peakgain.models.conversion.excitation import STEP, is_keyword
from peakgain.models.equations.model import Model
from peakgain.models.errors import InputError, within
from peakgain.models.nonlinear.lure import P, Q
from peakgain.models.plant import Plant
from peakgain.runs.files.formula import formula_function
from peakgain.runs.files.multiplier import MultiplierTable, PolyhedralTable
from peakgain.runs.files.system import SystemValue, weight_of
from peakgain.runs.files.table import Table, chosen_by, one_of
from peakgain.runs.files.values import Bounds, Names, SweptMatrix, SweptNumber, Word, deferred

PlantsOf = Callable[["GoalTable"], Sequence[Plant | Model]]
# A signal's name, or the word "input" or "output" in any letter case.
Place = Annotated[
    str, AfterValidator(lambda given: word if (word := given.strip().lower()) in (INPUT, OUTPUT) else given.strip())
]


class GoalTable(Table):
    """The keys that every goal has.

    `plant` names the plants that it applies to: all of them, if it is left out. `open` names signals of [equations]
    that are cut for this goal.
    """

    norm: Word
    plant: Names | None = None
    open: Names | None = None
    max: SweptNumber | None = None
    tau: SweptNumber | None = None
    scale: SweptNumber | None = None

    @abstractmethod
    def goal(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> Goal:
        """The goal on these plants. Its values may name the `parameters` of [sweep]."""

    def on_plants(self) -> list["GoalTable"]:
        """The tables within this one whose goals apply to plants."""
        return [self]

    def scaled_goal(self, plants_of: PlantsOf, parameters: Collection[str]) -> Goal:
        """The goal with its `scale`. `plants_of` gives the plants that a table names."""
        return self._scaled(self.goal(plants_of(self), parameters), parameters)

    def _scaled(self, goal: Goal, parameters: Collection[str]) -> Goal:
        return goal if self.scale is None else goal * deferred(self.scale, parameters)

    def objective(self, plants_of: PlantsOf, parameters: Collection[str]) -> Goal:
        """The table under [[minimize]]."""
        if self.max is not None or self.tau is not None:
            raise InputError("A goal that is minimised has no max or tau. Put a bound under [[subject_to]].")
        return self.scaled_goal(plants_of, parameters)

    def bound(self, plants_of: PlantsOf, parameters: Collection[str]) -> Bound:
        """The table under [[subject_to]]."""
        goal = self.scaled_goal(plants_of, parameters)
        return Bound(goal, deferred(self.max, parameters), deferred(self.tau, parameters))


class ChannelTable(GoalTable):
    """A norm from some inputs to some outputs."""

    inputs: Names = Field(alias="from")
    outputs: Names = Field(alias="to")
    weights: dict[str, SystemValue] | None = None
    center: SweptMatrix = None
    multiplier: MultiplierTable = None
    polyhedral: PolyhedralTable | None = None

    def channel(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> dict[str, Any]:
        """The arguments that the norms' goals share."""
        weights = {
            signal: weight_of(_as_diagonal(weight), plants[0].dt, f"weights.{signal}", parameters)
            for signal, weight in (self.weights or {}).items()
        }
        for key in ("center", "multiplier", "polyhedral"):
            if key in self.model_fields_set and isinstance(plants[0], Model):
                raise InputError(f"{key} is for the p and q of a [plant]. With [equations], leave it out.")
        seen = [
            self._transformed(self._centered(each, parameters)) if isinstance(each, Plant) else each for each in plants
        ]
        return {"plant": seen, "inputs": self.inputs, "outputs": self.outputs, "weights": weights}

    def _centered(self, plant: Plant, parameters: Collection[str]) -> Plant:
        """The centre joins q to p or, in a plant without them, the goal's own two signals."""
        if self.center is None:
            return plant
        input, output = P, Q
        if not (P in plant.inputs and Q in plant.outputs) and len(self.inputs) == len(self.outputs) == 1:
            input, output = self.inputs[0], self.outputs[0]
        return plant.centered(deferred(self.center, parameters), input=input, output=output)

    def _transformed(self, plant: Plant) -> Plant:
        for key in ("multiplier", "polyhedral"):
            if table := getattr(self, key):
                with within(key):
                    plant = table.build(plant.dt).transform(plant)
        return plant


def _as_diagonal(weight: Any) -> Any:
    """A flat list has one weight for each channel."""
    if not isinstance(weight, list) or any(isinstance(row, list) for row in weight):
        return weight
    return [[entry if i == j else 0 for j in range(len(weight))] for i, entry in enumerate(weight)]


class RequirementTable(GoalTable):
    """A goal whose own keys are its bounds: a pole region, margins or a stable controller."""

    @abstractmethod
    def goal(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> Requirement: ...

    def bound(self, plants_of: PlantsOf, parameters: Collection[str]) -> Bound:
        if self.max is not None or self.tau is not None or self.scale is not None:
            keys = "max or tau" if self.scale is None else "scale here"
            raise InputError(f"The {self.norm} goal has no {keys}. Its bounds are: {', '.join(self._bound_keys())}.")
        return self.goal(plants_of(self), parameters).bound

    def bounds(self, parameters: Collection[str]) -> dict[str, Any]:
        return {key: deferred(getattr(self, key), parameters) for key in self._bound_keys()}

    def _bound_keys(self) -> list[str]:
        return [key for key in self.known_keys() if key not in (*GoalTable.known_keys(), "at")]


class PolesTable(RequirementTable):
    decay: SweptNumber | None = None
    damping: SweptNumber | None = None
    speed: SweptNumber | None = None

    def goal(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> Requirement:
        return Poles(plants, **self.bounds(parameters))


class MarginsTable(RequirementTable):
    gain_db: SweptNumber | None = None
    phase_deg: SweptNumber | None = None
    disk: SweptNumber | None = None
    at: Place = INPUT

    def goal(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> Requirement:
        return Margins(plants, at=self.at, **self.bounds(parameters))


class StableControllerTable(RequirementTable):
    decay: SweptNumber = 0.0

    def goal(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> Requirement:
        return StableController(plants, **self.bounds(parameters))


class PeakGainTable(ChannelTable):
    def goal(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> Goal:
        return PeakGain(**self.channel(plants, parameters))


class HinfTable(ChannelTable):
    band: Bounds | None = None

    def goal(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> Goal:
        low, high = self.band or (None, None)
        return Hinf(**self.channel(plants, parameters), band=(low or 0.0, math.inf if high is None else high))


class H2Table(ChannelTable):
    def goal(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> Goal:
        return H2(**self.channel(plants, parameters))


class IaeTable(ChannelTable):
    def goal(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> Goal:
        return IAE(**self.channel(plants, parameters))


class DrivenTable(ChannelTable):
    """A response to `input`: "step", "impulse", or a signal's transform."""

    input: SystemValue = STEP

    def channel(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> dict[str, Any]:
        if is_keyword(self.input):
            signal = self.input.lower()
        else:
            signal = weight_of(self.input, plants[0].dt, "input", parameters)
        return super().channel(plants, parameters) | {"input": signal}


class ResponsePeakTable(DrivenTable):
    def goal(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> Goal:
        return ResponsePeak(**self.channel(plants, parameters))


class ResponseTable(DrivenTable, RequirementTable):
    final: SweptNumber | None = None
    overshoot: SweptNumber | None = None
    settle: SweptMatrix = None
    lower: SweptMatrix = None
    upper: SweptMatrix = None

    def goal(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> Requirement:
        return Response(**self.channel(plants, parameters), **self.bounds(parameters))

    def _bound_keys(self) -> list[str]:
        return [key for key in self.known_keys() if key not in DrivenTable.known_keys()]


class LoopShapeTable(GoalTable):
    at: Place
    target: SystemValue

    def goal(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> Goal:
        return LoopShape(plants, self.at, weight_of(_as_diagonal(self.target), plants[0].dt, "target", parameters))


class FormulaTable(GoalTable):
    formula: str

    def goal(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> Goal:
        return Formula(formula_function(self.formula, parameters))

    def on_plants(self) -> list[GoalTable]:
        return []


def _kind_of(given: Any) -> type[GoalTable]:
    return one_of("norm", GOALS, given)


AnyGoal = Annotated[GoalTable, chosen_by(_kind_of)]


class SumTable(GoalTable):
    """The sum of the goals in `of`. Where one of them does not say which plants it applies to, the sum's keys do."""

    of: Annotated[list[AnyGoal], Field(min_length=1)]

    def _parts(self) -> list[GoalTable]:
        shared = self.model_fields_set - {"norm", "of", "max", "tau", "scale"}
        return [
            part.model_copy(update={key: getattr(self, key) for key in shared - part.model_fields_set})
            for part in self.of
        ]

    def on_plants(self) -> list[GoalTable]:
        return [table for part in self._parts() for table in part.on_plants()]

    def goal(self, plants: Sequence[Plant | Model], parameters: Collection[str]) -> Goal:
        return self._sum(lambda _: plants, parameters)

    def scaled_goal(self, plants_of: PlantsOf, parameters: Collection[str]) -> Goal:
        return self._scaled(self._sum(plants_of, parameters), parameters)

    def _sum(self, plants_of: PlantsOf, parameters: Collection[str]) -> Goal:
        goals = []
        for number, part in enumerate(self._parts(), 1):
            with within(f"of[{number}]"):
                if part.max is not None or part.tau is not None:
                    raise InputError("A goal in a sum has no max or tau. Give the bound to the sum.")
                goals.append(part.scaled_goal(plants_of, parameters))
        return Sum(goals)


# The table for each word that `norm` can be.
GOALS: dict[str, type[GoalTable]] = {
    "peak-gain": PeakGainTable,
    "hinf": HinfTable,
    "h2": H2Table,
    "iae": IaeTable,
    "response-peak": ResponsePeakTable,
    "response": ResponseTable,
    "loop-shape": LoopShapeTable,
    "formula": FormulaTable,
    "sum": SumTable,
    "poles": PolesTable,
    "margins": MarginsTable,
    "stable-controller": StableControllerTable,
}
