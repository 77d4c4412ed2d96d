"""Responses of a system of finite order, stable or not, for plots and for samples. They carry no bounds."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy import linalg

from peakgain.analysis.linear.enclosure import balancing, enclose
from peakgain.analysis.linear.modes import BATCH
from peakgain.models.arrays import Array, ComplexArray
from peakgain.models.statespace import StateSpace, boundary_points

# Intervals of time that agree to this many digits share one transition matrix.
DIGITS = 10


def frequency_response(system: StateSpace, frequencies: Array) -> ComplexArray:
    """G at each frequency in rad/s, of shape (frequencies, outputs, inputs). It is not finite at a pole."""
    return transfer_function(system)(boundary_points(np.asarray(frequencies, float), system.dt))


def transfer_function(system: StateSpace) -> Callable[[ComplexArray], ComplexArray]:
    """G as a function of complex points s, or z. All its calls share one Schur form."""
    (outputs, inputs), n = system.shape, system.order
    if not (n and outputs and inputs):
        return lambda points: np.tile(np.asarray(system.D, complex), (len(points), 1, 1))
    balanced = enclose(system, balancing(system))
    T, U = linalg.rsf2csf(*linalg.schur(balanced.A))
    B, C, size = U.conj().T @ balanced.B, balanced.C @ U, max(1, 8 * BATCH // (n * inputs))

    @np.errstate(all="ignore")
    def at(points: ComplexArray) -> ComplexArray:
        values = np.zeros((len(points), outputs, inputs), complex)
        for first in range(0, len(points), size):
            values[first : first + size] = C @ _back_substitute(T, B, points[first : first + size])
        return np.asarray(values + system.D, complex)

    return at


def _back_substitute(T: ComplexArray, B: ComplexArray, points: ComplexArray) -> ComplexArray:
    """(sI − T)⁻¹ B at all the points at once."""
    states = np.empty((len(T), len(points) * B.shape[1]), complex)
    for i in reversed(range(len(T))):
        drive = (T[i, i + 1 :] @ states[i + 1 :]).reshape(len(points), -1) + B[i]
        states[i] = (drive / (points[:, None] - T[i, i])).ravel()
    return states.reshape(len(T), len(points), -1).transpose(1, 0, 2)


def impulse_response(system: StateSpace, times: Array) -> Array:
    """The response at ascending times in seconds, of shape (times, outputs, inputs).

    In continuous time the impulse that D passes is left out. In discrete time the input is a unit pulse, whose
    response starts with D, and each time is rounded to the nearest sample.
    """
    if system.dt is None:
        return _free_motion(system.A, system.B, system.C, None, times)
    inputs = system.shape[1]
    return _driven(system, np.zeros((inputs, inputs)), times)


def step_response(system: StateSpace, times: Array) -> Array:
    """As `impulse_response`, for a unit step on each input. It starts at D."""
    return _driven(system, _holding(system), times)


def held_response(system: StateSpace, times: Array, inputs: Array) -> Array:
    """The outputs at ascending times, from rest at the first, where each row of `inputs` holds until the next time."""
    n, m = system.B.shape
    A = np.block([[system.A, system.B], [np.zeros((m, n)), _holding(system)]])
    states, intervals = np.zeros((len(times), n)), np.diff(times if system.dt is None else np.round(times / system.dt))
    for k, interval in enumerate(intervals):
        states[k + 1] = _transition(A, system.dt, interval)[:n] @ np.append(states[k], inputs[k])
    return np.asarray(states @ system.C.T + inputs @ system.D.T)


def _holding(system: StateSpace) -> Array:
    """The state matrix that keeps the system's inputs constant: u′ = 0, or u[k + 1] = u[k]."""
    inputs = system.shape[1]
    return np.zeros((inputs, inputs)) if system.dt is None else np.eye(inputs)


def _driven(system: StateSpace, generator: Array, times: Array) -> Array:
    """The response to inputs that start at 1, and are the states of `generator`."""
    n, inputs = system.B.shape
    A = np.block([[system.A, system.B], [np.zeros((inputs, n)), generator]])
    return _free_motion(A, np.eye(n + inputs, inputs, -n), np.hstack([system.C, system.D]), system.dt, times)


def _free_motion(A: Array, states: Array, C: Array, dt: float | None, times: Array) -> Array:
    """C x(t). An even grid costs one matrix exponential, and any other one for each length of interval."""
    transition: Callable[[float], Array] = lru_cache(maxsize=8)(partial(_transition, A, dt))
    instants = np.asarray(times, float) if dt is None else np.round(np.asarray(times) / dt)
    values, now = np.zeros((len(instants), len(C), states.shape[1])), 0.0
    with np.errstate(all="ignore"):  # an unstable response may overflow
        for k, instant in enumerate(instants if len(A) else ()):
            interval = instant - now
            if interval > 0:
                interval = round(interval, DIGITS - 1 - math.floor(math.log10(interval)))
                states, now = transition(interval) @ states, now + interval
            values[k] = C @ states
    return values


def _transition(A: Array, dt: float | None, interval: float) -> Array:
    return np.asarray(linalg.expm(A * interval) if dt is None else np.linalg.matrix_power(A, int(interval)))
