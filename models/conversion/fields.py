"""The named parts of a system, under the names that users and other tools give them.

A system often comes as a record: an object with attributes, a dictionary, a table of a problem file or a MATLAB
struct. Each tool has its own names. The sample time is `dt` in SciPy and python-control, `Ts` in MATLAB and
`SamplingPeriod` in harold. This module turns any such record into one dictionary of standard fields:

    A, B, C, D, E | num, den | zeros, poles, gain | transfer      one of these four forms
    dt                                                            a number; 0 if continuous; True if left open
    input_delay, output_delay, io_delay                           in seconds or, in discrete time, in samples

A record with no `dt` has no time base of its own. Whatever else would change the dynamics is refused, never dropped.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from peakgain.models.arrays import as_array, as_number
from peakgain.models.errors import InputError, note, unknown
from peakgain.models.statespace import as_sample_time

MATRICES = ("A", "B", "C", "D", "E")
POLYNOMIALS = ("num", "den")
ROOTS = ("zeros", "poles", "gain")
DELAYS = ("input_delay", "output_delay", "io_delay")
# These say how to read the standard fields, and `standard_fields` works them in.
QUALIFIERS = ("sample_rate", "delay", "internal_delay", "variable", "time_unit")

# Further spellings of each field. Letter case and underscores do not count.
_SYNONYMS = {
    "num": "numerator",
    "den": "denominator",
    "zeros": "z",
    "poles": "p",
    "gain": "k",
    "dt": "Ts tsam Tsample sample_time sampling_time sample_period sampling_period sample_interval sampling_interval",
    "sample_rate": "fs sampling_rate sample_frequency sampling_frequency",
    "input_delay": "input_delays indelay",
    "output_delay": "output_delays outdelay",
    "io_delay": "ioDelayMatrix",
    "delay": "delays dead_time time_delay transport_delay",
    "internal_delay": "internal_delays",
}
# The keys that say nothing of the dynamics: those of MATLAB's struct(sys), and those of a stored controller.
_DESCRIPTIVE = (
    "Name Notes UserData Scaled SamplingGrid DisplayFormat StateName StatePath StateUnit InputName InputUnit "
    "InputGroup OutputName OutputUnit OutputGroup format parameters setpoint"
)
# MATLAB's Ts for a discrete system whose sample time is left open. SciPy and python-control write dt=True.
_MATLAB_OPEN = -1
# Two sample times this close are one number, written or computed in two ways.
SAME_SAMPLE_TIME = 1e-12


def _folded(name: str) -> str:
    return name.strip().replace("_", "").casefold()


_FIELD_OF = {
    _folded(spelling): field
    for field in (*MATRICES, *POLYNOMIALS, *ROOTS, "transfer", "dt", *DELAYS, *QUALIFIERS)
    for spelling in (field, *_SYNONYMS.get(field, "").split())
}


def field_of(name: object) -> str | None:
    """The field that a key, an attribute or a variable stands for, or None."""
    if not isinstance(name, str) or name.startswith("_"):
        return None
    return _FIELD_OF.get(_folded(name))


def is_descriptive(name: object) -> bool:
    """Whether a key is known to say nothing of the dynamics. `scipy.io.loadmat` adds keys such as __header__."""
    return isinstance(name, str) and (name.startswith("__") or _folded(name) in _DESCRIPTIVE.casefold().split())


def describes_system(given: Mapping[Any, Any]) -> bool:
    """Whether a dictionary is meant as a system, and not as blocks of a plant or the parameters of a structure."""
    fields = {field_of(key) for key in given}
    has_matrix = bool(given.keys() & {"A", "B", "C", "D"}) or fields >= {"A", "B", "C"}  # a lone a or d is a parameter
    return has_matrix or bool(fields & {"num", "den", "transfer"}) or fields >= set(ROOTS)


def fields_of(record: Any) -> dict[str, Any]:
    """The standard fields of a dictionary or an object. The result is empty if an object is no linear system."""
    if not isinstance(record, Mapping):
        return standard_fields(_attributes(record))
    for key in record:
        if field_of(key) is None and not is_descriptive(key):  # it may be a misspelt sample time or delay
            raise unknown("key", key, [*MATRICES, *POLYNOMIALS, *ROOTS, "transfer", "dt", "Ts", *DELAYS])
    return standard_fields({key: value for key, value in record.items() if field_of(key) and value is not None})


def _attributes(system: Any) -> dict[str, Any]:
    """The attributes that make up one form of the system, with its time base and delays.

    Only one form is fetched. SciPy computes the others on demand, which fails for a system with several outputs.
    """
    public = [name for name in dir(system) if not name.startswith("_")]
    names: dict[str | None, str] = {}
    for name in sorted(public, key=lambda name: field_of(name) == name):  # the standard spelling comes last, and wins
        names[field_of(name)] = name
    for required, optional in ((("A", "B", "C"), ("D", "E")), (POLYNOMIALS, ()), (ROOTS, ())):
        if all(field in names for field in required):
            wanted = [names[field] for field in (*required, *optional) if field in names]
            break
    else:
        return {}
    wanted += [name for name in public if field_of(name) in ("dt", *DELAYS, *QUALIFIERS)]
    for name in public:
        if "delay" in name.lower() and name not in wanted and _is_nonzero_number(getattr(system, name, None)):
            raise InputError(f"It has {name}, which is not understood. Give a delay as one of {', '.join(DELAYS)}.")
    attributes = {name: getattr(system, name, None) for name in wanted}
    # dt=None means continuous time in SciPy. In python-control, which has `isctime`, it fits either time base.
    timing = [name for name in wanted if field_of(name) == "dt"]
    if timing and all(attributes[name] is None for name in timing) and not hasattr(system, "isctime"):
        attributes[timing[0]] = 0
    return {name: value for name, value in attributes.items() if value is not None}


def _is_nonzero_number(value: Any) -> bool:
    try:
        return bool(as_array("It", value).any())
    except InputError:
        return False


def standard_fields(given: Mapping[str, Any]) -> dict[str, Any]:
    """Rename each entry, whose name `field_of` must know, and work the QUALIFIERS in. Delays of 0 are left out."""
    fields: dict[str, Any] = {}
    written: dict[str, str] = {}
    for name, value in given.items():
        field = field_of(name)
        assert field is not None
        if field == "dt":
            value = _sample_time(name, value)
        elif field == "sample_rate":
            field, value = "dt", 1 / as_number(name, value, above=0)
        elif field in (*DELAYS, "delay", "internal_delay") and _is_zero(value):
            continue
        if field in fields and not (field == "dt" and _is_same_time(fields[field], value)):
            raise InputError(f"{field} is given twice, as {written[field]} and as {name}. Keep one.")
        fields[field], written[field] = value, name

    if "internal_delay" in fields:
        raise InputError(
            f"It has {written['internal_delay']}, and its A, B, C and D leave those delays out. "
            'Write it as text, as in "1/(s + 1 + exp(-0.5*s))".'
        )
    if "delay" in fields:
        if "io_delay" in fields:
            raise InputError(f"It has both {written['delay']} and {written['io_delay']}. Keep one.")
        if fields.get("dt"):
            raise InputError(
                f"It is discrete, so {written['delay']} could be in seconds or in samples. "
                "Give the number of samples as input_delay."
            )
        fields["io_delay"] = fields.pop("delay")
    unit = fields.pop("time_unit", "seconds")
    if isinstance(unit, str) and unit.strip().lower() not in ("", "s", "sec", "second", "seconds"):
        note(f"The system's time is in {unit:.40}, and is kept so: read that unit wherever seconds are named.")
    variable = fields.pop("variable", None)
    if isinstance(variable, str) and variable.strip().endswith("^-1") and fields.keys() >= set(POLYNOMIALS):
        _check_equal_lengths(fields["num"], fields["den"], variable)
    return fields


def _sample_time(name: str, value: Any) -> float | bool:
    if isinstance(value, bool | np.bool_):
        return True if value else 0.0
    if _folded(name) in ("ts", "tsam") and as_number(name, value) == _MATLAB_OPEN:
        return True
    return as_sample_time(as_number(name, value, least=0)) or 0.0


def _is_same_time(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=SAME_SAMPLE_TIME)


def _is_zero(value: Any) -> bool:
    try:
        return not as_array("It", value).any()
    except InputError:
        return False


def _check_equal_lengths(num: Any, den: Any, variable: str) -> None:
    """Ascending powers of 1/z are descending powers of z only where num and den are equally long, as in `tfdata`."""

    def lengths(value: Any) -> list[int]:
        is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
        if is_list and len(value) and any(isinstance(part, list | tuple | np.ndarray) for part in value):
            return [length for part in value for length in lengths(part)]
        return [len(value) if is_list else 1]

    if lengths(num) != lengths(den):
        raise InputError(
            f"Its polynomials are in {variable:.20}, and differ in length. Add zeros at the end of the shorter one."
        )
