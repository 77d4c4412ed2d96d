"""A signal that is known for all time to within an error, and the figures that can be read from it between bounds.

Time is cut into cells, of which the last has no end. In each cell the signal is a polynomial, give or take that cell's
error. A polynomial lies within the range of its Bernstein coefficients, and equals the first and the last of them at
the cell's ends. So the coefficients bound a peak from above, and the ends bound it from below. Halving a cell brings
the two four times closer, and only the cells that may hold the answer are halved.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from peakgain.analysis.transient.onset import Onset
from peakgain.models.arrays import EPS, Array
from peakgain.models.rounding import two_sum

# A cell is halved at most this often, which locates a time to 1e-12 of the cell's length.
MAX_HALVINGS = 40
# A time within this share of a sample's is that sample's. In binary, 3 × 0.1 is not 0.3.
SAME_INSTANT = 1e-12
# The rise time runs from the first of these shares of the final value to the second.
RISE_FROM = 0.1
RISE_TO = 0.9
# A response has settled once it stays within this share of its final value.
SETTLED = 0.02


class Range(NamedTuple):
    """A quantity of either sign: its best estimate, and the bounds between which it is proved to lie.

    A time that lies beyond the limit on work has an infinite `upper`, and then an infinite `value` too.
    """

    value: float
    lower: float
    upper: float

    def __neg__(self) -> "Range":
        return Range(0.0 - self.value, 0.0 - self.upper, 0.0 - self.lower)  # which makes no −0.0

    def minus(self, other: "Range") -> "Range":
        """The difference of the two quantities. Its bounds are widened only if they were rounded."""
        (lower, lost_below), (upper, lost_above) = two_sum(self.lower, -other.upper), two_sum(self.upper, -other.lower)
        difference = Range(self.value - other.value, lower, upper)
        return _rounded_outwards(*difference) if lost_below or lost_above else difference

    def excess_over(self, level: float) -> "Range":
        """By how much the quantity is above the level, which is 0 if it is below."""
        return largest(self.minus(exactly(level)), exactly(0.0))

    def over(self, divisor: "Range") -> "Range":
        """The quotient, for a divisor that is proved positive."""
        corners = [top / bottom for top in self[1:] for bottom in divisor[1:]]
        return _rounded_outwards(self.value / divisor.value, min(corners), max(corners))

    def times(self, factor: float) -> "Range":
        """The multiple, for a positive factor."""
        return _rounded_outwards(self.value * factor, self.lower * factor, self.upper * factor)


def exactly(number: float) -> Range:
    """A quantity that is known with no error."""
    return Range(number, number, number)


def largest(*ranges: Range) -> Range:
    """The largest of the quantities."""
    return Range(*map(max, zip(*ranges, strict=True)))


def _rounded_outwards(value: float, lower: float, upper: float) -> Range:
    return Range(value, math.nextafter(lower, -math.inf), math.nextafter(upper, math.inf))


def first_sample(time: float, dt: float) -> float:
    """The number of the first sample at or after a time, which may be infinite."""
    return float(np.ceil(time / dt * (1 - SAME_INSTANT)))


@dataclass(frozen=True, eq=False)
class Envelope:
    """A signal z(t) for t ≥ 0 that has a limit.

    Attributes
    ----------
    edges : array
        Cell i lasts from edges[i] until just before edges[i + 1], in seconds. The last edge is infinite.
    coefficients : array
        A row of Bernstein coefficients for each cell. The last cell's polynomial is constant.
    errors : array
        In each cell, a bound on the distance between the signal and the polynomial. It leaves room for the round-off
        in halving the cell.
    final : Range
        The signal's limit.
    dt : float or None
        In discrete time, each cell but the last holds one sample.
    onset : callable
        It finds how the signal starts, if that can be proved.
    is_negated : bool
        Whether `onset` speaks of −z.
    """

    edges: Array
    coefficients: Array
    errors: Array
    final: Range
    dt: float | None
    onset: Callable[[], Onset | None] = lambda: None
    is_negated: bool = False

    def __neg__(self) -> "Envelope":
        return replace(self, coefficients=-self.coefficients, final=-self.final, is_negated=not self.is_negated)

    def highest(self, start: float = 0.0, end: float = math.inf) -> Range:
        """The supremum of z over start ≤ t < end. In discrete time, that stretch must hold a sample."""
        found = self._highest_in_cells(start, end)
        may_be_first_value = found.lower <= self.coefficients[0, 0] + self.errors[0] <= found.upper + self.errors[0]
        if not may_be_first_value or (onset := self.onset()) is None:
            return found
        level, sign = (-onset.level, -onset.sign) if self.is_negated else (onset.level, onset.sign)
        if sign > 0 or start >= onset.time:
            return found
        has_more = (
            end > onset.time if self.dt is None else first_sample(end, self.dt) > first_sample(onset.time, self.dt)
        )
        later = self._highest_in_cells(onset.time, end).upper if has_more and onset.time < math.inf else level
        upper = min(found.upper, max(level, later))
        lower = max(found.lower, level) if start == 0 else found.lower
        return Range(min(max(found.value, lower), upper), lower, upper)

    def lowest(self, start: float = 0.0, end: float = math.inf) -> Range:
        """The infimum of z over start ≤ t < end."""
        return -(-self).highest(start, end)

    def deviation(self, level: Range, start: float = 0.0) -> Range:
        """The supremum of |z − level| from `start` on."""
        return largest(self.highest(start).minus(level), level.minus(self.lowest(start)), exactly(0.0))

    def relative_peak(self, final: Range) -> Range | None:
        """The supremum of z/final. None if `final` may be zero."""
        if final.upper < 0:
            return (-self).relative_peak(-final)
        return self.highest().over(final) if final.lower > 0 else None

    def overshoot(self) -> Range | None:
        """How far z goes beyond its limit, as a share of it. None if the limit may be zero."""
        peak = self.relative_peak(self.final)
        return None if peak is None else peak.excess_over(1.0)

    def rise_time(self) -> Range | None:
        """The time from first reaching 10% of the limit to first reaching 90%. None if the limit may be zero."""
        if self.final.upper < 0:
            return (-self).rise_time()
        if not self.final.lower > 0:
            return None
        begun, ended = (self._first_time_at(self.final.times(share)) for share in (RISE_FROM, RISE_TO))
        if ended.upper == math.inf:
            return Range(math.inf, max(ended.lower - begun.upper, 0.0), math.inf)
        return largest(ended.minus(begun), exactly(0.0))

    def settling_time(self, share: float = SETTLED) -> Range | None:
        """The time from which z stays within this share of its limit. None if the limit may be zero."""
        if self.final.upper < 0:
            return (-self).settling_time(share)
        if not self.final.lower > 0:
            return None
        band = self.final.times(share)
        last_above = self._last_time_at(self.final.minus(-band))
        last_below = (-self)._last_time_at(band.minus(self.final))
        time = largest(last_above, last_below, exactly(0.0))
        return time if time.upper < math.inf else time._replace(value=math.inf)

    def _highest_in_cells(self, start: float, end: float) -> Range:
        pieces, errors = self._between(start, end)
        value, lower = self.final[:2] if end == math.inf else (-math.inf, -math.inf)
        upper = lower
        for halvings_left in range(MAX_HALVINGS, -1, -1):
            reached, tops = np.maximum(pieces[:, 0], pieces[:, -1]), pieces.max(axis=1)
            value, lower = max(value, reached.max()), max(lower, (reached - errors).max())
            is_open = (tops + errors > lower) & (tops - reached > errors / 4) & (halvings_left > 0)
            upper = max(upper, (tops + errors)[~is_open].max(initial=-math.inf))
            if not is_open.any():
                break
            pieces, errors = np.vstack(_halves(pieces[is_open])), np.tile(errors[is_open], 2)
        return Range(float(min(value, upper)), float(lower), float(upper))

    def _first_time_at(self, level: Range) -> Range:
        """When z ≥ level first holds."""
        return _first_time(self.edges, self.coefficients, self.errors, level)

    def _last_time_at(self, level: Range) -> Range:
        """When z ≥ level last holds: the first such time of the signal run backwards. It is −∞ if there is none."""
        return -_first_time(-self.edges[::-1], self.coefficients[::-1, ::-1], self.errors[::-1], level)

    def _between(self, start: float, end: float) -> tuple[Array, Array]:
        """The coefficients and errors of the cells that meet start ≤ t < end, cut to that stretch."""
        if self.dt is not None:
            start, end = (first_sample(time, self.dt) * self.dt for time in (start, end))
        first = int(np.searchsorted(self.edges[:-1], start, "right")) - 1
        last = int(np.searchsorted(self.edges, end, "left")) - 1
        pieces, edges = self.coefficients[first : last + 1].copy(), self.edges[first : last + 2].copy()
        if end < edges[-1] < math.inf:
            pieces[-1] = _split(pieces[-1], (end - edges[-2]) / (edges[-1] - edges[-2]))[0]
            edges[-1] = end
        if edges[1] < math.inf:
            pieces[0] = _split(pieces[0], (start - edges[0]) / (edges[1] - edges[0]))[1]
        return pieces, self.errors[first : last + 1]


def _first_time(edges: Array, coefficients: Array, errors: Array, level: Range) -> Range:
    """When the signal first reaches the level: not before it may have, and not after it surely has."""
    lower = _first_nonnegative(edges, coefficients + (errors - level.lower)[:, None])[0]
    upper = _first_nonnegative(edges, coefficients - (errors + level.upper)[:, None])[1]
    value = _first_nonnegative(edges, coefficients - level.value)[1]
    return Range(min(max(value, lower), upper), lower, upper)


def _first_nonnegative(edges: Array, coefficients: Array) -> tuple[float, float]:
    """Two times between which the piecewise polynomial is first at least 0. They are infinite if it never is."""
    earliest = math.inf
    for cell in np.flatnonzero(coefficients.max(axis=1) >= 0):
        waiting = [(float(edges[cell]), float(edges[cell + 1]), coefficients[cell], 0)]
        while waiting:
            left, right, piece, halvings = waiting.pop()
            if piece[0] >= 0:
                return min(earliest, left), left
            if piece.max() < 0:
                continue
            if halvings == MAX_HALVINGS:
                earliest = min(earliest, left)
                if piece[-1] >= 0:
                    return earliest, right
                continue
            (early, late), middle = _halves(piece), (left + right) / 2
            waiting += [(middle, right, late, halvings + 1), (left, middle, early, halvings + 1)]
    return earliest, math.inf


def _split(coefficients: Array, share: float) -> tuple[Array, Array]:
    """De Casteljau's algorithm: the coefficients, along the last axis, before and after this share of the cell."""
    before, after, row = np.empty_like(coefficients), np.empty_like(coefficients), coefficients
    for k in range(coefficients.shape[-1]):
        before[..., k], after[..., -1 - k] = row[..., 0], row[..., -1]
        row = (1 - share) * row[..., :-1] + share * row[..., 1:]
    return before, after


def _halves(coefficients: Array) -> tuple[Array, Array]:
    early, late = _halving_matrices(coefficients.shape[-1])
    return coefficients @ early, coefficients @ late


@cache
def _halving_matrices(terms: int) -> tuple[Array, Array]:
    return _split(np.eye(terms), 0.5)


def halving_error(coefficients: Array) -> float:
    """A bound on the round-off of cutting and halving these cells. Each step takes means of the coefficients."""
    return float((MAX_HALVINGS + 8) * coefficients.shape[1] * EPS * abs(coefficients).max())
