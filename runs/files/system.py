"""One linear system with no named signals: a weight, a process, a given controller, or the file that `norm` reads."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator, TypeAdapter, ValidationInfo, model_validator

from peakgain.models.conversion.systems import as_system
from peakgain.models.delay_system import System
from peakgain.models.errors import InputError, within
from peakgain.models.statespace import as_sample_time, state_space
from peakgain.models.transfer.text import transfer_system
from peakgain.runs.files.document import read_document
from peakgain.runs.files.matrices import beside, put, read_matrices
from peakgain.runs.files.table import Context, Table, keyword, lookup, read_table
from peakgain.runs.files.values import Matrix, Number, TextMatrix

_FORMS = "A, B, C and D; D alone; num and den; transfer; or file"


def with_file(given: Any, context: Context, further: Collection[str] = ()) -> Any:
    """A table with the matrices of its `file` in place of that key, so that a result holds its whole problem."""
    if (name := lookup(given, "file")) is None:
        return given
    with within("file"):
        path = beside(context.folder, name)
    with within(f"file {str(path)!r}"):
        table = read_matrices(path, further)
    for key, value in given.items():
        if key.strip().lower() != "file":
            known = [own for own in table if own.lower() == key.strip().lower()]
            put(table, (keyword("key", key, known or [key]),), value)
    return table


class SystemTable(Table):
    A: Matrix = None
    B: Matrix = None
    C: Matrix = None
    D: Matrix = None
    num: Matrix = None
    den: Matrix = None
    transfer: TextMatrix = None
    dt: Number | None = None
    file: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, given: Any, info: ValidationInfo) -> Any:
        return with_file(given, info.context or Context(), cls.model_fields.keys() & {"setpoint"})

    def build(self, dt: float | None = None) -> System:
        """The system. `dt` is the time base that it takes if it names none."""
        dt = as_sample_time(dt if self.dt is None else self.dt)
        keys = self.model_fields_set & {"A", "B", "C", "D", "num", "den", "transfer"}
        if keys == {"num", "den"}:
            return as_system((self.num, self.den), dt)
        if keys == {"transfer"}:
            return transfer_system(self.transfer, dt, "transfer")  # type: ignore[return-value]
        if keys - {"D"} == {"A", "B", "C"} or keys == {"D"}:
            A, B, C = (list[float]() if matrix is None else matrix for matrix in (self.A, self.B, self.C))
            system = state_space(A, B, C, 0 if self.D is None else self.D, dt)
            if not all(system.shape):
                raise InputError("The system has no inputs or no outputs.")
            return system
        raise InputError(f"It has {', '.join(sorted(keys)) or 'no matrices'}. A system needs {_FORMS}.")


def _text_or_table(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, Mapping):
        return SystemTable.model_validate(given, context=info.context)
    return TypeAdapter(TextMatrix).validate_python(given)


# A number, text in s or z, a matrix of these, or a SystemTable.
SystemValue = Annotated[Any, PlainValidator(_text_or_table)]


def system_of(value: Any, dt: float | None, name: str, parameters: Collection[str] = ()) -> Any:
    """The system that a SystemValue describes. It is deferred if its text names any of the `parameters`."""
    if not isinstance(value, SystemTable):
        return transfer_system(value, dt, name, parameters)
    with within(name):
        return value.build(dt)


def read_system(path: Path) -> System:
    """The system in a .mat, .npz, JSON or TOML file."""
    with within(path):
        is_text = path.suffix.lower() not in (".mat", ".npz")
        keys = _system_keys(read_document(path)) if is_text else read_matrices(path)
        return read_table(SystemTable, keys, Context(path.parent)).build()


def _system_keys(document: dict[str, Any]) -> dict[str, Any]:
    if lookup(document, "plant") is not None:
        raise InputError(f"It is a problem, which `peakgain run` reads. A system file holds {_FORMS}.")
    return {key: value for key, value in document.items() if key.lower() not in ("format", "setpoint", "parameters")}
