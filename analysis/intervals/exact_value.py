"""The exact value of a formula at a point, where it is a rational number.

An interval round 0 does not show that a formula vanishes. So the formula is evaluated in fractions, and whatever is
not rational, such as tanh(1) or sin(t), is carried along as a symbol. If all the symbols cancel or are multiplied by
zero, the fraction that is left is the value. Thus sin(t)·(tanh(q + 1) − tanh(1)) is exactly 0 at q = 0, while
1 − tanh(q + 30) is not, although it is 0 in floating point.
"""

import re
from collections.abc import Callable, Hashable, Mapping
from fractions import Fraction
from functools import partial

from peakgain.models.errors import InputError
from peakgain.models.expression import FUNCTIONS, Expression, parse

# A linear combination of symbols, as pairs (symbol, weight) with no weight of zero. The symbol 1 is the number 1.
Combination = frozenset[tuple[Hashable, Fraction]]

# A power whose numerator or denominator would have more bits than this stays a symbol.
MAX_BITS = 20_000
ODD_FUNCTIONS = ("sin", "tan", "atan", "sinh", "tanh")
# The rational values that the elementary functions take at rational points, keyed by function and argument.
_KNOWN_VALUES: Mapping[tuple[str, Fraction | int], int] = {
    **{(name, 0): 0 for name in (*ODD_FUNCTIONS, "sqrt")},
    **{(name, 0): 1 for name in ("cos", "cosh", "exp")},
    ("log", 1): 0,
    ("sqrt", 1): 1,
}
_PIECEWISE_LINEAR = ("abs", "sign", "step", "min", "max")
_ZERO = "zero"


def exact_value(formula: Expression, point: Mapping[str, float]) -> Fraction | None:
    """The value for every value of the variables that `point` leaves out, or None unless it is one known fraction.

    The caller must know that the formula has a value at the point.
    """
    operations: dict[str, Callable[..., Combination]] = {
        **{name: partial(_function, name) for name in FUNCTIONS},
        "neg": lambda a: _scaled(a, Fraction(-1)),
        "+": _sum,
        "-": lambda a, b: _sum(a, _scaled(b, Fraction(-1))),
        "*": _product,
        "/": lambda a, b: _product(a, _power(b, _number(-1))),
        "^": _power,
    }
    variables = {name: _number(point[name]) if name in point else _symbol(name) for name in formula.variables}
    return _as_fraction(_with_constant_calls(formula).fold(_number, {**variables, _ZERO: _number(0)}, operations))


def _with_constant_calls(formula: Expression) -> Expression:
    """The formula as it was typed, in which tanh(1) is still a call and not a rounded number.

    The parser computes any call on numbers. Adding a variable to each argument stops it.
    """
    try:
        return parse(re.sub(r"(\w\s*\()", rf"\1{_ZERO} + ", formula.text), {*formula.variables, _ZERO})
    except InputError:  # the text has grown too long
        return formula


def _number(value: float | Fraction) -> Combination:
    return frozenset({(1, Fraction(value))} if value else ())


def _symbol(*description: Hashable) -> Combination:
    return frozenset({(description, Fraction(1))})


def _as_fraction(a: Combination) -> Fraction | None:
    weights = dict(a)
    return weights.get(1, Fraction(0)) if weights.keys() <= {1} else None


def _scaled(a: Combination, factor: Fraction) -> Combination:
    return frozenset((symbol, weight * factor) for symbol, weight in a if factor)


def _sum(a: Combination, b: Combination) -> Combination:
    weights = dict(a)
    for symbol, weight in b:
        weights[symbol] = weights.get(symbol, 0) + weight
    return frozenset((symbol, weight) for symbol, weight in weights.items() if weight)


def _product(a: Combination, b: Combination) -> Combination:
    for one, other in ((a, b), (b, a)):
        if (factor := _as_fraction(one)) is not None:
            return _scaled(other, factor)
    return _symbol("*", a, b)


def _power(a: Combination, b: Combination) -> Combination:
    base, exponent = _as_fraction(a), _as_fraction(b)
    if base is None or exponent is None:
        return _symbol("^", a, b)
    if base == 1 or (base == 0 and exponent > 0):
        return a
    bits = max(base.numerator.bit_length(), base.denominator.bit_length()) * abs(exponent)
    if base and exponent.denominator == 1 and bits <= MAX_BITS:
        return _number(base**exponent.numerator)
    return _symbol("^", a, b)


def _function(name: str, *arguments: Combination) -> Combination:
    values = [value for value in map(_as_fraction, arguments) if value is not None]
    if len(values) < len(arguments):
        return _symbol(name, *arguments)
    if name in _PIECEWISE_LINEAR:
        return _number(FUNCTIONS[name](*values))
    if (name, values[0]) in _KNOWN_VALUES:
        return _number(_KNOWN_VALUES[name, values[0]])
    if name in ODD_FUNCTIONS and values[0] < 0:
        return _scaled(_symbol(name, -values[0]), Fraction(-1))
    return _symbol(name, values[0])
