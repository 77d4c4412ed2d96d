"""The peaks of a gain over frequency, found from the poles and polished by parabolas."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from peakgain.analysis.linear.norm import Band
from peakgain.models.arrays import Array, ComplexArray

POINTS_A_DECADE = 5
# A pole with less damping than this can raise a peak too narrow for the grid.
RESONANT = 0.35
# An optimiser flattens the gain until peaks hide between points. So the grid's intervals that reach the share HIGH of
# its highest gain, SPLIT at most, are cut into PARTS.
HIGH, SPLIT, PARTS = 0.75, 40, 4
# Then only so many peaks are polished, and only those that reach this share of the highest.
POLISHED, CONTENDER = 8, 0.96
# Once the gain varies this little over a bracket, the parabola's top is right to about the square of it.
FLAT = 2e-4
# Nearer than this, in relative terms, two frequencies differ in gain by round-off alone.
SAME = 1e-10

Bracket = list[tuple[float, float]]


class Peak(NamedTuple):
    gain: float
    frequency: float


def grid_round(poles: ComplexArray, dt: float | None) -> Array:
    """Zero, a logarithmic grid over the poles, the centre and flanks of each resonance, and the far end."""
    sizes = np.abs(poles) if len(poles) else np.ones(1)
    low, high = (math.log10(max(size, 1e-100)) for size in (sizes.min(), sizes.max()))
    steps = np.arange(math.floor((low - 0.6) * POINTS_A_DECADE), math.ceil((high + 0.6) * POINTS_A_DECADE) + 1)
    grid = 10.0 ** (steps / POINTS_A_DECADE)
    sharp = poles[poles.imag * RESONANT > np.abs(poles.real)]
    ends = [0, grid[0] / 4, 3 * grid[-1], 30 * grid[-1], 1e6 * grid[-1]]
    grid = np.concatenate([ends, grid, sharp.imag, sharp.imag + sharp.real, sharp.imag - sharp.real])
    if dt is not None:
        grid = np.concatenate([grid[grid < math.pi / dt], np.linspace(0.3, 1, 8) * math.pi / dt, [3.1 / dt]])
    return distinct(grid)


def distinct(frequencies: Array) -> Array:
    ordered = np.sort(frequencies)
    keep = np.ones(len(ordered), bool)
    keep[1:] = ordered[1:] > ordered[:-1] * (1 + SAME)
    return ordered[keep]


def within(grid: Array, band: Band) -> Array:
    """The part of a sorted grid in the band, with its edges. A point just inside each shows a peak next to it."""
    low, high = band[0], max(band[0], min(band[1], grid[-1]))
    if low <= grid[0] and high >= grid[-1]:
        return grid
    inside = np.concatenate([grid, [low * 1.001, high / 1.001]])
    return distinct(np.concatenate([[low, high], inside[(inside > low) & (inside < high)]]))


def find_peaks(gains: Callable[[Array], Array], grid: Array, band: Band) -> list[Peak]:
    """The local maxima of `gains` in the band, highest first."""
    grid, values = _denser_where_high(gains, within(grid, band))
    padded = np.concatenate([[-1.0], values, [-1.0]])
    tops = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    points = list(zip(grid.tolist(), values.tolist(), strict=True))
    order = tops[np.argsort(-values[tops])].tolist()
    peaks: list[Peak] = []
    brackets: list[Bracket] = []
    for i in order:
        if 0 < i < len(grid) - 1 and len(brackets) < POLISHED and values[i] > CONTENDER * values[order[0]]:
            brackets.append(points[i - 1 : i + 2])
        else:
            peaks.append(Peak(*points[i][::-1]))
    return sorted(peaks + _polish(gains, brackets), reverse=True) or [Peak(math.nan, float(grid[0]))]


def _denser_where_high(gains: Callable[[Array], Array], grid: Array) -> tuple[Array, Array]:
    values = gains(grid)
    heights = np.maximum(values[:-1], values[1:])
    high = np.flatnonzero(heights > HIGH * values.max())
    if len(high) > SPLIT:
        high = high[np.argsort(-heights[high])[:SPLIT]]
    if not len(high):
        return grid, values
    # Linear steps suit the interval from zero, and a far end is sampled from its near side.
    low, widths = grid[high], grid[high + 1] - grid[high]
    widths = np.where(low > 0, np.minimum(widths, 8 * low), widths)
    added = (low[:, None] + widths[:, None] * (np.arange(1, PARTS) / PARTS)).ravel()
    grid, values = np.concatenate([grid, added]), np.concatenate([values, gains(added)])
    order = np.argsort(grid)
    return grid[order], values[order]


def _polish(gains: Callable[[Array], Array], brackets: list[Bracket]) -> list[Peak]:
    """Narrow each bracket round its parabola's top. All go through one call of `gains`, whose overhead dominates."""
    peaks: list[Peak] = []
    for _ in range(12):
        wide, trials = [], []
        for bracket in brackets:
            (left, at_left), (middle, at_middle), (right, at_right) = bracket
            top = _top(bracket)
            if min(at_left, at_right) > (1 - FLAT) * at_middle:
                peaks.append(top)
                continue
            half = max(abs(top.frequency - middle) / 2, (right - left) / 24)
            below, above = min(half, (top.frequency - left) / 2), min(half, (right - top.frequency) / 2)
            wide.append(bracket)
            trials += [top.frequency - below, top.frequency, top.frequency + above]
        if not wide:
            return peaks
        found = list(zip(trials, gains(np.array(trials)).tolist(), strict=True))
        brackets = [_narrowed(bracket, found[3 * k : 3 * k + 3]) for k, bracket in enumerate(wide)]
    return peaks + [Peak(*bracket[1][::-1]) for bracket in brackets]


def _top(bracket: Bracket) -> Peak:
    """The top of the parabola through 1/gain², which is exact for a lone resonance."""
    (left, _), (middle, height), (right, _) = bracket
    rise_left, rise_right = ((height / max(gain, 1e-8 * height)) ** 2 - 1 for _, gain in bracket[::2])
    slope_left, slope_right = rise_left / (middle - left), rise_right / (right - middle)
    curvature = (slope_left + slope_right) / (right - left)
    if not curvature > 0:
        return Peak(height, middle)
    shift = (curvature * (right - middle) - slope_right) / (2 * curvature)
    return Peak(height / math.sqrt(max(1 - curvature * shift**2, 0.25)), middle + shift)


def _narrowed(bracket: Bracket, found: Bracket) -> Bracket:
    gap = 1e-6 * (bracket[2][0] - bracket[0][0])
    points = sorted(bracket + [new for new in found if all(abs(new[0] - old[0]) > gap for old in bracket)])
    best = max(range(1, len(points) - 1), key=lambda i: points[i][1])
    return points[best - 1 : best + 2]
