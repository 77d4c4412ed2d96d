"""Plants: linear systems with named signals, of which u is the control and y the measurement."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from peakgain.models.arrays import Array, as_array, as_matrix, size_of
from peakgain.models.capacity import check_entries
from peakgain.models.delay_system import System
from peakgain.models.errors import IllPosedError, InputError
from peakgain.models.interconnect import attach, common_sample_time, feedback, scaled, select, time_base, with_direct
from peakgain.models.parameter import Formula, Values, defer, parameters_in, resolve
from peakgain.models.signals import Names, Signals, as_names
from peakgain.models.statespace import (
    StateSpace,
    as_direct_matrix,
    as_input_matrix,
    as_output_matrix,
    as_sample_time,
    as_state_matrix,
)

CONTROL, MEASUREMENT = "u", "y"

# Parameters take this value while only shapes are checked. Being irrational, it makes no likely divisor vanish.
PLACEHOLDER = 0.5772156649


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant:
    """dx = A x + Σ B[input]·input, and output = C[output] x + Σ D[output, input]·input.

    Blocks of D that are left out are zero. A sample time `dt` makes the plant discrete. Entries may hold parameters.
    """

    definition: System | Formula
    inputs: Signals
    outputs: Signals
    dt: float | None

    def __init__(
        self,
        A: Any,
        B: Mapping[str, Any],
        C: Mapping[str, Any],
        D: Mapping[tuple[str, str], Any] | None = None,
        dt: float | None = None,
    ) -> None:
        arguments = (A, B, C, {} if D is None else D, as_sample_time(dt))
        names = parameters_in(arguments)
        system, inputs, outputs = _assemble(*resolve(arguments, dict.fromkeys(names, PLACEHOLDER)))
        self._fill(Formula(_system_of, arguments) if names else system, inputs, outputs, system.dt)

    @classmethod
    def named(
        cls, system: System | Formula, inputs: Mapping[str, int], outputs: Mapping[str, int], dt: float | None = None
    ) -> "Plant":
        """Name a system's columns and rows, by the size of each signal in order. `dt` serves a deferred system."""
        plant = cls.__new__(cls)
        plant._fill(system, inputs, outputs, dt if isinstance(system, Formula) else system.dt)
        named = (plant.outputs.total, plant.inputs.total)
        if not isinstance(system, Formula) and system.shape != named:
            raise InputError(
                f"The system has {system.shape[0]} outputs and {system.shape[1]} inputs, "
                f"but the names cover {named[0]} and {named[1]}."
            )
        return plant

    def _fill(
        self, definition: System | Formula, inputs: Mapping[str, int], outputs: Mapping[str, int], dt: float | None
    ) -> None:
        vars(self).update(
            definition=definition, inputs=Signals("input", inputs), outputs=Signals("output", outputs), dt=dt
        )

    def __repr__(self) -> str:
        return f"Plant(inputs={self.inputs}, outputs={self.outputs}, {time_base(self.dt)})"

    @property
    def parameters(self) -> frozenset[str]:
        return parameters_in(self.definition)

    @property
    def system(self) -> System:
        """The system behind the names. Every parameter must have been given its value by `at`."""
        system: System = resolve(self.definition, {})
        return system

    @property
    def controller_shape(self) -> tuple[int, int]:
        """(controls, measurements)"""
        return self.inputs.get(CONTROL, 0), self.outputs.get(MEASUREMENT, 0)

    def at(self, values: Values) -> "Plant":
        """This plant with its parameters set."""
        return Plant.named(resolve(self.definition, values), self.inputs, self.outputs) if self.parameters else self

    def centered(self, center: Any, *, input: str = "p", output: str = "q") -> "Plant":
        """Close p = center·q + p′, and call p′ p. The centre is a number, a diagonal or a matrix, or holds parameters.

        This is exact where q has direct terms: then every block changes, and not A alone.
        """
        rows, columns = self.inputs.indices(input), self.outputs.indices(output)
        _center_matrix(resolve(center, dict.fromkeys(parameters_in(center), PLACEHOLDER)), len(rows), len(columns))
        return Plant.named(defer(_center, self.definition, center, rows, columns), self.inputs, self.outputs, self.dt)

    def with_control_output(self) -> "Plant":
        """This plant with the control u among its outputs."""
        if CONTROL in self.outputs or CONTROL not in self.inputs:
            return self
        system = defer(_copy_inputs_out, self.definition, self.inputs.indices(CONTROL))
        return Plant.named(system, self.inputs, {**self.outputs, CONTROL: self.inputs[CONTROL]}, self.dt)

    def channel(self, inputs: Names, outputs: Names) -> System:
        """The system from the named inputs to the named outputs."""
        plant = self.with_control_output()
        columns = plant.inputs.indices(*as_names("from", inputs))
        return select(plant.system, plant.outputs.indices(*as_names("to", outputs)), columns)

    def generalized(self, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> System:
        """The system from (inputs, u) to (outputs, y), ready for `close_loop`."""
        plant, (nu, ny) = self.with_control_output(), self.controller_shape
        columns = plant.inputs.indices(*inputs, *[CONTROL][:nu])
        return select(plant.system, plant.outputs.indices(*outputs, *[MEASUREMENT][:ny]), columns)

    def check_controller(self, controller: StateSpace) -> None:
        """Refuse a controller whose size or time base does not fit."""
        check_controller_shape(controller, self.controller_shape)
        common_sample_time(self.system, controller)

    def closed(self, controller: StateSpace | None) -> "Plant":
        """Close u = K y + d, and call d u. Every signal stays, and the control joins the outputs."""
        plant = self.with_control_output()
        if controller is None:
            return plant
        self.check_controller(controller)
        system = attach(plant.generalized(tuple(plant.inputs), tuple(plant.outputs)), controller)
        own = select(system, slice(plant.outputs.total), slice(plant.inputs.total))
        return Plant.named(own, plant.inputs, plant.outputs)


def check_controller_shape(controller: StateSpace, shape: tuple[int, int]) -> None:
    if controller.shape != shape:
        nu, ny = shape
        hint = " Is it transposed?" if controller.shape == (ny, nu) else ""
        raise InputError(
            f"The controller's D is {size_of(controller.D)}, but the plant's u and y make it {nu}×{ny}.{hint}"
        )


def _assemble(A: Any, B: Any, C: Any, D: Any, dt: float | None) -> tuple[StateSpace, Signals, Signals]:
    """One system from a user's named blocks, checked."""
    for name, blocks, form in (("B", B, '{"u": Bu}'), ("C", C, '{"y": Cy}'), ("D", D, '{("z", "u"): Dzu}')):
        if not isinstance(blocks, Mapping) or not (blocks or name == "D"):
            raise InputError(f"{name} must name its blocks, as in {name}={form}.")
    for key in D:
        if not isinstance(key, tuple) or len(key) != 2:
            raise InputError(f'A key of D must be a pair (output, input), as in ("z", "u"), not {key!r}.')
    A = as_state_matrix(A)
    B = {name: as_input_matrix(f"B.{name}", block, A) for name, block in B.items()}
    C = {name: as_output_matrix(f"C.{name}", block, A) for name, block in C.items()}
    inputs = Signals("input", {name: block.shape[1] for name, block in B.items()})
    outputs = Signals("output", {name: len(block) for name, block in C.items()})
    direct = np.zeros((outputs.total, inputs.total))
    for (output, input), block in D.items():
        try:
            place = np.ix_(outputs.indices(output), inputs.indices(input))
        except InputError as error:
            raise InputError(f"D.{output}.{input}: {error} Each signal needs its block of B or C.") from None
        direct[place] = as_direct_matrix(f"D.{output}.{input}", block, outputs[output], inputs[input])
    system = StateSpace(A, np.hstack(list(B.values())), np.vstack(list(C.values())), direct, dt)
    for name in "ABCD":
        check_entries(name, getattr(system, name))
    return system, inputs, outputs


def _system_of(*arguments: Any) -> StateSpace:
    return _assemble(*arguments)[0]


def _center_matrix(center: Any, inputs: int, outputs: int) -> Array:
    given = as_array("center", center)
    if given.ndim < 2 and inputs == outputs and given.size in (1, inputs):
        return np.eye(inputs) * given
    if given.size == 1 and not given.any():
        return np.zeros((inputs, outputs))
    matrix = as_matrix("center", given, inputs, outputs)
    if matrix.shape != (inputs, outputs):
        raise InputError(f"center is {size_of(matrix)}, but the signals that it joins make it {inputs}×{outputs}.")
    return matrix


def _center(system: System, center: Any, inputs: np.ndarray, outputs: np.ndarray) -> System:
    F = np.zeros(system.shape[::-1])
    F[np.ix_(inputs, outputs)] = _center_matrix(center, len(inputs), len(outputs))
    try:
        return feedback(system, F)
    except IllPosedError:
        raise IllPosedError("The centred loop is ill-posed: I − center·D is singular. Choose another centre.") from None


def _copy_inputs_out(system: System, inputs: np.ndarray) -> System:
    """The system with further outputs that repeat the given inputs."""
    outputs, added = system.shape[0], len(inputs)
    direct = np.zeros((outputs + added, system.shape[1]))
    direct[outputs + np.arange(added), inputs] = 1
    return with_direct(scaled(system, left=np.eye(outputs + added, outputs)), direct)
