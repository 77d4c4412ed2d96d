"""Frequency weights on a goal's signals.

A weight filters one signal: an input before it enters the plant, or an output after it leaves. It lies outside the
loop, so no controller can move its poles, and it must be stable by itself. It may be a hold or a moving average.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peakgain.models.arrays import ComplexArray
from peakgain.models.conversion.polynomials import is_sequence
from peakgain.models.conversion.systems import as_system
from peakgain.models.delay_system import DelaySystem, System, looped_lines
from peakgain.models.errors import InputError
from peakgain.models.interconnect import core_of, series, stack
from peakgain.models.statespace import StateSpace, static


def as_weight(signal: str, value: Any, size: int, dt: float | None) -> System:
    """Convert the weight on a signal of `size` channels, for a plant with the sample time `dt`.

    `value` is any form of a system. One with a single channel serves all, and a flat list has a weight for each.
    """
    name = f"The weight on {signal}"
    if _is_diagonal(value):
        weight = stack(*(as_system(entry, dt, name) for entry in value))
    else:
        weight = as_system(value, dt, name)
    if isinstance(weight, DelaySystem) and len(looped_lines(weight)):
        raise InputError(
            f"{name} has a delay in a denominator. A weight may have delays in its numerator only, as a moving average "
            "has; put the rest in the plant."
        )
    _check_stable(name, core_of(weight))
    if weight.shape == (1, 1):
        return stack(*[weight] * size)
    if weight.shape != (size, size):
        raise InputError(f"{name} is {weight.shape[0]}×{weight.shape[1]}, but {signal} has {size} channels.")
    return weight


def _is_diagonal(value: Any) -> bool:
    """Whether this is a flat list of weights, and not a matrix or a list such as [num, den]."""
    return is_sequence(value) and not isinstance(value, tuple) and len(value) > 0 and not any(map(is_sequence, value))


def _check_stable(name: str, weight: StateSpace) -> None:
    poles = np.linalg.eigvals(weight.A)
    if weight.dt is None:
        unstable, way_out = poles[poles.real >= 0], "move it to the left, as in 1/(s + 0.001)"
    else:
        unstable, way_out = poles[np.abs(poles) >= 1], "move it inside the unit circle"
    if len(unstable):
        pole = unstable[0] if unstable[0].imag else unstable[0].real
        raise InputError(f"{name} is unstable: it has a pole at {pole:.4g}. No controller can stabilise it; {way_out}.")


def weighted(system: System, inputs: list[System], outputs: list[System]) -> System:
    """The system with weights, side by side, on its first inputs and its first outputs."""

    def padded(weights: list[System], size: int) -> System:
        unweighted = size - sum(weight.shape[0] for weight in weights)
        return stack(*weights, static(np.eye(unweighted)))

    return series(series(padded(inputs, system.shape[1]), system), padded(outputs, system.shape[0]))


def side_weights(weights: Mapping[str, Any], signals: Mapping[str, int], dt: float | None) -> list[System]:
    """A weight for each of the signals in order, which is 1 where none is given."""
    return [
        as_weight(name, weights[name], size, dt) if name in weights else static(np.eye(size))
        for name, size in signals.items()
    ]


def poles_of(weights: list[System]) -> ComplexArray:
    """The poles of all the weights. They are among the weighted loop's, whatever the controller."""
    return np.concatenate([np.zeros(0, complex), *(np.linalg.eigvals(core_of(weight).A) for weight in weights)])
