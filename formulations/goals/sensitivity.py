"""The sensitivity S at a place in a loop: from something added to a signal, to that sum.

The place is any signal of a model through which a loop runs. A plain plant has two: its input u, and its output y.
"""

from typing import Any

import numpy as np

from peakgain.formulations.goals.goal import Plants, as_plants
from peakgain.models.delay_system import System
from peakgain.models.equations.compiled import ModelPlant
from peakgain.models.equations.model import Model, is_in_loop, opened_signals
from peakgain.models.errors import InputError, unknown
from peakgain.models.interconnect import scaled, with_direct
from peakgain.models.plant import CONTROL, MEASUREMENT, Plant

INPUT = "input"
OUTPUT = "output"
# The words for the two sides of a plant.
_SIDES = {INPUT: INPUT, CONTROL: INPUT, OUTPUT: OUTPUT, MEASUREMENT: OUTPUT}


def plants_at(given: Plants, at: Any) -> tuple[tuple[Plant, ...], str]:
    """A goal's plants, and its place: the name of a signal that they all have, or else INPUT or OUTPUT."""
    listed: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not (whole := as_plants("A goal's plant", listed)):
        raise InputError("A goal needs at least one plant.")
    if not isinstance(at, str):
        raise InputError(f"at must be the name of one signal, not {at!r:.80}.")
    signals = [each.signals if isinstance(each, Model) else _signals_of(each) for each in listed]
    if all(at in own for own in signals):
        if any(isinstance(each, Model) and at in opened_signals(each) for each in listed):
            raise InputError(f"The signal {at} is opened, so no loop runs through it. Open the other loops only.")
        if any(isinstance(each, Model) and not is_in_loop(each, at) for each in listed):
            raise InputError(
                f"No loop runs through the signal {at}, so it says nothing of the feedback. "
                "Name one that is fed back, such as what the controller reads or drives."
            )
        return as_plants("A goal's plant", listed, (at,), (at,)), at
    side = _SIDES.get(at.lower())
    if side is None or (at.lower() != side and whole[0].control != CONTROL):
        shared = [name for name in signals[0] if all(name in own for own in signals)]
        raise unknown("place in the loop,", at, [*shared, INPUT, OUTPUT])
    if not all(all(plant.controller_shape) for plant in whole):
        raise InputError(f"There is no loop at the {side}: the plant needs an input u and an output y.")
    if not all(channels_at(plant, side) for plant in whole):
        raise InputError(f"The model tunes only numbers, so it has no {side} of a controller. Name a signal, as at=...")
    return whole, side


def _signals_of(plant: Plant) -> list[str]:
    """The signals of a model's plant, each of which is both an input and an output."""
    return [name for name in plant.inputs if name in plant.outputs] if isinstance(plant, ModelPlant) else []


def place_name(place: str) -> str:
    """A place as messages write it."""
    return f"the {place}" if place in (INPUT, OUTPUT) else place


def channels_at(plant: Plant, place: str) -> int:
    """The size of the signal at a place."""
    if place in _signals_of(plant):
        return plant.outputs[place]
    # A model's tuned numbers have the last ports of its controller. They are no loop that anyone would break.
    numbers = plant.tuned.numbers if isinstance(plant, ModelPlant) else None
    return plant.controller_shape[(INPUT, OUTPUT).index(place)] - (len(numbers.coefficients) if numbers else 0)


def sensitivity(plant: Plant, place: str, gain: float = 1.0, offset: float = 0.0) -> System:
    """The system from (w, u) to (z, y) whose closed loop is gain·S + offset·I. Parameters must have their values."""
    k, (m, p) = channels_at(plant, place), plant.controller_shape
    direct = np.zeros((k + p, k + m))
    direct[:k, :k] = offset * np.eye(k)
    if place in _signals_of(plant):
        left = np.diag([gain] * k + [1.0] * p)
        return with_direct(scaled(plant.generalized((place,), (place,)), left), direct)
    left, right = np.eye(k + p, p, -k), np.eye(m, k + m, k)
    direct[:k, :k] += gain * np.eye(k)
    if place == INPUT:
        right[:, :k], direct[:k, k:] = np.eye(m, k), gain * np.eye(k, m)
    else:
        left[:k], direct[k:, :k] = gain * np.eye(k, p), np.eye(p, k)
    return with_direct(scaled(plant.generalized((), ()), left, right), direct)
