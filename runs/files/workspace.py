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
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from peakgain.models.arrays import ComplexArray
from peakgain.models.conversion.fields import (
    DELAYS,
    POLYNOMIALS,
    QUALIFIERS,
    ROOTS,
    field_of,
    is_descriptive,
    standard_fields,
)
from peakgain.models.errors import InputError, note, within
from peakgain.runs.files.blocks import PLAIN, Block, Place, blocks_of, is_scalar, order_of, placed, shape_of
from peakgain.runs.files.values import as_numbers
from peakgain.runs.files.variables import MATLAB_OBJECT, Unreadable, as_json_value, read_variables

# The name of a file, then a colon and the variable to read.
_WITH_CHOICE = re.compile(r"(.+\.(?:mat|npz|json|toml)):([\w.]+)", re.IGNORECASE)
# The first variable of a system: A or den, with the suffix that its other variables share, as in Ad or den_z.
_STATE_NAME = re.compile(r"[Aa](_\w+|\w{1,2})?")
_DENOMINATOR_NAME = re.compile(r"den(\w*)", re.IGNORECASE)
# The suffixes that people give to a discretised copy.
_DISCRETE_SUFFIXES = ("d", "z", "dt", "dis", "disc", "discrete", "zoh")
# A copy that was typed in with four digits still counts as a copy.
_COPY_TOLERANCE = 1e-3
# Deeper structs are not searched.
_DEEPEST_STRUCT = 4
_NAMES_SHOWN = 12


class Form(IntEnum):
    """The ways in which variables can make a system, from the likeliest to be the plant to the least likely."""

    MATRICES = 1  # A with a B and a C
    POLYNOMIALS = 2  # num and den, or transfer
    SUFFIXED = 3  # Ap, Bp and Cp, or num1 and den1
    ROOTS = 4  # z, p and k, which are also a damping ratio, a pressure and a stiffness
    SCALARS = 5  # a, b and c, all single numbers
    INCOMPLETE = 6  # an A that lacks a B or a C, or a D alone


@dataclass(frozen=True, eq=False)
class Reading:
    """Variables that make a system.

    `scope` holds the loose variables or the fields of one struct, and `struct` is the path of names that leads to it.
    `names` gives the variable for each field, such as {"A": "Ad"}. The blocks of B, C and D are in `blocks`.
    """

    form: Form
    scope: Mapping[str, Any]
    names: Mapping[str, str]
    blocks: list[Block] = field(default_factory=list)
    suffix: str = ""
    struct: tuple[str, ...] = ()

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys([*self.names.values(), *(block.variable for block in self.blocks)]))

    @property
    def label(self) -> str:
        """What a user writes after the file's name to choose this reading."""
        if self.struct and not self.suffix:
            return ".".join(self.struct)
        return ".".join((*self.struct, self.variables[0]))

    @property
    def labels(self) -> list[str]:
        """Every name that chooses it: both num and den do."""
        return [self.label, *(".".join((*self.struct, name)) for name in self.names.values())]

    @property
    def rank(self) -> tuple[int, int, int]:
        """The lowest is the likeliest: a whole system before a doubtful one, and loose variables before a struct."""
        return max(self.form, Form.POLYNOMIALS), len(self.struct), 0 if self.struct else self.form

    @cached_property
    def poles(self) -> ComplexArray | None:
        """None unless it has a sound A, or one den."""
        try:
            if "A" in self.names:
                return np.linalg.eigvals(np.atleast_2d(_numbers(self.scope[self.names["A"]]))).astype(complex)
            if "den" in self.names:
                return np.roots(np.atleast_1d(_numbers(self.scope[self.names["den"]]).squeeze())).astype(complex)
        except (ValueError, FloatingPointError):
            pass
        return None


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
    readings = list(_all_readings(variables, given_blocks))
    reading = _chosen(readings, variables, choice, path.name)

    extras = {name: reading.scope[name] for name in further if name in reading.scope}
    settings = _settings(reading, readings, given, {*extras})
    used = [*reading.variables, *settings, *extras]
    table = _table(reading, settings | extras, given, given_blocks)
    if _sample_times(reading):
        table.setdefault("dt", 0.0)  # it was found to be continuous, so it must not take the sample time of a plant
    _note_what_was_read(path.name, reading, variables, used, table.get("dt"))
    return table


def _all_readings(
    scope: Mapping[str, Any], given_blocks: Mapping[Place, Any], struct: tuple[str, ...] = ()
) -> Iterator[Reading]:
    for reading in (*_state_space_readings(scope, given_blocks), *_transfer_readings(scope)):
        yield replace(reading, struct=struct)
    if len(struct) < _DEEPEST_STRUCT:
        for name, value in scope.items():
            if isinstance(value, dict) and field_of(name) not in ("B", "C", "D", "transfer"):
                yield from _all_readings(value, given_blocks, (*struct, name))


def _state_space_readings(scope: Mapping[str, Any], given_blocks: Mapping[Place, Any]) -> Iterator[Reading]:
    for name, value in scope.items():
        match = _STATE_NAME.fullmatch(name)
        if not match or isinstance(value, dict):
            continue
        if match[1]:
            yield from _suffixed_matrices(scope, name)
            continue
        blocks = blocks_of(scope, name, given_blocks)
        matrices = {block.matrix for block in blocks} | {place[0] for place in given_blocks}
        if order_of(value) is None or not matrices >= {"B", "C"}:
            # A faulty A beside its B and C must be named, and not passed over for some other system.
            form = Form.MATRICES if name == "A" and matrices >= {"B", "C"} else Form.INCOMPLETE
        elif is_scalar(value) and not (name == "A" and all(block.name[0].isupper() for block in blocks)):
            form = Form.SCALARS
        else:
            form = Form.MATRICES
        yield Reading(form, scope, {"A": name}, blocks)
    if not scope.keys() & {"A", "a"}:
        for name in sorted(scope.keys() & {"D", "d"})[:1]:
            if not isinstance(scope[name], dict):
                yield Reading(Form.INCOMPLETE, scope, {}, [Block(name, scope[name], PLAIN["D"])])


def _suffixed_matrices(scope: Mapping[str, Any], state: str) -> Iterator[Reading]:
    """Ad with Bd, and with Cd and Dd or else the plain C and D, which discretising leaves as they are."""
    letters, suffix = ("BCD" if state[0] == "A" else "bcd"), state[1:]
    if not order_of(scope[state]) or letters[0] + suffix not in scope:
        return
    blocks = []
    for letter in letters:
        name = letter + suffix if letter + suffix in scope else letter
        if name in scope:
            blocks.append(Block(name, scope[name], PLAIN[letter.upper()]))
    yield Reading(Form.SUFFIXED, scope, {"A": state}, blocks, suffix)


def _transfer_readings(scope: Mapping[str, Any]) -> Iterator[Reading]:
    names = {field_of(name): name for name in scope}
    for form, fields in ((Form.POLYNOMIALS, POLYNOMIALS), (Form.POLYNOMIALS, ("transfer",)), (Form.ROOTS, ROOTS)):
        if all(each in names for each in fields):
            yield Reading(form, scope, {each: names[each] for each in fields})
    folded = {name.lower(): name for name in scope}
    for name in scope:
        match = _DENOMINATOR_NAME.fullmatch(name)
        if match and field_of(name) is None and (numerator := folded.get(f"num{match[1].lower()}")):
            yield Reading(Form.SUFFIXED, scope, {"num": numerator, "den": name}, suffix=match[1])


def _chosen(readings: list[Reading], variables: Mapping[str, Any], choice: str | None, file_name: str) -> Reading:
    if choice is not None:
        named = [reading for reading in readings if choice in reading.labels]
        if not named:
            labels = _listed([reading.label for reading in readings]) or "none"
            raise InputError(f"It has no system called {choice!r}. Its systems are: {labels}.")
        return min(named, key=lambda reading: reading.rank)

    # Where the plant is an object that cannot be read, a few loose numbers must not stand in for it.
    has_object = any(value is MATLAB_OBJECT for value in variables.values())
    likely = [reading for reading in readings if not (has_object and _may_be_chance(reading))]
    if not likely:
        for name, value in variables.items():
            if value is MATLAB_OBJECT or (isinstance(value, Unreadable) and (value.shape or field_of(name))):
                raise InputError(f"{name} {value.reason}")
        raise InputError(
            f"It holds neither A, B, C and D, nor num and den. It has: {_listed(list(variables)) or 'nothing'}."
        )
    best = min(reading.rank for reading in likely)
    tied = [reading for reading in likely if reading.rank == best]
    originals = [reading for reading in tied if not any(_is_copy(reading, other) for other in tied)] or tied
    if len(originals) > 1:
        labels = [reading.label for reading in originals]
        raise InputError(f'It holds several systems: {_listed(labels)}. Choose one, as in "{file_name}:{labels[0]}".')
    return originals[0]


def _may_be_chance(reading: Reading) -> bool:
    """Whether variables may have the names of a system's parts by chance, as three lengths a, b and c do."""
    if reading.form == Form.INCOMPLETE:
        return all((order_of(reading.scope[name]) or 0) < 2 for name in reading.names.values())
    if reading.form == Form.SCALARS:
        return not any(block.matrix == "D" for block in reading.blocks)
    return reading.form == Form.ROOTS and is_scalar(reading.scope[reading.names["poles"]])


def _settings(reading: Reading, readings: list[Reading], given: Mapping[str, Any], kept: set[str]) -> dict[str, Any]:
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
    elif others:
        _refuse_doubtful(settings, reading, given)
        settings = _without(settings, "sample_rate")  # among loose variables, it is that of some measured data

    if "dt" in given:
        if others or given["dt"] == 0:
            settings = _without(settings, "dt", "sample_rate")
    elif others and not _is_discrete(reading, readings):
        settings = _without(settings, "dt")
    elif _is_named_discrete(reading) and not any(field_of(name) == "dt" for name in settings):
        raise InputError(f"{reading.label} looks discrete, but has no sample time. Give dt, or dt = 0 if it is not.")
    if "io_delay" in given:
        settings = _without(settings, "delay")
    return _without(settings, *given.keys() & {"E", *DELAYS})


def _without(settings: Mapping[str, Any], *fields: str) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if field_of(name) not in fields}


def _is_setting(name: str, value: Any, reading: Reading) -> bool:
    """Whether a variable has the name and the shape of a setting. A vector ts, say, is a time axis."""
    meaning = field_of(name)
    if meaning in ("dt", "sample_rate"):
        return is_scalar(value)
    if meaning in ("variable", "time_unit"):
        return isinstance(value, str)
    if meaning == "E":
        return _fits_as_E(value, reading)
    return meaning in (*DELAYS, *QUALIFIERS)


def _fits_as_E(value: Any, reading: Reading) -> bool:
    """Whether a variable E has the size of A. In a struct, any matrix E is meant as the descriptor matrix."""
    if "A" not in reading.names or reading.suffix:
        return False
    if reading.struct and not is_scalar(value):
        return True
    return order_of(value) in (0, order_of(reading.scope[reading.names["A"]]))


def _refuse_doubtful(settings: Mapping[str, Any], reading: Reading, given: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        if field_of(name) == "delay" and not _is_zero(value) and "io_delay" not in given:
            raise InputError(
                f"{name} may be the delay of the system in {_listed(reading.variables)}, or something else. "
                "Call it InputDelay if it is, or say so beside `file`: io_delay = its value, or io_delay = 0."
            )
        if field_of(name) == "E" and is_scalar(value) and _number(name, value) != 1 and "E" not in given:
            raise InputError(
                f"{name} may be the descriptor matrix of this first-order system, or a number such as a modulus. "
                "Save the system's variables alone, or say so beside `file`: E = its value, or E = 1."
            )


def _sample_times(reading: Reading) -> dict[str, float]:
    """The positive sample times that stand beside the reading, by name."""
    named = {name: value for name, value in reading.scope.items() if field_of(name) == "dt" and is_scalar(value)}
    times = {name: _number(name, value) for name, value in named.items()}
    return {name: time for name, time in times.items() if time > 0}


def _is_discrete(reading: Reading, readings: list[Reading]) -> bool:
    """False if a sample time among other variables is a discretised copy's. If that is in doubt, it is refused."""
    times = _sample_times(reading)
    steps = list(times.values())
    poles = reading.poles
    if not steps or poles is None:
        return True
    others = [other for other in readings if other is not reading]
    if any(_are_sampled(poles, other.poles, step) for other in others for step in steps):
        return True
    copies = [other.poles for other in others] + list(_poles_of_square_matrices(reading, len(poles)))
    if any(_are_sampled(copy, poles, step) for copy in copies for step in steps):
        return False
    if _is_named_discrete(reading):
        return True
    named_copies = [name for name in reading.scope if _is_discrete_name(name) and order_of(reading.scope[name])]
    # Sampling gives an unstable pole with no positive real part only if it is far too slow.
    looks_continuous = ((poles.real <= 0) & (np.abs(poles) > 1 + _COPY_TOLERANCE)).any()
    if named_copies or (looks_continuous and not reading.struct):
        time, system = next(iter(times)), _listed(reading.variables)
        owner = named_copies[0] if named_copies else "a simulation or a discretised copy"
        raise InputError(
            f"It can be read in two ways: {system} are continuous and {time} belongs to {owner}, or they are discrete "
            f"with the sample time {time}. Give dt = 0 for the first and dt = {steps[0]:g} for the second, beside "
            "`file` or to load_plant. Or save the system's variables alone."
        )
    return True


def _is_named_discrete(reading: Reading) -> bool:
    return reading.suffix.lstrip("_").lower() in _DISCRETE_SUFFIXES


def _is_discrete_name(name: str) -> bool:
    match = _STATE_NAME.fullmatch(name)
    return match is not None and name[0] == "A" and name[1:].lstrip("_").lower() in _DISCRETE_SUFFIXES


def _poles_of_square_matrices(reading: Reading, order: int) -> Iterator[ComplexArray | None]:
    """A copy can have any name, such as Phi or F. An identity is more likely a weight."""
    for name, value in reading.scope.items():
        is_square = isinstance(value, np.ndarray) and order_of(value) == order
        if is_square and name not in reading.variables and not np.array_equal(value, np.eye(order)):
            yield Reading(Form.INCOMPLETE, reading.scope, {"A": name}).poles


def _is_copy(reading: Reading, original: Reading) -> bool:
    """Whether `reading` is `original` discretised at a sample time that stands beside it."""
    steps = _sample_times(reading).values()
    return reading is not original and any(_are_sampled(reading.poles, original.poles, step) for step in steps)


def _are_sampled(discrete: ComplexArray | None, continuous: ComplexArray | None, dt: float) -> bool:
    """Whether the first poles come from the second by a hold, by Tustin's rule or by one of Euler's.

    Repeated poles are sensitive to round-off, but the sums of their powers are not. So those are compared, for z − 1,
    since fast sampling puts every z near 1.
    """
    if discrete is None or continuous is None or len(discrete) != len(continuous) or not len(discrete):
        return False
    with np.errstate(all="ignore"):
        s, found = continuous * dt, discrete - 1
        for expected in (np.expm1(s), s / (1 - s / 2), s, s / (1 - s)):
            if all(
                abs(np.sum(found**power - expected**power)) <= _COPY_TOLERANCE * np.sum(np.abs(found) ** power) + 1e-12
                for power in (1, 2)
            ):
                return True
    return False


def _table(
    reading: Reading, settings: Mapping[str, Any], given: Mapping[str, Any], given_blocks: Mapping[Place, Any]
) -> dict[str, Any]:
    """The reading and its settings under their standard names, joined with the keys that are given."""
    own, further = {}, {}
    for key, name in reading.names.items():
        own[key] = as_json_value(name, reading.scope[name], allow_complex=key in ROOTS)
    for name, value in settings.items():
        if field_of(name) is None:
            further[name] = as_json_value(name, value)
        elif field_of(name) in ("dt", "sample_rate"):
            own[name] = _number(name, value)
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
    file_name: str, reading: Reading, variables: Mapping[str, Any], used: list[str], dt: Any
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


def _numbers(value: Any) -> np.ndarray:
    """A variable as an array of real numbers."""
    if isinstance(value, np.ndarray) and value.dtype.kind != "c":
        return value.astype(float)
    return np.array(as_numbers(as_json_value("It", value)), dtype=float)


def _number(name: str, value: Any) -> float:
    with within(name):
        return float(_numbers(value).item())


def _is_empty(value: Any) -> bool:
    return 0 in (shape_of(value) or ())


def _is_zero(value: Any) -> bool:
    try:
        return not _numbers(value).any()
    except InputError:
        return False
