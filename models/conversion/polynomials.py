"""Transfer matrices from coefficients, or from zeros, poles and gains.

The nesting of the lists tells the shape, as in SciPy, python-control and the cells of MATLAB's `tfdata`:

    [1, 2]                          one polynomial, in descending powers
    [[1, 2], [3, 4]]                one for each output of a system with one input
    [[[1, 2], [3]], [[4], [5]]]     one for each output and input
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from peakgain.models.arrays import as_array
from peakgain.models.capacity import MAX_DEGREE, check_capacity
from peakgain.models.errors import InputError
from peakgain.models.transfer.rational import Rational, factored, polynomial
from peakgain.models.transfer.roots import WIDEST_SLACK, paired

# A transfer function for each (row, column).
Entries = dict[tuple[int, int], Rational]
# Rows, columns and a polynomial that is itself a matrix of one row. The limit also ends a list that holds itself.
_DEEPEST = 4


def from_polynomials(num: Any, den: Any) -> Entries:
    """num/den for each entry. One `den` may serve all the entries."""
    if _is_column(den) and (_is_column(num) or not _has_several(num)):
        # Read by rows, these would be static gains, which nobody writes as num and den.
        num, den = (_flat(part) if _is_column(part) else part for part in (num, den))
    numerators = _by_entry("num", num, _polynomial)
    denominators = _by_entry("den", den, _polynomial)
    if len(denominators) == 1:
        denominators = dict.fromkeys(numerators, denominators[0, 0])
    if numerators.keys() != denominators.keys():
        raise InputError("num and den must hold the same number of polynomials, or den just one.")
    if not all(function.gain for function in denominators.values()):
        raise InputError("den is zero.")
    return {place: numerators[place] / denominators[place] for place in numerators}


def from_roots(zeros: Any, poles: Any, gain: Any) -> Entries:
    """gain · Π(x − zero) / Π(x − pole) for each entry. One list of poles, or one gain, may serve all the entries."""
    gains = as_array("gain", gain)
    if gains.size == 1:  # MATLAB keeps the roots of one transfer function in columns
        zeros, poles = (_flat(part) if _is_column(part) else part for part in (zeros, poles))
    all_zeros = _by_entry("zeros", zeros, _roots)
    all_poles = _by_entry("poles", poles, _roots)
    if len(all_poles) == 1:
        all_poles = dict.fromkeys(all_zeros, all_poles[0, 0])
    rows, columns = (index + 1 for index in max(all_zeros))
    if gains.size == 1:
        gains = np.full((rows, columns), gains.item())
    elif gains.shape == (rows * columns,) and 1 in (rows, columns):
        gains = gains.reshape(rows, columns)
    if all_zeros.keys() != all_poles.keys() or gains.shape != (rows, columns):
        raise InputError("zeros, poles and gain must each have one entry for each output and input.")
    return {place: factored(float(gains[place]), all_zeros[place], all_poles[place]) for place in all_zeros}


def is_sequence(value: Any) -> bool:
    """Whether this is a list, a tuple or an array with at least one dimension. Text is not."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def depth_of(value: Any) -> int:
    """How many lists deep the first number lies: 0 for a number, 1 for a flat list, 2 for a matrix."""
    depth = 0
    while is_sequence(value) and depth <= _DEEPEST:
        if isinstance(value, np.ndarray) and value.dtype != object:
            return depth + value.ndim
        depth += 1
        value = value[0] if len(value) else None
    return depth


def _has_several(value: Any) -> bool:
    return depth_of(value) > 1 and len(value) > 1


def _is_column(value: Any) -> bool:
    return depth_of(value) == 2 and len(value) != 1 and all(is_sequence(row) and np.size(row[:2]) == 1 for row in value)


def _flat(column: Any) -> list[Any]:
    return [np.ravel(row)[0] for row in column]


def _by_entry(name: str, value: Any, read: Callable[[str, Any], Any]) -> dict[tuple[int, int], Any]:
    """`read` applied to the list of each (row, column), as the nesting places them."""
    depth = depth_of(value)
    if depth < 2:
        rows = [[value]]
    elif depth == 2 and not (isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 2):
        rows = [[row] for row in value]
    else:
        rows = list(value)
    if not rows or not all(map(is_sequence, rows)) or len(set(map(len, rows))) > 1 or not len(rows[0]):
        raise InputError(f"{name} has rows of different lengths, or is empty.")
    return {(i, j): read(name, entry) for i, row in enumerate(rows) for j, entry in enumerate(row)}


def _polynomial(name: str, given: Any) -> Rational:
    coefficients = np.atleast_1d(as_array(name, given).squeeze())
    if coefficients.ndim > 1 or not len(coefficients):
        raise InputError(f"{name} must list a polynomial's coefficients, in descending powers.")
    coefficients = np.trim_zeros(coefficients, "f")
    check_capacity(name, len(coefficients) - 1, "as its degree", MAX_DEGREE)
    return polynomial(coefficients)


def _roots(name: str, given: Any) -> list[complex]:
    """One value for each real root and each conjugate pair. A file writes a complex root as text, "-1+2j"."""
    try:
        values = np.array([_complex(each) for each in np.ravel(np.array(given, dtype=object))], dtype=complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f'{name} must list numbers. In a file, a complex one is written "-1+2j".') from None
    if not np.isfinite(values).all():
        raise InputError(f"{name} has an entry that is NaN or infinite.")
    check_capacity("It", len(values), name, MAX_DEGREE)
    if any(np.abs(values - value.conjugate()).min() > WIDEST_SLACK * abs(value) for value in values):
        raise InputError(f"It has complex {name} without their conjugates; it must be real.")
    return paired(values)


def _complex(number: Any) -> complex:
    return complex(number.replace(" ", "").replace("i", "j") if isinstance(number, str) else number)
