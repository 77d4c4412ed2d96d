"""Loops with a controller that differentiates, such as the ideal PID.

The controller u = K y + D₁ ẏ + D₂ ÿ + ... is a proper one of the longer measurement (y, ẏ, ÿ, ...). The plant supplies
those derivatives from its own state, which it can if no control passes straight to what is differentiated. That is,
the loop's gain must be proper.

An input w may pass straight to y, as a reference does. Then w is given a lag 1/(s + a), and the closed loop is
multiplied by s + a again, which succeeds for every channel that is proper.
"""

import numpy as np

from peakgain.models.calculus import direct_paths, factors_with, multiplied, with_rates
from peakgain.models.conversion.controller import Controller, Rates
from peakgain.models.conversion.weights import Weighted, spare_poles
from peakgain.models.delay_system import System
from peakgain.models.errors import IllPosedError, InputError
from peakgain.models.interconnect import close_loop, series, stack
from peakgain.models.statespace import StateSpace, static


def measuring_rates(plant: Weighted, shape: tuple[int, int], rates: Rates) -> Weighted:
    """A plant from (w, u) to (z, y), with these derivatives of y as further outputs. `shape` is that of u and y."""
    (system, poles, factors), (controls, measurements) = plant, shape
    inputs = system.shape[1] - controls
    rows = system.shape[0] - measurements + np.arange(measurements)  # of each measurement's highest derivative so far
    for measured in map(list, rates):
        paths = direct_paths(system)[rows[measured]]
        if paths[:, inputs:].any():
            raise IllPosedError(
                "The loop is improper: the controller differentiates a measurement to which a control passes "
                "straight. Give the derivative a filter, as a PID's tf > 0 does."
            )
        if paths.any():
            zeros = [factor.zero for factor in factors if factor.zero is not None]
            pole = spare_poles(system, len(zeros) + 1)[-1]
            lags = StateSpace(pole * np.eye(inputs), np.eye(inputs), np.eye(inputs), np.zeros((inputs, inputs)))
            system = series(stack(lags, static(np.eye(controls))), system)
            poles = np.append(poles, [pole] * inputs)
            factors = factors_with([*zeros, pole], sum(factor.integrates for factor in factors))
        first = system.shape[0]
        system = with_rates(system, rows[measured])
        rows[measured] = first + np.arange(len(measured))
    return Weighted(system, poles, factors)


def closed_loop(system: System, controller: StateSpace) -> System:
    """`close_loop`, for a controller that may be improper. The result may have further stable modes, all hidden."""
    if not isinstance(controller, Controller) or controller.is_proper:
        return close_loop(system, controller)
    wider, _, factors = measuring_rates(Weighted(system, np.zeros(0, complex)), controller.shape, controller.rates)
    closed = close_loop(wider, controller.on_rates)
    for factor in factors:
        if direct_paths(closed).any():
            raise InputError("This channel is improper: its input reaches its output through an unfiltered derivative.")
        closed = multiplied(closed, [factor])
    return closed
