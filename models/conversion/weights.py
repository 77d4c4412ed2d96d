"""Frequency weights on a goal's signals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peakgain.models.arrays import ComplexArray, as_array
from peakgain.models.conversion.systems import as_system
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import InputError
from peakgain.models.interconnect import core_of, series, stack
from peakgain.models.statespace import StateSpace, static


def as_weight(signal: str, value: Any, size: int, dt: float | None) -> StateSpace:
    """A stable, proper weight for a signal of `size` channels. One weight serves all, and a flat list is a diagonal."""
    name = f"The weight on {signal}"
    if isinstance(value, list) and value and all(isinstance(entry, str | int | float) for entry in value):
        weight = stack(*(as_system(entry, dt, name) for entry in value))
    elif isinstance(value, np.ndarray) and value.ndim == 1:
        weight = static(np.diag(as_array(name, value)), dt)
    else:
        weight = as_system(value, dt, name)
    if isinstance(weight, DelaySystem):
        raise InputError(f"{name} has a delay. A weight must be rational; put the delay in the plant.")
    poles = np.linalg.eigvals(weight.A)
    for pole in poles[poles.real >= 0 if weight.dt is None else np.abs(poles) >= 1]:
        where = f"{pole.real:.4g}" if pole.imag == 0 else f"{pole:.4g}"
        way_out = "move it to the left, as in 1/(s + 0.001)" if weight.dt is None else "move it inside the unit circle"
        raise InputError(f"{name} is unstable: it has a pole at {where}. No controller can stabilise it; {way_out}.")
    if weight.shape == (1, 1):
        return core_of(stack(*[weight] * size))
    if weight.shape != (size, size):
        raise InputError(f"{name} is {weight.shape[0]}×{weight.shape[1]}, but {signal} has {size} channels.")
    return weight


def weighted(system: System, inputs: list[StateSpace], outputs: list[StateSpace]) -> System:
    """The system with weights, side by side, on its first inputs and its first outputs."""

    def padded(weights: list[StateSpace], size: int) -> System:
        return stack(*weights, static(np.eye(size - sum(weight.shape[0] for weight in weights))))

    return series(series(padded(inputs, system.shape[1]), system), padded(outputs, system.shape[0]))


def side_weights(weights: Mapping[str, Any], signals: Mapping[str, int], dt: float | None) -> list[StateSpace]:
    """A weight for each signal in order, which is 1 where none is given."""
    return [
        as_weight(name, weights[name], size, dt) if name in weights else static(np.eye(size))
        for name, size in signals.items()
    ]


def poles_of(weights: list[StateSpace]) -> ComplexArray:
    return np.concatenate([np.zeros(0, complex), *(np.linalg.eigvals(weight.A) for weight in weights)])
