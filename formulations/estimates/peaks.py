"""The peaks of a gain over frequency.

The poles tell where peaks can be: a logarithmic grid covers their range, and each resonance gets points of its own.
The grid is made denser where the gain is high, and each local maximum that may be the highest is then narrowed down by
parabolas. The search sees the gain only through a function of frequency, so it serves every kind of plant.
"""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from peakgain.analysis.linear.norm import Band
from peakgain.formulations.estimates.compiled import compiled, helper
from peakgain.formulations.estimates.modes import small_response
from peakgain.formulations.estimates.singular import largest_of_wide
from peakgain.models.arrays import Array, ComplexArray

POINTS_A_DECADE = 5
# The grid reaches this many decades beyond the slowest and the fastest pole.
OVERHANG = 0.6
# A pole with less damping than this can raise a peak too narrow for the grid.
RESONANT = 0.35
# An optimiser flattens the gain until peaks hide between points. So an interval of the grid that reaches this share of
# the highest gain is cut into parts.
HIGH = 0.75
PARTS = 4
MOST_CUT_INTERVALS = 40
# A peak is narrowed down if it may reach this share of the highest gain.
CONTENDER = 0.93
# Once the gain varies this little over a bracket, the parabola's top is right to about the square of it.
FLAT = 2e-4
MOST_NARROWINGS = 12
# Nearer than this, in relative terms, two frequencies differ in gain by round-off alone.
SAME = 1e-10


class Peaks(NamedTuple):
    """The local maxima of a gain, highest first. There is at least one."""

    gains: Array
    frequencies: Array


def find_peaks(gain_at: Callable[[Array], Array], grid: Array, band: Band) -> Peaks:
    """The peaks of `gain_at` in the band, starting from a sorted grid on which each of them shows."""
    grid = within(grid, band)
    gains = gain_at(grid)
    trials = _cuts_where_high(grid, gains)
    for _ in range(MOST_NARROWINGS):
        grid, gains = _merged(grid, gains, trials, gain_at(trials))
        heights, places, trials = _tops(grid, gains)
        if not len(trials):
            break
    return Peaks(heights, places)


def modal_peaks(
    C: ComplexArray, eigenvalues: ComplexArray, B: ComplexArray, D: Array, dt: float | None, grid: Array, band: Band
) -> Peaks:
    """`find_peaks` for the small system C·diag(1/(s − eigenvalues))·B + D, with no return to the interpreter."""
    if len(C) > B.shape[1]:
        C, B, D = B.T, C.T, D.T
    return Peaks(*_modal_peaks(C, eigenvalues, B, D, dt or 0.0, within(grid, band)))


def grid_round(poles: ComplexArray, dt: float | None) -> Array:
    """Zero, a logarithmic grid over the poles, the centre and flanks of each resonance, and the far end."""
    grid = _continuous_grid(poles if len(poles) else -np.ones(1, complex))
    if dt is None:
        return grid
    near_nyquist = np.append(np.arange(3, 11) * (math.pi / 10), 3.1) / dt
    return joined(grid[grid < math.pi / dt], near_nyquist)


def joined(grid: Array, frequencies: Array) -> Array:
    """A sorted grid with more frequencies, less those that it has already."""
    return _merged(grid, grid, frequencies, frequencies)[0]


def within(grid: Array, band: Band) -> Array:
    """The part of a sorted grid in the band, with its edges. A point just inside each shows a peak next to it."""
    if band[0] <= grid[0] and band[1] >= grid[-1]:
        return grid
    low, high = band[0], max(band[0], min(band[1], grid[-1]))
    inside = np.concatenate([grid, [low * 1.001, high / 1.001]])
    return joined(np.array([low], float), np.append(inside[(inside > low) & (inside < high)], high))


@helper
def _insert(grid: Array, gains: Array, count: int, frequency: float, gain: float) -> int:
    """Put a new point in its place among the first `count`, and return the new count."""
    place = count
    while place and grid[place - 1] > frequency:
        place -= 1
    if place and frequency <= grid[place - 1] * (1 + SAME):
        return count
    if place < count and grid[place] <= frequency * (1 + SAME):
        return count
    for i in range(count, place, -1):
        grid[i], gains[i] = grid[i - 1], gains[i - 1]
    grid[place], gains[place] = frequency, gain
    return count + 1


@compiled("f8[::1], f8[::1], f8[::1], f8[::1]")
def _merged(grid: Array, gains: Array, added: Array, added_gains: Array) -> tuple[Array, Array]:
    count = len(grid)
    all_points, all_gains = np.empty(count + len(added)), np.empty(count + len(added))
    for i in range(count):
        all_points[i], all_gains[i] = grid[i], gains[i]
    for i in range(len(added)):
        count = _insert(all_points, all_gains, count, added[i], added_gains[i])
    return all_points[:count], all_gains[:count]


@compiled("c16[:]")
def _continuous_grid(poles: ComplexArray) -> Array:
    slowest, fastest = 1e100, 1e-100
    for pole in poles:
        slowest, fastest = min(slowest, max(abs(pole), 1e-100)), max(fastest, min(abs(pole), 1e100))
    first = math.floor((math.log10(slowest) - OVERHANG) * POINTS_A_DECADE)
    last = math.ceil((math.log10(fastest) + OVERHANG) * POINTS_A_DECADE)
    count = max(last - first, 0) + 6
    grid, unused = np.empty(count + 3 * len(poles)), np.empty(count + 3 * len(poles))
    for i in range(count - 5):
        grid[2 + i] = 10.0 ** ((first + i) / POINTS_A_DECADE)
    grid[0], grid[1] = 0.0, grid[2] / 4
    top = grid[count - 4]
    grid[count - 3], grid[count - 2], grid[count - 1] = 3 * top, 30 * top, 1e6 * top
    for pole in poles:
        if pole.imag * RESONANT > abs(pole.real):
            for side in range(-1, 2):
                count = _insert(grid, unused, count, pole.imag + side * pole.real, 0.0)
    return grid[:count]


@compiled("f8[::1], f8[::1]")
def _cuts_where_high(grid: Array, gains: Array) -> Array:
    """The frequencies that cut the highest intervals into parts."""
    heights, highest = np.empty(len(grid) - 1), 0.0
    for i in range(len(heights)):
        heights[i] = max(gains[i], gains[i + 1])
        highest = max(highest, heights[i])
    cuts, count = np.empty(MOST_CUT_INTERVALS * (PARTS - 1)), 0
    for i in range(len(heights)):
        if not heights[i] > HIGH * highest:
            continue
        rank = 0
        for j in range(len(heights)):
            rank += heights[j] > heights[i] or (heights[j] == heights[i] and j < i)
        if rank < MOST_CUT_INTERVALS:
            # Linear steps suit the interval from zero, and a far end is sampled from its near side.
            width = min(grid[i + 1] - grid[i], 8 * grid[i]) if grid[i] > 0 else grid[i + 1]
            for part in range(1, PARTS):
                cuts[count] = grid[i] + width * part / PARTS
                count += 1
    return cuts[:count]


@compiled("f8[::1], f8[::1]")
def _tops(grid: Array, gains: Array) -> tuple[Array, Array, Array]:
    """The heights and places of the local maxima, highest first, and the frequencies that would narrow them down."""
    size, highest = len(grid), 0.0
    heights, places, trials = np.empty(size), np.empty(size), np.empty(3 * size)
    for gain in gains:
        if math.isnan(gain):
            heights[0], places[0] = gain, grid[0]
            return heights[:1], places[:1], trials[:0]
        highest = max(highest, gain)
    count = trial_count = 0
    for i in range(size):
        if (i and gains[i] <= gains[i - 1]) or (i + 1 < size and gains[i] < gains[i + 1]):
            continue
        height, place = gains[i], grid[i]
        if 0 < i < size - 1:
            height, place = _parabola_top(grid, gains, i)
            is_flat = min(gains[i - 1], gains[i + 1]) > (1 - FLAT) * gains[i]
            if is_flat and height > (1 + FLAT) * gains[i]:
                # Beside a gap in the grid, the parabola would make a mountain of the least ripple.
                height, place = gains[i], grid[i]
            elif height > CONTENDER * highest and not is_flat:
                half = max(abs(place - grid[i]) / 2, (grid[i + 1] - grid[i - 1]) / 24)
                trials[trial_count] = place - min(half, (place - grid[i - 1]) / 2)
                trials[trial_count + 1] = place + min(half, (grid[i + 1] - place) / 2)
                trial_count += 2
                if abs(place - grid[i]) > 1e-6 * (grid[i + 1] - grid[i - 1]):
                    trials[trial_count] = place
                    trial_count += 1
                height, place = gains[i], grid[i]
        rank = count
        while rank and heights[rank - 1] < height:
            heights[rank], places[rank] = heights[rank - 1], places[rank - 1]
            rank -= 1
        heights[rank], places[rank] = height, place
        count += 1
    return heights[:count], places[:count], trials[:trial_count]


@helper
def _parabola_top(grid: Array, gains: Array, i: int) -> tuple[float, float]:
    """The height and place of the peak at point i, by a parabola through 1/gain², which suits a lone resonance."""
    left, middle, right, height = grid[i - 1], grid[i], grid[i + 1], gains[i]
    slope_left = ((height / max(gains[i - 1], 1e-8 * height)) ** 2 - 1) / (middle - left)
    slope_right = ((height / max(gains[i + 1], 1e-8 * height)) ** 2 - 1) / (right - middle)
    curvature = (slope_left + slope_right) / (right - left)
    if not curvature > 0:
        return height, middle
    shift = (curvature * (right - middle) - slope_right) / (2 * curvature)
    return height / math.sqrt(max(1 - curvature * shift**2, 0.25)), middle + shift


@compiled("c16[:, :], c16[::1], c16[:, :], f8[:, :], f8, f8[::1]")
def _modal_peaks(
    C: ComplexArray, eigenvalues: ComplexArray, B: ComplexArray, D: Array, dt: float, grid: Array
) -> tuple[Array, Array]:
    trials, gains, grid = grid, grid[:0], grid[:0]
    heights = places = grid
    for narrowing in range(MOST_NARROWINGS + 1):
        s = np.empty(len(trials), np.complex128)
        for i in range(len(trials)):
            s[i] = cmath.exp(1j * trials[i] * dt) if dt else 1j * trials[i]
        grid, gains = _merged(grid, gains, trials, largest_of_wide(small_response(C, eigenvalues, B, D, s)))
        if not narrowing:
            trials = _cuts_where_high(grid, gains)
            continue
        heights, places, trials = _tops(grid, gains)
        if not len(trials):
            break
    return heights, places
