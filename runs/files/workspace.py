"""The system in a file of variables, which may be a whole saved workspace.

A bare `save` in MATLAB writes the plant among masses, gains, a discretised copy and old results. Reading it takes four
steps:

1. List the readings: each set of variables, loose or in a struct, that makes a system.
2. Choose the likeliest. If two are equally likely, refuse, and name both. "rig.mat:sys" chooses one.
3. Decide which of the sample times and delays in the file are that system's.
4. Tell the user what was read and what was passed over.

The outcome is a table with the keys of a problem file's [plant], so that a result can hold its whole problem.
"""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from peakgain.models.arrays import ComplexArray
from peakgain.models.conversion.fields import (
    DELAYS,
    QUALIFIERS,
    ROOTS,
    field_of,
    is_descriptive,
    standard_fields,
)
from peakgain.models.errors import InputError, note
from peakgain.runs.files.blocks import PLAIN, Place, is_scalar, order_of, placed, shape_of
from peakgain.runs.files.readings import DISCRETE_SUFFIXES, SystemReading, number_in, numbers_in, readings_in
from peakgain.runs.files.variables import MATLAB_OBJECT, Unreadable, as_json_value, read_variables

# The name of a file, then a colon and the variable to read.
_WITH_CHOICE = re.compile(r"(.+\.(?:mat|npz|json|toml)):([\w.]+)", re.IGNORECASE)
# An unstable pole must lie this far outside the unit circle to show that a system is not discrete.
_CLEARLY_UNSTABLE = 1.001
_NAMES_SHOWN = 12


def split_choice(path: Path) -> tuple[Path, str | None]:
    """The file and the chosen variable of a name such as rig.mat:sys."""
    match = _WITH_CHOICE.fullmatch(path.name)
    return (path.with_name(match[1]), match[2]) if match else (path, None)


def read_workspace(path: Path, given: Mapping[str, Any], further: Collection[str] = ()) -> dict[str, Any]:
    """The keys of a [plant] table or of a system, from a file's variables.

    `given` holds the keys that stand beside `file` in a problem, which settle what the file leaves in doubt and are
    part of the outcome. `further` names other variables to keep, such as a controller's setpoint.
    """
    path, choice = split_choice(path)
    variables = {name.strip(): value for name, value in read_variables(path).items() if value is not None}
    given_blocks = {place: value for key in "BCD" if key in given for place, value in placed(key, given[key])}
    readings = list(readings_in(variables, given_blocks))
    reading = _chosen(readings, variables, choice, path.name)

    extras = {name: reading.scope[name] for name in further if name in reading.scope}
    settings = _settings(reading, readings, given, {*extras})
    used = [*reading.variables, *settings, *extras]
    table = _table(reading, settings | extras, given, given_blocks)
    if reading.sample_times:
        table.setdefault("dt", 0.0)  # it was found to be continuous, so it must not take the sample time of a plant
    _note_what_was_read(path.name, reading, variables, used, table.get("dt"))
    return table


def _chosen(
    readings: list[SystemReading], variables: Mapping[str, Any], choice: str | None, file_name: str
) -> SystemReading:
    if choice is not None:
        named = [reading for reading in readings if choice in reading.labels]
        if not named:
            known = _listed([reading.label for reading in readings]) or "none"
            raise InputError(f"It has no system called {choice!r}. Its systems are: {known}.")
        return min(named, key=lambda reading: reading.rank)

    # Where the plant is an object that cannot be read, a few loose numbers must not stand in for it.
    has_object = any(value is MATLAB_OBJECT for value in variables.values())
    likely = [reading for reading in readings if not (has_object and reading.may_be_chance)]
    if not likely:
        for name, value in variables.items():
            if value is MATLAB_OBJECT or (isinstance(value, Unreadable) and (value.shape or field_of(name))):
                raise InputError(f"{name} {value.reason}")
        raise InputError(
            f"It holds neither A, B, C and D, nor num and den. It has: {_listed(list(variables)) or 'nothing'}."
        )
    best = min(reading.rank for reading in likely)
    tied = [reading for reading in likely if reading.rank == best]
    copies = [each for each in tied if any(each.is_copy_of(other, each.sample_times.values()) for other in tied)]
    originals = [reading for reading in tied if reading not in copies] or tied
    if len(originals) > 1:
        labels = [reading.label for reading in originals]
        raise InputError(f'It holds several systems: {_listed(labels)}. Choose one, as in "{file_name}:{labels[0]}".')
    return originals[0]


def _settings(
    reading: SystemReading, readings: list[SystemReading], given: Mapping[str, Any], kept: set[str]
) -> dict[str, Any]:
    """The variables beside the system's own that also describe it: its sample time, its delays and its E.

    In a file that holds nothing else, their names suffice. Among other variables, they may be something else's.
    """
    rest = {name: value for name, value in reading.scope.items() if name not in {*reading.variables, *kept}}
    settings = {name: value for name, value in rest.items() if _is_setting(name, value, reading)}
    if settings.keys() >= {"E", "e"}:
        del settings["e"]
    others = [name for name, value in rest.items() if name not in settings and _counts(name, value)]

    if reading.struct:
        for name in others:
            if "delay" in name.lower() and not _is_zero(rest[name]):
                raise InputError(f"{reading.label}.{name} is not understood. Name a delay InputDelay or OutputDelay.")
    else:
        settings = _without_doubtful_delays(settings, reading, given, is_alone=not others)
        if others and "E" not in given:
            _question_descriptor(settings, reading)
    if not reading.struct and (others or not _is_stable_only_if_discrete(reading)):
        settings = _without(settings, "sample_rate")  # a loose fs is more often that of some measured data

    if "dt" in given:
        if others or given["dt"] == 0:
            settings = _without(settings, "dt", "sample_rate")
    elif others and not _is_discrete(reading, readings):
        settings = _without(settings, "dt")
    elif reading.is_named_discrete and not any(field_of(name) == "dt" for name in settings):
        raise InputError(f"{reading.label} looks discrete, but has no sample time. Give dt, or dt = 0 if it is not.")
    if "io_delay" in given:
        settings = _without(settings, "delay")
    return _without(settings, *given.keys() & {"E", *DELAYS})


def _is_stable_only_if_discrete(reading: SystemReading) -> bool:
    poles = reading.poles
    return poles is not None and bool((np.abs(poles) <= 1).all() and (poles.real > 0).any())


def _without(settings: Mapping[str, Any], *fields: str) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if field_of(name) not in fields}


def _is_setting(name: str, value: Any, reading: SystemReading) -> bool:
    """Whether a variable has the name and the shape of a setting. A vector ts, say, is a time axis."""
    meaning = field_of(name)
    if meaning in ("dt", "sample_rate"):
        return is_scalar(value)
    if meaning in ("variable", "time_unit"):
        return isinstance(value, str)
    if meaning == "E":
        return _fits_as_E(name, value, reading)
    return meaning in (*DELAYS, *QUALIFIERS)


def _fits_as_E(name: str, value: Any, reading: SystemReading) -> bool:
    """Whether a variable E has the size of A. In a struct, any matrix E is meant as the descriptor matrix."""
    if "A" not in reading.names or reading.suffix:
        return False
    if reading.struct and not is_scalar(value):
        return True
    if is_scalar(value) and name.isupper() != reading.names["A"].isupper():
        return False
    return order_of(value) in (0, order_of(reading.scope[reading.names["A"]]))


def _without_doubtful_delays(
    settings: Mapping[str, Any], reading: SystemReading, given: Mapping[str, Any], *, is_alone: bool
) -> dict[str, Any]:
    """A loose variable called `delay` is the system's only if it is one number, beside a continuous system alone."""
    is_continuous = not given.get("dt", reading.sample_times)
    kept = dict(settings)
    for name, value in settings.items():
        if field_of(name) != "delay" or _is_zero(value) or (is_alone and is_continuous and is_scalar(value)):
            continue
        del kept[name]
        if "io_delay" not in given:
            note(
                f"{name} may be the delay of the system in {_listed(reading.variables)}, but is passed over. "
                "If it is, call it InputDelay or give io_delay beside `file`. If not, io_delay = 0 says so."
            )
    return kept


def _question_descriptor(settings: Mapping[str, Any], reading: SystemReading) -> None:
    """Among other variables, an E of the size of A may also be a modulus, or the input matrix of a disturbance."""
    for name, value in settings.items():
        if field_of(name) != "E" or _is_empty(value):
            continue
        if not is_scalar(value):
            note(
                f"{name} is read as the descriptor matrix in {name} x′ = {reading.names['A']} x + ... If it is "
                "something else, save the system's variables alone, or give E = [] beside `file`."
            )
        elif number_in(name, value) != 1:
            raise InputError(
                f"{name} may be the descriptor matrix of this first-order system, or a number such as a modulus. "
                "Save the system's variables alone, or say so beside `file`: E = its value, or E = 1."
            )


def _is_discrete(reading: SystemReading, readings: list[SystemReading]) -> bool:
    """False if a sample time among other variables is a discretised copy's.

    If that is in doubt, the system is discrete, and a note names both readings. It is refused only beside a whole
    second system whose names say that the sample time is its own.
    """
    times, poles = reading.sample_times, reading.poles
    if not times or poles is None:
        return True
    steps = list(times.values())
    if any(reading.is_copy_of(other, steps) for other in readings):
        return True
    if any(other.is_copy_of(reading, steps) for other in (*readings, *reading.square_matrices())):
        return False
    if reading.is_named_discrete:
        return True
    copy_names = [f"A{joint}{suffix}" for suffix in DISCRETE_SUFFIXES for joint in ("", "_")]
    named_copies = [name for name in copy_names if order_of(reading.scope.get(name)) == len(poles)]
    time, system = next(iter(times)), _listed(reading.variables)
    owner = named_copies[0] if named_copies else "a simulation or a discretised copy"
    doubt = (
        f"can be read in two ways: {system} are continuous and {time} belongs to {owner}, or they are discrete "
        f"with the sample time {time}. Give dt = 0 for the first and dt = {steps[0]:g} for the second, beside "
        "`file` or to load_plant. Or save the system's variables alone."
    )
    if any(f"B{name[1:]}" in reading.scope for name in named_copies):
        raise InputError(f"It {doubt}")
    if named_copies or (_looks_continuous(poles) and not reading.struct):
        note(f"The system is taken to be discrete, but it {doubt}")
    return True


def _looks_continuous(poles: ComplexArray) -> bool:
    """Whether sampling would hardly give these poles. It puts every mode that is slow enough to control near z = 1."""
    is_slow = poles.real > 0
    return bool(len(poles) and not is_slow.any()) or bool((np.abs(poles[~is_slow]) > _CLEARLY_UNSTABLE).any())


def _table(
    reading: SystemReading, settings: Mapping[str, Any], given: Mapping[str, Any], given_blocks: Mapping[Place, Any]
) -> dict[str, Any]:
    """The reading and its settings under their standard names, joined with the keys that are given."""
    own, further = {}, {}
    for key, name in reading.names.items():
        own[key] = as_json_value(name, reading.scope[name], allow_complex=key in ROOTS)
    for name, value in settings.items():
        if field_of(name) is None:
            further[name] = as_json_value(name, value)
        elif field_of(name) in ("dt", "sample_rate"):
            own[name] = number_in(name, value)
        elif not _is_empty(value):
            own[name] = as_json_value(name, value)
    table = standard_fields(own) | further

    for block in reading.blocks:
        if block.matrix == "D" and len(block.place) != 3:
            way_out = "Name it as in D12, Dzu or D_z_u."
            raise InputError(f"{block.name} looks like a direct term, but of which signals? {way_out}")
    blocks = [(block.place, as_json_value(block.name, block.value)) for block in reading.blocks]
    for place, value in [*blocks, *given_blocks.items()]:
        _put(table, place, value)
    for key, value in given.items():
        if key not in PLAIN:
            _put(table, (key,), value)
    for matrix, place in PLAIN.items():  # a system with no named signals has plain matrices
        parts = dict(placed(matrix, table.get(matrix, {})))
        if parts.keys() == {place}:
            table[matrix] = parts[place]
    return table


def _put(table: dict[str, Any], place: Place, value: Any) -> None:
    *outer, last = place
    for key in outer:
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            raise InputError(f"{'.'.join(outer)} is given both whole and in blocks. Keep one.")
    if isinstance(value, dict) and isinstance(table.get(last), dict):
        for key, part in value.items():
            _put(table, (last, key), part)
    elif table.setdefault(last, value) != value:
        raise InputError(f"{'.'.join(place)} is given twice, with different values. Keep one.")


def _note_what_was_read(
    file_name: str, reading: SystemReading, variables: Mapping[str, Any], used: list[str], dt: Any
) -> None:
    passed_over = [name for name, value in reading.scope.items() if name not in used and _counts(name, value)]
    if reading.struct:
        passed_over = [f"{reading.label}.{name}" for name in passed_over]
        passed_over += [name for name, value in variables.items() if name != reading.struct[0] and _counts(name, value)]
    if passed_over:
        # What might have been part of the system comes first, so that a long list does not hide it.
        passed_over.sort(key=lambda name: field_of(name) is None and name[0] not in "ABCD")
        source = f"the struct {'.'.join(reading.struct)}" if reading.struct else _listed(used)
        kind = "a discrete system" if dt else "a continuous system"
        note(f"{file_name}: Read {kind} from {source}. Passed over: {_listed(passed_over)}.")


def _counts(name: str, value: Any) -> bool:
    """Whether a variable might matter. Remarks, the names of signals and empty values do not."""
    is_remark = isinstance(value, str) and is_scalar(value) and name[:1] not in ("B", "C", "D")
    return not (is_descriptive(name) or is_remark or _is_empty(value))


def _listed(names: list[str]) -> str:
    shown = ", ".join(f"{name:.40}" for name in names[:_NAMES_SHOWN])
    return shown if len(names) <= _NAMES_SHOWN else f"{shown} and {len(names) - _NAMES_SHOWN} more"


def _is_empty(value: Any) -> bool:
    return 0 in (shape_of(value) or ())


def _is_zero(value: Any) -> bool:
    try:
        return not numbers_in(value).any()
    except InputError:
        return False
