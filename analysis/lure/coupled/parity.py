"""A proof that a scalar formula is odd, by bringing f(q) and f(−q) to a normal form in which their sum cancels.

The normal form is a sum of atoms with exact rational weights. An atom is any part that is no sum, named by a digest
of its structure. Signs are pulled out of odd functions and dropped in even ones, and min and max are written with abs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from hashlib import sha256
from typing import Any

from peakgain.models.expression import FUNCTIONS, Expression
from peakgain.models.nonlinear.formulas import SCALAR

_ODD = ("sign", "sin", "tan", "atan", "sinh", "tanh")
_EVEN = ("abs", "cos", "cosh")


@dataclass(frozen=True)
class _AtomSum:
    """Σ weight·atom, sorted by the atoms' names. The atom "1" is the number 1."""

    terms: tuple[tuple[str, Fraction], ...]
    capped: "tuple[int, _AtomSum, Fraction] | None" = None  # (side, x, c) if this is the `_extreme` of x and a number c

    def __add__(self, other: "_AtomSum") -> "_AtomSum":
        own, others = dict(self.terms), dict(other.terms)
        totals = ((atom, own.get(atom, Fraction(0)) + others.get(atom, 0)) for atom in sorted({*own, *others}))
        return _AtomSum(tuple(term for term in totals if term[1]))

    def times(self, factor: Fraction | int) -> "_AtomSum":
        return _AtomSum(tuple((atom, weight * factor) for atom, weight in self.terms if factor))

    @property
    def number(self) -> Fraction | None:
        return dict(self.terms).get("1", Fraction(0)) if all(atom == "1" for atom, _ in self.terms) else None

    @property
    def sign(self) -> int:
        """The sign of the first weight, which tells a sum from its negative."""
        return -1 if self.terms and self.terms[0][1] < 0 else 1

    @property
    def unsigned(self) -> str:
        return _name(self.times(self.sign))


def _name(*parts: Any) -> str:
    """A short name for a structure. Its length does not grow with the depth of the formula."""
    return sha256(repr([_described(part) for part in parts]).encode()).hexdigest()


def _described(part: Any) -> Any:
    """A sum's terms, in hexadecimal because Python refuses to print very long integers in decimal."""
    if not isinstance(part, _AtomSum):
        return part
    return [(atom, hex(weight.numerator), hex(weight.denominator)) for atom, weight in part.terms]


def _number(value: float) -> _AtomSum:
    return _AtomSum((("1", Fraction(value)),) if value else ())


def _atom(weight: int, *parts: Any) -> _AtomSum:
    return _AtomSum(((_name(*parts), Fraction(weight)),))


def _function(name: str, x: _AtomSum) -> _AtomSum:
    return _atom(x.sign if name in _ODD else 1, name, x.unsigned if name in _ODD + _EVEN else x)


def _product(a: _AtomSum, b: _AtomSum) -> _AtomSum:
    for one, other in ((a, b), (b, a)):
        if one.number is not None:
            return other.times(one.number)
    return _atom(a.sign * b.sign, "*", *sorted([a.unsigned, b.unsigned]))


def _power(a: _AtomSum, b: _AtomSum) -> _AtomSum:
    if b.number is None or b.number % 1:
        return _atom(1, "^", a, b)
    return _atom(a.sign if b.number % 2 else 1, "^", a.unsigned, b)


def _extreme(side: int, a: _AtomSum, b: _AtomSum) -> _AtomSum:
    """max for side 1, and min for side −1: (a + b + side·|a − b|)/2."""
    a, b = (b, a) if a.number is not None else (a, b)
    if a.capped and b.number is not None and a.capped[0] == -side and side * (a.capped[2] - b.number) >= 0:
        # A cap from each side: the one applied second acts on x itself.
        return _extreme(side, a.capped[1], b) + a + a.capped[1].times(-1)
    total = (a + b + _function("abs", a + b.times(-1)).times(side)).times(Fraction(1, 2))
    return _AtomSum(total.terms, None if b.number is None else (side, a, b.number))


def is_odd(formula: Expression) -> bool:
    """Whether f(−q) = −f(q) follows from the form of a formula in q."""
    operations: dict[str, Callable[..., _AtomSum]] = {
        **{name: partial(_function, name) for name in FUNCTIONS},
        "neg": lambda a: a.times(-1),
        "+": lambda a, b: a + b,
        "-": lambda a, b: a + b.times(-1),
        "*": _product,
        "/": lambda a, b: _product(a, _power(b, _number(-1))),
        "^": _power,
        "max": partial(_extreme, 1),
        "min": partial(_extreme, -1),
    }
    right, left = (
        formula.fold(_number, {SCALAR: _AtomSum(((SCALAR, Fraction(side)),))}, operations) for side in (1, -1)
    )
    return not (right + left).terms
