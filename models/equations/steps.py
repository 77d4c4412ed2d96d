"""A model as a flat list of steps, each of which defines one wire from others; and the sizes of the wires.

A wire is a vector signal, named or not. Users give no sizes. The blocks fix some, the equations tie the rest to those,
and a wire that nothing decides has one channel.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from peakgain.models.capacity import MAX_MODEL_CHANNELS, check_capacity
from peakgain.models.equations.syntax import Equation
from peakgain.models.errors import InputError, within
from peakgain.models.expression import Expression


@dataclass(eq=False)
class Wire:
    """A vector signal. `label` is for messages, and `size` is 0 until `Sizes.settle` has run."""

    label: str
    size: int = 0


@dataclass(frozen=True, eq=False)
class Step:
    """What defines `output`, as a part of `equation`."""

    equation: Equation
    output: Wire


@dataclass(frozen=True, eq=False)
class Define(Step):
    """The output is `source`. Unlike any other wire, it may be read by earlier steps, and so closes loops."""

    source: Wire


@dataclass(frozen=True, eq=False)
class WireSum(Step):
    """The sum of factor·wire over the `terms`. Each factor acts on every channel alike. With no terms, it is zero."""

    terms: tuple[tuple[Expression, Wire], ...]


@dataclass(frozen=True, eq=False)
class Through(Step):
    """`source` after the named `block`, which is a fixed system or a structure to tune."""

    block: str
    source: Wire


@dataclass(frozen=True, eq=False)
class Stack(Step):
    """The channels of the `parts`, one after another."""

    parts: tuple[Wire, ...]


@dataclass(frozen=True, eq=False)
class Pick(Step):
    """As many channels of `source` as the output has, from `first` on, after skipping those of the wires `before`."""

    source: Wire
    first: int = 0
    before: tuple[Wire, ...] = ()


@dataclass(frozen=True, eq=False)
class Call(Step):
    """One non-linear operation, channel by channel, on wires and on formulas that hold no signal.

    `function` is an operation of `Expression`, one of LIMITERS, or "constant" for a formula that stands as a signal.
    """

    function: str
    operands: tuple[Wire | Expression, ...]


def sources_of(step: Step) -> tuple[Wire, ...]:
    """The wires whose values a step reads."""
    if isinstance(step, WireSum):
        return tuple(wire for _, wire in step.terms)
    if isinstance(step, Stack):
        return step.parts
    if isinstance(step, Call):
        return tuple(each for each in step.operands if isinstance(each, Wire))
    assert isinstance(step, Define | Through | Pick)
    return (step.source,)


def depends_on_itself(wire: Wire, steps: Iterable[Step]) -> bool:
    """Whether these steps lead from the wire round to itself."""
    sources = {step.output: sources_of(step) for step in steps}
    reached, waiting = set[Wire](), [wire]
    while waiting:
        further = set(sources.get(waiting.pop(), ())) - reached
        reached |= further
        waiting += further
    return wire in reached


class _Total(NamedTuple):
    equation: Equation
    whole: Wire
    parts: tuple[Wire, ...]


class _Vector(NamedTuple):
    """The ends of a block with `length` entries, of which one end has that size and the other has one channel."""

    equation: Equation
    input: Wire
    output: Wire
    length: int


@dataclass(eq=False)
class _Group:
    """Wires of one size. `origin` is the one whose size was known first."""

    members: list[Wire]
    size: int = 0
    origin: Wire | None = None


@dataclass(eq=False)
class Sizes:
    """What is known of the wires' sizes, while the equations are read."""

    _groups: dict[Wire, _Group] = field(default_factory=dict)
    _pending: list[_Total | _Vector] = field(default_factory=list)
    _least: list[tuple[Equation, Wire, int]] = field(default_factory=list)

    def wire(self, label: str, size: int = 0) -> Wire:
        """A new wire, whose size is left open by default."""
        wire = Wire(label)
        self._groups[wire] = _Group([wire])
        if size:
            self._fix(wire, size)
        return wire

    def tie(self, first: Wire, second: Wire) -> None:
        """The two wires have one size."""
        one, other = self._groups[first], self._groups[second]
        if one.size and other.size and one.size != other.size:
            raise InputError(f"The sizes do not fit: {self._described(first)}, but {self._described(second)}.")
        if one is not other:
            larger, smaller = sorted((one, other), key=lambda group: -len(group.members))
            larger.members += smaller.members
            larger.size, larger.origin = one.size or other.size, one.origin or other.origin
            self._groups.update(dict.fromkeys(smaller.members, larger))

    def add_up(self, equation: Equation, whole: Wire, parts: tuple[Wire, ...]) -> None:
        """The whole has as many channels as its parts together."""
        self._pending.append(_Total(equation, whole, parts))

    def row_or_column(self, equation: Equation, input: Wire, output: Wire, length: int) -> None:
        """These are the ends of a flat list of numbers."""
        self._pending.append(_Vector(equation, input, output, length))

    def at_least(self, equation: Equation, wire: Wire, size: int) -> None:
        self._least.append((equation, wire, size))

    def settle(self) -> None:
        """Give every wire its size. One that is left open gets the least that its indices allow."""
        least: dict[_Group, int] = {}
        for _, wire, size in self._least:
            least[self._groups[wire]] = max(size, least.get(self._groups[wire], 1))
        wholes = {
            self._groups[each.whole] for each in self._pending if isinstance(each, _Total) and len(each.parts) > 1
        }
        self._deduce()
        # A stack comes last, since its parts decide it.
        for wire, group in sorted(self._groups.items(), key=lambda item: (item[1] in wholes, item[1] not in least)):
            if not self._groups[wire].size:
                self._fix(wire, least.get(group, 1))
                self._deduce()
        for wire, group in self._groups.items():
            wire.size = group.size
        for equation, wire, size in self._least:
            if wire.size < size:
                raise InputError(
                    f"{equation.label}: There is no channel {size - 1}: {self._described(wire)}, counted from 0."
                )

    def _deduce(self) -> None:
        """Find what the stacks and the flat lists tell of the sizes, until they tell no more."""
        count = -1
        while count != len(self._pending):
            count = len(self._pending)
            self._pending = [
                each
                for each in self._pending
                if not (self._solve_total(each) if isinstance(each, _Total) else self._solve_vector(each))
            ]

    def _solve_vector(self, vector: _Vector) -> bool:
        """Once one end's size is known, fix the other's. Tells whether that was so."""
        for known, other in ((vector.input, vector.output), (vector.output, vector.input)):
            if size := self._groups[known].size:
                if size not in (1, vector.length):
                    fault = f"{self._described(known)}, but that block is a row or a column of {vector.length}"
                    raise InputError(f"{vector.equation.label}: The sizes do not fit: {fault}.")
                with within(vector.equation.label):
                    self.tie(other, self.wire(other.label, vector.length if size == 1 else 1))
                return True
        return False

    def _solve_total(self, total: _Total) -> bool:
        """Once at most one size is unknown, fix it or check the sum. Tells whether that was so."""
        whole, parts = self._groups[total.whole], [self._groups[part] for part in total.parts]
        known = sum(part.size for part in parts)
        unknown = [wire for wire, part in zip(total.parts, parts, strict=True) if not part.size]
        with within(total.equation.label):
            if not whole.size:
                if not unknown:
                    self._fix(total.whole, known)
                return not unknown
            rest, is_one_group = whole.size - known, len({self._groups[wire] for wire in unknown}) == 1
            if rest < len(unknown) or (rest and not unknown) or (is_one_group and rest % len(unknown)):
                found = ", and ".join(self._described(wire) for wire in total.parts[:4] if wire not in unknown)
                found = found or f"it is made of {len(parts)} signals"
                raise InputError(f"The sizes do not fit: {self._described(total.whole)}, but {found}.")
            if is_one_group:
                self._fix(unknown[0], rest // len(unknown))
        return is_one_group or not unknown

    def _fix(self, wire: Wire, size: int) -> None:
        check_capacity(wire.label, size, "channels", MAX_MODEL_CHANNELS)
        group = self._groups[wire]
        group.size, group.origin = size, wire

    def _described(self, wire: Wire) -> str:
        group = self._groups[wire]
        described = f"{wire.label} has {group.size} channel{'' if group.size == 1 else 's'}"
        if group.origin is None or group.origin.label == wire.label:
            return described
        return f"{described} (as {group.origin.label} has)"
