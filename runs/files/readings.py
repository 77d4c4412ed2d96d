"""The ways in which the variables of a file can be read as a system.

A workspace often holds several: the plant, its discretised copy, a controller, and three scalars that happen to be
called a, b and c. Each becomes a `SystemReading`, whose rank says how likely it is to be the plant. A discretised copy
is known by its poles, whatever it is called.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from peakgain.models.arrays import ComplexArray
from peakgain.models.conversion.fields import (
    POLYNOMIALS,
    ROOTS,
    field_of,
)
from peakgain.models.errors import within
from peakgain.runs.files.blocks import PLAIN, BlockVariable, Place, blocks_of, is_scalar, order_of
from peakgain.runs.files.values import as_numbers
from peakgain.runs.files.variables import as_json_value

# The first variable of a system: A or den, with the suffix that its other variables share, as in Ad or den_z.
_STATE_NAME = re.compile(r"[Aa](_\w+|\w{1,2})?")
_DENOMINATOR_NAME = re.compile(r"den(\w*)", re.IGNORECASE)
# The suffixes that people give to a discretised copy.
DISCRETE_SUFFIXES = ("d", "z", "dt", "dis", "disc", "discrete", "zoh")
# A copy that was typed in with four digits still counts as a copy.
_COPY_TOLERANCE = 1e-3
# Deeper structs are not searched.
_DEEPEST_STRUCT = 4


class Form(IntEnum):
    """The ways in which variables can make a system, from the likeliest to be the plant to the least likely."""

    MATRICES = 1  # A with a B and a C
    POLYNOMIALS = 2  # num and den, or transfer
    SUFFIXED = 3  # Ap, Bp and Cp, or num1 and den1
    ROOTS = 4  # z, p and k, which are also a damping ratio, a pressure and a stiffness
    SCALARS = 5  # a, b and c, all single numbers
    INCOMPLETE = 6  # an A that lacks a B or a C, or a D alone


@dataclass(frozen=True, eq=False)
class SystemReading:
    """Variables that make a system.

    `scope` holds the loose variables or the fields of one struct, and `struct` is the path of names that leads to it.
    `names` gives the variable for each field, such as {"A": "Ad"}. The blocks of B, C and D are in `blocks`.
    """

    form: Form
    scope: Mapping[str, Any]
    names: Mapping[str, str]
    blocks: list[BlockVariable] = field(default_factory=list)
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
                return np.linalg.eigvals(np.atleast_2d(numbers_in(self.scope[self.names["A"]]))).astype(complex)
            if "den" in self.names:
                return np.roots(np.atleast_1d(numbers_in(self.scope[self.names["den"]]).squeeze())).astype(complex)
        except (ValueError, FloatingPointError):
            pass
        return None

    @property
    def is_named_discrete(self) -> bool:
        return self.suffix.lstrip("_").lower() in DISCRETE_SUFFIXES

    @property
    def sample_times(self) -> dict[str, float]:
        """The positive sample times that stand beside it, by name."""
        named = {name: value for name, value in self.scope.items() if field_of(name) == "dt" and is_scalar(value)}
        times = {name: number_in(name, value) for name, value in named.items()}
        return {name: time for name, time in times.items() if time > 0}

    @property
    def may_be_chance(self) -> bool:
        """Whether its variables may have these names by chance, as three lengths a, b and c do."""
        if self.form == Form.INCOMPLETE:
            return all((order_of(self.scope[name]) or 0) < 2 for name in self.names.values())
        if self.form == Form.SCALARS:
            return not any(block.matrix == "D" for block in self.blocks)
        return self.form == Form.ROOTS and is_scalar(self.scope[self.names["poles"]])

    def is_copy_of(self, original: "SystemReading", times: Iterable[float]) -> bool:
        """Whether this is `original` discretised at one of the sample times."""
        return self is not original and any(_are_sampled(self.poles, original.poles, dt) for dt in times)

    def square_matrices(self) -> Iterator["SystemReading"]:
        """The other matrices of its order. A copy can have any name, such as F.

        An identity is more likely a weight, and some scalar among many is too likely to match by chance.
        """
        order = 0 if self.poles is None else len(self.poles)
        for name, value in self.scope.items():
            is_square = isinstance(value, np.ndarray) and order_of(value) == order and (order > 1 or name == "Phi")
            if is_square and name not in self.variables and not np.array_equal(value, np.eye(order)):
                yield SystemReading(Form.INCOMPLETE, self.scope, {"A": name})


def readings_in(
    scope: Mapping[str, Any], given_blocks: Mapping[Place, Any], struct: tuple[str, ...] = ()
) -> Iterator[SystemReading]:
    """Each reading of the variables in `scope` and in its structs. `given_blocks` are those that a problem adds."""
    for reading in (*_state_space_readings(scope, given_blocks), *_transfer_readings(scope)):
        yield replace(reading, struct=struct)
    if len(struct) < _DEEPEST_STRUCT:
        tables_of_blocks = ("B", "C", "D", "transfer") if "A" in scope or "a" in scope else ("transfer",)
        for name, value in scope.items():
            if isinstance(value, dict) and field_of(name) not in tables_of_blocks:
                yield from readings_in(value, given_blocks, (*struct, name))


def _state_space_readings(scope: Mapping[str, Any], given_blocks: Mapping[Place, Any]) -> Iterator[SystemReading]:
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
        yield SystemReading(form, scope, {"A": name}, blocks)
    if not scope.keys() & {"A", "a"}:
        for name in sorted(scope.keys() & {"D", "d"})[:1]:
            if not isinstance(scope[name], dict):
                yield SystemReading(Form.INCOMPLETE, scope, {}, [BlockVariable(name, scope[name], PLAIN["D"])])


def _suffixed_matrices(scope: Mapping[str, Any], state: str) -> Iterator[SystemReading]:
    """Ad with Bd, and with Cd and Dd or else the plain C and D, which discretising leaves as they are."""
    letters, suffix = ("BCD" if state[0] == "A" else "bcd"), state[1:]
    if not order_of(scope[state]) or letters[0] + suffix not in scope:
        return
    blocks = []
    for letter in letters:
        name = letter + suffix if letter + suffix in scope else letter
        if name in scope:
            blocks.append(BlockVariable(name, scope[name], PLAIN[letter.upper()]))
    yield SystemReading(Form.SUFFIXED, scope, {"A": state}, blocks, suffix)


def _transfer_readings(scope: Mapping[str, Any]) -> Iterator[SystemReading]:
    names = {field_of(name): name for name in scope}
    for form, fields in ((Form.POLYNOMIALS, POLYNOMIALS), (Form.POLYNOMIALS, ("transfer",)), (Form.ROOTS, ROOTS)):
        if all(each in names for each in fields):
            yield SystemReading(form, scope, {each: names[each] for each in fields})
    folded = {name.lower(): name for name in scope}
    for name in scope:
        match = _DENOMINATOR_NAME.fullmatch(name)
        if match and field_of(name) is None and (numerator := folded.get(f"num{match[1].lower()}")):
            yield SystemReading(Form.SUFFIXED, scope, {"num": numerator, "den": name}, suffix=match[1])


def _are_sampled(discrete: ComplexArray | None, continuous: ComplexArray | None, dt: float) -> bool:
    """Whether the first poles come from the second by a hold, by Tustin's rule or by one of Euler's.

    Repeated poles are sensitive to round-off, but the sums of their powers are not. So those are compared, for z − 1,
    since fast sampling puts every z near 1.
    """
    if discrete is None or continuous is None or len(discrete) != len(continuous) or not len(discrete):
        return False
    with np.errstate(all="ignore"):
        s, found = continuous * dt, discrete - 1
        if not np.isfinite(found**2).all():
            return False
        for expected in (np.expm1(s), s / (1 - s / 2), s, s / (1 - s)):
            if all(
                abs(np.sum(found**power - expected**power)) <= _COPY_TOLERANCE * np.sum(np.abs(found) ** power) + 1e-12
                for power in (1, 2)
            ):
                return True
    return False


def numbers_in(value: Any) -> np.ndarray:
    """A variable as an array of real numbers."""
    if isinstance(value, np.ndarray) and value.dtype.kind != "c":
        return value.astype(float)
    return np.array(as_numbers(as_json_value("It", value)), dtype=float)


def number_in(name: str, value: Any) -> float:
    with within(name):
        return float(numbers_in(value).item())
