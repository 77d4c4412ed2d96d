"""Closing a user's controller round a loop's plant.

A controller that works about a steady state away from the origin is u = K (y − y*). The closed loop stays linear if
y* enters through one further input, which is held at 1.
"""

from typing import Any

import numpy as np

from peakgain.models.arrays import Array, as_array
from peakgain.models.conversion.controller import Controller, as_controller
from peakgain.models.equations.compiled import tuned_blocks_of
from peakgain.models.equations.model import Model, loop_of, standard_plant
from peakgain.models.errors import InputError
from peakgain.models.interconnect import scaled, with_direct
from peakgain.models.nonlinear.lure import Lure
from peakgain.models.plant import MEASUREMENT, Plant
from peakgain.models.statespace import StateSpace

# The input, always 1, through which a controller's setpoint enters: u = K (y − y*·1).
SETPOINT = "y*"


def as_loop(loop: Any) -> Lure:
    """A user's loop or non-linear model, checked."""
    if isinstance(loop, Model):
        standard_plant(loop)  # this refuses an opened model
        if (loop := loop_of(loop)) is None:
            raise InputError("The model is linear, so it needs no certificate. Tune or evaluate it with a Problem.")
    if not isinstance(loop, Lure):
        raise InputError(f"A non-linear loop is needed, as in Lure(plant, phi), not {type(loop).__name__}.")
    return loop


def controller_for(plant: Plant, given: Any) -> Controller | None:
    """Any form of a linear controller, or a result that holds one, checked against the plant. None is no controller."""
    tuned = tuned_blocks_of([plant])
    if getattr(given, "controller", given) is None:
        if tuned is not None:
            tuned.split(None)  # a tuned number cannot be switched off
        return None
    if tuned is not None:
        given = tuned.controller(given)
    return as_controller(given, plant.controller_shape, plant.dt)


def setpoint_of(controller: StateSpace | None) -> Array | None:
    """The y* of a controller that works about a steady state away from the origin."""
    if controller is None or (given := getattr(controller, "setpoint", None)) is None:
        return None
    setpoint = as_array("setpoint", given).reshape(-1)
    if len(setpoint) != controller.shape[1]:
        raise InputError(f"The controller's setpoint has {len(setpoint)} entries, but y has {controller.shape[1]}.")
    return setpoint


def closed(plant: Plant, controller: StateSpace | None) -> Plant:
    """`plant.closed`, with the further input SETPOINT if the controller has one. The output y is then y − y*."""
    if (setpoint := setpoint_of(controller)) is not None:
        outputs, inputs = plant.system.shape
        direct = np.zeros((outputs, inputs + 1))
        direct[plant.outputs.indices(MEASUREMENT), -1] = -setpoint
        system = with_direct(scaled(plant.system, right=np.eye(inputs, inputs + 1)), direct)
        plant = Plant.named(system, {**plant.inputs, SETPOINT: 1}, plant.outputs)
    return plant.closed(controller)
