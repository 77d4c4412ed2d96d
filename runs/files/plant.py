"""The [plant] table: matrices, transfer functions, a file, the tracking loop round a process, or a built-in model.

Each way to give a plant is a subclass of `PlantTable`. The keys that are there tell which one a table is.
"""

import os
from abc import abstractmethod
from collections.abc import Collection, Mapping
from functools import partial
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator, ValidationInfo

from peakgain.models.conversion.dead_time import with_delays
from peakgain.models.conversion.descriptor import with_descriptor
from peakgain.models.errors import InputError, unknown, within
from peakgain.models.nonlinear.wave import FRICTION, PARAMETERS, slipstick
from peakgain.models.parameter import defer, with_placeholders
from peakgain.models.plant import CONTROL, MEASUREMENT, Plant
from peakgain.models.plant.assembly import as_plant, tracking_loop, transfer_plant
from peakgain.models.signals import Signals
from peakgain.models.statespace import as_sample_time
from peakgain.runs.files.document import as_path
from peakgain.runs.files.system import SystemValue, system_from_keys, system_of, with_file
from peakgain.runs.files.table import Context, Table, keyword, lookup, read_table, spelled
from peakgain.runs.files.values import (
    Matrix,
    Number,
    Polynomials,
    Roots,
    SampleTime,
    SweptMatrix,
    SweptNumber,
    TextMatrix,
    Word,
    deferred,
    per_signal,
)
from peakgain.runs.files.workspace import read_workspace


class PlantTable(Table):
    """One way to give a plant. `name` is for goals to refer to, where there are several."""

    name: str | None = None

    @abstractmethod
    def build(self, parameters: Collection[str]) -> Plant:
        """The plant. Its entries may name the `parameters` of [sweep]."""

    def nonlinearity(self) -> Any:
        """The p = φ(q) that comes with a built-in model, or None."""
        return None


def _by_input(value: Any) -> Any:
    """A B with no signal's name is the control's."""
    return value if isinstance(value, dict) else {CONTROL: value}


def _by_output(value: Any) -> Any:
    """A C with no signal's name is the measurement's."""
    return value if isinstance(value, dict) else {MEASUREMENT: value}


def _by_output_and_input(value: Any) -> Any:
    return value if isinstance(value, dict) else {MEASUREMENT: {CONTROL: value}}


# One delay for all the channels, a list with one for each, or a table of these by signal.
_Delays = Annotated[Any, PlainValidator(per_signal)]


class _BlocksTable(PlantTable):
    """A plant that is given block by block, with any delays at its inputs and outputs."""

    dt: SampleTime = None
    input_delay: _Delays = None
    output_delay: _Delays = None
    io_delay: SweptMatrix = None

    def delayed(self, plant: Plant, parameters: Collection[str]) -> Plant:
        given = {
            "input_delay": _by_channel("input", self.input_delay, plant.inputs),
            "output_delay": _by_channel("output", self.output_delay, plant.outputs),
            "io_delay": self.io_delay,
        }
        delays = {key: deferred(value, parameters) for key, value in given.items() if value is not None}
        return _changed(plant, with_delays, delays) if delays else plant


def _by_channel(side: str, delays: Any, signals: Signals) -> Any:
    """A table of delays by signal as a list by channel. Signals that it leaves out have none."""
    if not isinstance(delays, dict):
        return delays
    for name in delays.keys() - signals.keys():
        raise InputError(f"{side}_delay: {unknown(side, name, signals)}")
    channels = []
    for name, size in signals.items():
        delay = delays.get(name, 0.0)
        if isinstance(delay, list) and len(delay) != size:
            raise InputError(f"{side}_delay.{name} has {len(delay)} entries, but {name} has {size} channels.")
        channels += delay if isinstance(delay, list) else [delay] * size
    return channels


def _changed(plant: Plant, change: Any, argument: Any) -> Plant:
    """The plant with the same signals whose system is change(system, argument), once any parameters have values."""
    system = defer(change, plant.definition, argument)
    with_placeholders(system)  # so that a fault shows now, and not at the solve
    return Plant.named(system, plant.inputs, plant.outputs, plant.dt)


def _seconds(dt: float | bool | None) -> float | None:
    """A plant's sample time. One that is left open, as `true`, is 1."""
    return as_sample_time(1.0 if dt is True else dt)


class MatricesTable(_BlocksTable):
    A: SweptMatrix
    B: Annotated[dict[str, SweptMatrix], BeforeValidator(_by_input)]
    C: Annotated[dict[str, SweptMatrix], BeforeValidator(_by_output)]
    D: Annotated[dict[str, dict[str, SweptMatrix]], BeforeValidator(_by_output_and_input)] | None = None
    E: SweptMatrix = None

    def build(self, parameters: Collection[str]) -> Plant:
        entries = partial(deferred, parameters=parameters)
        B = {input: entries(block) for input, block in self.B.items()}
        C = {output: entries(block) for output, block in self.C.items()}
        D = {(output, input): entries(block) for output, row in (self.D or {}).items() for input, block in row.items()}
        plant = Plant(entries(self.A), B, C, D, _seconds(self.dt))
        if self.E is not None:
            plant = _changed(plant, with_descriptor, entries(self.E))
        return self.delayed(plant, parameters)


class TransferTable(_BlocksTable):
    transfer: Annotated[dict[str, dict[str, TextMatrix]], BeforeValidator(_by_output_and_input)]

    def build(self, parameters: Collection[str]) -> Plant:
        blocks = {(output, input): block for output, row in self.transfer.items() for input, block in row.items()}
        return self.delayed(transfer_plant(blocks, _seconds(self.dt), parameters), parameters)


class _UnnamedTable(PlantTable):
    """A transfer matrix from u to y."""

    dt: SampleTime = None
    input_delay: Matrix = None
    output_delay: Matrix = None
    io_delay: Matrix = None

    def build(self, parameters: Collection[str]) -> Plant:
        return as_plant(system_from_keys(self.to_dict(), None, "The system"))


class PolynomialsTable(_UnnamedTable):
    num: Polynomials
    den: Polynomials


class RootsTable(_UnnamedTable):
    zeros: Roots
    poles: Roots
    gain: Matrix


class TrackingTable(PlantTable):
    tracking: SystemValue
    dt: SampleTime = None

    def build(self, parameters: Collection[str]) -> Plant:
        dt = _seconds(self.dt)
        return tracking_loop(system_of(self.tracking, dt, "tracking", parameters), dt=dt)


class SlipstickTable(PlantTable):
    """model = "slipstick": the drill string's wave equation and its friction. Each number replaces the scenario's."""

    model: Word
    scenario: Word = "blue"
    q: SweptNumber | None = None
    alpha: SweptNumber | None = None
    damping: SweptNumber | None = None
    speed: Number | None = None
    viscous: Number | None = None
    coulomb: Number | None = None
    stribeck: Number | None = None
    decay: Number | None = None
    smoothing: Number | None = None

    def build(self, parameters: Collection[str]) -> Plant:
        given = {name: deferred(value, parameters) for name, value in self._numbers(PARAMETERS).items()}
        return slipstick(self.scenario, **given).plant

    def nonlinearity(self) -> Any:
        return slipstick(self.scenario, **self._numbers(FRICTION)).nonlinearity

    def _numbers(self, names: Collection[str]) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}


# Each of these keys marks a way to give a plant; a table with none of them holds matrices.
FORMS: dict[str, type[PlantTable]] = {
    "transfer": TransferTable,
    "tracking": TrackingTable,
    "num": PolynomialsTable,
    "poles": RootsTable,
}
# The table for each word that `model` can be.
MODELS: dict[str, type[PlantTable]] = {"slipstick": SlipstickTable}


def _kind_of(given: Any) -> type[PlantTable]:
    if (model := lookup(given, "model")) is not None:
        return MODELS[keyword("model", model, MODELS)]
    if isinstance(given, Mapping):  # a misspelt key is matched against the keys of every form
        forms: list[type[PlantTable]] = [MatricesTable, *FORMS.values()]
        spelled(given, dict.fromkeys([*(key for form in forms for key in form.known_keys()), "file", "model"]))
    return next((kind for key, kind in FORMS.items() if lookup(given, key) is not None), MatricesTable)


def _plant(given: Any, info: ValidationInfo) -> PlantTable:
    table = with_file(given, info.context or Context())
    return _kind_of(table).model_validate(table, context=info.context)


AnyPlant = Annotated[PlantTable, PlainValidator(_plant)]


def load_plant(path: str | os.PathLike[str], *, dt: float | None = None) -> Plant:
    """Read the plant in a .mat, .npz, JSON or TOML file of matrices.

    The file may be a whole saved workspace. A warning then says which variables were read and which were passed over.

    Parameters
    ----------
    path : str or path
        The file. If it holds several systems, "rig.mat:sys" chooses the variable or struct sys.
    dt : float, optional
        The sample time, or 0 for continuous time, where the file has none or leaves it in doubt.

    Returns
    -------
    Plant
        Plain A, B, C and D run from u to y. COMPleib's B1, B, C1 and C are w, u, z and y, and a name such as Bw or
        C_load gives its own signal.

    Examples
    --------
    >>> np.savez("rig.npz", A=-2, Bw=1, Bu=1, Cy=3)
    >>> pg.load_plant("rig.npz")
    Plant(inputs={'w': 1, 'u': 1}, outputs={'y': 1}, continuous)
    """
    given = {} if dt is None else {"dt": as_sample_time(dt) or 0.0}
    with within(path := as_path(path)):
        table = read_workspace(path, given)
        return read_table(_kind_of(table), table, Context(path.parent)).build(())
