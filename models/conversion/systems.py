"""The one way in for a linear system, and the way out to python-control.

Whatever takes a system, a process, a weight, a filter or a controller calls `as_system`, and so does the reader of
problem files. Each form is first turned into the standard fields of `fields.py`, and one function builds the system
from those. Other libraries' objects are known by their attributes, so none of them is imported to read one.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from peakgain.models.arrays import as_matrix
from peakgain.models.conversion.dead_time import total_delays, with_delays
from peakgain.models.conversion.descriptor import with_descriptor
from peakgain.models.conversion.fields import DELAYS, POLYNOMIALS, ROOTS, SAME_SAMPLE_TIME, fields_of
from peakgain.models.conversion.polynomials import Entries, depth_of, from_polynomials, from_roots, is_sequence
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import InputError, RunError, note, within
from peakgain.models.interconnect import time_base
from peakgain.models.parameter import Deferred, resolve
from peakgain.models.statespace import StateSpace, state_space, static
from peakgain.models.transfer import delayed_ratio
from peakgain.models.transfer.realization import ImproperError, TransferMatrix, causal, realize_entries
from peakgain.models.transfer.text import faults_of, transfer_system

_FORMS = (
    "(A, B, C, D) or (num, den), each with an optional dt; a dictionary of these; text in s; "
    "or a SciPy or python-control system"
)
FIELD_FORMS = "A, B, C and D; D alone; num and den; zeros, poles and gain; or transfer"
_FOR_ROOTS = "For zeros, poles and a gain, give scipy.signal.ZerosPolesGain(z, p, k)."
# What each length of tuple holds, in order.
_TUPLES = {2: POLYNOMIALS, 3: (*POLYNOMIALS, "dt"), 4: ("A", "B", "C", "D"), 5: ("A", "B", "C", "D", "dt")}


class SystemHolder(ABC):
    """What stands for a linear system wherever one is taken, as a plant does."""

    @property
    @abstractmethod
    def system(self) -> System:
        """The linear system from all the inputs to all the outputs. Any parameters must have their values."""


def as_system(value: Any, dt: float | None = None, name: str = "The system") -> System:
    """Convert any form of a linear system.

    Parameters
    ----------
    value
        A number or a matrix; text in s or z, or a matrix of texts; a tuple (num, den[, dt]), (A, B, C, D[, dt]) or
        (text, dt); a dictionary or an object with the fields of `fields.py`; or one of the package's own systems.
        A list counts as a tuple unless it is a matrix.
    dt
        The sample time that the caller needs, if any. A form with no time base of its own takes it, and a form with
        another one is refused.
    name
        What messages call the system.
    """
    if isinstance(value, SystemHolder):
        value = value.system
    if isinstance(value, Deferred):
        value = resolve(value, {})  # this names the parameter that has no value
    if isinstance(value, StateSpace | DelaySystem):
        system = value
    elif is_text(value):
        system = resolve(transfer_system(value, dt, name), {})
    elif _is_constant(value):
        system = _nonempty(static(as_matrix(name, value), dt), name)
    elif type(value) in (tuple, list):
        system = _from_tuple(value, dt, name)
    else:
        system = _from_record(value, dt, name)
    return system if dt is None else _on_time_base(system, dt, name)


def as_system_or_improper(value: Any, dt: float | None, name: str) -> System | TransferMatrix:
    """`as_system` on exactly the time base `dt`, but transfer functions that are improper are returned as they are."""
    try:
        found = value if isinstance(value, TransferMatrix) else as_system(value, dt, name)
    except ImproperError as error:
        if error.matrix is None:
            raise
        found = error.matrix
    if isinstance(found, TransferMatrix) and not math.isclose(found.dt or 0, dt or 0, rel_tol=SAME_SAMPLE_TIME):
        subject = name.replace("The ", "the ", 1)
        raise InputError(f"Mixed time bases: {subject} is {time_base(found.dt)}, and the plant is {time_base(dt)}.")
    return found


def is_text(value: Any, depth: int = 0) -> bool:
    """Whether this is a formula, or a row or matrix with a formula in it."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return bool(value.dtype.kind == "U")
    if is_sequence(value) and not isinstance(value, tuple) and depth < 2:
        return any(is_text(part, depth + 1) for part in value)
    return isinstance(value, str)


def _is_constant(value: Any) -> bool:
    if isinstance(value, list):
        row_lengths = {len(row) if is_sequence(row) else None for row in value}
        return len(row_lengths) == 1 and all(depth_of(row) < 2 for row in value)
    is_sparse = hasattr(value, "toarray") and not isinstance(value, type)
    return is_sparse or isinstance(value, Real | np.ndarray | np.number)


def _from_record(value: Any, dt: float | None, name: str) -> System:
    if isinstance(value, Mapping) and "derivatives" in value:
        raise InputError(f"{name} has derivatives, so it is improper. Only a controller in a linear loop may be.")
    with within(name):
        fields = {} if isinstance(value, type) else fields_of(value)
    if fields or isinstance(value, Mapping):
        return from_fields(fields, dt, name)
    if isinstance(value, tuple | list):  # a named tuple, whose names are not known
        return _from_tuple(value, dt, name)
    if hasattr(value, "frdata") or hasattr(value, "fresp"):
        raise InputError(f"{name} is a frequency response, and not a model. Give {_FORMS}.")
    raise InputError(f"{name} is a {type(value).__name__} that describes no linear system. Give {_FORMS}.")


def _from_tuple(parts: tuple[Any, ...] | list[Any], dt: float | None, name: str) -> System:
    if len(parts) not in _TUPLES:
        raise InputError(f"{name} is a {type(parts).__name__} that describes no linear system. Give {_FORMS}.")
    keys = ("transfer", "dt") if len(parts) == 2 and is_text(parts[0]) else _TUPLES[len(parts)]
    given = dict(zip(keys, parts, strict=True))
    for key in keys:
        if given[key] is None:
            if key != "dt":
                raise InputError(f"{name} is read as ({', '.join(keys)}), but its {key} is None.")
            given[key] = 0
    try:
        with within(name):
            fields = fields_of(given)
        system = from_fields(fields, dt, name)
    except InputError as error:
        if len(parts) == 2:
            raise
        other_reading = _FOR_ROOTS if len(parts) < 5 else 'A descriptor system is a dictionary with the key "E".'
        reading = f"A tuple of {len(parts)} is read as ({', '.join(keys)})."
        raise error.reworded(f"{error} {reading} {other_reading}") from None
    if len(parts) == 3 and _could_be_roots(*parts):
        note(f"{name} is a triple, which is read as (num, den, dt), here with dt = {system.dt:g}. {_FOR_ROOTS}")
    return system


def _could_be_roots(num: Any, den: Any, dt: Any) -> bool:
    """Whether a valid (num, den, dt) looks more like SciPy's (z, p, k).

    Hardly anyone starts a denominator with a negative number or 0, as a list of stable poles starts. And SciPy's own
    denominators are monic, whereas its gain comes as a NumPy number.
    """
    if not dt or isinstance(dt, bool) or depth_of(den) != 1 or depth_of(num) != 1:
        return False
    is_from_scipy = isinstance(den, np.ndarray) and isinstance(dt, np.floating)
    return bool(np.real(den[0]) <= 0 or (is_from_scipy and den[0] != 1))


def from_fields(fields: Mapping[str, Any], dt: float | None, name: str) -> System:
    """The system with these standard fields. It takes `dt` if it has no sample time, or leaves that open."""
    own = fields.get("dt")
    if own is True:
        dt = dt or 1.0
    elif own is not None:
        dt = own or None
    form = fields.keys() - {"dt", *DELAYS}
    if form == {"transfer"}:
        try:
            system: System = resolve(transfer_system(fields["transfer"], dt, name), {})
        except ImproperError as error:
            if fields.keys() & DELAYS:
                error.matrix = None  # it lacks the delays, so no caller may use it
            raise
        with within(name):
            return with_delays(system, fields)
    with faults_of(name):
        if form == set(POLYNOMIALS):
            return _realized(from_polynomials(fields["num"], fields["den"]), fields, dt)
        if form == set(ROOTS):
            return _realized(from_roots(fields["zeros"], fields["poles"], fields["gain"]), fields, dt)
    if form - {"D", "E"} != {"A", "B", "C"} and form != {"D"}:
        found = ", ".join(sorted(form)) or "no matrices"
        raise InputError(f"{name} has {found}, which describes no linear system. A system needs {FIELD_FORMS}.")
    with within(name):
        A, B, C = (fields.get(key, []) for key in "ABC")
        explicit = with_descriptor(state_space(A, B, C, fields.get("D", 0), dt), fields.get("E", []))
    _nonempty(explicit, name)
    with within(name):
        return with_delays(explicit, fields)


def _nonempty(system: StateSpace, name: str) -> StateSpace:
    if not all(system.shape):
        raise InputError(f"{name} has no inputs or no outputs.")
    return system


def _realized(entries: Entries, fields: Mapping[str, Any], dt: float | None) -> System:
    """The system with these entries, each delayed just as if it had been written as text."""
    rows, columns = (index + 1 for index in max(entries))
    delays = total_delays(fields, (rows, columns), dt)
    delayed = {}
    for place, function in entries.items():
        entry, time = delayed_ratio.rational(function), float(delays[place])
        if time and dt is None:
            entry = entry * delayed_ratio.exponential(delayed_ratio.number(-time) * delayed_ratio.S)
        elif time:
            entry = entry / delayed_ratio.S ** delayed_ratio.number(time)
        delayed[place] = causal(entry)
    return realize_entries(delayed, (rows, columns), dt)


def _on_time_base(system: System, dt: float, name: str) -> System:
    """The system with exactly this sample time. A static gain that names none fits any."""
    if system.dt == dt:
        return system
    if isinstance(system, StateSpace):
        fits = not system.order if system.dt is None else math.isclose(system.dt, dt, rel_tol=SAME_SAMPLE_TIME)
        if fits:
            return replace(system, dt=dt)
    way_out = "Discretise it first" if system.dt is None else "Give them the same dt"
    subject = name.replace("The ", "the ", 1)
    raise InputError(f"Mixed time bases: {subject} is {time_base(system.dt)}, but dt = {dt:g} is needed. {way_out}.")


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
    """A label for each channel, as python-control writes them."""
    return [name if size == 1 else f"{name}[{i}]" for name, size in signals.items() for i in range(size)]
