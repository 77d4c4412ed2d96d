"""A model's steps as the elements of a block diagram.

The steps are what is compiled, so the picture shows how the equations were read. To keep it small, a numeric factor
stands beside the sign at a sum's input, and nested non-linear operations share one box.
"""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import NamedTuple

from peakgain.models.equations.factors import exact_value
from peakgain.models.equations.reading import Diagram
from peakgain.models.equations.steps import Call, Define, Pick, Stack, Through, Wire, WireSum
from peakgain.models.expression import Expression

# How tightly each kind of formula binds, and so whether it needs brackets as an operand.
_SUM = 1
_PRODUCT = 2
_POWER = 3
_ATOM = 4


class Role(enum.Enum):
    INPUT = enum.auto()
    # A sum, a stack or a choice of channels.
    JUNCTION = enum.auto()
    FIXED = enum.auto()
    TUNED = enum.auto()
    NONLINEAR = enum.auto()
    # The arrow of a signal that nothing reads.
    END = enum.auto()


@dataclass
class Element:
    """A box. For each input, `reads` has the element that feeds it, and `marks` a label. `signal` names the output."""

    role: Role
    text: str
    reads: tuple[int, ...] = ()
    marks: Sequence[str] = ()
    signal: str = ""


class _Text(NamedTuple):
    """A formula without its sign."""

    text: str
    binding: int = _ATOM
    is_negative: bool = False

    def signed(self) -> "_Text":
        return _Text(f"−{self.operand(_PRODUCT)}", _SUM) if self.is_negative else self

    def operand(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def _number(value: float) -> _Text:
    return _Text(f"{abs(float(value)):.4g}", _ATOM, value < 0)


def _written(symbol: str, *operands: _Text) -> _Text:
    """The algebra that writes a formula with no more brackets than it needs."""
    first, last = operands[0], operands[-1]
    if symbol == "neg":
        return first._replace(is_negative=not first.is_negative)
    if symbol in ("+", "-"):
        is_minus = (symbol == "-") != last.is_negative
        return _Text(f"{first.signed().text} {'−' if is_minus else '+'} {last.operand(_PRODUCT)}", _SUM)
    if symbol in ("*", "/"):
        is_negative = first.is_negative != last.is_negative
        if last.text == "1" or (symbol == "*" and first.text == "1"):
            return (first if last.text == "1" else last)._replace(is_negative=is_negative)
        if symbol == "*" and first.binding == _PRODUCT and first.text.startswith("1/"):  # 1/m·c is written c/m
            return _Text(last.operand(_PRODUCT) + first.text[1:], _PRODUCT, is_negative)
        joined = f"·{last.operand(_PRODUCT)}" if symbol == "*" else f"/{last.operand(_POWER)}"
        return _Text(first.operand(_PRODUCT) + joined, _PRODUCT, is_negative)
    if symbol == "^":
        return _Text(f"{first.signed().operand(_ATOM)}^{last.signed().operand(_ATOM)}", _POWER)
    return _Text(f"{symbol}({', '.join(each.signed().text for each in operands)})")


def _formula(formula: Expression) -> _Text:
    if not formula.variables:
        return _number(float(exact_value(formula)))
    operations = {str(symbol): partial(_written, str(symbol)) for symbol, arity in formula.nodes if arity}
    return formula.fold(_number, {name: _Text(name) for name in formula.variables}, operations)


def elements_of(diagram: Diagram) -> list[Element]:
    """The elements. The references come first, so that the picture begins with them."""
    return _Builder(diagram).finished()


@dataclass
class _Builder:
    """Makes an element for each wire that needs one. Loops close through named wires, so inputs are resolved last."""

    diagram: Diagram
    elements: list[Element] = field(default_factory=list)
    sources: list[Sequence[Wire | int]] = field(default_factory=list)
    made: dict[Wire, Wire | int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.steps = {step.output: step for step in self.diagram.steps}
        self.names = {wire: name for name, wire in (self.diagram.inputs | self.diagram.signals).items()}

    def finished(self) -> list[Element]:
        for name, wire in sorted(self.diagram.inputs.items(), key=lambda item: not self._is_reference(item[1])):
            self.made[wire] = self._add(Role.INPUT, name if wire.size == 1 else f"{name} ({wire.size})")
        for name, wire in self.diagram.signals.items():
            element = self.elements[self._index(wire)]
            label = name if wire.size == 1 else f"{name} ({wire.size})"
            element.signal = f"{element.signal} = {label}" if element.signal else label
        for number, element in enumerate(self.elements):  # the list grows as it is walked
            element.reads = tuple(map(self._index, self.sources[number]))
        read = {index for element in self.elements for index in element.reads}
        ends = [Element(Role.END, "", (index,)) for index in range(len(self.elements)) if index not in read]
        return self.elements + ends

    def _is_reference(self, wire: Wire) -> bool:
        """Whether an input leads through sums alone into a tuned block."""
        reached = {wire}
        for step in self.diagram.steps:
            if (isinstance(step, WireSum) and any(source in reached for _, source in step.terms)) or (
                isinstance(step, Define) and step.source in reached
            ):
                reached.add(step.output)
        tuned = self.diagram.structures
        return any(isinstance(s, Through) and s.block in tuned and s.source in reached for s in self.diagram.steps)

    def _index(self, source: Wire | int) -> int:
        while isinstance(source, Wire):
            if source not in self.made:
                self.made[source] = self._make(source)
            source = self.made[source]
        return source

    def _add(self, role: Role, text: str, sources: Sequence[Wire | int] = (), marks: Sequence[str] = ()) -> int:
        self.elements.append(Element(role, text, marks=marks))
        self.sources.append(sources)
        return len(self.elements) - 1

    def _make(self, wire: Wire) -> Wire | int:
        """The wire's own element, or another wire that is the same."""
        step = self.steps[wire]
        if isinstance(step, Define):
            return step.source
        if isinstance(step, Through):
            if structure := self.diagram.structures.get(step.block):
                return self._add(Role.TUNED, f"{step.block}\n{type(structure).__name__}", [step.source])
            return self._add(Role.FIXED, step.block, [step.source])
        if isinstance(step, Stack):
            places = [str(place) for place in range(1, len(step.parts) + 1)]
            return step.parts[0] if len(places) == 1 else self._add(Role.JUNCTION, "stack", step.parts, places)
        if isinstance(step, Pick):
            is_whole = wire.size == step.source.size
            return step.source if is_whole else self._add(Role.JUNCTION, _channels(step), [step.source])
        if isinstance(step, WireSum):
            return self._sum(step)
        assert isinstance(step, Call)
        leaves: dict[Wire, str] = {}
        text = self._inline(wire, leaves).signed().text
        is_marked = len(leaves) > 1 or any(leaf not in self.names for leaf in leaves)
        role = Role.NONLINEAR if leaves else self._role(*(each for each in step.operands if not isinstance(each, Wire)))
        return self._add(role, text, list(leaves), list(leaves.values()) if is_marked else ())

    def _role(self, factor: Expression) -> Role:
        return Role.FIXED if factor.variables.isdisjoint(self.diagram.tuned) else Role.TUNED

    def _sum(self, step: WireSum) -> int:
        terms = [(factor, _formula(factor), wire) for factor, wire in step.terms]
        terms = [(factor, text, wire) for factor, text, wire in terms if text.text != "0"]
        if not terms:
            return self._add(Role.FIXED, "0")
        if len(terms) == 1:
            ((factor, text, wire),) = terms
            return self._add(self._role(factor), text.signed().text, [wire])
        sources, marks = list[Wire | int](), []
        for factor, text, wire in terms:
            sources.append(self._add(self._role(factor), text.text, [wire]) if factor.variables else wire)
            marks.append(
                ("−" if text.is_negative else "+") + ("" if factor.variables or text.text == "1" else text.text)
            )
        return self._add(Role.JUNCTION, "", sources, marks)

    def _inline(self, wire: Wire, leaves: dict[Wire, str]) -> _Text:
        """The formula of a wire inside a non-linear box. `leaves` collects the box's inputs, with their names."""
        step = self.steps.get(wire)
        if isinstance(step, Call):
            parts = [self._inline(each, leaves) if isinstance(each, Wire) else _formula(each) for each in step.operands]
            return parts[0] if step.function == "constant" else _written(step.function, *parts)
        if isinstance(step, WireSum) and not any(factor.variables for factor, _ in step.terms):
            terms = [_written("*", _formula(factor), self._inline(source, leaves)) for factor, source in step.terms]
            return reduce(partial(_written, "+"), terms) if terms else _number(0)
        if isinstance(step, Pick) and step.source in self.names:
            return _Text(self._inline(step.source, leaves).text + _channels(step))
        return _Text(leaves.setdefault(wire, self.names.get(wire, f"#{len(leaves) + 1}")))


def _channels(step: Pick) -> str:
    first = step.first + sum(wire.size for wire in step.before)
    return f"[{first}]" if step.output.size == 1 else f"[{first}:{first + step.output.size}]"


def signals_read(diagram: Diagram) -> dict[str, set[str]]:
    """For each signal, the named signals and inputs that its equation reads. A state stands for its derivatives."""
    reads = {wire: {name} for name, wire in (diagram.inputs | diagram.signals).items()}
    definitions = {}
    for step in diagram.steps:
        if isinstance(step, WireSum):
            sources: Sequence[object] = [wire for _, wire in step.terms]
        elif isinstance(step, Stack | Call):
            sources = step.parts if isinstance(step, Stack) else step.operands
        else:
            assert isinstance(step, Define | Through | Pick)
            sources = [step.source]
        definitions[step.output] = set[str]().union(
            *(reads.get(each, ()) for each in sources if isinstance(each, Wire))
        )
        reads.setdefault(step.output, definitions[step.output])
    # A state comes before its derivatives, so the last of them gives the entry.
    return {
        name.rstrip("'"): {read.rstrip("'") for read in definitions[wire]} for name, wire in diagram.signals.items()
    }
