"""A whole problem file, checked key by key, with its small tables: [solver], [limits] and [sweep].

A checked file holds plain JSON values, with the content of every file that it names. So a result can store it, and
`verify` can read it again on another machine.
"""

from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from peakgain.models.arrays import Array, as_number
from peakgain.models.capacity import MAX_SWEEP_POINTS, check_capacity
from peakgain.models.errors import InputError
from peakgain.models.expression import FUNCTIONS
from peakgain.runs.files.controller import AnyController
from peakgain.runs.files.equations import Blocks, Equations
from peakgain.runs.files.goals import AnyGoal
from peakgain.runs.files.nonlinearity import AnyNonlinearity
from peakgain.runs.files.plant import AnyPlant, PlantTable
from peakgain.runs.files.table import Context, Table, lookup, read_table
from peakgain.runs.files.values import Count, Matrix, Number, PositiveCount, Word, listed
from peakgain.runs.results.result import FORMAT


def _options(given: Any) -> dict[str, Any]:
    """A solver's own options, which a result must be able to store as JSON. The solver checks their meaning."""
    if not isinstance(given, dict):
        raise InputError("It must be a table, as in { max_iter = 50 }.")
    for name, value in given.items():
        if not isinstance(value, bool | int | float | str | dict):
            raise InputError(f"The option {name!r} must be a number, text, true or false.")
        if isinstance(value, float):
            as_number(f"The option {name!r}", value)
    return {name: _options(value) if isinstance(value, dict) else value for name, value in given.items()}


class SolverTable(Table):
    name: Word | None = None
    starts: PositiveCount | None = None
    seed: Count | None = None
    seconds: Annotated[Number, AfterValidator(lambda seconds: as_number("It", seconds, above=0))] | None = None
    target: Number | None = None
    workers: PositiveCount | None = None
    options: Annotated[dict[str, Any], PlainValidator(_options)] | None = None

    def settings(self) -> dict[str, Any]:
        """The keywords of `Problem.solve`."""
        return {"solver" if key == "name" else key: value for key, value in self.to_dict().items()}


class LimitsTable(Table):
    gain: Number | None = None
    speed: Number | None = None
    decay: Number | None = None


# Names that formulas use. max and min are always followed by a bracket, so they can name parameters too.
_RESERVED = ("s", "z", "pi", *FUNCTIONS.keys() - {"max", "min"})


class RangeTable(Table):
    """Evenly spaced values of a swept parameter, both ends included."""

    first: Number = Field(alias="from")
    last: Number = Field(alias="to")
    points: PositiveCount


def _axis(given: Any, info: ValidationInfo) -> RangeTable | list[float]:
    if isinstance(given, Mapping):
        return RangeTable.model_validate(given, context=info.context)
    values = np.atleast_1d(np.squeeze(TypeAdapter(Matrix).validate_python(given)))
    if values.ndim > 1 or not len(values):
        raise InputError("It must list values, or be a range as in { from = 0, to = 1, points = 11 }.")
    return list(values.tolist())


def _checked_axes(axes: dict[str, RangeTable | list[float]]) -> dict[str, RangeTable | list[float]]:
    for name in axes:
        if not name.isidentifier() or name in _RESERVED:
            raise InputError(f"{name!r} cannot name a parameter, since formulas would misread it. Choose another.")
    count = prod(axis.points if isinstance(axis, RangeTable) else len(axis) for axis in axes.values())
    check_capacity("It", count, "points", MAX_SWEEP_POINTS)
    return axes


Sweep = Annotated[dict[str, Annotated[Any, PlainValidator(_axis)]], AfterValidator(_checked_axes)]


def grid_of(sweep: Mapping[str, RangeTable | list[float]]) -> dict[str, Array]:
    """Each parameter's values."""
    return {
        name: np.linspace(axis.first, axis.last, axis.points) if isinstance(axis, RangeTable) else np.array(axis)
        for name, axis in sweep.items()
    }


def check_format(document: Mapping[str, Any]) -> None:
    """Refuse a later format before its keys are taken for mistakes."""
    given = lookup(document, "format")
    if given is not None and str(given).strip() not in (str(FORMAT), f"{FORMAT}.0"):
        raise InputError(f"format is {given!r:.20}, but this release reads format {FORMAT}. Is there a newer peakgain?")


def _distinct(plants: list[PlantTable]) -> list[PlantTable]:
    names = [plant.name for plant in plants if plant.name is not None]
    if not plants:
        raise InputError("The list is empty.")
    if len(set(names)) < len(names):
        raise InputError("Two plants have the same name.")
    return plants


def _plants(given: Any, info: ValidationInfo) -> Any:
    kind: Any = Annotated[list[AnyPlant], AfterValidator(_distinct)] if isinstance(given, list) else AnyPlant
    return TypeAdapter(kind).validate_python(given, context=info.context)


class ProblemFile(Table):
    """The tables of a problem file. Pydantic copies the mutable defaults."""

    format: Count = FORMAT
    plant: Annotated[PlantTable | list[PlantTable] | None, PlainValidator(_plants)] = None
    equations: Equations | None = None
    blocks: Blocks = {}  # noqa: RUF012
    steady_state: dict[str, Matrix] | None = None
    controller: AnyController | None = None
    minimize: Annotated[list[AnyGoal], BeforeValidator(listed)] = []  # noqa: RUF012
    subject_to: Annotated[list[AnyGoal], BeforeValidator(listed)] = []  # noqa: RUF012
    nonlinearity: AnyNonlinearity | None = None
    sweep: Sweep = {}  # noqa: RUF012
    limits: LimitsTable | None = None
    solver: SolverTable | None = None

    @model_validator(mode="after")
    def _has_one_system(self) -> Self:
        if self.plant is None and self.equations is None:
            raise InputError("plant: This key is missing. Give [plant], or [equations].")
        foreign = ("blocks", "steady_state") if self.equations is None else ("plant", "nonlinearity")
        for key in self.model_fields_set.intersection(foreign):
            if self.equations is None:
                raise InputError(f"{key}: It goes with [equations], and the file has none.")
            raise InputError(f"{key}: [equations] takes its place. Keep one.")
        return self

    @property
    def plants(self) -> list[PlantTable]:
        if self.plant is None:
            return []
        return self.plant if isinstance(self.plant, list) else [self.plant]


def read_problem(document: Any, folder: Path) -> ProblemFile:
    """Check a file's keys. The files that it names are read now, from `folder`."""
    check_format(document)
    if lookup(document, "status") is not None:
        raise InputError("It is a result, which `peakgain verify` reads, and not a problem.")
    if lookup(document, "plant") is None and any(lookup(document, key) is not None for key in ("A", "num")):
        raise InputError(
            'It is a system, which `peakgain norm` reads. A problem names it under [plant], as file = "...".'
        )
    sweep = lookup(document, "sweep")
    return read_table(ProblemFile, document, Context(folder, tuple(sweep) if isinstance(sweep, Mapping) else ()))
