"""Interval arithmetic with outward rounding, on whole arrays at a time.

NumPy cannot round in a chosen direction. So each result is rounded to the nearest float and then moved outwards by a
bound on that error. Overflow and NaN are part of the method, so use intervals under `np.errstate(all="ignore")`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from peakgain.models.arrays import EPS, Array

# NumPy's elementary functions are good to 4 units in the last place. Twice that is allowed for.
LIBRARY_ERROR = 8 * EPS


class Interval:
    """lo ≤ a real number ≤ hi, entry by entry. An infinite end means no bound, and NaN that there may be no number.

    Sums that are exact, and products with 0 and ±1, stay exact: a formula that vanishes at a point is seen to.
    """

    __slots__ = ("hi", "lo")

    def __init__(self, lo: Any, hi: Any = None) -> None:
        self.lo: Array = np.asarray(lo, float)
        self.hi: Array = self.lo if hi is None else np.asarray(hi, float)

    def __repr__(self) -> str:
        return f"Interval({self.lo}, {self.hi})"

    def __getitem__(self, index: Any) -> "Interval":
        return Interval(self.lo[index], self.hi[index])

    @property
    def undefined(self) -> Any:
        return np.isnan(self.lo) | np.isnan(self.hi)

    @property
    def bounded(self) -> Any:
        return np.isfinite(self.lo) & np.isfinite(self.hi)

    @property
    def width(self) -> Array:
        return self.hi - self.lo

    @property
    def magnitude(self) -> Array:
        """The largest absolute value."""
        return np.asarray(np.maximum(-self.lo, self.hi))

    def undefined_where(self, undefined: Any) -> "Interval":
        """This interval, with NaN where `undefined` holds."""
        return choose(undefined, Interval(np.nan), self) if np.any(undefined) else self

    def or_real_line(self) -> "Interval":
        """This interval, with the whole line in place of NaN."""
        return choose(self.undefined, REAL_LINE, self)

    def hull(self, other: "Interval") -> "Interval":
        """The least interval that holds both."""
        return Interval(np.minimum(self.lo, other.lo), np.maximum(self.hi, other.hi))

    def intersection(self, other: "Interval") -> "Interval":
        """The intersection of two enclosures of one number. If one is NaN, it is the other."""
        return Interval(np.fmax(self.lo, other.lo), np.fmin(self.hi, other.hi))

    def minimum(self, other: "Interval") -> "Interval":
        return Interval(np.minimum(self.lo, other.lo), np.minimum(self.hi, other.hi))

    def __neg__(self) -> "Interval":
        return Interval(-self.hi, -self.lo)

    def __abs__(self) -> "Interval":
        return Interval(np.maximum(np.maximum(self.lo, -self.hi), 0), self.magnitude)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(_sum_down(self.lo, other.lo), -_sum_down(-self.hi, -other.hi))

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        a, b, c, d = np.broadcast_arrays(self.lo, self.hi, other.lo, other.hi)
        left, right = np.array([a, a, b, b]), np.array([c, d, c, d])
        zero = (left == 0) | (right == 0)
        products = np.where(zero, 0.0, left * right)
        ends = _outward(products, zero | (np.abs(left) == 1) | (np.abs(right) == 1), EPS)
        return Interval(ends.lo.min(axis=0), ends.hi.max(axis=0)).undefined_where(self.undefined | other.undefined)

    def __truediv__(self, other: "Interval") -> "Interval":
        return self * other.power(-1)

    def power(self, exponent: float) -> "Interval":
        if exponent in (0, 1):
            return self if exponent else ONE.undefined_where(self.undefined)
        base = abs(self) if exponent % 2 == 0 else self
        is_root_of_negative = (base.lo < 0) & (exponent % 1 != 0)
        divides_by_zero = (base.lo <= 0) & (base.hi >= 0) & (exponent < 0)
        return base.monotone(lambda x: np.power(x, exponent), exact=(0, 1, -1)).undefined_where(
            is_root_of_negative | divides_by_zero
        )

    def monotone(self, function: Callable[[Array], Array], exact: tuple[float, ...] = (0,)) -> "Interval":
        """The image under a function that is monotone here, and has no round-off at the `exact` arguments."""
        ends = np.array(np.broadcast_arrays(self.lo, self.hi))
        values = _outward(function(ends), np.any([ends == point for point in exact], axis=0), LIBRARY_ERROR)
        return Interval(values.lo.min(axis=0), values.hi.max(axis=0))


ZERO = Interval(0.0)
ONE = Interval(1.0)
TWO = Interval(2.0)
REAL_LINE = Interval(-np.inf, np.inf)


def choose(condition: Any, chosen: Interval, otherwise: Interval) -> Interval:
    """As `np.where`, for intervals."""
    return Interval(np.where(condition, chosen.lo, otherwise.lo), np.where(condition, chosen.hi, otherwise.hi))


def _sum_down(a: Array, b: Array) -> Array:
    """a + b rounded down. Knuth's two-sum gives the error of the nearest float exactly."""
    total = a + b
    part = total - a
    return np.where((a - (total - part)) + (b - part) >= 0, total, np.nextafter(total, -np.inf))


def _outward(values: Array, exact: Any, error: float) -> Interval:
    """Intervals round values that have a relative error. They keep their signs, also through under- and overflow."""
    size, limits = np.abs(values), np.finfo(float)
    least = np.where(exact, size, np.maximum(np.minimum(size, limits.max) * (1 - error) - limits.tiny, 0))
    most = np.where(exact, size, size * (1 + error) + limits.tiny)
    negative = np.signbit(values)
    return Interval(np.where(negative, -most, least), np.where(negative, -least, most))
