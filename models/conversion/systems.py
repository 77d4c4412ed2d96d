"""Systems in the forms that users have them, and systems for python-control. Neither library is needed to read one."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peakgain.models.arrays import as_array, as_matrix, as_number
from peakgain.models.capacity import MAX_DEGREE, check_capacity
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import InputError, RunError
from peakgain.models.parameter import resolve
from peakgain.models.plant import Plant
from peakgain.models.statespace import StateSpace, as_sample_time, state_space, static
from peakgain.models.transfer.delayed_ratio import rational
from peakgain.models.transfer.rational import Rational, factored, polynomial
from peakgain.models.transfer.realization import causal, realize_entries
from peakgain.models.transfer.roots import WIDEST_SLACK, paired
from peakgain.models.transfer.text import faults_of, transfer_system

_FORMS = "(A, B, C, D) or (num, den), each with an optional dt; text in s; or a SciPy or python-control system"


def as_system(value: Any, dt: float | None = None, name: str = "The system") -> System:
    """Any form of a linear system. `dt` serves text and constants, which have no time base of their own.

    A tuple is (A, B, C, D[, dt]) or (num, den[, dt]). So is a list, unless it is a matrix of numbers or of text.
    """
    if isinstance(value, StateSpace | DelaySystem):
        return value
    if isinstance(value, Plant):
        return value.system
    if all(hasattr(value, part) for part in "ABCD"):
        return state_space(value.A, value.B, value.C, value.D, _sample_time(value))
    if all(hasattr(value, part) for part in ("zeros", "poles", "gain")):
        return _from_roots(name, value.zeros, value.poles, value.gain, _sample_time(value))
    if hasattr(value, "num") and hasattr(value, "den"):
        return from_polynomials(value.num, value.den, _sample_time(value), name)
    if _has_text(value):
        system: System = resolve(transfer_system(value, dt, name), {})
        return system
    if isinstance(value, tuple) or (isinstance(value, list) and not _is_matrix(value)):
        if len(value) in (4, 5):
            return state_space(*value)
        if len(value) in (2, 3):
            return from_polynomials(value[0], value[1], as_sample_time(value[2]) if value[2:] else None, name)
    elif isinstance(value, list | int | float | np.ndarray | np.number) and np.size(value):
        return static(as_matrix(name, value), dt)
    raise InputError(f"{name} is a {type(value).__name__} that describes no linear system. Give {_FORMS}.")


def from_polynomials(num: Any, den: Any, dt: float | None = None, name: str = "The system") -> System:
    """num/den in descending powers. `num` may have a row for each output, or both a polynomial for each entry."""
    above, below = _polynomials("num", num), _polynomials("den", den)
    if len(below) > 1 and above.keys() != below.keys():
        raise InputError("num and den must hold the same number of polynomials, or den just one.")
    with faults_of(name):
        if not all(function.gain for function in below.values()):
            raise InputError("den is zero.")
        entries = {place: causal(rational(above[place] / below.get(place, below[0, 0]))) for place in above}
        rows, columns = max(entries)
        return realize_entries(entries, (rows + 1, columns + 1), dt)


def to_control(system: System, inputs: Mapping[str, int], outputs: Mapping[str, int]) -> Any:
    """A python-control StateSpace, whose signals are labelled u, or u[0], u[1], ... where u has several channels."""
    if isinstance(system, DelaySystem):
        raise InputError("python-control has no form for a system with delays.")
    try:
        import control
    except ImportError:
        raise RunError("python-control is not installed. Install it with: pip install control") from None
    matrices = (np.array(matrix) for matrix in (system.A, system.B, system.C, system.D))
    return control.ss(*matrices, system.dt or 0, inputs=labels(inputs), outputs=labels(outputs))


def labels(signals: Mapping[str, int]) -> list[str]:
    """A label for each channel."""
    return [name if size == 1 else f"{name}[{i}]" for name, size in signals.items() for i in range(size)]


def _sample_time(system: Any) -> float | None:
    """Both libraries write True for a discrete system whose sample time is left open."""
    dt = getattr(system, "dt", None)
    return 1.0 if dt is True else as_sample_time(dt or None)


def _depth(value: Any) -> int:
    """How many lists deep the first number lies."""
    depth = 0
    while isinstance(value, list | tuple) and value:
        value, depth = value[0], depth + 1
    return depth + (value.ndim if isinstance(value, np.ndarray) else isinstance(value, list | tuple))


def _has_text(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return bool(value.dtype.kind == "U")
    return isinstance(value, str) or (isinstance(value, list) and any(map(_has_text, value)))


def _is_matrix(rows: list[Any]) -> bool:
    return all(_depth(row) < 2 for row in rows) and len({len(row) if _depth(row) else None for row in rows}) == 1


def _polynomials(name: str, value: Any) -> dict[tuple[int, int], Rational]:
    depth = _depth(value)
    rows = [[value]] if depth < 2 else [[row] for row in value] if depth == 2 else value
    if not len(rows) or not all(map(_depth, rows)) or len(set(map(len, rows))) > 1:
        raise InputError(f"{name} has rows of different lengths.")
    functions = {}
    for i, row in enumerate(rows):
        for j, entry in enumerate(row):
            coefficients = np.atleast_1d(as_array(name, entry))
            if coefficients.ndim > 1 or not len(coefficients):
                raise InputError(f"{name} must list a polynomial's coefficients, in descending powers.")
            check_capacity(name, len(np.trim_zeros(coefficients, "f")) - 1, "as its degree", MAX_DEGREE)
            with faults_of(name):
                functions[i, j] = polynomial(np.trim_zeros(coefficients, "f"))
    return functions


def _from_roots(name: str, zeros: Any, poles: Any, gain: Any, dt: float | None) -> System:
    def upper_half(what: str, given: Any) -> list[complex]:
        values = np.ravel(as_array(what, np.real(given)) + 1j * as_array(what, np.imag(given)))
        check_capacity(name, len(values), what, MAX_DEGREE)
        if any(np.abs(values - value.conjugate()).min() > WIDEST_SLACK * abs(value) for value in values):
            raise InputError(f"{name} has complex {what} without their conjugates; it must be real.")
        return paired(values)

    parts = as_number("gain", gain), upper_half("zeros", zeros), upper_half("poles", poles)
    with faults_of(name):
        return realize_entries({(0, 0): causal(rational(factored(*parts)))}, (1, 1), dt)
