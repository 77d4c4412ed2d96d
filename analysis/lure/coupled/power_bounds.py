"""Bounds on the parts of a coupled formula by powers of the size of q.

An upper bound on a numerator and a lower bound on a denominator show, for one, that q1·q2/(1 + q1² + q2²) is bounded
although neither factor is.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from peakgain.analysis.intervals.interval import Interval
from peakgain.analysis.lure.coupled.scalar_parts import ScalarPart

# For some channels j, a (d, m) with f ≥ m·|qⱼ|^d.
LowerPowers = Mapping[int, tuple[float, float]]

# Degrees are formed with round-off. They count as exact only if they are multiples of this, as those of roots are.
_EXACT = 2.0**-10


@dataclass(frozen=True, order=True)
class PowerBound:
    """|f| ≤ factor·M^degree, where M is the largest of 1 and of |qⱼ| for j in `channels`, and degree ≥ 0."""

    degree: float
    factor: float
    channels: frozenset[int] = frozenset()

    def raised(self, exponent: float) -> "PowerBound":
        """The bound on |f|^exponent."""
        return PowerBound(_rounded_up(self.degree * exponent), float(np.power(self.factor, exponent)), self.channels)

    def divided(self, lower_powers: LowerPowers, least: float) -> "PowerBound":
        """The bound on f/b, where b exceeds these powers and b ≥ least > 0."""
        own = [lower_powers.get(channel, (0.0, least)) for channel in self.channels] or [(0.0, least)]
        degree, factor = -_rounded_up(-min(d for d, _ in own)), min(least, *(m for _, m in own))
        return PowerBound(max(self.degree - degree, 0), self.factor / factor if factor else np.inf, self.channels)

    def offset_over_line(self, slope: float) -> float:
        """A k with |f| ≤ slope·M + k, for a degree between 0 and 1: the gap where the two slopes agree."""
        return float(self.factor * np.power(self.factor * self.degree / slope, self.degree / (1 - self.degree)))


class Operand(Protocol):
    """What is known of an argument of an operation."""

    @property
    def values(self) -> Interval: ...

    @property
    def power_bound(self) -> PowerBound | None: ...

    @property
    def lower_powers(self) -> LowerPowers: ...

    @property
    def scalar(self) -> ScalarPart | None: ...


def _rounded_up(degree: float) -> float:
    return float(np.ceil(degree / _EXACT) * _EXACT)


def power_bound_of(symbol: str, a: Operand, b: Operand | None = None) -> PowerBound | None:
    """An upper bound on the size of an operation's result."""
    first = a.power_bound
    if first is None or symbol in ("neg", "abs"):
        return first
    if symbol == "log" and a.values.lo > 0:  # log x ≤ x^δ/δ for any δ > 0
        delta = 1 / (2 * max(first.degree, 1))
        root = first.raised(delta)
        return PowerBound(root.degree, max(root.factor / delta, -float(np.log(a.values.lo))), first.channels)
    if (exponent := _exponent(symbol, b)) > 0:
        return first.raised(exponent)
    if b is None:
        return None
    if symbol == "/" and b.values.lo > 0:
        return first.divided(b.lower_powers, float(b.values.lo))
    if (second := b.power_bound) is None:
        return None
    channels, degree = first.channels | second.channels, max(first.degree, second.degree)
    if symbol == "*":
        return PowerBound(first.degree + second.degree, first.factor * second.factor, channels)
    if symbol in ("+", "-"):
        return PowerBound(degree, first.factor + second.factor, channels)
    return PowerBound(degree, max(first.factor, second.factor), channels) if symbol in ("min", "max") else None


def _exponent(symbol: str, b: Operand | None) -> float:
    """The constant power that an operation takes, or NaN."""
    if symbol == "^" and b is not None and b.values.lo == b.values.hi:
        return float(b.values.lo)
    return 0.5 if symbol == "sqrt" else np.nan


def lower_powers_of(symbol: str, a: Operand, b: Operand | None = None) -> LowerPowers:
    """The powers of entries of q that an operation's result is known to exceed."""
    first, exponent = a.lower_powers, _exponent(symbol, b)
    if a.scalar is not None and (axis := a.scalar.axis) is not None:  # a is a multiple of one entry of q
        channel, size = axis
        other = None if b is None else b.scalar
        if symbol == "*" and other is not None and other.line is not None and other.formula == a.scalar.formula:
            return {channel: (2, size**2)} if other.axis == axis else {}
        drops_sign = symbol == "abs" or (symbol == "^" and exponent % 2 == 0)
        first = {channel: (1, size)} if drops_sign else {}
    if symbol == "abs":
        return first
    if exponent > 0:
        return {j: (degree * exponent, np.power(factor, exponent)) for j, (degree, factor) in first.items()}
    if b is None:
        return {}
    if symbol == "max" or (symbol == "+" and a.values.lo >= 0 and b.values.lo >= 0):
        return {**first, **b.lower_powers}
    if symbol == "*":
        return {**_scaled(first, b.values), **_scaled(b.lower_powers, a.values)}
    return _scaled(first, b.values.power(-1)) if symbol == "/" else {}


def _scaled(powers: LowerPowers, factor: Interval) -> LowerPowers:
    least = float(factor.lo)
    return {j: (degree, size * least) for j, (degree, size) in powers.items()} if least > 0 else {}
