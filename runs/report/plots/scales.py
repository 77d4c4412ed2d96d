"""The frequencies and the times over which a closed loop is worth drawing."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from peakgain.analysis.linear.poles import continuous_poles
from peakgain.analysis.stability import decay_rate
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import System
from peakgain.models.interconnect import core_of, lines_of

_FREQUENCIES, _TIMES, _MOST_DECADES = 700, 1000, 12
# A response has settled once it stays within this share of its largest excursion.
_SETTLED = 0.01


def _poles(systems: Sequence[System]) -> ComplexArray:
    """The poles that set the time scales, in continuous time. With delays, they only stand for the true ones."""
    found = [continuous_poles(core_of(system)) for system in systems]
    for system in systems:
        if lines := lines_of(system):
            found.append(-np.array([decay_rate(system), *(3 / line.time for line in lines)], complex))
    poles = np.concatenate(found)
    poles = poles[np.isfinite(poles) & (poles.real < 0)]
    return np.asarray(poles if len(poles) else [-1 / (systems[0].dt or 1.0)], complex)


def frequency_grid(systems: Sequence[System]) -> Array:
    """A grid over the poles' range, with each resonance on it."""
    poles, dt = _poles(systems), systems[0].dt
    high = np.pi / dt if dt else np.abs(poles).max() * 10
    low = min(np.abs(poles).min() / 10, high / 1e3)
    near = (poles.imag[:, None] + poles.real[:, None] * np.array([-2, -0.7, 0, 0.7, 2]))[poles.imag > 0].ravel()
    return np.union1d(np.geomspace(low, high, _FREQUENCIES), near[(low < near) & (near < high)])


def time_grid(systems: Sequence[System]) -> Array:
    """Even steps within each decade, from the fastest pole's time to the end of the slowest one's decay."""
    poles, dt = _poles(systems), systems[0].dt
    delays = [4 * line.time for system in systems for line in lines_of(system)]
    end = max(10 / np.abs(poles.real).min(), (dt or 0) * (core_of(systems[0]).order + 10), *delays)
    decades = int(np.clip(np.log10(end * np.abs(poles).max()), 1, _MOST_DECADES))
    edges = [0, *(end / 10.0 ** np.arange(decades))[::-1]]
    times = np.unique([np.linspace(*pair, _TIMES) for pair in pairwise(edges)])
    return np.unique(np.round(times / dt)) * dt if dt else times


def until_settled(values: Array, times: Array, dt: float | None) -> int:
    """How many of the times to show. `values` runs over plants, times, outputs and inputs."""
    errors = np.abs(values - values[:, -1:]).max(axis=(0, 2, 3))
    moving = np.flatnonzero(errors > _SETTLED * errors.max())
    end = max(1.3 * times[min(moving[-1] + 1, len(times) - 1)], 10 * (dt or 0)) if len(moving) else times[-1]
    return int(np.searchsorted(times, end, "right"))
