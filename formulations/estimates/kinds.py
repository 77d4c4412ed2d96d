"""The one place where the search asks what kind of plant it has.

Everything above sees a `LoopModel`, and the `Loop` that it gives for a controller. A new kind of plant needs those two.
"""

from collections.abc import Sequence

from peakgain.formulations.estimates.delayed import DelayModel
from peakgain.formulations.estimates.loop import LoopModel
from peakgain.formulations.estimates.rational import RationalModel
from peakgain.formulations.estimates.weighted import WeightedDelayModel, WeightedModel
from peakgain.models.arrays import ComplexArray
from peakgain.models.calculus import Factor
from peakgain.models.delay_system import DelaySystem, System


def model_of(
    system: System,
    controller: tuple[int, int],
    order: int,
    weight_poles: ComplexArray,
    factors: Sequence[Factor] = (),
    idle: Sequence[int] = (),
) -> LoopModel:
    """For a system from (w, u) to (z, y), and controllers of this size and order.

    `factors` multiply the loop, and the controller's `idle` states are no part of it.
    """
    if isinstance(system, DelaySystem):
        if factors:
            return WeightedDelayModel(system, controller, order, weight_poles, factors, idle)
        return DelayModel(system, controller, order, weight_poles, idle)
    model = RationalModel(system, controller, order, weight_poles, idle)
    return WeightedModel(model, factors) if factors else model
