"""A whole problem file, checked key by key."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainValidator, TypeAdapter, ValidationInfo

from peakgain.models.errors import InputError
from peakgain.runs.files.controller import AnyController
from peakgain.runs.files.goals import AnyGoal
from peakgain.runs.files.nonlinearity import AnyNonlinearity
from peakgain.runs.files.plant import AnyPlant
from peakgain.runs.files.plant_table import PlantTable
from peakgain.runs.files.solver import LimitsTable, SolverTable
from peakgain.runs.files.sweep import Sweep
from peakgain.runs.files.table import Context, Table, lookup, read_table
from peakgain.runs.files.values import Count, listed
from peakgain.runs.results.result import FORMAT


def check_format(document: Mapping[str, Any]) -> None:
    """Refuse a later format before its keys are taken for mistakes."""
    given = lookup(document, "format")
    if given is not None and str(given).strip() not in (str(FORMAT), f"{FORMAT}.0"):
        raise InputError(f"format is {given!r:.20}, but this release reads format {FORMAT}. Is there a newer peakgain?")


def _distinct(plants: list[PlantTable]) -> list[PlantTable]:
    names = [plant.name for plant in plants if plant.name is not None]
    if not plants or len(set(names)) < len(names):
        raise InputError("Two plants have the same name." if plants else "The list is empty.")
    return plants


def _plants(given: Any, info: ValidationInfo) -> Any:
    kind: Any = Annotated[list[AnyPlant], AfterValidator(_distinct)] if isinstance(given, list) else AnyPlant
    return TypeAdapter(kind).validate_python(given, context=info.context)


class ProblemFile(Table):
    format: Count = FORMAT
    plant: Annotated[PlantTable | list[PlantTable], PlainValidator(_plants)]
    controller: AnyController | None = None
    minimize: Annotated[list[AnyGoal], BeforeValidator(listed)] = []  # noqa: RUF012
    subject_to: Annotated[list[AnyGoal], BeforeValidator(listed)] = []  # noqa: RUF012
    nonlinearity: AnyNonlinearity | None = None
    sweep: Sweep = {}  # noqa: RUF012
    limits: LimitsTable | None = None
    solver: SolverTable | None = None

    @property
    def plants(self) -> list[PlantTable]:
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
