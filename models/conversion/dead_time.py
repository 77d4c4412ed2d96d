"""Delays at a system's inputs, at its outputs, and between each input and output.

As in MATLAB, entry (i, j) of the transfer matrix is delayed by output_delay[i] + io_delay[i, j] + input_delay[j]: in
seconds or, in discrete time, in whole samples.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peakgain.models.arrays import EPS, Array, as_array, as_matrix, size_of
from peakgain.models.capacity import MAX_DEGREE, MAX_STATES, check_capacity
from peakgain.models.delay_system import System, delay
from peakgain.models.errors import InputError
from peakgain.models.interconnect import series, stack
from peakgain.models.statespace import StateSpace, static


def total_delays(fields: Mapping[str, Any], shape: tuple[int, int], dt: float | None) -> Array:
    """The whole delay of each entry of the transfer matrix."""
    outputs, between, inputs = _delays(fields, shape, dt)
    return np.asarray(outputs[:, None] + between + inputs)


def with_delays(system: System, fields: Mapping[str, Any]) -> System:
    """The system with the delays that its standard fields name. Its own states are not repeated."""
    outputs, between, inputs = _delays(fields, system.shape, system.dt)
    if between.any():
        at_inputs = between.min(axis=0)
        at_outputs = (between - at_inputs).min(axis=1)
        if np.abs(at_outputs[:, None] + at_inputs - between).max() > 4 * EPS * between.max():
            raise InputError(
                "Its io_delay is not a delay for each input plus one for each output, so its entries cannot share "
                'their states. Give num and den, or text such as "exp(-0.5*s)/(s + 1)", for each entry.'
            )
        outputs, inputs = outputs + at_outputs, inputs + at_inputs
    if system.dt is not None:
        check_capacity("With its delays, it", int(inputs.sum() + outputs.sum()), "further states", MAX_STATES)
    if inputs.any():
        system = series(_lines(inputs, system.dt), system)
    if outputs.any():
        system = series(system, _lines(outputs, system.dt))
    return system


def _delays(fields: Mapping[str, Any], shape: tuple[int, int], dt: float | None) -> tuple[Array, Array, Array]:
    """The delays at the outputs, between outputs and inputs, and at the inputs."""
    return (
        _checked("output_delay", fields, shape[:1], dt),
        _checked("io_delay", fields, shape, dt),
        _checked("input_delay", fields, shape[1:], dt),
    )


def _checked(name: str, fields: Mapping[str, Any], shape: tuple[int, ...], dt: float | None) -> Array:
    given = as_array(name, fields.get(name, 0))
    if given.size == 1:
        times = np.full(shape, given.item())
    else:
        times = as_matrix(name, given, *shape) if len(shape) == 2 else given.squeeze()
    if times.shape != shape:
        wanted = "×".join(map(str, shape))
        raise InputError(f"{name} has size {size_of(given)}, but the system needs one number, or {wanted} of them.")
    if (times < 0).any():
        raise InputError(f"{name} is negative, which would predict the future.")
    if dt is not None:
        if (times != np.round(times)).any():
            raise InputError(f"In discrete time, {name} is a whole number of samples. Divide seconds by dt = {dt:g}.")
        if times.max(initial=0) > MAX_DEGREE:
            raise InputError(f"{name} is {times.max():g} samples; the limit is {MAX_DEGREE}.")
    return times


def _lines(times: Array, dt: float | None) -> System:
    """The diagonal system that delays each channel by its time."""
    return stack(*(_line(float(time), dt) for time in times))


def _line(time: float, dt: float | None) -> System:
    if not time:
        return static(np.eye(1), dt)
    if dt is None:
        return delay(time)
    samples = int(time)  # a shift register
    return StateSpace(np.eye(samples, k=-1), np.eye(samples, 1), np.eye(1, samples, samples - 1), np.zeros((1, 1)), dt)
