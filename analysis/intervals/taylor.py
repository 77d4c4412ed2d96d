"""The first terms of a formula's Taylor series at a point, where they are all rational numbers.

An interval cannot show that a coefficient is exactly zero, so the series is carried through the formula in fractions.
That covers ratios of polynomials, and the elementary functions at the argument 0.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np

from peakgain.models.exact import Fractions
from peakgain.models.expression import FUNCTIONS, Expression

# The number of coefficients, from that of the constant.
TERMS = 13
# A higher power makes the fractions too long.
MAX_EXPONENT = 64
# So does a long formula. No numerator or denominator may have more bits than this.
MAX_BITS = 20_000

# The derivatives at 0 of each function, which repeat with the period 4.
_DERIVATIVES = {
    "exp": (1, 1, 1, 1),
    "sin": (0, 1, 0, -1),
    "cos": (1, 0, -1, 0),
    "sinh": (0, 1, 0, 1),
    "cosh": (1, 0, 1, 0),
}


class _NotRational(Exception):
    """A part of the formula has no series in fractions at this point, or none that is known."""


def taylor_coefficients(formula: Expression, point: float) -> Fractions | None:
    """The coefficients of 1, d, d², ... in f(point + d), for a formula in one variable. None unless they are known."""
    functions = {name: partial(_function, name) for name in FUNCTIONS}
    operations: dict[str, Callable[..., Fractions]] = {
        **functions,
        "tan": lambda a: _quotient(functions["sin"](a), functions["cos"](a)),
        "tanh": lambda a: _quotient(functions["sinh"](a), functions["cosh"](a)),
        "neg": np.negative,
        "+": np.add,
        "-": np.subtract,
        "*": _product,
        "/": _quotient,
        "^": _power,
    }
    try:
        return formula.fold(_polynomial, dict.fromkeys(formula.variables, _polynomial(point, 1)), operations)
    except _NotRational:
        return None


def _polynomial(*coefficients: float | Fraction) -> Fractions:
    series = np.zeros(TERMS, object)
    series[: len(coefficients)] = [Fraction(coefficient) for coefficient in coefficients]
    return series


def _product(a: Fractions, b: Fractions) -> Fractions:
    product = np.convolve(a, b)[:TERMS]
    if any(max(abs(entry.numerator), entry.denominator).bit_length() > MAX_BITS for entry in product):
        raise _NotRational
    return product


def _composed(coefficients: list[Fraction], a: Fractions) -> Fractions:
    """Σ coefficients[k]·aᵏ by Horner's rule, for a series with no constant term."""
    total = _polynomial()
    for coefficient in reversed(coefficients):
        total = _product(total, a) + _polynomial(coefficient)
    return total


def _quotient(a: Fractions, b: Fractions) -> Fractions:
    """a/b, by the geometric series of 1/(1 − x) for x = 1 − b/b₀."""
    if not b[0]:
        raise _NotRational
    inverse = 1 / Fraction(b[0])
    return _product(a, _composed([inverse] * TERMS, _polynomial(1) - b * inverse))


def _power(a: Fractions, b: Fractions) -> Fractions:
    if b[1:].any() or b[0] % 1 or abs(b[0]) > MAX_EXPONENT or (b[0] == a[0] == 0):
        raise _NotRational
    power = _polynomial(1)
    for _ in range(abs(int(b[0]))):
        power = _product(power, a)
    return power if b[0] >= 0 else _quotient(_polynomial(1), power)


def _function(name: str, a: Fractions, *_: Fractions) -> Fractions:
    if name not in _DERIVATIVES or a[0]:
        raise _NotRational
    return _composed([Fraction(_DERIVATIVES[name][k % 4], math.factorial(k)) for k in range(TERMS)], a)
