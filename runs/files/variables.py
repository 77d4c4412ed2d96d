"""The variables of a .mat, .npz, JSON or TOML file. Sizes are checked before anything is unpacked."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from peakgain.models.capacity import MAX_FILE_BYTES, MAX_STATES, check_capacity
from peakgain.models.errors import InputError
from peakgain.runs.files.document import read_bytes, read_document

_SAVE_MATRICES = "In MATLAB: [A, B, C, D] = ssdata(sys); save('plant.mat', 'A', 'B', 'C', 'D', '-v7')"


def read_variables(path: Path) -> dict[str, Any]:
    """Each variable by name. A struct, or a dotted name in .npz, is a nested dictionary."""
    reader = {".mat": _from_mat, ".npz": _from_npz}.get(path.suffix.lower())
    return reader(read_bytes(path)) if reader else read_document(path)


def dense(name: str, value: Any) -> Any:
    """A variable as a JSON value: lists for a matrix of any storage, and dictionaries of them for a struct."""
    if isinstance(value, dict):
        return {key: dense(f"{name}.{key}", part) for key, part in value.items()}
    if not hasattr(value, "dtype"):
        return value
    _check_sizes([(name, value.shape)])
    with _damage(".mat"):
        if hasattr(value, "check_format"):
            value.check_format()
        array = value.toarray() if hasattr(value, "toarray") else np.asarray(value)
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} is not a matrix of real numbers. {_SAVE_MATRICES}")
    with np.errstate(all="ignore"):
        return array.astype(float).tolist() if array.size else []


@contextmanager
def _damage(kind: str) -> Iterator[None]:
    """The libraries' readers raise almost anything on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"It is damaged, or not a {kind} file ({error!s:.100}). Save it again.") from None


def _check_sizes(shapes: Iterable[tuple[str, tuple[int, ...]]]) -> None:
    size = 0
    for name, shape in shapes:
        if name.rpartition(".")[2].upper() == "A":
            check_capacity(name, max(shape, default=0), "states", MAX_STATES)
        size += 8 * math.prod(shape)
    check_capacity("Unpacked, the file", size, "bytes", MAX_FILE_BYTES)


def _from_npz(content: bytes) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    with _damage(".npz"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_sizes([(member.removesuffix(".npy"), _npy_shape(archive, member)) for member in archive.namelist()])
        check_capacity(
            "Unpacked, the file", sum(each.file_size for each in archive.infolist()), "bytes", MAX_FILE_BYTES
        )
        for member in archive.namelist():
            *parents, name = member.removesuffix(".npy").split(".")
            table = variables
            for parent in parents:
                table = table.setdefault(parent, {})
            with archive.open(member) as file:
                table[name] = np.lib.format.read_array(file, allow_pickle=False)
    return variables


def _npy_shape(archive: zipfile.ZipFile, member: str) -> tuple[int, ...]:
    with archive.open(member) as file:
        is_first = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0)(
            file
        )
    if dtype.hasobject:
        raise InputError(f"{member} holds pickled objects, which are never loaded. Save plain arrays of numbers.")
    return tuple(shape)


def _from_mat(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    if content.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")):
        raise InputError("It is in MATLAB's format 7.3 or in Octave's own, which cannot be read. Save it with '-v7'.")
    with _damage(".mat"):
        try:
            _check_sizes([(name, shape) for name, shape, _ in whosmat(io.BytesIO(content))])
        except TypeError:  # an object has no shape to list
            pass
        found = {name: value for name, value in loadmat(io.BytesIO(content)).items() if not name.startswith("__")}
        variables = {name: _unwrapped(value) for name, value in found.items() if not _is_object(value)}
    if len(variables) < len(found) and not any(
        name in ("A", "a", "num") or isinstance(v, dict) for name, v in variables.items()
    ):
        raise InputError(f"It holds a MATLAB object such as ss or tf, which only MATLAB can read. {_SAVE_MATRICES}")
    return variables


def _is_object(value: Any) -> bool:
    from scipy.io.matlab import MatlabObject, MatlabOpaque

    return isinstance(value, MatlabObject | MatlabOpaque)


def _unwrapped(value: Any) -> Any:
    """SciPy wraps a struct, and a cell with one entry, in an array of one element."""
    if not isinstance(value, np.ndarray) or value.size != 1 or _is_object(value):
        return value
    if value.dtype.names:
        return {field: _unwrapped(value.flat[0][field]) for field in value.dtype.names}
    return _unwrapped(value.flat[0]) if value.dtype.kind == "O" else value
