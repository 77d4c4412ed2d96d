"""The signal that drives a response, as a weight on the goal's inputs.

The response of T to a signal with the transform R is the step response of T·R·s. In discrete time a step has the
transform z/(z − 1), so (z − 1)/z takes the place of s. The factor s cancels one of R's integrators if it has one.
"""

from typing import Any

import numpy as np

from peakgain.models.calculus import Factor, factors_with, origin_of
from peakgain.models.conversion.weights import DiagonalWeight, Weighted, as_weight, weighted
from peakgain.models.errors import InputError, unknown
from peakgain.models.interconnect import scaled
from peakgain.models.statespace import StateSpace

STEP = "step"
IMPULSE = "impulse"
_NAME = "The input's transform"


def driven_by(channel: Weighted, signal: Any, inputs: int) -> Weighted:
    """The channel whose step responses are this one's responses to the signal, on each of the first `inputs`.

    `signal` is "step", "impulse", or a transform in any form of a system.
    """
    dt = channel.system.dt
    if is_keyword(signal):
        if signal not in (STEP, IMPULSE):
            raise InputError(f'{unknown("input", signal, (STEP, IMPULSE))} Or give a transform, as in "1/s^2".')
        if signal == STEP:
            return channel
    else:
        transform = as_weight(_NAME, signal, dt)
        if transform.shape != (1, 1):
            raise InputError(f"{_NAME} is {transform.shape[0]}×{transform.shape[1]}; it must be that of one signal.")
        channel = _filtered(channel, DiagonalWeight(_NAME, transform), inputs)
    if dt is not None:
        one_sample_later = StateSpace(np.zeros((1, 1)), np.ones((1, 1)), np.ones((1, 1)), np.zeros((1, 1)), dt)
        channel = _filtered(channel, DiagonalWeight(_NAME, one_sample_later), inputs)
    zeros, integrators = _roots(channel.factors)
    if integrators:
        return channel._replace(factors=factors_with(zeros, integrators - 1))
    return channel._replace(factors=factors_with([*zeros, origin_of(dt)], 0))


def integrated(channel: Weighted, inputs: int) -> Weighted:
    """The channel times 1/s, or dt/(z − 1). Its peak gain is the integral of the size of this one's step responses."""
    system, (zeros, integrators) = channel.system, _roots(channel.factors)
    if system.dt is not None:
        system = scaled(system, right=np.diag([system.dt] * inputs + [1.0] * (system.shape[1] - inputs)))
    return Weighted(system, channel.poles, factors_with(zeros, integrators + 1))


def is_keyword(signal: Any) -> bool:
    """Whether this is a word, and not a formula in s or z."""
    return isinstance(signal, str) and signal.isalpha() and len(signal) > 1


def _filtered(channel: Weighted, block: DiagonalWeight, inputs: int) -> Weighted:
    system, poles, factors = weighted(channel.system, [block] * inputs, [])
    return Weighted(system, np.concatenate([channel.poles, poles]), factors_with(*_roots(channel.factors + factors)))


def _roots(factors: tuple[Factor, ...]) -> tuple[list[float], int]:
    """The zeros of the factors' product, and the number of its integrators."""
    return [each.zero for each in factors if each.zero is not None], sum(each.integrates for each in factors)
