"""Responses of a system with or without delays, for plots and for samples. They carry no bounds."""

from peakgain.analysis.delay import responses as delayed
from peakgain.analysis.linear import responses as linear
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.statespace import boundary_points


def frequency_response(system: System, frequencies: Array) -> ComplexArray:
    """G at each frequency in rad/s, of shape (frequencies, outputs, inputs)."""
    if isinstance(system, DelaySystem):
        return system.response(boundary_points(frequencies, None))
    return linear.frequency_response(system, frequencies)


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
