"""The truth about rational systems, in exact arithmetic. Every floating-point number is an exact fraction.

A polynomial is an array of Fractions in descending powers. Nothing here uses peakgain.
"""

import math
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

Polynomial = np.ndarray

# A system is clearly stable or unstable if its poles are this far from the edge, in its own unit of frequency.
CLEAR_MARGIN = Fraction(1, 10**6)


def fractions(values: Any) -> np.ndarray:
    return np.vectorize(Fraction, otypes=[object])(np.array(values, dtype=object))


def product(*factors: Any) -> Polynomial:
    result = fractions([1])
    for factor in factors:
        result = np.convolve(result, fractions(factor))
    return result


def substituted(p: Polynomial, top: Any, bottom: Any, degree: int) -> Polynomial:
    """p(top/bottom)·bottom^degree, for polynomials `top` and `bottom`."""
    result = fractions([0])
    for power, coefficient in enumerate(p[::-1]):
        result = np.polyadd(result, coefficient * product(*[top] * power, *[bottom] * (degree - power)))
    return result


def routh_step(p: Polynomial) -> tuple[Polynomial, Polynomial]:
    """The terms of p of the other parity than its leading one, and the next polynomial of Routh's table."""
    other = p[1:].copy()
    other[1::2] = 0
    return other, (p - p[0] / p[1] * np.append(other, 0))[1:]


def is_hurwitz(p: Polynomial) -> bool:
    """Whether every root lies strictly left of the imaginary axis. A leading zero is a root at infinity."""
    while len(p) > 1:
        if p[0] * p[1] <= 0:
            return False
        p = routh_step(p)[1]
    return bool(p[0] != 0)


class Transfer(NamedTuple):
    """num/den, in s or in z. Common factors are kept: they are hidden modes."""

    num: Polynomial
    den: Polynomial
    is_discrete: bool = False

    def continuous(self) -> "Transfer":
        """The map z = (1 + s)/(1 − s) keeps stability and the set of gains."""
        if not self.is_discrete:
            return self
        return Transfer(*(substituted(p, [1, 1], [-1, 1], len(self.den) - 1) for p in (self.num, self.den)))

    def is_stable(self, margin: Fraction = Fraction(0)) -> bool:
        """Whether every pole has Re s < −margin, or |z| < 1 − margin."""
        variable = [1 - margin, 0] if self.is_discrete else [1, -margin]
        moved = substituted(self.den, variable, [1], len(self.den) - 1)
        return is_hurwitz(self._replace(den=moved).continuous().den)

    def is_clear(self, frequency: float = 1.0) -> bool:
        margin = CLEAR_MARGIN * Fraction(frequency)
        return self.is_stable(margin) or not self.is_stable(-margin)


def characteristic(A: np.ndarray) -> Polynomial:
    """det(sI − A), by the Faddeev-LeVerrier recursion."""
    coefficients, M = [Fraction(1)], 0 * A
    for k in range(1, len(A) + 1):
        M = A @ (M + coefficients[-1] * np.eye(len(A), dtype=object))
        coefficients.append(-np.trace(M) / k)
    return fractions(coefficients)


def transfer_of(A: Any, B: Any, C: Any, D: Any, is_discrete: bool = False) -> Transfer:
    """The transfer function of a system with one input and one output."""
    direct = Fraction(np.ravel(D)[0].item())
    if not np.size(A):
        return Transfer(fractions([direct]), fractions([1]), is_discrete)
    A, B, C = fractions(A), fractions(B).reshape(-1, 1), fractions(C).reshape(1, -1)
    den = characteristic(A)
    return Transfer(characteristic(A - B @ C) + (direct - 1) * den, den, is_discrete)


def sensitivity(G: Transfer, K: Transfer) -> Transfer:
    """1/(1 + GK), whose denominator has every mode of the loop."""
    open_loop = product(G.den, K.den)
    return Transfer(open_loop, np.polyadd(open_loop, product(G.num, K.num)), G.is_discrete)


def squared_gain(p: Polynomial) -> Polynomial:
    """|p(jω)|², as a polynomial in ω²."""
    signs = np.array([(-1) ** power for power in range(len(p))], dtype=object)[::-1]
    return product(p, p * signs)[::2] * signs


def positive_roots(p: Polynomial) -> int:
    """The number of distinct roots above 0, by Sturm's sequence. p(0) must not be 0."""
    sequence = [p, p[:-1] * np.arange(len(p) - 1, 0, -1).astype(object)]
    while len(sequence[-1]):
        rest, divisor = sequence[-2:]
        while len(rest) >= len(divisor):
            rest = (rest - rest[0] / divisor[0] * np.append(divisor, [0] * (len(rest) - len(divisor))))[1:]
        rest = np.trim_zeros(rest, "f")
        sequence.append(-rest / abs(rest[0]) if len(rest) else rest)

    def sign_changes(values: list[Fraction]) -> int:
        return sum(a != b for a, b in pairwise(value > 0 for value in values if value))

    return sign_changes([each[-1] for each in sequence[:-1]]) - sign_changes([each[0] for each in sequence[:-1]])


def gain_is_at_most(system: Transfer, level: Fraction) -> bool:
    """Whether the gain is below `level` at every frequency, or is zero throughout."""
    if not any(system.num):
        return True
    num, den, _ = system.continuous()
    room = np.trim_zeros(np.polysub(level**2 * squared_gain(den), squared_gain(num)), "f")
    return bool(len(room) and room[-1] > 0 and positive_roots(room) == 0)


def h2_norm(system: Transfer) -> float:
    """By Åström's recursion on Routh's table."""
    if not system.is_stable():
        return math.inf
    num, den, _ = system.continuous()
    if system.is_discrete:  # dθ = 2 dω/(1 + ω²) along the circle
        den = product(den, [1, 1])
    num = np.trim_zeros(num, "f")
    if len(num) >= len(den):
        return math.inf
    num, energy = np.polyadd(0 * den[1:], num), Fraction(0)
    while len(den) > 1:
        other, reduced = routh_step(den)
        energy += num[0] ** 2 / (2 * den[0] * den[1])
        num, den = (num - num[0] / den[1] * other)[1:], reduced
    return math.sqrt(energy * (2 if system.is_discrete else 1))


def summed_impulse_response(system: Transfer, steps: int) -> tuple[float, bool]:
    """Σ|h[k]| over some steps of a discrete system, in fixed point of 400 bits, and whether h has died out by then."""
    one = 1 << 400
    num = [int(one * c / system.den[0]) for c in np.polyadd(0 * system.den, system.num)]
    den = [int(one * c / system.den[0]) for c in system.den[1:]]
    past, total = [0] * len(den), 0
    for k in range(steps):
        value = (num[k] if k < len(num) else 0) - sum(a * h for a, h in zip(den, past, strict=True)) // one
        past, total = [value, *past[:-1]], total + abs(value)
        if k >= len(num) and max(map(abs, past)) * 10**40 < total:
            return total / one, True
    return total / one, False
