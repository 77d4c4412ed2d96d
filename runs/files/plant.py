"""The [plant] table: matrices, transfer functions, a file, the tracking loop round a process, or a built-in model."""

import os
from abc import abstractmethod
from collections.abc import Collection, Mapping
from functools import partial
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator, ValidationInfo

from peakgain.models.errors import within
from peakgain.models.nonlinear.wave import FRICTION, PARAMETERS, slipstick
from peakgain.models.plant import Plant
from peakgain.models.plant.assembly import as_plant, tracking_loop, transfer_plant
from peakgain.runs.files.document import as_path
from peakgain.runs.files.matrices import read_matrices, with_signals
from peakgain.runs.files.system import SystemTable, SystemValue, system_of, with_file
from peakgain.runs.files.table import Context, Table, keyword, lookup, read_table, spelled
from peakgain.runs.files.values import Matrix, Number, SweptMatrix, SweptNumber, TextMatrix, Word, deferred


class PlantTable(Table):
    """One way to give a plant. `name` is for goals to refer to, where there are several."""

    name: str | None = None

    @abstractmethod
    def build(self, parameters: Collection[str]) -> Plant:
        """The plant. Its entries may name the `parameters` of [sweep]."""

    def nonlinearity(self) -> Any:
        """The p = φ(q) that comes with a built-in model, or None."""
        return None


class SlipstickTable(PlantTable):
    """Each number replaces the scenario's."""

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


class MatricesTable(PlantTable):
    A: SweptMatrix
    B: Annotated[dict[str, SweptMatrix], BeforeValidator(partial(with_signals, "B"))]
    C: Annotated[dict[str, SweptMatrix], BeforeValidator(partial(with_signals, "C"))]
    D: Annotated[dict[str, dict[str, SweptMatrix]], BeforeValidator(partial(with_signals, "D"))] | None = None
    dt: Number | None = None

    def build(self, parameters: Collection[str]) -> Plant:
        B, C = ({name: deferred(M, parameters) for name, M in blocks.items()} for blocks in (self.B, self.C))
        D = {(out, input): deferred(M, parameters) for out, row in (self.D or {}).items() for input, M in row.items()}
        return Plant(deferred(self.A, parameters), B, C, D, self.dt)


class TransferTable(PlantTable):
    transfer: Annotated[dict[str, dict[str, TextMatrix]], BeforeValidator(partial(with_signals, "D"))]
    dt: Number | None = None

    def build(self, parameters: Collection[str]) -> Plant:
        blocks = {(output, input): block for output, row in self.transfer.items() for input, block in row.items()}
        return transfer_plant(blocks, self.dt, parameters)


class PolynomialsTable(PlantTable):
    num: Matrix
    den: Matrix
    dt: Number | None = None

    def build(self, parameters: Collection[str]) -> Plant:
        return as_plant(SystemTable(num=self.num, den=self.den).build(self.dt))


class TrackingTable(PlantTable):
    tracking: SystemValue
    dt: Number | None = None

    def build(self, parameters: Collection[str]) -> Plant:
        return tracking_loop(system_of(self.tracking, self.dt or None, "tracking", parameters))


# Each of these keys marks a way to give a plant; a table with none of them holds matrices.
FORMS: dict[str, type[PlantTable]] = {"transfer": TransferTable, "tracking": TrackingTable, "num": PolynomialsTable}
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


def load_plant(path: str | os.PathLike[str]) -> Plant:
    """The plant in a .mat, .npz, JSON or TOML file of matrices. COMPleib's names are read as w, u, z and y."""
    with within(path := as_path(path)):
        table = read_matrices(path)
        return read_table(_kind_of(table), table, Context(path.parent)).build(())
