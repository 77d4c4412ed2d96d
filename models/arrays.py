"""Numbers and matrices: the checks on those that a user gives, and a few operations on a matrix's pattern.

Whatever passes the checks is a read-only copy in finite floats, so a model cannot change after it is made.
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from peakgain.models.errors import InputError

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
Indices = NDArray[np.intp]

EPS = float(np.finfo(float).eps)


def as_array(name: str, value: Any) -> Array:
    """A read-only copy of `value` in real, finite floats, of whatever shape it has."""
    if hasattr(value, "toarray"):  # SciPy's sparse matrices and CasADi's DM
        value = value.toarray()
    try:
        given = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if np.iscomplexobj(given):
        if np.any(given.imag != 0):
            raise InputError(f"{name} has complex entries; it must be real.")
        given = given.real
    if given.dtype.kind not in "iufO" or (given.dtype.kind == "O" and not all(isinstance(v, Real) for v in given.flat)):
        raise InputError(f"{name} must hold numbers only.")
    try:
        array = np.array(given, dtype=float)
    except OverflowError:
        raise InputError(f"{name} has an entry too large for floating point.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} has an entry that is NaN or infinite.")
    array.setflags(write=False)
    return array


def as_matrix(name: str, value: Any, rows: int | None = None, columns: int | None = None) -> Array:
    """`value` as a matrix. A scalar or flat list takes the shape that the known `rows` and `columns` leave it.

    The caller checks the shape of the result, since only it can say what the matrix must agree with.
    """
    array = as_array(name, value)
    if array.ndim > 2:
        raise InputError(f"{name} has {array.ndim} dimensions; it must be a matrix.")
    if array.ndim == 2:
        return array
    if array.size == 0:
        return array.reshape(0, 0)
    is_column = columns == 1 if rows is None else rows != 1
    return array.reshape((-1, 1) if is_column else (1, -1))


def as_number(name: str, value: Any, *, least: float = -math.inf, above: float = -math.inf) -> float:
    """`value` as one finite float that is at least `least` and greater than `above`."""
    array = as_array(name, value)
    if array.size != 1:
        raise InputError(f"{name} must be one number.")
    number = float(array.item())
    if number < least:
        raise InputError(f"{name} is {number:g}; it must be at least {least:g}.")
    if number <= above:
        raise InputError(f"{name} is {number:g}; it must be greater than {above:g}.")
    return number


def as_count(name: str, value: Any, *, least: int) -> int:
    """`value` as a whole number that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}; it must be a whole number, at least {least}.")
    return int(value)


def block_diagonal(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """As SciPy's `block_diag`, which takes many times as long on small blocks."""
    whole = np.zeros(np.sum([block.shape for block in blocks], axis=0), blocks[0].dtype)
    row = column = 0
    for block in blocks:
        whole[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return whole


def components(linked: NDArray[np.bool_]) -> Indices:
    """For each node of an undirected graph, the least node that it is connected to."""
    linked, labels = linked | linked.T, np.arange(len(linked))
    while True:
        least = np.minimum(labels, np.where(linked, labels, len(labels)).min(axis=1))
        if np.array_equal(least, labels):
            return labels
        labels = least[least]


def irreducible_blocks(pattern: NDArray[np.bool_]) -> list[Indices]:
    """The rows of each diagonal block in the block triangular form of a matrix whose entries lie in `pattern`.

    The matrix's eigenvalues are those of these blocks.
    """
    count, labels = connected_components(pattern, connection="strong")
    return [np.flatnonzero(labels == label) for label in range(count)]


def size_of(matrix: Array) -> str:
    """A matrix's shape as messages write it: 3×4."""
    return "×".join(map(str, matrix.shape))


def as_json(value: Any) -> Any:
    """`value` in plain lists, tables and numbers, with None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        return as_json(value.tolist())
    if isinstance(value, Mapping):
        return {key: as_json(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
