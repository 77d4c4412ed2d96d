"""Stability of a linear system, hidden modes included."""

from peakgain.analysis.linear import poles as linear
from peakgain.analysis.linear.poles import FixedMode
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.errors import InputError


def is_stable(system: System) -> bool:
    """True only if the system is shown to be stable, round-off considered."""
    if isinstance(system, DelaySystem):
        raise InputError("The system has delays; its stability test is not available.")
    return linear.is_stable(system)


def decay_rate(system: System) -> float:
    """The rate, in 1/s, at which the slowest mode decays: negative if it grows, infinite if there is none."""
    if isinstance(system, DelaySystem):
        raise InputError("The system has delays; its decay rate is not available.")
    return linear.decay_rate(system)


def fixed_modes(system: System) -> list[FixedMode]:
    """The modes of a system from u to y that are not stable and cannot be controlled or observed, worst first.

    None are named for a system with delays.
    """
    return [] if isinstance(system, DelaySystem) else linear.fixed_modes(system)
