"""Responses of a system with or without delays, for plots and for samples. They carry no bounds."""

from collections.abc import Callable

import numpy as np

from peakgain.analysis.delay import responses as delayed
from peakgain.analysis.linear import responses as linear
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.statespace import boundary_points

# From points of the s-plane to the values at them, of shape (points, outputs, inputs).
TransferFunction = Callable[[np.ndarray], ComplexArray]

# A system with delays is solved at many points at once, in batches of about so many matrix entries.
BATCH_ENTRIES = 1_000_000


def frequency_response(system: System, frequencies: Array) -> ComplexArray:
    """G at each frequency in rad/s, of shape (frequencies, outputs, inputs)."""
    if isinstance(system, DelaySystem):
        return system.response(boundary_points(frequencies, None))
    return linear.frequency_response(system, frequencies)


def transfer_function(system: System) -> TransferFunction:
    """G as a function of points of the s-plane, for many calls. A discrete system is taken at z = exp(s·dt)."""
    if isinstance(system, DelaySystem):
        entries = (system.core.order + system.ports) ** 2
        return lambda s: np.concatenate(
            [system.response(part) for part in np.array_split(s, 1 + len(s) * entries // BATCH_ENTRIES)]
        )
    at, dt = linear.transfer_function(system), system.dt
    return at if dt is None else lambda s: at(np.exp(s * dt))


def impulse_response(system: System, times: Array) -> Array:
    """The response at ascending times in seconds, of shape (times, outputs, inputs). Impulses are left out."""
    if isinstance(system, DelaySystem):
        return delayed.impulse_response(system, times)
    return linear.impulse_response(system, times)


def step_response(system: System, times: Array) -> Array:
    """As `impulse_response`, for a unit step on each input."""
    if isinstance(system, DelaySystem):
        return delayed.step_response(system, times)
    return linear.step_response(system, times)
