"""Goals, and bounds on them."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from peakgain.analysis.linear.norm import Norm
from peakgain.formulations.goals.transcription import Measure
from peakgain.models.arrays import ComplexArray, as_number
from peakgain.models.conversion.weights import poles_of, side_weights, weighted
from peakgain.models.delay_system import System
from peakgain.models.errors import InputError, unknown
from peakgain.models.parameter import Values, parameters_in, resolve
from peakgain.models.plant import PLACEHOLDER, Plant
from peakgain.models.signals import Names, as_names
from peakgain.models.statespace import StateSpace
from peakgain.models.structures.structure import Structure


def as_plants(what: str, given: Plant | Sequence[Plant]) -> tuple[Plant, ...]:
    plants = tuple(given) if isinstance(given, list | tuple) else (given,)
    for plant in plants:
        if not isinstance(plant, Plant):
            raise InputError(f"{what} must be a Plant or a list of them, not {type(plant).__name__}.")
    return plants


class Goal(Measure):
    """A measure of the closed loop from `inputs` to `outputs`: for several plants, the worst.

    `weights` gives a signal's weight: a number, text such as "1/(s + 0.5)", a list with one of these for each
    channel, or a system. A name that is both an input and an output, as u can be, is weighted as the output.
    """

    __array_ufunc__ = None  # so that `numpy number >= goal` comes to __le__
    norm: ClassVar[str]
    plants: tuple[Plant, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    weights: Mapping[str, Any]

    def __init__(
        self, plant: Plant | Sequence[Plant], inputs: Names, outputs: Names, *, weights: Mapping[str, Any] | None = None
    ) -> None:
        plants, inputs, outputs = as_plants("A goal's plant", plant), as_names("from", inputs), as_names("to", outputs)
        if not plants:
            raise InputError("A goal needs at least one plant.")
        if not isinstance(weights, Mapping | None):
            raise InputError('weights must be keyed by the signals\' names, as in weights={"u": 0.1}.')
        vars(self).update(plants=plants, inputs=inputs, outputs=outputs, weights=dict(weights or {}))
        for name in self.weights.keys() - {*inputs, *outputs}:
            raise unknown("signal in the goal's weights,", name, [*inputs, *outputs])
        for member in plants:
            member.inputs.indices(*inputs)
            member.with_control_output().outputs.indices(*outputs)
            self._sides(member, dict.fromkeys(self.parameters, PLACEHOLDER))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A goal cannot be changed. Make a new one.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({list(self.inputs)} → {list(self.outputs)})"

    def __le__(self, max: Any) -> "Bound":
        return Bound(self, max=max)

    __lt__ = __le__

    def __ge__(self, least: Any) -> "Bound":
        raise InputError("A goal can only be bounded from above, as in goal <= 2.5.")

    __gt__ = __ge__

    def within(self, tau: Any) -> "Bound":
        """At most (1 + tau) times the best that this goal reaches alone."""
        return Bound(self, tau=tau)

    @property
    def parameters(self) -> frozenset[str]:
        return parameters_in(self.weights).union(*(plant.parameters for plant in self.plants))

    @abstractmethod
    def exact(self, closed: System) -> Norm:
        """The verified value, for the closed loop of `system`."""

    def verify(self, closed: System, controller: StateSpace) -> Norm:
        """`exact`, unless the goal concerns the controller itself. It is finite only if the loop is stable."""
        return self.exact(closed)

    def worst(self, norms: Sequence[Norm]) -> Norm:
        """The value for all the plants, from that for each."""
        return Norm(*(max(getattr(norm, part) for norm in norms) for part in ("value", "lower", "upper")))

    def at(self, values: Values) -> Self:
        """The goal with its own numbers known. Its plants and weights get theirs in `system`."""
        return self

    def admissible(self, structure: Structure) -> Structure:
        """The part of a structure for which the goal can be finite."""
        return structure

    def system(self, plant: Plant, values: Values) -> tuple[System, ComplexArray]:
        """One of the plants, weighted, from (inputs, u) to (outputs, y); and the eigenvalues that the weights add."""
        system = plant.at(values).generalized(self.inputs, self.outputs)
        if not self.weights:
            return system, np.zeros(0, complex)
        inputs, outputs = self._sides(plant, values)
        return weighted(system, inputs, outputs), poles_of(inputs + outputs)

    def _sides(self, plant: Plant, values: Values) -> tuple[list[Any], list[Any]]:
        weights, sizes = resolve(self.weights, values), plant.with_control_output().outputs
        on_inputs = {name: weight for name, weight in weights.items() if name not in self.outputs}
        return (
            side_weights(on_inputs, {name: plant.inputs[name] for name in self.inputs}, plant.dt),
            side_weights(weights, {name: sizes[name] for name in self.outputs}, plant.dt),
        )


@dataclass(frozen=True, eq=False)
class Bound:
    """goal ≤ max, or goal ≤ (1 + tau) times the best that it reaches alone. Either may hold parameters."""

    goal: Goal
    max: Any = None
    tau: Any = None

    def __post_init__(self) -> None:
        if (self.max is None) == (self.tau is None):
            raise InputError("A bound needs either max or tau, and not both.")
        if not parameters_in((self.max, self.tau)):
            self.at({})

    def __bool__(self) -> bool:
        raise InputError("A bound is neither true nor false. Put `goal <= max` in subject_to, with nothing chained.")

    @property
    def parameters(self) -> frozenset[str]:
        return self.goal.parameters | parameters_in((self.max, self.tau))

    def at(self, values: Values) -> float:
        """The value of max or of tau, whichever is given."""
        if self.tau is None:
            return as_number("max", resolve(self.max, values), above=0)
        return as_number("tau", resolve(self.tau, values), least=0)
