"""The times at which a simulation is recorded."""

import math
from typing import Any

import numpy as np

from peakgain.models.approximation import approximated
from peakgain.models.arrays import Array, as_count, as_number
from peakgain.models.capacity import check_capacity
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import InputError
from peakgain.models.interconnect import core_of, lines_of

# The times that are recorded by default, which is enough for a plot.
POINTS = 4_001
# The most times, and the most numbers in all. The second is 800 MB.
MAX_POINTS = 2_000_000
MAX_NUMBERS = 100_000_000
# With no end given, a simulation lasts this many of the loop's typical time constants, ...
TIME_CONSTANTS = 200
# ... or in discrete time this many samples.
SAMPLES = 200
# A time within this share of a sample counts as that sample.
ON_SAMPLE = 1e-9


def times_of(system: System, plant: System, until: Any, points: Any, switch_on: float) -> Array:
    """Evenly spaced times from 0 to `until`, for a loop round this plant. In discrete time they are the samples."""
    core = core_of(system)
    until = switch_on + _duration(system, plant) if until is None else as_number("until", until, above=0)
    if switch_on >= until:
        raise InputError(f"The controller is switched on at {switch_on:g}, but the simulation ends at {until:g}.")
    if system.dt is None:
        count = POINTS if points is None else as_count("points", points, least=2)
    elif points is not None:
        raise InputError("A discrete loop is recorded at every sample. Leave out points.")
    else:
        count = max(2, math.floor(min(until / system.dt, 1e18) + ON_SAMPLE) + 1)
    check_capacity("The simulation", count, "points", MAX_POINTS)
    check_capacity("The simulation", count * (core.order + sum(core.shape)), "numbers to record", MAX_NUMBERS)
    return np.linspace(0, until, count) if system.dt is None else system.dt * np.arange(count, dtype=float)


def _duration(system: System, plant: System) -> float:
    """A round time that shows the median mode, and the longest delay, many times over."""
    if system.dt is not None:
        return SAMPLES * system.dt
    # The core's own poles are those of a loop whose lines are cut, so the lines are modelled, and their poles dropped.
    rational = approximated(system, [4] * system.ports) if isinstance(system, DelaySystem) else system
    speeds = np.sort(np.abs(np.linalg.eigvals(rational.A)))[: core_of(system).order]
    # An integrator sets no time scale. A mode counts as one only if it is slow beside the plant as well as the loop,
    # because beside the pole that a high gain makes, every mode is slow.
    fastest = min(speeds.max(initial=0), np.linalg.norm(core_of(plant).A) or math.inf)
    speeds = speeds[speeds > 1e-6 * fastest]
    typical = max([1 / np.median(speeds) if len(speeds) else 0, *(line.time / 4 for line in lines_of(system))])
    return float(f"{TIME_CONSTANTS * (typical or 0.5):.0e}")
