"""Exact arithmetic on polynomials with whole coefficients, in descending powers.

Floats are fractions, so any polynomial that a user gives is one of these but for a constant factor. Whole numbers
are many times faster than `Fraction`s, which reduce themselves at every step.
"""

import cmath
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

Polynomial = tuple[int, ...]

# A prime just below 2³¹, so that a product of two remainders fits in 64 bits.
_PRIME = 2147483629
# A polynomial is first evaluated with this many bits beyond its rounding errors, which serves at a float beside a root.
_TRIAL_BITS = 192


def from_fractions(coefficients: Iterable[Fraction | float]) -> Polynomial:
    """The `primitive` polynomial with the same roots."""
    exact = [Fraction(coefficient) for coefficient in coefficients]
    denominator = math.lcm(*(coefficient.denominator for coefficient in exact))
    return primitive([each.numerator * (denominator // each.denominator) for each in exact])


def primitive(p: Sequence[int]) -> Polynomial:
    """p over the common divisor of its coefficients, with the first of them positive."""
    divisor = math.gcd(*p) * (1 if p[0] > 0 else -1)
    return tuple(coefficient // divisor for coefficient in p)


def trimmed(p: Sequence[int]) -> Polynomial:
    """p without its leading zeros. The zero polynomial is empty."""
    return tuple(p[next((k for k, coefficient in enumerate(p) if coefficient), len(p)) :])


def product(factors: Iterable[Polynomial]) -> Polynomial:
    result = np.ones(1, object)
    for factor in factors:
        result = np.convolve(result, np.array(factor, object))
    return tuple(result)


def combination(a: int, p: Polynomial, b: int, q: Polynomial) -> Polynomial:
    """a·p + b·q, with as many coefficients as the longer one has."""
    p, q = (0,) * (len(q) - len(p)) + p, (0,) * (len(p) - len(q)) + q
    return tuple(a * first + b * second for first, second in zip(p, q, strict=True))


def derivative(p: Polynomial) -> Polynomial:
    return tuple(coefficient * (len(p) - 1 - k) for k, coefficient in enumerate(p[:-1]))


def divide(p: Polynomial, divisor: Polynomial) -> tuple[Polynomial, bool]:
    """The quotient by a primitive polynomial, and whether the division is exact. If not, the quotient is useless."""
    rest, quotient = list(p), list[int]()
    for first in range(len(p) - len(divisor) + 1):
        digit, remainder = divmod(rest[first], divisor[0])
        if remainder:
            return (), False
        quotient.append(digit)
        for k, coefficient in enumerate(divisor, first):
            rest[k] -= digit * coefficient
    return tuple(quotient), not any(rest)


def gcd(p: Polynomial, q: Polynomial) -> Polynomial:
    """The primitive greatest common divisor of two polynomials that are not zero, by the heuristic GCD algorithm.

    The values of p and q at a large power of two have a common divisor whose digits in that base are a candidate.
    If the candidate divides both, it is their greatest common divisor. If not, a larger base is tried.
    """
    if _are_coprime(p, q):
        return (1,)
    p, q = primitive(p), primitive(q)
    bits = min(max(map(abs, p)), max(map(abs, q))).bit_length() + 8
    while True:
        values = (sum(coefficient << (bits * k) for k, coefficient in enumerate(each[::-1])) for each in (p, q))
        common, digits, half = math.gcd(*values), list[int](), 1 << (bits - 1)
        while common:
            digits.append(((common + half) & (2 * half - 1)) - half)
            common = (common - digits[-1]) >> bits
        candidate = primitive(digits[::-1])
        if divide(p, candidate)[1] and divide(q, candidate)[1]:
            return candidate
        bits *= 2


def _are_coprime(p: Polynomial, q: Polynomial) -> bool:
    """Whether Euclid's algorithm modulo a prime shows that there is no common root. That is quick at any size."""
    a, b = (np.array([coefficient % _PRIME for coefficient in each], np.int64) for each in (p, q))
    if not (a[0] and b[0]):
        return False
    while len(b) > 1:
        b = b * pow(int(b[0]), -1, _PRIME) % _PRIME
        while len(a) >= len(b):
            a[: len(b)] = (a[: len(b)] - a[0] * b) % _PRIME
            while len(a) and not a[0]:
                a = a[1:]
        a, b = b, a
    return len(b) == 1


def square_free(p: Polynomial) -> list[tuple[Polynomial, int]]:
    """Factors with simple roots and none in common, each with its power in the primitive p (Musser's algorithm)."""
    if len(p) < 3:
        return [(p, 1)] if len(p) == 2 else []
    repeated = gcd(p, derivative(p))
    distinct, factors, power = divide(p, repeated)[0], [], 1
    while len(distinct) > 1:
        again = gcd(distinct, repeated)
        if len(again) < len(distinct):
            factors.append((divide(distinct, again)[0], power))
        distinct, repeated, power = again, divide(repeated, again)[0], power + 1
    return factors


def log_value(p: Polynomial, point: complex) -> complex:
    """The logarithm of p(point), which cannot overflow. The value is right to 60 bits, however much cancels in it."""
    (x, x_unit), (y, y_unit) = point.real.as_integer_ratio(), point.imag.as_integer_ratio()
    unit = max(x_unit, y_unit)
    x, y, shift = x * (unit // x_unit), y * (unit // y_unit), unit.bit_length() - 1
    # Each step of Horner's rule in fixed point is off by under two units, which later steps multiply by the point.
    error_bits = math.ceil(len(p) * math.log2(max(abs(point), 1)) + math.log2(2 * len(p)))
    exact_bits = shift * (len(p) - 1)
    for bits in (min(error_bits + _TRIAL_BITS, exact_bits), exact_bits):
        real = imaginary = 0
        for coefficient in p:
            real, imaginary = (real * x - imaginary * y) >> shift, (real * y + imaginary * x) >> shift
            real += coefficient << bits
        size = max(real.bit_length(), imaginary.bit_length())
        if bits == exact_bits or size > error_bits + 64:
            break
    if not size:
        return complex(-math.inf)
    dropped = max(size - 64, 0)
    return cmath.log(complex(real >> dropped, imaginary >> dropped)) + (dropped - bits) * math.log(2)
