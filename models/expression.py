"""The one parser of users' formulas. Text becomes a tree, and is never executed.

    sum      = product {("+" | "-") product}
    product  = power {("*" | "/") power}
    power    = {"+" | "-"} atom ["^" power]
    atom     = number | name | function "(" sum {"," sum} ")" | "(" sum ")"

The tree has no meaning of its own. `Expression.fold` evaluates it in whichever algebra the caller brings: floats,
intervals, CasADi's symbols or transfer functions. Parsing takes time in proportion to the length of the text.

Numbers are floats. One that was rounded also keeps the fraction that was typed, for the algebras that are exact.
"""

import math
import operator
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

from peakgain.models.capacity import MAX_EXPRESSION_CHARACTERS, MAX_EXPRESSION_NESTING, check_capacity
from peakgain.models.errors import InputError, unknown

T = TypeVar("T")

# These serve any algebra whose elements overload Python's operators.
ARITHMETIC: Mapping[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
}
FUNCTIONS: Mapping[str, Callable[..., float]] = {
    "abs": abs,
    "sign": lambda x: float((x > 0) - (x < 0)),
    "step": lambda x: float(x >= 0),
    "min": min,
    "max": max,
    **{
        name: getattr(math, name)
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
    },
}
_FLOAT_OPERATIONS: Mapping[str, Callable[..., Any]] = {**ARITHMETIC, **FUNCTIONS, "^": math.pow}
# The functions that take two or more arguments.
_VARIADIC = ("min", "max")

# A number, a name, ** or any other single character.
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|\S")
# What word processors put in place of - and *.
_TYPESET = str.maketrans("−–×·", "--**")
_EXCERPT = 30  # characters quoted on each side of a fault
# A constant stays exact while its fraction has at most this many bits. That keeps each operation quick.
_MAX_EXACT_BITS = 4096
_EXACT_OPERATIONS: Mapping[str, Callable[..., Any]] = {**ARITHMETIC, "abs": abs, "min": min, "max": max}


class Rounded(float):
    """A float that stands for a fraction, as 0.1 does for 1/10."""

    __slots__ = ("fraction",)
    fraction: Fraction

    def __reduce__(self) -> tuple[Any, ...]:
        return _standing_for, (float(self), self.fraction)


def _standing_for(value: float, fraction: Fraction | None) -> float:
    """The value, which keeps the fraction if that is known, differs from it, and is not too long."""
    if fraction is None or fraction == value or _bits(fraction) > _MAX_EXACT_BITS:
        return float(value)
    rounded = Rounded(value)
    rounded.fraction = fraction
    return rounded


def _bits(fraction: Fraction) -> int:
    return fraction.numerator.bit_length() + fraction.denominator.bit_length()


def as_typed(number: float) -> Fraction:
    """The exact value of a number in a formula. For `pi` and the values of functions, that is the float's."""
    return number.fraction if isinstance(number, Rounded) else Fraction(number)


def exact_result(symbol: str, operands: Sequence[Fraction]) -> Fraction | None:
    """The result of an operation, if it is one that fractions can carry out quickly."""
    if symbol == "^":
        base, power = operands
        is_quick = power.denominator == 1 and _bits(base) * abs(power) <= _MAX_EXACT_BITS
        return base ** int(power) if is_quick else None
    return _EXACT_OPERATIONS[symbol](*operands) if symbol in _EXACT_OPERATIONS else None


def _literal(token: str) -> float:
    """The number that these digits spell. Beyond the range of floats, an exponent could make a huge fraction."""
    value = float(token)
    return _standing_for(value, Fraction(Decimal(token))) if 0 < value < math.inf else value


class Node(NamedTuple):
    """A number, a variable, or an operation on the `arity` subtrees that come before it."""

    symbol: float | str
    arity: int = 0


@dataclass(frozen=True)
class Expression:
    """A tree, stored in postfix order so that nothing which walks it needs recursion.

    Parts with no variable in them are already numbers. The operations are "+", "-", "*", "/", "^", "neg" and the
    names in FUNCTIONS; "min" and "max" always have two operands.
    """

    nodes: tuple[Node, ...]
    text: str = field(compare=False)

    @property
    def variables(self) -> frozenset[str]:
        return frozenset(symbol for symbol, arity in self.nodes if not arity and isinstance(symbol, str))

    def fold(
        self, number: Callable[[float], T], variables: Mapping[str, T], operations: Mapping[str, Callable[..., Any]]
    ) -> T:
        """The value in an algebra: `number` lifts a float into it, and `operations` has a function for each symbol."""
        stack: list[T] = []
        for symbol, arity in self.nodes:
            if not isinstance(symbol, str):
                stack.append(number(symbol))
            elif arity:
                stack[-arity:] = [operations[symbol](*stack[-arity:])]
            else:
                stack.append(variables[symbol])
        return stack[0]


def parse(
    text: str, variables: Collection[str], functions: Collection[str] = FUNCTIONS, name: str = "The expression"
) -> Expression:
    """Read a formula in the given variables and `pi`, with some or all of FUNCTIONS. Messages call it `name`."""
    if not isinstance(text, str):
        raise InputError(f"{name} must be text, not {type(text).__name__}.")
    check_capacity(name, len(text), "characters", MAX_EXPRESSION_CHARACTERS)
    if not text.strip():
        raise InputError(f"{name} is empty.")
    return Parser(text, variables, functions, name).expression()


class Parser:
    """Recursive descent, with a method for each rule of the grammar.

    Powers bind tightest and to the right, so −x^2 is −(x^2) and 2^−x is 2^(−x). `at` is always the index of a token,
    and the last token is the empty one that marks the end.
    """

    def __init__(self, text: str, variables: Collection[str], functions: Collection[str], name: str) -> None:
        self.text, self.variables, self.functions, self.name = text, variables, functions, name
        found = list(_TOKEN.finditer(text.translate(_TYPESET)))
        self.tokens = ["^" if match[0] == "**" else match[0] for match in found] + [""]
        self.offsets = [match.start() for match in found] + [len(text)]
        self.at = 0
        self.nodes: list[Node] = []

    @property
    def token(self) -> str:
        return self.tokens[self.at]

    def take(self) -> int:
        """Pass the current token, and return its index."""
        self.at += 1
        return self.at - 1

    def fault(self, message: str, at: int) -> InputError:
        """The error for a fault at a token, with the text round it."""
        place = self.offsets[at]
        start, stop = max(0, place - _EXCERPT), place + _EXCERPT
        excerpt = self.text[start:stop]
        if start > 0:
            excerpt = "…" + excerpt
        if stop < len(self.text):
            excerpt += "…"
        return InputError(f"{self.name}, at character {place + 1} of {excerpt!r}: {message}")

    def emit(self, symbol: str, arity: int, at: int) -> None:
        """Add an operation, or carry it out if its operands are numbers."""
        operands = [node.symbol for node in self.nodes[-arity:]]
        numbers = [operand for operand in operands if not isinstance(operand, str)]
        if symbol == "/" and not isinstance(divisor := operands[1], str) and not (divisor and as_typed(divisor)):
            raise self.fault("Division by zero.", at)
        if len(numbers) < arity:
            self.nodes.append(Node(symbol, arity))
            return
        try:
            exact = exact_result(symbol, [as_typed(number) for number in numbers])
            value = _standing_for(_FLOAT_OPERATIONS[symbol](*numbers), exact)
        except OverflowError:
            value = math.inf
        except ZeroDivisionError:
            raise self.fault("Division by zero.", at) from None
        except ValueError:
            raise self.fault(f"{symbol!r} has no real value here.", at) from None
        del self.nodes[-arity:]
        self.number(value, at)

    def number(self, value: float, at: int) -> None:
        if not math.isfinite(value):
            raise self.fault("The value is too large for floating point.", at)
        self.nodes.append(Node(value))

    def expression(self) -> Expression:
        self.sum(0)
        if self.token:
            raise self.misplaced()
        return Expression(tuple(self.nodes), self.text)

    def sum(self, depth: int) -> None:
        self.product(depth)
        while self.token in ("+", "-"):
            at = self.take()
            self.product(depth)
            self.emit(self.tokens[at], 2, at)

    def product(self, depth: int) -> None:
        self.power(depth)
        while self.token in ("*", "/"):
            at = self.take()
            self.power(depth)
            self.emit(self.tokens[at], 2, at)

    def power(self, depth: int) -> None:
        if depth > MAX_EXPRESSION_NESTING:
            raise self.fault(f"There are too many levels of nesting; the limit is {MAX_EXPRESSION_NESTING}.", self.at)
        first, negative = self.at, False
        while self.token in ("+", "-"):
            if self.tokens[self.take()] == "-":
                negative = not negative
        self.atom(depth)
        if self.token == "^":
            at = self.take()
            self.power(depth + 1)
            self.emit("^", 2, at)
        if negative:
            self.emit("neg", 1, first)

    def atom(self, depth: int) -> None:
        token, at = self.token, self.take()
        if token == "(":
            self.sum(depth + 1)
            self.close(at)
        elif re.match(r"\.?[0-9]", token):
            self.number(_literal(token), at)
        elif token in self.variables:
            self.nodes.append(Node(token))
        elif token == "pi":
            self.number(math.pi, at)
        elif token.isidentifier() and self.token == "(":
            self.call(at, depth)
        elif token in self.functions:
            raise self.fault(f"{token} needs parentheses, as in {token}(x).", at)
        elif token == "e":
            raise self.fault("Write a power of e as exp(x).", at)
        elif token.isidentifier():
            raise self.fault(str(unknown("name", token[:_EXCERPT], [*self.variables, "pi"])), at)
        else:
            raise self.fault(f"Expected a number, a name or '(', but found {repr(token) if token else 'the end'}.", at)

    def call(self, at: int, depth: int) -> None:
        function = self.tokens[at]
        if function not in self.functions:
            raise self.fault(str(unknown("function", function[:_EXCERPT], self.functions)), at)
        opening = self.take()
        self.sum(depth + 1)
        if function not in _VARIADIC:
            self.emit(function, 1, at)
        elif self.token == ")":
            raise self.fault(f"{function} needs at least two arguments.", at)
        while function in _VARIADIC and self.token == ",":
            self.take()
            self.sum(depth + 1)
            self.emit(function, 2, at)
        self.close(opening)

    def close(self, opening: int) -> None:
        if not self.token:
            raise self.fault("This '(' is never closed.", opening)
        if self.token != ")":
            raise self.misplaced()
        self.take()

    def misplaced(self) -> InputError:
        """The error for a token that stands where an operator should."""
        token, before = self.token, self.tokens[self.at - 1]
        if token == "," and before.isdigit() and self.tokens[self.at + 1][:1].isdigit():
            return self.fault("This looks like a decimal comma. Write decimals with a point, as in 0.5.", self.at)
        if token == ",":
            return self.fault("Unexpected ','. Only min and max take several arguments.", self.at)
        if token == ")":
            return self.fault("This ')' closes nothing.", self.at)
        if token == "(" or token.isidentifier() or re.match(r"\.?[0-9]", token):
            hint = f"{before[:_EXCERPT]}*{token[:_EXCERPT]}"
            return self.fault(f"An operator is missing. A product needs its '*', as in {hint}.", self.at)
        return self.fault(f"Unexpected {token!r}. The operators are +, -, *, / and ^.", self.at)
