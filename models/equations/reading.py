"""From equations to steps: what each name stands for, and what each operation means.

A right side is evaluated in an algebra with two kinds of value. An *operator* holds no signal: it is a factor in s
times some named blocks. A *signal* is a sum of terms, each an operator applied to a wire. A term stays open for as long
as further factors may multiply it, so that all the factors of one signal become one block, in which they may cancel.
A factor is never multiplied into a sum of signals, which would copy its states. Nor does one move through a submodel,
which may be non-linear, and whose inner signals a goal can see.
"""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import casadi as ca

from peakgain.models.capacity import MAX_EQUATIONS, MAX_MODEL_NESTING, MAX_MODEL_STEPS, check_capacity
from peakgain.models.equations.blocks import Fixed, NamedBlock, Number, Submodel, Text, sorted_blocks
from peakgain.models.equations.factors import ONE, combined, exact_value, named, number
from peakgain.models.equations.steps import Call, Define, Pick, Sizes, Stack, Step, Through, Wire, WireSum
from peakgain.models.equations.syntax import LIMITERS, Equation, variable_of
from peakgain.models.equations.tunable import Tunable
from peakgain.models.errors import InputError, within
from peakgain.models.expression import FUNCTIONS, Expression
from peakgain.models.parameter import Deferred, with_placeholders
from peakgain.models.structures.custom import CustomStructure
from peakgain.models.structures.structure import Structure
from peakgain.models.transfer.text import deferred_system, faults_of

MINUS_ONE = number(-1.0)
# Two names whose letters match to this share are taken for a possible slip.
_ALIKE = 0.8
_LOOKALIKES = str.maketrans("lo", "10", "_")


class _Operator(NamedTuple):
    """factor · blocks[0] · blocks[1] · ..., where a block is given by its name or is made of other operators."""

    factor: Expression
    blocks: tuple["str | _Parallel | _Inverse", ...] = ()


class _Parallel(NamedTuple):
    branches: tuple[_Operator, ...]


class _Inverse(NamedTuple):
    of: _Operator


class _Term(NamedTuple):
    """factor · block · wire, for at most one named block."""

    factor: Expression
    wire: Wire
    block: str | None = None


_Value = _Operator | list[_Term]


class Diagram:
    """A model's equations as steps, with every size known. A submodel's names begin with its block's, as in inner.y.

    Attributes
    ----------
    steps : list of Step
    signals, inputs : dict of Wire
        The names that the equations define, and those that they only read.
    systems, structures, tuned, parameters : dict
        The blocks that the steps name: fixed systems, structures, tuned numbers, and numbers that hold a `Parameter`.
    notes : list of str
        Inputs that may be slips.
    """

    def __init__(self, equations: tuple[Equation, ...], blocks: Mapping[str, Any], dt: float | None) -> None:
        self.dt, self.sizes = dt, Sizes()
        self.steps: list[Step] = []
        self.signals: dict[str, Wire] = {}
        self.systems: dict[str, Fixed] = {}
        self.structures: dict[str, Structure] = {}
        self.tuned: dict[str, Tunable] = {}
        self.parameters: dict[str, Deferred] = {}
        # The input and the output of each block, which all its uses share the sizes of.
        self.ends: dict[str, tuple[Wire, Wire]] = {}
        # The results of dividing by a block.
        self.quotients: set[Wire] = set()
        # The signals that stand to the left of a block that acts on them, as in e*K.
        self.left_of_block: list[tuple[Equation, Wire]] = []
        self.equation_count = 0
        self.notes: list[str] = []
        reader = _Reader(self, equations, blocks)
        self.inputs = reader.inputs
        self.notes += _slips(self.inputs, [*self.signals, *blocks])
        self.sizes.settle()
        for equation, wire in self.left_of_block:
            if wire.size > 1:
                raise InputError(
                    f"{equation.label}: A block stands to the right of {wire.label}, which has {wire.size} channels. "
                    "Signals are columns, so write the block on the left, as in A*x or 1/A*x."
                )


class _Reader:
    """Adds the steps of one model to a diagram.

    A submodel's blocks get the `prefix`. Its signals get the `instance`, which differs for each use of the submodel.
    """

    def __init__(
        self,
        diagram: Diagram,
        equations: tuple[Equation, ...],
        blocks: Mapping[str, Any],
        prefix: str = "",
        instance: str = "",
    ) -> None:
        diagram.equation_count += len(equations)
        check_capacity("With its submodels, the model", diagram.equation_count, "equations", MAX_EQUATIONS)
        check_capacity("The model", prefix.count("."), "levels of submodels", MAX_MODEL_NESTING)
        self.diagram, self.sizes, self.prefix, self.instance = diagram, diagram.sizes, prefix, instance
        self.blocks: dict[str, NamedBlock] = sorted_blocks(blocks, diagram.dt)
        self.variable = variable_of(diagram.dt)
        self.unused, self.uses = dict.fromkeys(blocks), Counter[str]()
        self.signals: dict[str, Wire] = {}
        self.inputs: dict[str, Wire] = {}
        self._declare(equations)
        for self.equation in equations:
            with within(self.equation.label):
                self._read_equation()
        if self.unused:
            name = next(iter(self.unused))
            near = difflib.get_close_matches(name, self.inputs, n=1, cutoff=0.5)
            hint = f" Is the input {near[0]} a slip for it?" if near else " Use it, or leave it out."
            raise InputError(f"The block {name} is in no equation.{hint}")

    def _declare(self, equations: Iterable[Equation]) -> None:
        """Make a wire for each name on the left. x'' on the left also defines x' and x."""
        defined_by: dict[str, Equation] = {}
        for equation in equations:
            for name in (each for left in equation.names for each in _with_integrals(left)):
                if name in self.blocks:
                    raise InputError(f"{equation.label}: {name} is a block, so it cannot also be a signal.")
                if name in defined_by:
                    raise InputError(f"{name} is defined twice: by {defined_by[name].label} and by {equation.label}.")
                defined_by[name] = equation
                self.signals[name] = self.diagram.signals[self.instance + name] = self.sizes.wire(self.instance + name)

    def _read_equation(self) -> None:
        right = self.equation.right
        names = dict.fromkeys(symbol for symbol, arity in right.nodes if not arity and isinstance(symbol, str))
        values = {name: self._meaning(name) for name in names}
        whole = self._wire(right.fold(lambda value: _Operator(number(value)), values, self._operations()))
        lefts = tuple(self.signals[name] for name in self.equation.names)
        if len(lefts) == 1:
            self._define(lefts[0], whole)
        else:
            self.sizes.add_up(self.equation, whole, lefts)
            for k, left in enumerate(lefts):
                self._define(left, self._add(Pick, left.label, whole, 0, lefts[:k]))
        integrator = combined("/", ONE, named(self.variable))
        for name in self.equation.names:
            chain = [self.signals[each] for each in _with_integrals(name)]
            for state, derivative in pairwise(chain):
                self._define(state, self._wire([_Term(integrator, derivative)]))

    def _meaning(self, name: str) -> _Value:
        if name == self.variable:
            return _Operator(named(name))
        if name in self.blocks:
            block = self.blocks[name]
            if isinstance(block, Number):
                return _Operator(self._number(name))
            self.unused.pop(name, None)
            if isinstance(block, Text) and block.shape == (1, 1):
                formula = self._in_numbers(block.formulas[0, 0][1])
                if self.variable not in formula.variables:
                    return _Operator(formula)
            return _Operator(ONE, (name,))
        if name in self.signals:
            return [_Term(ONE, self.signals[name])]
        if name.endswith("'"):
            raise InputError(f"No equation defines {name}. A prime needs a state: write {name} = ... for it.")
        if name not in self.inputs:
            self.inputs[name] = self.sizes.wire(self.instance + name)
        return [_Term(ONE, self.inputs[name])]

    def _number(self, name: str) -> Expression:
        """A block that is a number, as a formula."""
        self.unused.pop(name, None)
        block = self.blocks[name]
        if isinstance(block, float):
            return number(block)
        if isinstance(block, Tunable):
            self.diagram.tuned[self.prefix + name] = block
        elif isinstance(block, Deferred):
            self.diagram.parameters[self.prefix + name] = block
        return named(self.prefix + name)

    def _in_numbers(self, formula: Expression) -> Expression:
        """A block's text, with each name replaced by what it stands for."""
        names = sorted(formula.variables)
        values = {name: named(name) if name == self.variable else self._number(name) for name in names}
        symbols = {symbol for symbol, arity in formula.nodes if arity and isinstance(symbol, str)}
        return formula.fold(number, values, {symbol: partial(combined, symbol) for symbol in symbols})

    def _operations(self) -> dict[str, Callable[..., _Value]]:
        return {
            **{name: partial(self._function, name) for name in (*FUNCTIONS, *LIMITERS)},
            "+": self._plus,
            "-": lambda left, right: self._plus(left, self._negated(right)),
            "neg": self._negated,
            "*": self._times,
            "/": self._over,
            "^": self._power,
            "stack": self._stack,
            "pick": self._pick,
        }

    def _plus(self, left: _Value, right: _Value) -> _Value:
        if isinstance(left, _Operator) and isinstance(right, _Operator):
            if left.blocks or right.blocks:
                return _Operator(ONE, (_Parallel((*_branches(left), *_branches(right))),))
            return _Operator(combined("+", left.factor, right.factor))
        return self._terms(left) + self._terms(right)

    def _negated(self, value: _Value) -> _Value:
        return self._times(_Operator(MINUS_ONE), value)

    def _times(self, left: _Value, right: _Value) -> _Value:
        if isinstance(left, _Operator):
            if isinstance(right, _Operator):
                check_capacity("A product in it", len(left.blocks + right.blocks), "blocks", MAX_EQUATIONS)
                if self._has_submodel(left):
                    right = _with_factor_held(right)
                return _Operator(combined("*", left.factor, right.factor), left.blocks + right.blocks)
            return self._applied(left, right)
        if not isinstance(right, _Operator):
            return self._product("*", left, right)
        if right.blocks:
            left = [_Term(ONE, self._wire(left))]
            self.diagram.left_of_block.append((self.equation, left[0].wire))
        return self._applied(right, left)

    def _has_submodel(self, operator: _Operator) -> bool:
        waiting = [operator]
        while waiting:
            for block in waiting.pop().blocks:
                if not isinstance(block, str):
                    waiting += block.branches if isinstance(block, _Parallel) else [block.of]
                elif isinstance(self.blocks[block], Submodel):
                    return True
        return False

    def _product(self, symbol: str, left: _Value, right: list[_Term]) -> _Value:
        """A product or a quotient of signals. Numbers are taken out, so that c*x*abs(x) is c times a function of x."""
        factors, sides = [], []
        for is_first, side in ((True, left), (False, right)):
            factor = ONE
            if isinstance(side, list) and len(side) == 1:
                (term,) = side
                if term.block is None and self.variable not in term.factor.variables:
                    factor, side = term.factor, [term._replace(factor=ONE)]
                elif is_first:
                    self.diagram.notes.append(
                        f"{self.equation.label}: A block acts on {term.wire.label} alone, before the product of "
                        "signals. For a block on the product, write G*(x*y)."
                    )
                if is_first and symbol == "*" and term.wire in self.inputs.values():
                    self.diagram.notes.append(
                        f"{self.equation.label}: No equation or block defines {term.wire.label}, so it is an input, "
                        "and its product with a signal is not linear. Is it meant as a block?"
                    )
            factors.append(factor)
            sides.append(side)
        outside = factors[0] if factors[1] == ONE else combined(symbol, *factors)
        return self._times(_Operator(outside), self._function(symbol, *sides))

    def _over(self, left: _Value, right: _Value) -> _Value:
        if not isinstance(right, _Operator):
            return self._product("/", left, right)
        if self._has_submodel(right):
            right = _with_factor_held(right)
        inverse = (_Inverse(_Operator(ONE, right.blocks)),) if right.blocks else ()
        if isinstance(left, _Operator) and not self._has_submodel(left):
            return _Operator(combined("/", left.factor, right.factor), left.blocks + inverse)
        return self._times(left, _Operator(combined("/", ONE, right.factor), inverse))

    def _power(self, base: _Value, exponent: _Value) -> _Value:
        if not isinstance(base, _Operator) or not base.blocks:
            return self._function("^", base, exponent)
        count = _constant(exponent)
        if count is None or not count.is_integer():
            raise InputError("The power of a block must be a whole number.")
        check_capacity("A power in it", int(abs(count)) * len(base.blocks), "blocks", MAX_EQUATIONS)
        if self._has_submodel(base):
            base = _with_factor_held(base)
        power = _Operator(combined("^", base.factor, number(abs(count))), base.blocks * int(abs(count)))
        return power if count >= 0 else self._over(_Operator(ONE), power)

    def _function(self, function: str, *arguments: _Value) -> _Value:
        """A function of formulas is a formula. With a signal among its arguments, it is a non-linear step."""
        operands = [self._formula(each) if isinstance(each, _Operator) else self._wire(each) for each in arguments]
        formulas = [each for each in operands if isinstance(each, Expression)]
        if len(formulas) == len(operands):
            if function in LIMITERS:
                raise InputError(f"{function} takes a signal, as in {function}(u, 5).")
            return _Operator(combined(function, *formulas))
        wires = [each for each in operands if isinstance(each, Wire)]
        other = "z" if self.variable == "s" else "s"
        if function in ("*", "/", "^") and self.inputs.get(other) in self._sources(wires):
            way_out = "Give dt, or write it in s" if other == "z" else "Write it in z, or leave dt out"
            raise InputError(f"Mixed time bases: it is in {other}, but the model is in {self.variable}. {way_out}.")
        if any(self.variable in each.variables for each in formulas):
            raise InputError(f"It has {self.variable} in a function of the signal {wires[0].label}. {self._free()}")
        output = self._add(Call, f"{function}({wires[0].label:.30})", function, tuple(operands))
        for wire in wires:
            self.sizes.tie(output, wire)
        return [_Term(ONE, output)]

    def _sources(self, wires: list[Wire]) -> set[Wire]:
        """The wires, and those that this equation has added up to make them."""
        sources = set(wires)
        for step in reversed(self.diagram.steps):
            if step.equation is not self.equation:
                break
            if isinstance(step, WireSum) and step.output in sources:
                sources.update(wire for _, wire in step.terms)
        return sources

    def _free(self) -> str:
        """A reminder of this equation's names that are inputs, one of which may be meant as a block."""
        names = sorted(self.equation.right.variables & self.inputs.keys())
        return (
            f"No equation or block defines {', '.join(names)}." if names else "Give that part an equation of its own."
        )

    def _formula(self, operator: _Operator) -> Expression:
        if operator.blocks:
            raise InputError("A block in it acts on no signal. Multiply it by its input, as in G*u.")
        return operator.factor

    def _stack(self, *values: _Value) -> _Value:
        if all(isinstance(value, _Operator) for value in values) and any(_constant(each) != 0 for each in values):
            raise InputError("Brackets stack signals. Give a matrix as a named block.")
        parts = tuple(map(self._wire, values))
        output = self._add(Stack, f"[{', '.join(part.label for part in parts):.50}]", parts)
        self.sizes.add_up(self.equation, output, parts)
        return [_Term(ONE, output)]

    def _pick(self, value: _Value, first: _Operator, end: _Operator) -> _Value:
        if isinstance(value, _Operator):
            raise InputError("Only a signal has channels. For one output of a block, write (G*u)[0].")
        start, stop = (int(exact_value(each.factor)) for each in (first, end))
        return [_Term(ONE, self._channels(self._wire(value), start, stop))]

    def _channels(self, source: Wire, start: int, stop: int) -> Wire:
        self.sizes.at_least(self.equation, source, stop)
        label = f"{source.label}[{start}]" if stop == start + 1 else f"{source.label}[{start}:{stop}]"
        return self._add(Pick, label, source, start, size=stop - start)

    def _terms(self, value: _Value) -> list[_Term]:
        """A value that stands where a signal should."""
        if not isinstance(value, _Operator):
            return value
        if _constant(value) == 0:
            return []
        if self.variable in self._formula(value).variables:
            raise InputError(f"A term in {self.variable} acts on no signal. Multiply it by its input.")
        return [_Term(ONE, self._add(Call, "a constant", "constant", (value.factor,)))]

    def _applied(self, operator: _Operator, terms: list[_Term]) -> list[_Term]:
        for block in reversed(operator.blocks):
            source = self._wire(terms)
            if isinstance(block, str):
                terms = [_Term(ONE, source, block)]
            elif isinstance(block, _Parallel):
                terms = [term for each in block.branches for term in self._applied(each, [_Term(ONE, source)])]
            else:
                terms = [_Term(ONE, self._solution(block.of, source))]
        if len(terms) > 1 and operator.factor.variables:
            terms = [_Term(ONE, self._wire(terms))]
        return [term._replace(factor=combined("*", operator.factor, term.factor)) for term in terms]

    def _solution(self, operator: _Operator, source: Wire) -> Wire:
        """The v for which operator·v = source, as the algebraic loop v = v + source − operator·v."""
        v = self.sizes.wire("the quotient")
        image = self._applied(operator._replace(factor=MINUS_ONE), [_Term(ONE, v)])
        self.diagram.quotients.add(v)
        self._define(v, self._wire([_Term(ONE, v), _Term(ONE, source), *image]))
        return v

    def _wire(self, value: _Value) -> Wire:
        """Close a sum. Terms with constant factors on one linear block share it: K*r − K*y is K*(r − y)."""
        terms = self._terms(value)
        uses = Counter(term.block for term in terms if not term.factor.variables and self._is_linear(term.block))
        shared: dict[str, list[_Term]] = {}
        closed = []
        for factor, wire, block in terms:
            if block is not None and not factor.variables and uses[block] > 1:
                shared.setdefault(block, []).append(_Term(factor, wire))
            else:
                closed.append((factor, wire if block is None else self._through(block, wire)))
        closed += [(ONE, self._through(block, self._wire(inputs))) for block, inputs in shared.items()]
        if len(closed) == 1 and closed[0][0] == ONE:
            return closed[0][1]
        for _, wire in closed:
            self.sizes.tie(closed[0][1], wire)
        label = "0" if not closed else f"the {'term in' if len(closed) == 1 else 'sum with'} {closed[0][1].label:.50}"
        output = self._add(WireSum, label, tuple(closed))
        if closed:
            self.sizes.tie(output, closed[0][1])
        return output

    def _is_linear(self, name: str | None) -> bool:
        block = None if name is None else self.blocks[name]
        return not isinstance(block, Submodel) or block.is_linear

    def _through(self, name: str, source: Wire) -> Wire:
        block, qualified = self.blocks[name], self.prefix + name
        if isinstance(block, Submodel):
            return self._submodel(name, block, source)
        if isinstance(block, Text):
            formulas = {place: (label, self._in_numbers(each)) for place, (label, each) in block.formulas.items()}
            names = {name for _, formula in formulas.values() for name in formula.variables} - {self.variable}
            if not names.isdisjoint(self.diagram.tuned):
                return self._tuned_text(qualified, Text(formulas, block.shape), source)
            values = {name: self.diagram.parameters[name] for name in sorted(names)}
            block = self.blocks[name] = Fixed(deferred_system(formulas, block.shape, self.diagram.dt, values))
        shape = 0, 0
        if isinstance(block, Fixed):
            self.diagram.systems[qualified], shape = block, with_placeholders(block.system).shape
        elif isinstance(block, Structure):
            self.diagram.structures[qualified], shape = block, _shape_of(block)
        is_flat = isinstance(block, Fixed) and block.is_flat
        input, output = self._ends(qualified, (0, 0) if is_flat else shape)
        if is_flat:
            self.sizes.row_or_column(self.equation, input, output, shape[1])
        self.sizes.tie(source, input)
        wire = self._add(Through, output.label, qualified, source)
        self.sizes.tie(wire, output)
        return wire

    def _ends(self, name: str, shape: tuple[int, int]) -> tuple[Wire, Wire]:
        if name not in self.diagram.ends:
            ends = self.sizes.wire(f"the input of {name}", shape[1]), self.sizes.wire(f"the output of {name}", shape[0])
            self.diagram.ends[name] = ends
        return self.diagram.ends[name]

    def _tuned_text(self, name: str, block: Text, source: Wire) -> Wire:
        """A matrix of formulas with tuned numbers, as a sum for each row."""
        (rows, columns), (input, output) = block.shape, self._ends(name, block.shape)
        self.sizes.tie(source, input)
        channels = [self._channels(source, j, j + 1) for j in range(columns)]
        sums = [self._wire([_Term(block.formulas[i, j][1], channels[j]) for j in range(columns)]) for i in range(rows)]
        return self._add(Stack, output.label, tuple(sums), size=rows)

    def _submodel(self, name: str, block: Submodel, source: Wire) -> Wire:
        self.uses[name] += 1
        instance = f"{self.instance}{name}." if self.uses[name] == 1 else f"{self.instance}{name}({self.uses[name]})."
        with within(f"In {name}"):
            inner = _Reader(self.diagram, block.equations, block.blocks, f"{self.prefix}{name}.", instance)
        inputs = tuple(inner.inputs[each] for each in block.inputs)
        whole = self.sizes.wire(f"the input of {name}")
        self.sizes.tie(source, whole)
        self.sizes.add_up(self.equation, whole, inputs)
        for k, wire in enumerate(inputs):
            self._define(wire, self._add(Pick, wire.label, source, 0, inputs[:k]))
        for each, wire in inner.inputs.items():
            self.diagram.signals[instance + each] = wire
            if each not in block.inputs:
                self._define(wire, self._wire([]))
        outputs = tuple(inner.signals[each] for each in block.outputs)
        output = self._add(Stack, f"the output of {name}", outputs)
        self.sizes.add_up(self.equation, output, outputs)
        return output

    def _define(self, wire: Wire, source: Wire) -> None:
        self.sizes.tie(wire, source)
        self.diagram.steps.append(Define(self.equation, wire, source))

    def _add(self, kind: Callable[..., Step], label: str, *fields: Any, size: int = 0) -> Wire:
        """Add a step, and return the new wire that it defines."""
        check_capacity("The model", len(self.diagram.steps) + 1, "operations", MAX_MODEL_STEPS)
        output = self.sizes.wire(label, size)
        self.diagram.steps.append(kind(self.equation, output, *fields))
        return output


def _shape_of(structure: Structure) -> tuple[int, int]:
    """The outputs and inputs of a structure that is written for one size. Zeros for the others."""
    if not isinstance(structure, CustomStructure):
        return 0, 0
    shape: tuple[int, int] = structure.matrices({k: ca.SX(*own) for k, own in structure.shapes.items()}, None)[3].shape
    return shape


def _with_integrals(name: str) -> list[str]:
    """x'' as x, x' and x''."""
    stem = name.rstrip("'")
    return [name[:end] for end in range(len(stem), len(name) + 1)]


def _with_factor_held(operator: _Operator) -> _Operator:
    """The same operator, whose factor stays in its place when others multiply it."""
    return operator if operator.factor == ONE else _Operator(ONE, (_Parallel((operator,)),))


def _branches(operator: _Operator) -> tuple[_Operator, ...]:
    """The operator as a sum, so that a long sum does not nest."""
    first = operator.blocks[0] if len(operator.blocks) == 1 and operator.factor == ONE else None
    return first.branches if isinstance(first, _Parallel) else (operator,)


def _constant(value: _Value) -> float | None:
    """The value, if it is a plain number."""
    if not isinstance(value, _Operator) or value.blocks or value.factor.variables:
        return None
    with faults_of("A number in it"):
        return float(exact_value(value.factor))


def _slips(inputs: Iterable[str], known: list[str]) -> list[str]:
    """A note for each input whose name is nearly one of the known ones."""
    notes = []
    for name in inputs:
        if near := next((other for other in known if _is_near(name, other)), None):
            notes.append(f"No equation or block defines {name}, so it is an input. Did you mean {near}?")
    return notes


def _is_near(name: str, other: str) -> bool:
    """Whether two names differ only in case, in lookalike characters, in their numbers, or by a slip of the finger."""
    if name.lower().translate(_LOOKALIKES) == other.lower().translate(_LOOKALIKES):
        return True
    if re.sub("[0-9]+$", "0", name) == re.sub("[0-9]+$", "0", other):
        return True
    if name[0] != other[0]:
        return False
    return sorted(name) == sorted(other) or difflib.SequenceMatcher(None, name, other).ratio() >= _ALIKE
