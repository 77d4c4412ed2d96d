"""The keys that goals share."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from typing import Any

from pydantic import Field

from peakgain.formulations.goals.goal import Bound, Goal
from peakgain.models.errors import InputError
from peakgain.models.nonlinear.lure import P, Q
from peakgain.models.plant import Plant
from peakgain.runs.files.multiplier import MultiplierTable, PolyhedralTable
from peakgain.runs.files.system import SystemValue, system_of
from peakgain.runs.files.table import Table, within
from peakgain.runs.files.values import Names, SweptMatrix, SweptNumber, Word, deferred


class GoalTable(Table):
    """The keys that every goal has. `plant` names the plants that it applies to: all of them, if it is left out."""

    norm: Word
    plant: Names | None = None
    max: SweptNumber | None = None
    tau: SweptNumber | None = None

    @abstractmethod
    def goal(self, plants: Sequence[Plant], parameters: Collection[str]) -> Goal:
        """The goal on these plants. Its values may name the `parameters` of [sweep]."""

    def objective(self, plants: Sequence[Plant], parameters: Collection[str]) -> Goal:
        """The table under [[minimize]]."""
        if self.max is not None or self.tau is not None:
            raise InputError("A goal that is minimised has no max or tau. Put a bound under [[subject_to]].")
        return self.goal(plants, parameters)

    def bound(self, plants: Sequence[Plant], parameters: Collection[str]) -> Bound:
        """The table under [[subject_to]]."""
        return Bound(self.goal(plants, parameters), deferred(self.max, parameters), deferred(self.tau, parameters))


class ChannelTable(GoalTable):
    """A norm from some inputs to some outputs."""

    inputs: Names = Field(alias="from")
    outputs: Names = Field(alias="to")
    weights: dict[str, SystemValue] | None = None
    center: SweptMatrix = None
    multiplier: MultiplierTable = None
    polyhedral: PolyhedralTable | None = None

    def channel(self, plants: Sequence[Plant], parameters: Collection[str]) -> dict[str, Any]:
        """The arguments that the norms' goals share."""
        weights = {
            signal: system_of(_as_diagonal(weight), plants[0].dt, f"weights.{signal}", parameters)
            for signal, weight in (self.weights or {}).items()
        }
        seen = [self._transformed(self._centered(plant, parameters)) for plant in plants]
        return {"plant": seen, "inputs": self.inputs, "outputs": self.outputs, "weights": weights}

    def _centered(self, plant: Plant, parameters: Collection[str]) -> Plant:
        """The centre joins q to p or, in a plant without them, the goal's own two signals."""
        if self.center is None:
            return plant
        is_lure = (P in plant.inputs and Q in plant.outputs) or len(self.inputs + self.outputs) > 2
        input, output = (P, Q) if is_lure else self.inputs + self.outputs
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
