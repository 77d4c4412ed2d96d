"""The one place where the search asks what kind of plant it has.

Everything above sees a `Model`, and the `Loop` that it gives for a controller. A new kind of plant needs those two.
"""

from peakgain.formulations.estimates.delayed import DelayModel
from peakgain.formulations.estimates.loop import Model
from peakgain.formulations.estimates.rational import RationalModel
from peakgain.models.arrays import ComplexArray
from peakgain.models.delay_system import DelaySystem, System


def model_of(system: System, controller: tuple[int, int], order: int, weight_poles: ComplexArray) -> Model:
    """For a system from (w, u) to (z, y), and controllers of this size and order."""
    if isinstance(system, DelaySystem):
        return DelayModel(system, controller, order, weight_poles)
    return RationalModel(system, controller, order, weight_poles)
