"""The variables of a .mat, .npz, JSON or TOML file. Sizes are checked before anything is unpacked."""

import io
import math
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from peakgain.models.capacity import MAX_FILE_BYTES, MAX_STATES, check_capacity
from peakgain.models.errors import InputError
from peakgain.runs.files import mat_to_npz
from peakgain.runs.files.document import read_bytes, read_document

_SAVE_MATRICES = "In MATLAB: [A, B, C, D] = ssdata(sys); save('plant.mat', 'A', 'B', 'C', 'D', '-v7')"
_FLOAT_BYTES = 8
# A sound file of the largest size is read in a few seconds.
_MAT_SECONDS = 60


def read_variables(path: Path) -> dict[str, Any]:
    """Each variable by name. A struct, or a dotted name in .npz, is a nested dictionary."""
    reader = {".mat": _from_mat, ".npz": _from_npz}.get(path.suffix.lower())
    return reader(read_bytes(path)) if reader else read_document(path)


def as_lists(name: str, value: Any) -> Any:
    """A variable as a JSON value: lists for a matrix, and dictionaries of them for a struct."""
    if isinstance(value, dict):
        return {key: as_lists(f"{name}.{key}", part) for key, part in value.items()}
    if not isinstance(value, np.ndarray):
        return value
    array = value.real if value.dtype.kind == "c" and not value.imag.any() else value
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} is not a matrix of real numbers. {_SAVE_MATRICES}")
    with np.errstate(all="ignore"):
        return array.astype(float).tolist() if array.size else []


def _from_npz(content: bytes) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    try:
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(_unpacked_size(archive, member) for member in archive.namelist())
            check_capacity("Unpacked, the file", size, "bytes", MAX_FILE_BYTES)
            for member in archive.namelist():
                *parents, name = member.removesuffix(".npy").split(".")
                table = variables
                for parent in parents:
                    table = table.setdefault(parent, {})
                with archive.open(member) as file:
                    table[name] = np.lib.format.read_array(file, allow_pickle=False)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy raise almost anything on a damaged file
        raise InputError(f"It is damaged, or not an .npz file ({error!s:.100}). Save it with numpy.savez.") from None
    return variables


def _unpacked_size(archive: zipfile.ZipFile, member: str) -> int:
    npy, name = np.lib.format, member.removesuffix(".npy")
    with archive.open(member) as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(f"{name} holds pickled objects, which are never loaded. Save plain arrays of numbers.")
    if name.rpartition(".")[2].upper() == "A":
        check_capacity(name, max(shape, default=0), "states", MAX_STATES)
    return max(dtype.itemsize, _FLOAT_BYTES) * abs(math.prod(shape))


def _from_mat(content: bytes) -> dict[str, Any]:
    if content.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InputError("It is in MATLAB's format 7.3 or in Octave's own, which cannot be read. Save it with '-v7'.")
    command = [sys.executable, "-P", mat_to_npz.__file__, str(MAX_FILE_BYTES // _FLOAT_BYTES)]
    try:
        converted = subprocess.run(command, input=content, capture_output=True, check=True, timeout=_MAT_SECONDS)
    except subprocess.SubprocessError:
        raise InputError("It is damaged, or not a .mat file. Save it again with '-v7'.") from None
    found = _from_npz(converted.stdout)
    variables = {name: value for name, value in found.items() if not _is_object(value)}
    has_system = any(name.lower() in ("a", "num") or isinstance(value, dict) for name, value in variables.items())
    if len(variables) < len(found) and not has_system:
        raise InputError(f"It holds a MATLAB object such as ss or tf, which only MATLAB can read. {_SAVE_MATRICES}")
    return variables


def _is_object(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "U" and str(value) == mat_to_npz.OBJECT
