"""One rational function as a chain of sections of first and second order.

The poles stand on the diagonal of A as they were given, and only differences of roots enter the other entries. So
the errors of the roots pass into the matrices with no loss of digits, which a companion form cannot offer.
"""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from peakgain.models import exact
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, from_balls
from peakgain.models.transfer.polynomials import Polynomial
from peakgain.models.transfer.rational import Rational, expanded
from peakgain.models.transfer.roots import Root, with_conjugates

# With no more real poles and pairs than this, the order of the sections does not matter.
_FEW_POLES = 8


@dataclass
class _Section:
    """One or two poles, with at most as many zeros. A conjugate pair is listed twice."""

    poles: list[Root]
    zeros: list[Root] = field(default_factory=list)


def cascade(function: Rational, dt: float | None) -> tuple[StateSpace, Fraction]:
    """A proper function, as a system whose sections have gains near 1, and the factor that it lacks."""
    if dt is not None and not any(pole.value for pole in function.poles):
        numerator, is_exact = expanded(function.powers)
        if is_exact:
            return _delay_line(numerator, len(function.poles), function.gain, dt)
    speeds = [speed for root in function.powers if (speed := _speed(root, dt))]
    usual = math.exp(np.log(speeds).mean()) if speeds else 1.0
    order = sum(pole.degree for pole in function.poles)
    A, B, C, D = Ball.exact(np.zeros((order, order))), np.zeros(order), Ball.exact(np.zeros(order)), 1.0
    gain, first = function.gain, 0
    for section in _sections(function):
        speed = _power_of_two(max(_speed(pole, dt) for pole in section.poles) or usual)
        heights = [_power_of_two(max(_speed(zero, dt), speed)) for zero in section.zeros]
        scale = speed ** len(section.poles) / math.prod(heights)
        a, c, d = _matrices(section, speed)
        own = slice(first, first + len(section.poles))
        A[first], B[first] = C.shifted(speed), speed * D
        A[own, own] = a
        C, D = C.shifted(scale * d), scale * d * D
        C[own] = c.shifted(scale)
        gain, first = gain / Fraction(scale), own.stop
    return from_balls(A, Ball.exact(B[:, None]), C[None], Ball.exact([[D]]), dt), gain


def _delay_line(numerator: Polynomial, order: int, gain: Fraction, dt: float) -> tuple[StateSpace, Fraction]:
    """As `cascade`, for a finite impulse response. Its coefficients are well-conditioned, and its zeros are not."""
    unit = 1 << max(map(abs, numerator)).bit_length()
    padding = [Fraction(0)] * (order + 1 - len(numerator))
    taps = exact.rounded(np.array([padding + [Fraction(each, unit) for each in numerator]]))
    A, B = Ball.exact(np.eye(order, k=-1)), Ball.exact(np.eye(order, 1))
    return from_balls(A, B, taps[:, 1:], taps[:, :1], dt), gain * unit / numerator[0]


def _speed(root: Root, dt: float | None) -> float:
    """The root's distance from s = 0 or z = 1, which sets the units of its section.

    It is 0 for an integrator that rounded coefficients have moved or split, since that distance is no time scale.
    """
    origin = 0.0 if dt is None else 1.0
    nominal = root if root.ring is None else root.ring.center
    return 0.0 if abs(nominal.value - origin) <= nominal.slack else abs(root.value - origin)


def _power_of_two(size: float) -> float:
    """The nearest one. Scaling by it is exact."""
    return float(2.0 ** round(math.log2(size)))


def _interleaved(poles: list[Root]) -> list[Root]:
    """Many poles in Leja's order, each as far as can be from those before it.

    A run of neighbouring resonances has a huge gain that later sections must undo, which magnifies every error.
    """
    if len(poles) <= _FEW_POLES:
        return poles
    values, left, ordered = np.array([pole.value for pole in poles]), list(range(len(poles))), []
    log_distances = np.zeros(len(poles))
    while left:
        chosen = left.pop(int(log_distances[left].argmax()))
        ordered.append(poles[chosen])
        for value in with_conjugates([poles[chosen]]):
            log_distances += np.log(np.maximum(abs(values - value), np.finfo(float).tiny))
    return ordered


def _sections(function: Rational) -> list[_Section]:
    """Give each zero to the nearest poles that have room, pairs first."""
    sections = [_Section([pole] * pole.degree) for pole in _interleaved(function.poles)]
    for zero in sorted(function.zeros, key=lambda root: (-root.degree, abs(root.value))):
        free = [section for section in sections if len(section.zeros) < len(section.poles)]
        free.sort(key=lambda section: abs(zero.value - section.poles[0].value))
        nearest, single = free[0], [section for section in free if len(section.poles) == 1]
        if zero.degree > len(nearest.poles):  # a pair of zeros needs two real poles, or else a pair
            if len(single) > 1:
                nearest.poles += single[1].poles
                sections = [section for section in sections if section is not single[1]]
            else:
                nearest = free[1]
        nearest.zeros += [zero] * zero.degree
    return sections


def _matrices(section: _Section, speed: float) -> tuple[Ball, Ball, float]:
    """A, C and D of N(x)/Π(x − pole), where N = Π(x − zero), for B = (speed, 0).

    With poles whose real parts are a and b, and whose imaginary parts are ±w, the denominator is (x − a)(x − b) + w².
    The states are then speed·(x − b) and speed² over it, and N = D·denominator + slope·(x − b) + remainder.
    """
    poles, zeros = section.poles, section.zeros
    is_biproper, b = len(zeros) == len(poles), _real_part(poles[-1])
    gaps = [b - _real_part(zero) for zero in zeros]
    if len(zeros) == 2:
        remainder = gaps[0] * gaps[1] + _squared_height(zeros[0])
    else:
        remainder = gaps[0] if zeros else Ball.exact(1.0)
    if len(poles) == 1:
        return b[None, None], remainder.shifted(1 / speed)[None], float(is_biproper)
    a, square, slope = _real_part(poles[0]), _squared_height(poles[0]), Ball.exact(len(zeros))
    if is_biproper:
        remainder, slope = remainder - square, (a - _real_part(zeros[0])) + gaps[1]
    A, C = Ball.exact([[0, 0], [speed, 0]]), Ball.exact([0, 0])
    A[0, 0], A[0, 1], A[1, 1] = a, square.shifted(-1 / speed), b
    C[0], C[1] = slope.shifted(1 / speed), remainder.shifted(1 / speed**2)
    return A, C, float(is_biproper)


def _real_part(root: Root) -> Ball:
    return Ball(np.array(root.value.real), np.array(root.radius))


def _squared_height(root: Root) -> Ball:
    """The square of the imaginary part."""
    if root.degree == 1:
        return Ball.exact(0.0)
    height = Ball(np.array(root.value.imag), np.array(root.radius))
    return height * height
