"""A script that turns the .mat file on standard input into an .npz file on standard output.

SciPy's reader can crash the interpreter on a damaged file, so it gets a process of its own. To start quickly, the
script imports nothing of the package. Its argument is the largest number of entries to unpack: of a larger variable
it writes the shape alone, for the caller to refuse.
"""

import io
import math
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

# What stands in for a variable that is not a matrix of numbers.
OBJECT, OTHER = "object", "other"


def convert(content: bytes, limit: int) -> bytes:
    from scipy.io import loadmat, whosmat

    shapes, buffer = {}, io.BytesIO()
    with suppress(TypeError):  # an object has no shape to list
        shapes = {name: shape for name, shape, _ in whosmat(io.BytesIO(content))}
    is_small = sum(map(math.prod, shapes.values())) <= limit
    found = loadmat(io.BytesIO(content)).items() if is_small else ()
    variables = dict(pair for name, value in found if not name.startswith("__") for pair in _flattened(name, value))
    if is_small:
        shapes = {name: value.shape for name, value in variables.items()}
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, shape in shapes.items():
            with archive.open(f"{name}.npy", "w") as file:
                if is_small and sum(map(math.prod, shapes.values())) <= limit:
                    value = variables[name]
                    np.lib.format.write_array(file, value.toarray() if hasattr(value, "toarray") else value)
                else:
                    header = {"descr": "<f8", "fortran_order": False, "shape": tuple(map(int, shape))}
                    np.lib.format.write_array_header_1_0(file, header)
    return buffer.getvalue()


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """SciPy wraps a struct, and a cell with one entry, in an array of one element."""
    from scipy.io.matlab import MatlabObject, MatlabOpaque

    if isinstance(value, MatlabObject | MatlabOpaque):
        yield name, np.array(OBJECT)
    elif hasattr(value, "dtype") and value.dtype.kind in "biufc":
        if hasattr(value, "check_format"):
            value.check_format()
        yield name, value
    elif getattr(value, "size", 0) == 1 and value.dtype.names:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value.flat[0][field])
    elif getattr(value, "size", 0) == 1 and value.dtype.kind == "O":
        yield from _flattened(name, value.flat[0])
    else:
        yield name, np.array(OTHER)


if __name__ == "__main__":
    sys.stdout.buffer.write(convert(sys.stdin.buffer.read(), int(sys.argv[1])))
