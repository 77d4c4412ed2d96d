"""The model that serves each kind of plant."""

from peakgain.formulations.loops.loop import Model
from peakgain.formulations.loops.rational import RationalModel
from peakgain.models.arrays import ComplexArray
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import InputError


def model_of(system: System, controller: tuple[int, int], order: int, weight_poles: ComplexArray) -> Model:
    """For a system from (w, u) to (z, y), and controllers of this size and order."""
    if isinstance(system, DelaySystem):
        raise InputError("The plant has delays; it cannot be tuned.")
    return RationalModel(system, controller, order, weight_poles)
