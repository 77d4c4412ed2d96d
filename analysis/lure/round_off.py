"""Round-off in closing a loop. Where feedback cancels an entry of A, even the sign of what is left may be wrong."""

from dataclasses import replace

import numpy as np

from peakgain.models.arrays import EPS
from peakgain.models.delay_system import DelaySystem
from peakgain.models.interconnect import core_of, lines_of
from peakgain.models.plant import Plant

# An entry this much smaller than a term in it has lost more digits than the tests of stability allow for.
CANCELLED = 1e-3
ROUNDING = 64 * EPS


def neighbours(plant: Plant, *stages: Plant) -> list[Plant]:
    """The plant with its cancelled entries of A moved up and down by their round-off. Mostly there are none.

    `stages` are the plants through which it was built. Their states are the first of its own.
    """
    core, lines = core_of(plant.system), lines_of(plant.system)
    terms = np.zeros(core.A.shape)
    for A in (core_of(stage.system).A for stage in stages):
        terms[: len(A), : len(A)] += np.abs(A)
    error = np.where(np.abs(core.A) < CANCELLED * terms, ROUNDING * terms, 0)
    moved = [replace(core, A=core.A + sign * error) for sign in (-1, 1) if error.any()]
    return [Plant.named(DelaySystem(each, lines) if lines else each, plant.inputs, plant.outputs) for each in moved]
