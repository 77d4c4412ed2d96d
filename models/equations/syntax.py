"""The text of a model, read as equations. Nothing is executed, and no name has a meaning yet.

    equation = (signal | "[" signal {"," signal} "]") "=" sum
    signal   = name {"'"}

The right side is a formula of `expression.py`, with these further atoms:

    [a, b]      the operation "stack"
    y[0]        the operation "pick" of y, the first channel and the one after the last; so is y[0:2]
    x(t - 1)    x*exp(-1*s)
    sat(u, 5)   and deadzone(u, 5), whose second argument is 1 if it is left out
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from peakgain.models.capacity import MAX_EQUATIONS, MAX_EXPRESSION_CHARACTERS, check_capacity
from peakgain.models.errors import InputError
from peakgain.models.expression import FUNCTIONS, Expression, Node, Parser

# The functions of a signal and a limit.
LIMITERS = ("sat", "deadzone")
# The highest derivative that may stand on the left.
MAX_PRIMES = 20

_PRIMES = str.maketrans({"′": "'", "’": "'", "″": "''"})
_SIGNAL = re.compile(r"([^\W\d]\w*'*)(?:\(t\))?")
_LABEL_LENGTH = 60  # characters of an equation that a message quotes


@dataclass(frozen=True, eq=False)
class Equation:
    """`names` = `right`. A name with a prime is a state's derivative or next value. `label` is for messages."""

    label: str
    names: tuple[str, ...]
    right: Expression

    def __str__(self) -> str:
        left = self.names[0] if len(self.names) == 1 else f"[{', '.join(self.names)}]"
        return f"{left} = {self.right.text}"


def variable_of(dt: float | None) -> str:
    """The one name that a model reserves."""
    return "s" if dt is None else "z"


def equations_of(given: Any, dt: float | None) -> tuple[Equation, ...]:
    """Parse text with one equation a line, or a dictionary of right sides by their left sides."""
    if isinstance(given, str):
        sides = [_sides(line) for line in _lines(given)]
    elif isinstance(given, Mapping):
        sides = [_entry(left, right) for left, right in given.items()]
    else:
        raise InputError(
            f'The equations must be text or a dictionary, as in "y = 1/(s + 1)*u", not {type(given).__name__}.'
        )
    if not sides:
        raise InputError("The model has no equations.")
    check_capacity("The model", len(sides), "equations", MAX_EQUATIONS)
    return tuple(_equation(number, left, right, dt) for number, (left, right) in enumerate(sides, start=1))


def _lines(text: str) -> list[str]:
    """One line for each equation. # starts a comment, ; ends an equation, and a line with no = continues the last."""
    equations: list[list[str]] = []
    for line in text.splitlines():
        for piece in filter(None, map(str.strip, line.partition("#")[0].split(";"))):
            is_continued = equations and (piece[0] in "+-−*/)]" or equations[-1][-1][-1] in "+-−*/([,=")
            if is_continued and "=" not in piece:
                equations[-1].append(piece)
            else:
                equations.append([piece])
    return [" ".join(pieces) for pieces in equations]


def _sides(line: str) -> tuple[str, str]:
    if line.count("=") != 1:
        raise InputError(f"{line[:_LABEL_LENGTH]!r} is no equation. Each needs one '=', and a line of its own.")
    left, _, right = line.partition("=")
    return left, right


def _entry(left: Any, right: Any) -> tuple[str, str]:
    if not isinstance(left, str) or isinstance(right, bool) or not isinstance(right, str | Real):
        raise InputError(f'The equation for {left!r:.60} must be text on both sides, as in {{"y": "G*u"}}.')
    return left, str(right)


def _equation(number: int, left: str, right: str, dt: float | None) -> Equation:
    left, right = (" ".join(side.translate(_PRIMES).split()) for side in (left, right))
    whole = f"{left} = {right}"
    label = f"Equation {number} ({whole if len(whole) <= _LABEL_LENGTH else whole[:_LABEL_LENGTH] + '…'})"
    check_capacity(label, len(whole), "characters", MAX_EXPRESSION_CHARACTERS)
    is_stack = left.startswith("[") and left.endswith("]")
    matches = [_SIGNAL.fullmatch(part.strip()) for part in (left[1:-1].split(",") if is_stack else [left])]
    names = tuple(match[1] for match in matches if match)
    if len(names) < len(matches):
        raise InputError(f"{label}: The left side must be a signal's name, such as y, x' or [a, b]. Solve for one.")
    for name in names:
        check_capacity(f"{label}: The left side", name.count("'"), "primes", MAX_PRIMES)
        if name.rstrip("'") in (variable_of(dt), "pi"):
            raise InputError(f"{label}: The name {name} is reserved. Give the signal another.")
    return Equation(label, names, _EquationParser(right, label, dt).expression())


class _EquationParser(Parser):
    """The parser of formulas, for which every name that is not called is a variable."""

    def __init__(self, text: str, label: str, dt: float | None) -> None:
        super().__init__(text, (), (*FUNCTIONS, *LIMITERS), label)
        self.dt = dt

    def atom(self, depth: int) -> None:
        token = self.token
        is_call = bool(token) and self.tokens[self.at + 1] == "("
        if token == "[":
            self.stack(depth)
        elif token in LIMITERS and is_call:
            self.limiter(depth)
        elif token.isidentifier() and token != "pi" and not (is_call and token in FUNCTIONS):
            self.signal(depth)
        else:
            super().atom(depth)
        while self.token == "[":
            self.pick()

    def stack(self, depth: int) -> None:
        opening, count = self.take(), 1
        self.sum(depth + 1)
        while self.token == ",":
            self.take()
            self.sum(depth + 1)
            count += 1
        if not self.token:
            raise self.fault("This '[' is never closed.", opening)
        if self.token != "]":
            raise self.fault("Expected ',' or ']'. Signals are stacked as in [a, b].", self.at)
        self.take()
        self.nodes.append(Node("stack", count))

    def pick(self) -> None:
        opening = self.take()
        first = self.channel()
        end = first + 1
        if self.token == ":":
            self.take()
            end = self.channel()
        if self.token != "]" or end <= first:
            raise self.fault("Write one channel as y[0], and the first two as y[0:2].", opening)
        self.take()
        self.nodes += [Node(float(first)), Node(float(end)), Node("pick", 3)]

    def channel(self) -> int:
        if not re.fullmatch("[0-9]{1,9}", self.token):
            raise self.fault("A channel is a whole number, counted from 0, as in y[0].", self.at)
        return int(self.tokens[self.take()])

    def limiter(self, depth: int) -> None:
        function, opening = self.tokens[self.take()], self.take()
        self.sum(depth + 1)
        if self.token == ",":
            self.take()
            self.sum(depth + 1)
        else:
            self.nodes.append(Node(1.0))
        if self.token == ",":
            raise self.fault(f"{function} takes a signal and one limit, as in {function}(u, 5).", self.at)
        self.close(opening)
        self.nodes.append(Node(function, 2))

    def signal(self, depth: int) -> None:
        at = self.take()
        name = self.tokens[at]
        while self.token == "'":
            name += self.tokens[self.take()]
        self.nodes.append(Node(name))
        if self.token != "(":
            return
        opening = self.take()
        if self.token != "t" or self.tokens[self.at + 1] not in ("-", "+", ")"):
            raise self.fault(
                f"{name:.30} is not a function. A block multiplies its input, as in G*(u + d), and a delayed signal is "
                f"written x(t - 1). The functions are {', '.join(self.functions)}.",
                at,
            )
        self.take()
        if self.token != ")":
            if self.dt is not None:
                raise self.fault(f"In discrete time, a delay of two samples is written z^-2*{name:.30}.", at)
            self.sum(depth + 1)
            self.nodes += [Node("s"), Node("*", 2), Node("exp", 1), Node("*", 2)]
        self.close(opening)
