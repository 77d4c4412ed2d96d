"""Bounds on the gain between two frequencies, from the gains at both and the modal form.

A matrix function is within ‖G″‖ h²/8 of its chord over an interval of length h, and a chord's gain is largest at an
end. `chord_bounds` applies that to G, mode by mode. `series_bounds` applies it to the Taylor series of Gᴴ G. That
costs more, but it sees where modes cancel, and where G only turns, as an all-pass does.
"""

from typing import NamedTuple

import numpy as np

from peakgain.analysis.linear.modes import BATCH, Modes
from peakgain.analysis.linear.products import sum_error
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.statespace import boundary_points

# The number of terms in the Taylor series of G on an interval.
TERMS = 8


class Intervals(NamedTuple):
    """Intervals of frequency, and the gains at their ends."""

    left: Array
    right: Array
    at_left: Array
    at_right: Array

    @property
    def highest_end(self) -> Array:
        return np.maximum(self.at_left, self.at_right)

    def only(self, chosen: np.ndarray | slice) -> "Intervals":
        return Intervals(*(part[chosen] for part in self))


def chord_bounds(modes: Modes, intervals: Intervals) -> Array:
    """A bound on the gain in each interval, from its ends and the curvature of G."""
    # G is within 4·sag·x(1 − x) of its chord at the share x of the way; this is the top of their sum.
    sags = remainders(modes, intervals, 2)
    rise = np.fmax(1 - abs(intervals.at_right - intervals.at_left) / (4 * sags), 0.0)
    return np.asarray(intervals.highest_end + sags * rise**2)


def series_bounds(modes: Modes, D: ComplexArray, intervals: Intervals, truncation: Array) -> Array:
    """A bound on the gain in each interval, from the series of G. `truncation` bounds the distance of G from that."""
    distances, size = np.empty(len(truncation)), max(1, BATCH // (TERMS * D.size + modes.B.size))
    centers, halves = (intervals.right + intervals.left) / 2, (intervals.right - intervals.left) / 2
    unit = intervals.highest_end.max() + truncation.max()  # keeps the squares in range
    for first in range(0, len(distances), size):
        own = slice(first, first + size)
        series = modes.series(boundary_points(centers[own], None), boundary_points(halves[own], None), TERMS)
        series[0] += D
        distances[own] = _distance_from_chord((series if D.shape[0] >= D.shape[1] else series.swapaxes(2, 3)) / unit)
    return np.asarray(np.hypot(intervals.highest_end + truncation, unit * np.sqrt(distances)) + truncation)


def _distance_from_chord(series: ComplexArray) -> Array:
    """How far Pᴴ P may be from its chord over −1 ≤ u ≤ 1, for P = Σ series[k] uᵏ: each uᵏ is within 1 of its own."""
    _, count, rows, columns = series.shape
    side_by_side = series.transpose(1, 2, 0, 3).reshape(count, rows, TERMS * columns)
    products = (side_by_side.conj().swapaxes(1, 2) @ side_by_side).reshape(count, TERMS, columns, TERMS, columns)
    square = np.zeros((count, columns, 2 * TERMS - 1, columns), complex)
    for k in range(TERMS):
        square[:, :, k : k + TERMS] += products[:, k]
    sizes = np.linalg.norm(series, axis=(2, 3))
    # Each product but those of the orders 0 and 1 is rounded, by a share of its factors' sizes.
    lost = sum_error(rows + TERMS) * (2 * sizes[0] * sizes[2:].sum(axis=0) + sizes[1:].sum(axis=0) ** 2)
    return np.asarray(np.linalg.norm(square[:, :, 2:], axis=(1, 3)).sum(axis=1) + lost)


def remainders(modes: Modes, intervals: Intervals, order: int) -> Array:
    """A bound on ‖G⁽ᵏ⁾‖ (h/2)ᵏ / k! within each interval, for k = `order`."""
    bounds, size = np.empty(len(intervals.left)), max(1, BATCH // len(modes.sizes))
    for first in range(0, len(bounds), size):
        left, right = (edge[first : first + size, None] for edge in intervals[:2])
        resolvent_bounds = 1 / modes.distances(left, right)
        terms = modes.strengths * resolvent_bounds * ((right - left) / 2 * resolvent_bounds) ** order
        bounds[first : first + size] = np.fmin(terms.sum(axis=1), modes.overlap * terms.max(axis=1))
    return bounds
