"""Where impulse responses, given as sums of exponentials, change sign.

The responses are sampled on one grid, whose step grows as the fast modes die. In continuous time, the cubic through
the values and slopes at the ends of a step locates the crossings within it. Time is in seconds or, in discrete time,
in steps.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from peakgain.formulations.estimates.compiled import compiled, helper
from peakgain.models.arrays import Array, ComplexArray

# The grid takes this many radians of the fastest living mode in a step.
STEP = 0.5
# The cubic is searched for a change of sign in so many parts of a step.
PARTS = 4
# A mode is dead once what is left of it is this share of all the modes' areas.
DEAD = 1e-9
# What outlives so many steps is a few lightly damped modes, for which a closed form takes over.
MOST_STEPS = 3000


class Knots(NamedTuple):
    """For each response in turn: time 0, its crossings, and the horizon.

    Attributes
    ----------
    firsts : array of int
        The knots of response i are those from firsts[i] up to firsts[i + 1].
    times, signs : array
        Each knot's time, and the response's sign after it, which is 0 at the horizon.
    horizon : float
        Where the grid ends.
    cut_short : bool
        Whether some modes live on beyond the horizon.
    """

    firsts: np.ndarray
    times: Array
    signs: Array
    horizon: float
    cut_short: bool


def find_knots(residues: ComplexArray, rates: ComplexArray, start: float, *, discrete: bool) -> Knots:
    """The knots of each row of Σ residues·exp(rates·t), from the time `start` on."""
    grid, powers, coefficients, cut_short = _sampled_modes(residues, rates, start, discrete)
    # Re(r·p) is the real dot product of conj(r) and p, so one real matrix product gives all values and slopes.
    samples = coefficients.view(float) @ powers.view(float).T
    return Knots(*_crossings(grid, samples, discrete), float(grid[-1]), cut_short)


@compiled("c16[:, ::1], c16[::1], f8, b1")
def _sampled_modes(
    residues: ComplexArray, rates: ComplexArray, start: float, discrete: bool
) -> tuple[Array, ComplexArray, ComplexArray, bool]:
    """The grid, the modes on it, their coefficients, and whether the grid was cut short.

    One mode stands for each complex pair. The coefficients are conjugated: first the responses', then their slopes'.
    """
    count = len(residues)
    kept, size = np.empty(len(rates), np.int64), 0
    for k in range(len(rates)):
        if rates[k].imag >= 0 or not (k and rates[k] == rates[k - 1].conjugate()):
            kept[size] = k
            size += 1
    coefficients, areas, total = np.empty((2 * count, size), np.complex128), np.zeros(size), 0.0
    for m in range(size):
        k = kept[m]
        members = (kept[m + 1] if m + 1 < size else len(rates)) - k
        at_start = members * cmath.exp(rates[k] * start)
        for i in range(count):
            coefficients[i, m] = (residues[i, k] * at_start).conjugate()
            coefficients[count + i, m] = coefficients[i, m] * rates[k].conjugate()
            areas[m] += (abs(coefficients[i, m].real) + abs(coefficients[i, m].imag)) / -rates[k].real
        total += areas[m]
    deaths, speeds = np.zeros(size), np.empty(size)
    for m in range(size):
        speeds[m] = abs(rates[kept[m]])
        if areas[m] > DEAD * total:
            deaths[m] = start + math.log(areas[m] / (DEAD * total)) / -rates[kept[m]].real

    grid, powers = np.empty(MOST_STEPS + 1), np.empty((MOST_STEPS + 1, size), np.complex128)
    factors, step, last = np.empty(size, np.complex128), 0.0, 0
    grid[0] = start
    for m in range(size):
        powers[0, m] = 1.0
    while True:
        fastest = 0.0
        for m in range(size):
            if deaths[m] > grid[last]:
                fastest = max(fastest, speeds[m])
            else:  # what is left of it would spoil the slopes, once the step is long
                powers[last, m] = 0.0
        if fastest == 0 or last == MOST_STEPS:
            return grid[: last + 1], powers[: last + 1], coefficients, fastest > 0
        wanted = max(1.0, np.floor(STEP / fastest)) if discrete else STEP / fastest
        if wanted != step:
            step = wanted
            for m in range(size):
                factors[m] = cmath.exp(rates[kept[m]] * step)
        grid[last + 1] = grid[last] + step
        for m in range(size):
            powers[last + 1, m] = powers[last, m] * factors[m]
        last += 1


@compiled("f8[::1], f8[:, ::1], b1")
def _crossings(grid: Array, samples: Array, discrete: bool) -> tuple[np.ndarray, Array, Array]:
    """`firsts`, `times` and `signs` of the knots. `samples` holds the responses' values, and then their slopes."""
    count = len(samples) // 2
    room = count * (3 * len(grid) + 2)  # a cubic has three roots at most
    firsts, times, signs, size = np.empty(count + 1, np.int64), np.empty(room), np.empty(room), 0
    for i in range(count):
        sign = 1.0 if samples[i, 0] > 0 else -1.0
        firsts[i], times[size], signs[size] = size, grid[0], sign
        size += 1
        for k in range(len(grid) - 1):
            step, first, last = grid[k + 1] - grid[k], samples[i, k], samples[i, k + 1]
            if discrete:
                if last * sign < 0:
                    sign = -sign
                    times[size], signs[size] = grid[k] + max(1.0, np.ceil(step * first / (first - last))), sign
                    size += 1
                continue
            rise, final_rise = step * samples[count + i, k], step * samples[count + i, k + 1]
            if min(first * sign, last * sign) > (abs(rise) + abs(final_rise)) / 4:
                continue  # the cubic cannot reach zero
            cubic = first, rise, 3 * (last - first) - 2 * rise - final_rise, 2 * (first - last) + rise + final_rise
            for part in range(PARTS):
                low, high = part / PARTS, (part + 1) / PARTS
                if _value(cubic, high) * sign < 0 and size < room - 2 * (count - i):
                    sign = -sign
                    times[size], signs[size] = grid[k] + step * _root(cubic, low, high), sign
                    size += 1
        times[size], signs[size] = grid[-1], 0.0
        size += 1
    firsts[count] = size
    return firsts, times[:size], signs[:size]


@helper
def _value(cubic: tuple[float, float, float, float], t: float) -> float:
    return cubic[0] + t * (cubic[1] + t * (cubic[2] + t * cubic[3]))


@helper
def _root(cubic: tuple[float, float, float, float], low: float, high: float) -> float:
    """By three steps of regula falsi, for a cubic whose sign changes between low and high."""
    at_low, at_high, t = _value(cubic, low), _value(cubic, high), low
    for _ in range(3):
        if not at_low * at_high < 0:
            break
        t = low + (high - low) * at_low / (at_low - at_high)
        value = _value(cubic, t)
        if value * at_low > 0:
            low, at_low = t, value
        else:
            high, at_high = t, value
    return t
