"""The crossovers and the gain, phase and delay margins of one channel of a stable loop.

They are read from T = L/(1 + L), which is stable whatever L is. So integrators, unstable plants and conditionally
stable loops need no case of their own. As the loop is changed, it first loses stability where a pole reaches the axis:

    a factor k on the gain does that where T is real, for k = 1 − 1/T;
    a shift of phase or a delay does it where |L| = 1, which is where Re T = 1/2.

Both kinds of crossing are found on a grid that resolves every pole of T. Its intervals are halved wherever the bend of
the curve leaves room for a crossing. A loop with delays crosses without end, and there the H∞ norm over all higher
frequencies shows that no later crossing matters.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peakgain.analysis.linear.norm import quietly
from peakgain.analysis.norms import hinf_norm
from peakgain.analysis.responses import transfer_function
from peakgain.analysis.robust.sensitivities import connected, estimated_poles, frequency_grid, minus_identity
from peakgain.analysis.stability import stability
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.interconnect import direct_of, feedback

# A gain margin beyond this factor, 160 dB, cannot be told from round-off, and counts as infinite.
LARGEST_FACTOR = 1e8
# One beyond this factor may be round-off too, so the analysis of stability must confirm it.
DOUBTFUL_FACTOR = 1e5
# Differences in T below this share of it are round-off. Halving ends once the chords are as close to the curve.
ROUND_OFF = 1e-11
# An interval is halved if its ends are nearer to a crossing than this many times the error of its chord, ...
BEND_ALLOWANCE = 4.0
# ... or if that error is more than this share of T.
UNRESOLVED = 0.05
# With more samples than this, the margins are left open.
MAX_SAMPLES = 100_000
# With delays, the grid has a point for every so many radians of their sum, ...
RADIANS_A_STEP = 0.25
# ... up to each of these many radians in turn, until no later crossing matters.
REACHES = (30.0, 300.0, 4000.0)
# The relative accuracy of a gain margin that a loop with delays approaches only at infinite frequency.
TAIL_TOLERANCE = 1e-4


class ClassicalMargins(NamedTuple):
    """What is not established is None.

    Attributes
    ----------
    crossovers : tuple of float
        Every frequency in rad/s at which |L| passes through 1.
    gain_range : (low, high)
        The loop stays stable when its gain is multiplied by any factor between these.
    phase : float
        The least shift of phase in degrees, lag or lead, that makes it unstable.
    delay : float
        The least further delay in seconds that does.
    """

    crossovers: tuple[float, ...] | None = None
    gain_range: tuple[float, float] | None = None
    phase: float | None = None
    delay: float | None = None


class _Crossings(NamedTuple):
    """The frequencies at which |L| = 1, T at those, and the values of T wherever it is real."""

    crossovers: Array
    at_crossovers: ComplexArray
    real_values: Array


@quietly
def classical_margins(T: System) -> ClassicalMargins:
    """The margins of the loop whose complementary sensitivity is T, which has one channel and is stable."""
    T = connected(T)
    return _with_delays(T) if isinstance(T, DelaySystem) else _rational(T)


def _rational(T: System) -> ClassicalMargins:
    at = _on_axis(T)
    found = _crossings(at, frequency_grid(estimated_poles(T), T.dt, LARGEST_FACTOR))
    if found is None:
        return ClassicalMargins()
    # At the highest frequency, infinity or π/dt, T is real.
    last = float(direct_of(T).item() if T.dt is None else at(np.array([math.pi / T.dt]))[0].real)
    gain_range = _gain_range(T, np.append(found.real_values, last))
    if abs(last - 0.5) < 1 / LARGEST_FACTOR:  # |L| tends to 1, and round-off decides whether it gets there
        return ClassicalMargins(gain_range=gain_range)
    margins = _margins(found, gain_range)
    if last > 0.5:
        # |L| ends above 1. Any delay then makes a continuous loop unstable. For a discrete one, a delay by part of a
        # sample has no meaning at π/dt, so the crossovers do not tell.
        return margins._replace(delay=0.0 if T.dt is None else None)
    return margins


def _with_delays(T: DelaySystem) -> ClassicalMargins:
    at, total_delay = _on_axis(T), sum(line.time for line in T.lines)
    grid, margins = frequency_grid(estimated_poles(T), None, 1.0), ClassicalMargins()
    for reach in REACHES:
        even = np.arange(0, reach, RADIANS_A_STEP) / total_delay
        if (found := _crossings(at, np.union1d(grid[grid < even[-1]], even))) is None:
            break
        beyond = (float(even[-1]), math.inf)
        tail = hinf_norm(T, band=beyond, tolerance=TAIL_TOLERANCE / 4).upper
        if not _stays_below_unit_gain(T, beyond, tail):
            continue
        gain_range = _gain_range(T, found.real_values)
        # Where |T| ≤ tail, no factor below 1 + 1/tail puts a pole on the axis.
        safe = 1 + 1 / tail if tail * LARGEST_FACTOR > 1 else math.inf
        if gain_range is not None and gain_range[1] <= safe * (1 + TAIL_TOLERANCE):
            return _margins(found, (gain_range[0], min(gain_range[1], safe)))
        margins = _margins(found, None)
    return margins


def _stays_below_unit_gain(T: System, band: tuple[float, float], peak: float) -> bool:
    """Whether Re T < 1/2 on a band where |T| ≤ peak. The disc |T + peak| < peak + 1/2 lies left of that line."""
    if peak < 0.5 or math.isinf(peak):
        return peak < 0.5
    return hinf_norm(minus_identity(T, -peak), band=band, tolerance=TAIL_TOLERANCE).upper < peak + 0.5


def _on_axis(T: System) -> Callable[[Array], ComplexArray]:
    at = transfer_function(T)
    return lambda frequencies: at(1j * frequencies)[:, 0, 0]


def _margins(found: _Crossings, gain_range: tuple[float, float] | None) -> ClassicalMargins:
    L = found.at_crossovers / (1 - found.at_crossovers)
    lags = np.angle(-L) % (2 * np.pi)  # what turns L into −1
    phase = np.degrees(np.minimum(lags, 2 * np.pi - lags)).min(initial=math.inf)
    delay = (lags / found.crossovers).min(initial=math.inf)
    return ClassicalMargins(tuple(found.crossovers.tolist()), gain_range, float(phase), float(delay))


def _gain_range(T: System, real_values: Array) -> tuple[float, float] | None:
    """The critical factors next below and next above 1."""
    factors = 1 - 1 / real_values
    factors = np.sort(factors[(factors > 1 / LARGEST_FACTOR) & (factors < LARGEST_FACTOR)])
    low, high = _first_critical(T, factors[factors < 1][::-1], 0.0), _first_critical(T, factors[factors > 1], math.inf)
    return None if low is None or high is None else (low, high)


def _first_critical(T: System, factors: Array, otherwise: float) -> float | None:
    """The first of the factors, unless it is doubtful and the loop is not proved unstable just beyond it."""
    if not len(factors):
        return otherwise
    factor = float(factors[0])
    if 1 / DOUBTFUL_FACTOR < factor < DOUBTFUL_FACTOR:
        return factor
    beyond = factor * 1.01 if factor > 1 else factor / 1.01
    # Under the gain k, the poles are the zeros of 1 + (k − 1) T.
    return factor if stability(feedback(T, np.array([[1 - beyond]]))) is False else None


def _crossings(at: Callable[[Array], ComplexArray], grid: Array) -> _Crossings | None:
    """Those up to the last frequency of the grid, which starts at 0. None if they cannot be resolved."""
    if (samples := _refined(at, grid)) is None:
        return None
    frequencies, values = samples
    crossovers = _zeros(frequencies, values.real - 0.5, ROUND_OFF)
    on_real_axis = np.append(0.0, _zeros(frequencies, values.imag, 0.0))
    found = at(np.concatenate([crossovers, on_real_axis]))
    return _Crossings(crossovers, found[: len(crossovers)], found[len(crossovers) :].real)


def _refined(at: Callable[[Array], ComplexArray], grid: Array) -> tuple[Array, ComplexArray] | None:
    """Frequencies and T at them, so dense near any crossing that the chords can stand for the curve."""
    frequencies, values = grid, at(grid)
    left = np.arange(len(grid) - 1)  # each open interval is a pair of indices
    right = left + 1
    while len(left):
        if len(frequencies) > MAX_SAMPLES or not np.isfinite(values).all():
            return None
        middle = len(frequencies) + np.arange(len(left))
        frequencies = np.append(frequencies, (frequencies[left] + frequencies[right]) / 2)
        values = np.append(values, at(frequencies[middle]))
        is_wide = frequencies[right] - frequencies[left] > ROUND_OFF * frequencies[right]
        is_open = is_wide & _needs_halving(values[[left, middle, right]])
        left, right = np.append(left[is_open], middle[is_open]), np.append(middle[is_open], right[is_open])
    order = np.argsort(frequencies)
    return frequencies[order], values[order]


def _needs_halving(values: ComplexArray) -> NDArray[np.bool_]:
    """For each interval, from T at its left end, its middle and its right end, which are the rows."""
    error, size = values[1] - (values[0] + values[2]) / 2, abs(values).max(axis=0)

    def may_cross(distances: Array, bend: Array) -> NDArray[np.bool_]:
        allowance = BEND_ALLOWANCE * abs(bend)
        is_near = (distances.min(axis=0) <= allowance) & (distances.max(axis=0) >= -allowance)
        return np.asarray(is_near & (abs(bend) > ROUND_OFF * size))

    # Where T is next to 0 or to 1, a crossing gives a factor beyond the largest.
    matters = np.minimum(size, abs(1 - values).max(axis=0)) * LARGEST_FACTOR > 1
    may_hide = may_cross(values.real - 0.5, error.real) | may_cross(values.imag, error.imag)
    return np.asarray(matters & (may_hide | (abs(error) > UNRESOLVED * size)))


def _zeros(frequencies: Array, distances: Array, noise: float) -> Array:
    """Where the chords between the samples change sign. A sample within the noise has no sign."""
    has_sign = abs(distances) > noise
    x, y = frequencies[has_sign], distances[has_sign]
    i = np.flatnonzero((y[:-1] > 0) != (y[1:] > 0))
    return np.asarray(x[i] + (x[i + 1] - x[i]) * y[i] / (y[i] - y[i + 1]))
