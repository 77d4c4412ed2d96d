"""One linear system with no named signals: a weight, a process, a given controller, or the file that `norm` reads.

A table only checks that each key holds the right kind of value. What the keys mean is left to the package's one
conversion, so a file and a dictionary in Python are read alike.
"""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator, TypeAdapter, ValidationInfo, model_validator

from peakgain.models.conversion.fields import DELAYS, POLYNOMIALS, ROOTS, field_of, standard_fields
from peakgain.models.conversion.systems import FIELD_FORMS, from_fields
from peakgain.models.delay_system import System
from peakgain.models.errors import InputError, within
from peakgain.models.transfer.realization import ImproperError
from peakgain.models.transfer.text import improper_transfer, transfer_system
from peakgain.runs.files.document import beside, read_document
from peakgain.runs.files.table import Context, Table, lookup, read_table
from peakgain.runs.files.values import Matrix, Polynomials, Roots, SampleTime, TextMatrix
from peakgain.runs.files.variables import is_binary
from peakgain.runs.files.workspace import read_workspace, split_choice

# The keys that a table may also spell as other tools do, such as Ts and InputDelay.
_WITH_SYNONYMS = ("A", "B", "C", "D", "E", *POLYNOMIALS, *ROOTS, "transfer", "dt", *DELAYS)


def with_file(given: Any, context: Context, further: Collection[str] = ()) -> Any:
    """A table with its keys' standard names, and with the variables of its `file` in place of that key.

    In this way a result holds its whole problem. `further` names variables to keep that are no part of a system.
    """
    if not isinstance(given, Mapping):
        return given
    table = _with_standard_keys(given)
    if (name := lookup(table, "file")) is None:
        return table
    with within("file"):
        path = beside(context.folder, name)
    with within(f"file {str(path)!r}"):
        others = {key: value for key, value in table.items() if key.strip().lower() != "file"}
        return read_workspace(path, others, further)


def _with_standard_keys(given: Mapping[str, Any]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for written, value in given.items():
        field = field_of(written)
        key = field if field is not None and field in _WITH_SYNONYMS else written
        if key in table:
            raise InputError(f"The key {key!r} is given twice, the second time as {written!r}. Keep one.")
        if value is not None:
            table[key] = value
    return table


class SystemTable(Table):
    """The fields of a system, in any of its forms."""

    A: Matrix = None
    B: Matrix = None
    C: Matrix = None
    D: Matrix = None
    E: Matrix = None
    num: Polynomials = None
    den: Polynomials = None
    zeros: Roots = None
    poles: Roots = None
    gain: Matrix = None
    transfer: TextMatrix = None
    dt: SampleTime = None
    input_delay: Matrix = None
    output_delay: Matrix = None
    io_delay: Matrix = None
    file: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, given: Any, info: ValidationInfo) -> Any:
        return with_file(given, info.context or Context(), cls.model_fields.keys() & {"setpoint"})

    def build(self, dt: float | None = None, name: str = "The system") -> System:
        """The system. `dt` is the sample time that it takes if it names none, and `name` what messages call it."""
        return system_from_keys(self.to_dict(), dt, name)


def system_from_keys(keys: Mapping[str, Any], dt: float | None, name: str) -> System:
    """The system that the checked keys of a table describe."""
    with within(name):
        fields = standard_fields({key: value for key, value in keys.items() if field_of(key)})
    return from_fields(fields, dt, name)


def _text_or_table(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, Mapping):
        return SystemTable.model_validate(given, context=info.context)
    return TypeAdapter(TextMatrix).validate_python(given)


# A number, text in s or z, a matrix of these, or a SystemTable.
SystemValue = Annotated[Any, PlainValidator(_text_or_table)]


def system_of(value: Any, dt: float | None, name: str, parameters: Collection[str] = ()) -> Any:
    """The system that a SystemValue describes. It is deferred if its text names any of the `parameters`."""
    if isinstance(value, SystemTable):
        return value.build(dt, name)
    return transfer_system(value, dt, name, parameters)


def weight_of(value: Any, dt: float | None, name: str, parameters: Collection[str]) -> Any:
    """`system_of`, for a weight, which may be improper."""
    try:
        return system_of(value, dt, name, parameters)
    except ImproperError as error:
        if not isinstance(value, SystemTable):
            return improper_transfer(value, dt, name, parameters)
        if error.matrix is None:
            raise
        return error.matrix


def read_system(path: Path) -> System:
    """The system in a .mat, .npz, JSON or TOML file."""
    with within(path):
        is_workspace = is_binary(path) or split_choice(path)[1] is not None
        keys = read_workspace(path, {}) if is_workspace else _system_keys(read_document(path))
        if any(isinstance(keys.get(matrix), dict) for matrix in "BCD"):
            raise InputError(
                "It holds a plant with named signals. Name it in a problem, whose goal says from which and to which."
            )
        return read_table(SystemTable, keys, Context(path.parent)).build()


def _system_keys(document: dict[str, Any]) -> dict[str, Any]:
    """The keys of a system file, which may be a stored controller."""
    if any(lookup(document, key) is not None for key in ("plant", "equations")):
        raise InputError(f"It is a problem, which `peakgain run` reads. A system file holds {FIELD_FORMS}.")
    return {key: value for key, value in document.items() if key.lower() not in ("format", "setpoint", "parameters")}
