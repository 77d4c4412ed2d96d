"""The variables of a .mat, .npz, JSON or TOML file, whatever they mean.

A saved workspace also holds what cannot be read, or is too large to unpack. That is no fault unless the plant needs
it, so such a variable becomes an `Unreadable`, which keeps the reason until someone asks for its value.
"""

import io
import math
import re
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from peakgain.models.capacity import MAX_FILE_BYTES, MAX_STATES
from peakgain.models.errors import InputError
from peakgain.runs.files import mat_to_npz
from peakgain.runs.files.document import read_bytes, read_document

_SAVE_MATRICES = "In MATLAB: [A, B, C, D] = ssdata(sys); save('plant.mat', 'A', 'B', 'C', 'D', '-v7')"
_FLOAT_BYTES = 8
# A sound file of the largest size is read in a few seconds.
_MAT_SECONDS = 60
_CELL_INDEX = re.compile(r"\d+,\d+")


@dataclass(frozen=True)
class Unreadable:
    """A variable whose value is not at hand. `reason` continues a sentence that starts with the variable's name."""

    reason: str
    shape: tuple[int, ...] | None = None


MATLAB_OBJECT = Unreadable(f"is a MATLAB object such as ss or tf, which only MATLAB can read. {_SAVE_MATRICES}")
_NO_MATRIX = Unreadable(f"is not a matrix of real numbers. {_SAVE_MATRICES}")
_PICKLED = Unreadable("holds pickled objects, which are never loaded. Save plain arrays of numbers.")


def is_binary(path: Path) -> bool:
    """Whether the name is that of a .mat or an .npz file. Any other file is read as TOML or JSON."""
    return path.suffix.lower() in (".mat", ".npz")


def read_variables(path: Path) -> dict[str, Any]:
    """Each variable by name. A struct is a dictionary, and a cell array a list of rows of vectors."""
    if not is_binary(path):
        return read_document(path)
    content = read_bytes(path)
    return _from_npz(_converted_mat(content) if path.suffix.lower() == ".mat" else content)


def as_json_value(name: str, value: Any, *, allow_complex: bool = False) -> Any:
    """A variable as a problem file would hold it: lists for a matrix, and text such as "-1+2j" for a complex number."""
    if isinstance(value, dict):
        return {key: as_json_value(f"{name}.{key}", part) for key, part in value.items()}
    if isinstance(value, list):
        return [as_json_value(name, part, allow_complex=allow_complex) for part in value]
    if isinstance(value, Unreadable):
        raise InputError(f"{name} {value.reason}")
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.kind == "c" and value.imag.any():
        if not allow_complex:
            raise InputError(f"{name} {_NO_MATRIX.reason}")
        return np.char.strip(value.astype(complex).astype(str), "()").tolist()
    with np.errstate(all="ignore"):
        return value.real.astype(float).tolist() if value.size else []


def _converted_mat(content: bytes) -> bytes:
    if content.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InputError("It is in MATLAB's format 7.3 or in Octave's own, which cannot be read. Save it with '-v7'.")
    command = [sys.executable, "-P", mat_to_npz.__file__, str(MAX_FILE_BYTES // _FLOAT_BYTES)]
    try:
        return subprocess.run(command, input=content, capture_output=True, check=True, timeout=_MAT_SECONDS).stdout
    except subprocess.SubprocessError:
        raise InputError("It is damaged, or not a .mat file. Save it again with '-v7'.") from None


def _from_npz(content: bytes) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member, value in _members(archive).items():
                *structs, name = member.removesuffix(".npy").split(".")
                holder = variables
                for struct in structs:
                    holder = holder.setdefault(struct, {})
                holder[name] = value
        return {name: _with_cells(value) for name, value in variables.items()}
    except Exception as error:  # zipfile, zlib and NumPy raise almost anything on a damaged file
        raise InputError(f"It is damaged, or not an .npz file ({error!s:.100}). Save it with numpy.savez.") from None


def _members(archive: zipfile.ZipFile) -> dict[str, Any]:
    """The value of each member. All the sizes are checked before anything is unpacked."""
    headers = {member: _header(archive, member) for member in archive.namelist()}
    sizes = {
        member: max(dtype.itemsize, _FLOAT_BYTES) * abs(math.prod(shape)) for member, (shape, dtype) in headers.items()
    }
    fitting = mat_to_npz.within_limit(sizes, MAX_FILE_BYTES)
    members: dict[str, Any] = {}
    for member, (shape, dtype) in headers.items():
        if dtype.hasobject:
            members[member] = _PICKLED
        elif len(shape) == 2 and shape[0] == shape[1] > MAX_STATES and member.split(".")[-2:-1] in (["A"], ["a"]):
            members[member] = Unreadable(f"has {shape[0]:,} states; the limit is {MAX_STATES:,}.", shape)
        elif member not in fitting:
            reason = f"unpacks to {sizes[member]:,} bytes; the limit is {MAX_FILE_BYTES:,} for the whole file."
            members[member] = Unreadable(reason, shape)
        else:
            with archive.open(member) as file:
                members[member] = _interpreted(np.lib.format.read_array(file, allow_pickle=False))
    return members


def _header(archive: zipfile.ZipFile, member: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    npy = np.lib.format
    with archive.open(member) as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    return shape, dtype


def _interpreted(array: np.ndarray) -> Any:
    """An array of numbers, a text, or what `mat_to_npz` has written in place of neither."""
    if array.dtype.kind in "biufc":
        return array
    if array.dtype.kind == "U" and array.size == 1:
        return str(array.item())
    return MATLAB_OBJECT if array.size == 1 and array.item() == mat_to_npz.OBJECT else _NO_MATRIX


def _with_cells(value: Any) -> Any:
    """The variable with each cell array put together again."""
    if not isinstance(value, dict):
        return value
    if not all(map(_CELL_INDEX.fullmatch, value)):
        return {name: _with_cells(part) for name, part in value.items()}
    last_row, last_column = max(tuple(map(int, index.split(","))) for index in value)
    return [[value[f"{row},{column}"] for column in range(last_column + 1)] for row in range(last_row + 1)]
