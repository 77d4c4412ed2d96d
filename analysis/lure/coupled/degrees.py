"""The parts of a coupled formula between powers of the size of q."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from peakgain.analysis.intervals.interval import Interval

# For some channels j, a (d, m) with f ≥ m·|qⱼ|^d.
Floors = Mapping[int, tuple[float, float]]

# Degrees are formed with round-off. They count as exact only if they are multiples of this, as those of roots are.
_EXACT = 2.0**-10


@dataclass(frozen=True, order=True)
class Ceiling:
    """|f| ≤ factor·M^degree, where M is the largest of 1 and of |qⱼ| for j in `channels`, and degree ≥ 0."""

    degree: float
    factor: float
    channels: frozenset[int] = frozenset()

    def joined(self, other: "Ceiling", degree: float, factor: float) -> "Ceiling":
        return Ceiling(degree, factor, self.channels | other.channels)

    def to_the(self, exponent: float) -> "Ceiling":
        return Ceiling(_rounded_up(self.degree * exponent), float(np.power(self.factor, exponent)), self.channels)

    def over(self, floors: Floors, least: float) -> "Ceiling":
        """For f/b, where b has these floors and b ≥ least > 0."""
        own = [floors.get(channel, (0.0, least)) for channel in self.channels] or [(0.0, least)]
        degree, factor = -_rounded_up(-min(d for d, _ in own)), min(least, *(m for _, m in own))
        return Ceiling(max(self.degree - degree, 0), self.factor / factor if factor else np.inf, self.channels)

    def under_line(self, slope: float) -> float:
        """A k with |f| ≤ slope·M + k, for a degree between 0 and 1: the gap where the two slopes agree."""
        return float(self.factor * np.power(self.factor * self.degree / slope, self.degree / (1 - self.degree)))


def _rounded_up(degree: float) -> float:
    return float(np.ceil(degree / _EXACT) * _EXACT)


def ceiling_of(symbol: str, a: Any, b: Any = None) -> Ceiling | None:
    """The ceiling of an operation's result, from the `ceiling`, `floors` and `values` of its arguments."""
    own: Ceiling | None = a.ceiling
    if own is None or symbol in ("neg", "abs"):
        return own
    if symbol == "log" and a.values.lo > 0:  # log x ≤ x^δ/δ for any δ > 0
        delta = 1 / (2 * max(own.degree, 1))
        root = own.to_the(delta)
        return Ceiling(root.degree, max(root.factor / delta, -np.log(a.values.lo)), own.channels)
    if (exponent := _exponent(symbol, b)) > 0:
        return own.to_the(exponent)
    if symbol == "/" and b.values.lo > 0:
        return own.over(b.floors, float(b.values.lo))
    if b is None or b.ceiling is None:
        return None
    if symbol == "*":
        return own.joined(b.ceiling, own.degree + b.ceiling.degree, own.factor * b.ceiling.factor)
    combine = {"+": np.add, "-": np.add, "min": np.maximum, "max": np.maximum}.get(symbol)
    degree = max(own.degree, b.ceiling.degree)
    return None if combine is None else own.joined(b.ceiling, degree, combine(own.factor, b.ceiling.factor))


def _exponent(symbol: str, b: Any) -> float:
    """The constant power that an operation takes, or NaN."""
    values: Interval = b.values if symbol == "^" else Interval(0.5 if symbol == "sqrt" else np.nan)
    return float(values.lo) if values.lo == values.hi else np.nan


def floors_of(symbol: str, a: Any, b: Any = None) -> Floors:
    """The channels whose size an operation's result is known to exceed."""
    own: Floors = a.floors
    exponent = _exponent(symbol, b)
    if a.ridge is not None and (axis := a.ridge.axis) is not None:
        channel, size = axis
        if symbol == "*" and b.ridge is not None and b.ridge.line is not None and b.ridge.formula == a.ridge.formula:
            return {channel: (2, size**2)} if b.ridge.axis == axis else {}
        own = {channel: (1, size)} if symbol == "abs" or (symbol == "^" and exponent % 2 == 0) else {}
    if symbol == "abs":
        return own
    if symbol == "max" or (symbol == "+" and a.values.lo >= 0 and b.values.lo >= 0):
        return {**own, **b.floors}
    if exponent > 0:
        return {j: (degree * exponent, np.power(factor, exponent)) for j, (degree, factor) in own.items()}
    if symbol in "*/":
        scale = b.values if symbol == "*" else b.values.power(-1)
        pairs = [(own, scale.lo)] + ([(b.floors, a.values.lo)] if symbol == "*" else [])
        return {j: (d, m * float(least)) for floors, least in pairs if least > 0 for j, (d, m) in floors.items()}
    return {}
