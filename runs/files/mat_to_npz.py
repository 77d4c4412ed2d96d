"""A script that turns the .mat file on standard input into an .npz file on standard output.

SciPy's reader can crash the interpreter on a damaged file, so it gets a process of its own. To start quickly, the
script imports nothing of the package. An .npz file holds plain arrays only, so the names carry the structure:

    sys.A           the field A of the struct sys
    num.0,1         row 0 and column 1 of the cell array num

Text stays text. Any other variable becomes one of the byte strings OBJECT and OTHER. The script's argument is the
largest number of entries to unpack. Of a variable that would pass it, only the header with the shape is written.
"""

import io
import math
import sys
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

# An instance of a class, such as ss or tf.
OBJECT = b"object"
# A function handle, an array of structs, or a cell array of anything but vectors.
OTHER = b"other"
# A larger cell array is a log of results, and no transfer matrix.
_MOST_CELLS = 10_000

Shape = tuple[int, ...]


def within_limit(sizes: Mapping[str, int], limit: int) -> set[str]:
    """The smallest variables, as many as fit. A plant is small beside the logs that are saved with it."""
    chosen = set()
    for name in sorted(sizes, key=sizes.__getitem__):
        limit -= sizes[name]
        if limit >= 0:
            chosen.add(name)
    return chosen


def convert(content: bytes, limit: int) -> bytes:
    """The content of the .npz file."""
    variables, shapes = _load(content, limit)
    fitting = within_limit({name: math.prod(value.shape) for name, value in variables.items()}, limit)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, shape in shapes.items():
            with archive.open(f"{name}.npy", "w") as file:
                if name in fitting:
                    value = variables[name]
                    np.lib.format.write_array(file, value.toarray() if hasattr(value, "toarray") else value)
                else:
                    header = {"descr": "<f8", "fortran_order": False, "shape": tuple(map(int, shape))}
                    np.lib.format.write_array_header_1_0(file, header)
    return buffer.getvalue()


def _load(content: bytes, limit: int) -> tuple[dict[str, Any], dict[str, Shape]]:
    """The arrays that could be loaded within the limit, and the shapes of all."""
    from scipy.io import loadmat, whosmat

    too_large: dict[str, Shape] = {}
    wanted = None
    with suppress(TypeError):  # whosmat fails on an object, which has no shape to list
        listed = {name: shape for name, shape, _ in whosmat(io.BytesIO(content))}
        wanted = within_limit({name: math.prod(shape) for name, shape in listed.items()}, limit)
        too_large = {name: shape for name, shape in listed.items() if name not in wanted}
    variables: dict[str, Any] = {}
    for name, value in loadmat(io.BytesIO(content), variable_names=wanted).items():
        if not name.startswith("__"):
            variables.update(_flattened("an object" if name == "None" else name, value))  # SciPy's name for one
    return variables, {name: value.shape for name, value in variables.items()} | too_large


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The plain arrays in a variable. SciPy wraps a struct, a text and a single cell in an array of one element."""
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

    if isinstance(value, MatlabObject | MatlabOpaque):
        yield name, np.array(OBJECT)
    elif isinstance(value, MatlabFunction) or not hasattr(value, "dtype"):
        yield name, np.array(OTHER)
    elif _is_numeric(value):
        if hasattr(value, "check_format"):  # a sparse matrix with damaged indices would be unpacked out of bounds
            value.check_format()
        yield name, value
    elif value.dtype.kind == "U" and value.size <= 1:
        yield name, np.array("".join(value.flat))
    elif value.size == 1 and value.dtype.names:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value.flat[0][field])
    elif value.size == 1 and value.dtype.kind == "O":
        yield from _flattened(name, value.flat[0])
    elif value.ndim == 2 and value.dtype.kind == "O" and value.size <= _MOST_CELLS and all(map(_is_vector, value.flat)):
        for (row, column), vector in np.ndenumerate(value):
            yield f"{name}.{row},{column}", vector.ravel()
    else:
        yield name, np.array(OTHER)


def _is_numeric(value: Any) -> bool:
    return bool(value.dtype.kind in "biufc")


def _is_vector(value: Any) -> bool:
    return isinstance(value, np.ndarray) and _is_numeric(value) and value.size in (0, max(value.shape, default=1))


if __name__ == "__main__":
    sys.stdout.buffer.write(convert(sys.stdin.buffer.read(), int(sys.argv[1])))
