"""The plant: a linear system whose inputs and outputs are grouped into named signals.

Two names are special. The controller drives the input u and reads the output y, as u = K y. Goals name the others.

A plant's numbers may depend on parameters. Its `definition` is then a call that waits for their values, and so is that
of any plant derived from it. Names, sizes and the time base never wait, so most mistakes show at once.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from peakgain.models.arrays import Array, as_array, as_matrix, size_of
from peakgain.models.capacity import check_entries
from peakgain.models.conversion.controller import as_controller
from peakgain.models.conversion.systems import SystemHolder, as_system
from peakgain.models.delay_system import System
from peakgain.models.errors import IllPosedError, InputError
from peakgain.models.interconnect import attach, feedback, scaled, select, time_base, with_direct
from peakgain.models.parameter import Formula, Values, as_values, defer, parameters_in, resolve, with_placeholders
from peakgain.models.signals import Names, Signals, as_names
from peakgain.models.statespace import (
    StateSpace,
    as_direct_matrix,
    as_input_matrix,
    as_output_matrix,
    as_sample_time,
    as_state_matrix,
)

CONTROL = "u"
MEASUREMENT = "y"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant(SystemHolder):
    """A linear plant with named signals, of which u is the control and y the measurement.

        dx = A x + Σ B[input]·input        output = C[output] x + Σ D[output, input]·input

    `as_plant` and `tracking_loop` make one from other forms. Any entry may be a `Parameter`, or a formula in some.

    Parameters
    ----------
    A : array_like
        The state matrix.
    B : dict
        A block for each input, such as {"w": Bw, "u": Bu}.
    C : dict
        A block for each output, such as {"z": Cz, "y": Cy}.
    D : dict, optional
        Blocks keyed by output and input, such as {("z", "u"): Dzu}. Those left out are zero.
    dt : float, optional
        The sample time in seconds, which makes the plant discrete.

    Attributes
    ----------
    inputs, outputs : mapping
        The number of channels of each signal, in order.

    Examples
    --------
    From w to z, this plant is 1/(s + 2):

    >>> plant = pg.Plant([[-2]], B={"w": 1, "u": 1}, C={"z": 1, "y": 1})
    >>> round(pg.peak_gain(plant.channel("w", "z")).value, 6)
    0.5
    """

    definition: System | Formula
    inputs: Signals
    outputs: Signals
    dt: float | None
    # The names of the controller's ports. A plant that is compiled from equations has others.
    control = CONTROL
    measurement = MEASUREMENT

    def __init__(
        self,
        A: Any,
        B: Mapping[str, Any],
        C: Mapping[str, Any],
        D: Mapping[tuple[str, str], Any] | None = None,
        dt: float | None = None,
    ) -> None:
        arguments = (A, B, C, {} if D is None else D, as_sample_time(dt))
        system, inputs, outputs = _assemble(*with_placeholders(arguments))
        definition = Formula(_system_of, arguments) if parameters_in(arguments) else system
        self._set(definition, inputs, outputs, system.dt)

    @classmethod
    def named(
        cls, system: Any, inputs: Mapping[str, int], outputs: Mapping[str, int], dt: float | None = None
    ) -> "Plant":
        """Make a plant by naming the inputs and outputs of a system.

        Parameters
        ----------
        system : system
            Any form of a linear system.
        inputs, outputs : dict
            The number of channels of each signal, in the order of the system's columns and rows.
        dt : float, optional
            The sample time, for a form that has none of its own.

        Returns
        -------
        Plant

        Examples
        --------
        >>> pg.Plant.named([["1/(s + 1)", "2/(s + 1)"]], {"w": 1, "u": 1}, {"y": 1})
        Plant(inputs={'w': 1, 'u': 1}, outputs={'y': 1}, continuous)
        """
        for side, sizes in (("inputs", inputs), ("outputs", outputs)):
            if not isinstance(sizes, Mapping) or not all(isinstance(size, int | np.integer) for size in sizes.values()):
                raise InputError(f'{side} must give the number of channels of each signal, as in {{"w": 2}}.')
        plant, dt = cls.__new__(cls), as_sample_time(dt)
        if isinstance(system, Formula):
            plant._set(system, inputs, outputs, dt)
            return plant
        system = as_system(system, dt)
        plant._set(system, inputs, outputs, system.dt)
        if system.shape != (plant.outputs.total, plant.inputs.total):
            raise InputError(
                f"The system has {system.shape[0]} outputs and {system.shape[1]} inputs, "
                f"but the names cover {plant.outputs.total} and {plant.inputs.total}."
            )
        return plant

    def _set(
        self, definition: System | Formula, inputs: Mapping[str, int], outputs: Mapping[str, int], dt: float | None
    ) -> None:
        """Give a new plant its fields, as the constructor of a frozen dataclass does."""
        object.__setattr__(self, "definition", definition)
        object.__setattr__(self, "inputs", Signals("input", inputs))
        object.__setattr__(self, "outputs", Signals("output", outputs))
        object.__setattr__(self, "dt", dt)

    def _with(self, definition: System | Formula, outputs: Mapping[str, int]) -> Self:
        """A plant of the same kind, with the same inputs."""
        plant = copy.copy(self)
        plant._set(definition, self.inputs, outputs, self.dt if isinstance(definition, Formula) else definition.dt)
        return plant

    def __repr__(self) -> str:
        return f"Plant(inputs={self.inputs}, outputs={self.outputs}, {time_base(self.dt)})"

    @property
    def parameters(self) -> frozenset[str]:
        """The names of the parameters that still wait for a value."""
        return parameters_in(self.definition)

    @property
    def system(self) -> System:
        """The system behind the names. Every parameter must have been given its value by `at`."""
        system: System = resolve(self.definition, {})
        return system

    @property
    def controller_shape(self) -> tuple[int, int]:
        """The numbers of controls and of measurements, which are the rows and columns of a controller."""
        return self.inputs.get(self.control, 0), self.outputs.get(self.measurement, 0)

    def at(self, values: Values) -> "Plant":
        """Give the plant's parameters their values.

        Parameters
        ----------
        values : dict
            A number for each parameter, keyed by the parameter or its name. Others are passed over.

        Returns
        -------
        Plant

        Examples
        --------
        >>> plant = pg.Plant([[-pg.Parameter("a")]], B={"u": 1}, C={"y": 1})
        >>> round(pg.peak_gain(plant.at({"a": 4})).value, 6)
        0.25
        """
        if not self.parameters:
            return self
        numbers = as_values(values, self.parameters, allow_others=True)
        known = Plant.named(resolve(self.definition, numbers), self.inputs, self.outputs)
        return self._with(known.definition, self.outputs)

    def centered(self, center: Any, *, input: str = "p", output: str = "q") -> "Plant":
        """Close the static loop p = center·q + p′, and call the new input p again.

        This moves the centre of a non-linearity's sector into the plant. It is exact also where q has direct terms:
        then every block changes, and not A alone.

        Parameters
        ----------
        center : float, array_like or Parameter
            A number, a diagonal or a matrix.
        input, output : str, optional
            The signals that stand for p and q.

        Returns
        -------
        Plant

        Examples
        --------
        Feeding back −3 round 1/(s + 1) gives 1/(s + 4):

        >>> plant = pg.Plant([[-1]], B={"p": 1}, C={"q": 1})
        >>> round(pg.peak_gain(plant.centered(-3)).value, 6)
        0.25
        """
        rows = self.inputs.indices(*as_names("input", input))
        columns = self.outputs.indices(*as_names("output", output))
        _center_matrix(with_placeholders(center), len(rows), len(columns))  # so that a wrong size shows now
        return self._with(defer(_center, self.definition, center, rows, columns), self.outputs)

    def with_control_output(self) -> Self:
        """Add the control u to the outputs, unless it is there already or the plant has none.

        Returns
        -------
        Plant

        Examples
        --------
        >>> list(pg.Plant([[-1]], B={"u": 1}, C={"y": 1}).with_control_output().outputs)
        ['y', 'u']
        """
        if self.control in self.outputs or self.control not in self.inputs:
            return self
        system = defer(_copy_inputs_out, self.definition, self.inputs.indices(self.control))
        return self._with(system, {**self.outputs, self.control: self.inputs[self.control]})

    def channel(self, inputs: Names, outputs: Names) -> System:
        """The system between some of the signals, with the other inputs at zero.

        Parameters
        ----------
        inputs, outputs : str or list of str
            The signals that it runs from and to. "u" may be an output.

        Returns
        -------
        system
            It keeps all the plant's states, and any function that takes a system takes it.

        Examples
        --------
        >>> plant = pg.Plant([[-1]], B={"w": 2, "u": 1}, C={"z": 3, "y": 1})
        >>> round(pg.hinf_norm(plant.channel("w", "z")).value, 6)
        6.0
        """
        plant = self.with_control_output()
        columns = plant.inputs.indices(*as_names("from", inputs))
        return select(plant.system, plant.outputs.indices(*as_names("to", outputs)), columns)

    def generalized(self, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> System:
        """The generalised plant of a channel: the system from (inputs, u) to (outputs, y).

        Parameters
        ----------
        inputs, outputs : tuple of str
            The channel's signals. Either may be empty.

        Returns
        -------
        system
            Its last inputs are the controls and its last outputs the measurements, as a synthesis routine expects.

        Examples
        --------
        >>> pg.tracking_loop("1/(s + 1)").generalized(("r",), ("e", "u")).shape
        (3, 2)
        """
        for side, names in (("inputs", inputs), ("outputs", outputs)):
            if not isinstance(names, tuple | list | str) or not all(isinstance(name, str) for name in names):
                raise InputError(f"{side} must be a tuple of signals' names.")
        inputs, outputs = ((names,) if isinstance(names, str) else names for names in (inputs, outputs))
        plant = self.with_control_output()
        control = [self.control] if self.control in self.inputs else []
        measurement = [self.measurement] if self.measurement in self.outputs else []
        columns = plant.inputs.indices(*inputs, *control)
        return select(plant.system, plant.outputs.indices(*outputs, *measurement), columns)

    def check_controller(self, controller: Any) -> None:
        """Raise an error if a controller's size or time base does not fit the plant.

        Parameters
        ----------
        controller : system or Result
            Any form of a linear controller.

        Examples
        --------
        >>> try:
        ...     pg.tracking_loop("1/(s + 1)").check_controller([[1, 2]])
        ... except pg.PeakgainError as error:
        ...     print(error)
        The controller's D is 1×2, but the plant's u and y make it 1×1.
        """
        as_controller(controller, self.controller_shape, self.dt)

    def closed(self, controller: Any) -> "Plant":
        """Close the loop u = K y + d, and call the new input d u again.

        Parameters
        ----------
        controller : system, Result or None
            Any form of a linear controller. None leaves the loop open.

        Returns
        -------
        Plant
            It has all this plant's signals, and the control among its outputs. The controller's states come last.

        Examples
        --------
        The PI controller 2 + 2/s cancels the lag, and leaves T = 2/(s + 2):

        >>> loop = pg.tracking_loop("1/(s + 1)").closed("2 + 2/s")
        >>> round(pg.h2_norm(loop.channel("r", "z")).value, 6)
        1.0
        """
        plant = self.with_control_output()
        if controller is None:
            return plant
        controller = as_controller(controller, self.controller_shape, self.dt)
        system = attach(plant.generalized(tuple(plant.inputs), tuple(plant.outputs)), controller)
        own_signals = select(system, slice(plant.outputs.total), slice(plant.inputs.total))
        return Plant.named(own_signals, plant.inputs, plant.outputs)


def _assemble(A: Any, B: Any, C: Any, D: Any, dt: float | None) -> tuple[StateSpace, Signals, Signals]:
    """One system from a user's named blocks, checked."""
    for name, blocks, form in (("B", B, '{"u": Bu}'), ("C", C, '{"y": Cy}')):
        if not isinstance(blocks, Mapping) or not blocks:
            raise InputError(f"{name} must name its blocks, as in {name}={form}.")
    if not isinstance(D, Mapping):
        raise InputError('D must name its blocks, as in D={("z", "u"): Dzu}.')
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
    """A number, a diagonal or a matrix, as the matrix from the `outputs` channels of q to the `inputs` of p."""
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
    """The system with `center` fed back from the outputs at these positions to the inputs at those."""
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
