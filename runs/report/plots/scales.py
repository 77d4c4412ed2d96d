"""The frequencies and the times over which a closed loop is worth drawing. Both follow from its poles."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from peakgain.analysis.linear.poles import continuous_poles
from peakgain.analysis.stability import decay_rate
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import System
from peakgain.models.interconnect import core_of, lines_of

_FREQUENCIES = 700
_TIMES_PER_DECADE = 1000
_MOST_DECADES = 12
# A resonance is sampled at these distances from its frequency, in units of its pole's real part.
_ROUND_A_RESONANCE = np.array([-2, -0.7, 0, 0.7, 2])
# A response has settled once it stays within this share of its largest excursion.
_SETTLED = 0.01


def _poles(systems: Sequence[System]) -> ComplexArray:
    """The stable poles that set the time scales, in continuous time.

    A loop with delays has infinitely many. Its decay rate and the length of each delay stand in for them.
    """
    found = [continuous_poles(core_of(system)) for system in systems]
    for system in systems:
        if lines := lines_of(system):
            found.append(-np.array([decay_rate(system), *(3 / line.time for line in lines)], complex))
    poles = np.concatenate(found)
    poles = poles[np.isfinite(poles) & (poles.real < 0)]
    return np.asarray(poles if len(poles) else [-1 / (systems[0].dt or 1.0)], complex)


def frequency_grid(systems: Sequence[System]) -> Array:
    """A logarithmic grid that reaches a decade beyond the poles, with extra points on each resonance."""
    poles, dt = _poles(systems), systems[0].dt
    high = np.pi / dt if dt else np.abs(poles).max() * 10
    low = min(np.abs(poles).min() / 10, high / 1e3)
    resonances = poles[poles.imag > 0, None]
    extra = (resonances.imag + resonances.real * _ROUND_A_RESONANCE).ravel()
    return np.union1d(np.geomspace(low, high, _FREQUENCIES), extra[(low < extra) & (extra < high)])


def time_grid(systems: Sequence[System]) -> Array:
    """Even steps within each decade, from the fastest pole's time constant to ten times the slowest one's."""
    poles, dt = _poles(systems), systems[0].dt
    deadbeat = (dt or 0) * (core_of(systems[0]).order + 10)  # poles at z = 0 take a step for each state
    echoes = [4 * line.time for system in systems for line in lines_of(system)]
    end = max(10 / np.abs(poles.real).min(), deadbeat, *echoes)
    decades = int(np.clip(np.log10(end * np.abs(poles).max()), 1, _MOST_DECADES))
    edges = [0, *(end / 10.0 ** np.arange(decades))[::-1]]
    times = np.unique([np.linspace(start, stop, _TIMES_PER_DECADE) for start, stop in pairwise(edges)])
    return on_samples(times, dt)


def on_samples(times: Array, dt: float | None) -> Array:
    """The times in order and each once, moved to the nearest sample if the system is discrete."""
    return np.unique(np.round(times / dt)) * dt if dt else np.unique(times)


def until_settled(values: Array, times: Array, dt: float | None) -> int:
    """How many of the times show a response until a little after it has settled.

    The axes of `values` are plants, times, outputs and inputs.
    """
    distances = np.abs(values - values[:, -1:]).max(axis=(0, 2, 3))
    moving = np.flatnonzero(distances > _SETTLED * distances.max())
    if len(moving) == 0:
        return len(times)
    settling_time = times[min(moving[-1] + 1, len(times) - 1)]
    return int(np.searchsorted(times, max(1.3 * settling_time, 10 * (dt or 0)), "right"))
