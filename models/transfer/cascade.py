"""One rational function as a chain of sections of first and second order. Its poles stand in A as they were given."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from peakgain.models.arrays import Array
from peakgain.models.statespace import StateSpace
from peakgain.models.transfer.rational import Rational
from peakgain.models.transfer.roots import with_conjugates


@dataclass
class _Section:
    """One or two poles, with at most as many zeros."""

    poles: list[complex]
    zeros: list[complex] = field(default_factory=list)

    def distance(self, zero: complex) -> float:
        return min(abs(zero - pole) for pole in self.poles)


def cascade(function: Rational, dt: float | None) -> tuple[StateSpace, Fraction]:
    """A proper function, as a system whose sections have gains near 1, and the factor that it lacks."""
    origin = 0.0 if dt is None else 1.0  # where the frequency is zero
    speeds = [abs(root.value - origin) for root in function.powers if root.value != origin]
    usual = math.exp(np.log(speeds).mean()) if speeds else 1.0
    order = sum(pole.degree for pole in function.poles)
    A, B, C, D = np.zeros((order, order)), np.zeros(order), np.zeros(order), 1.0
    gain, first = function.gain, 0
    for section in _sections(function):
        speed = _power_of_two(max(abs(pole - origin) for pole in section.poles) or usual)
        heights = [_power_of_two(max(abs(zero - origin), speed)) for zero in section.zeros]
        scale = speed ** len(section.poles) / math.prod(heights)
        a, c, d = _matrices(section, speed)
        own = slice(first, first + len(a))
        A[first], B[first] = speed * C, speed * D
        A[own, own] = a
        C, D = scale * d * C, scale * d * D
        C[own] = scale * c
        gain, first = gain / Fraction(scale), own.stop
    return StateSpace(A, B[:, None], C[None], np.array([[D]]), dt), gain


def _power_of_two(size: float) -> float:
    """Scaling by one is exact."""
    return float(2.0 ** round(math.log2(size)))


def _sections(function: Rational) -> list[_Section]:
    """Give each zero to the nearest poles that have room, pairs first."""
    sections = [_Section(list(with_conjugates([pole]))) for pole in function.poles]
    for zero in sorted(function.zeros, key=lambda root: (-root.degree, abs(root.value))):
        free = sorted((s for s in sections if len(s.zeros) < len(s.poles)), key=lambda s: s.distance(zero.value))
        nearest, single = free[0], [s for s in free if len(s.poles) == 1]
        if zero.degree > len(nearest.poles):
            if len(single) > 1:
                nearest.poles += single[1].poles
                sections = [s for s in sections if s is not single[1]]
            else:
                nearest = free[1]
        nearest.zeros += list(with_conjugates([zero]))
    return sections


def _matrices(section: _Section, speed: float) -> tuple[Array, Array, float]:
    """A, C and D of Π(x − zero) / Π(x − pole), for B = (speed, 0). Only differences of roots enter C."""
    poles, zeros = section.poles, section.zeros
    direct, last = float(len(zeros) == len(poles)), poles[-1].real
    remainder = math.prod(last - zero for zero in zeros).real - direct * poles[0].imag ** 2
    if len(poles) == 1:
        return np.array([[last]]), np.array([remainder / speed]), direct
    slope = sum(pole - zero for pole, zero in zip(poles, zeros, strict=True)).real if direct else float(len(zeros))
    A = np.array([[poles[0].real, -(poles[0].imag ** 2) / speed], [speed, last]])
    return A, np.array([slope / speed, remainder / speed**2]), direct
