"""Stability of a linear system, hidden modes included."""

from peakgain.analysis.delay import poles as delayed
from peakgain.analysis.linear import poles as linear
from peakgain.analysis.linear.poles import FixedMode
from peakgain.models.delay_system import DelaySystem, System


def is_stable(system: System) -> bool:
    """True only if the system is shown to be stable, round-off considered."""
    if isinstance(system, DelaySystem):
        return bool(delayed.stability(system))
    return linear.is_stable(system)


def decay_rate(system: System) -> float:
    """The rate, in 1/s, at which the slowest mode decays: negative if it grows, infinite if there is none."""
    if isinstance(system, DelaySystem):
        return delayed.decay_rate(system)
    return linear.decay_rate(system)


def fixed_modes(system: System) -> list[FixedMode]:
    """The modes of a system from u to y that are not stable and cannot be controlled or observed, worst first.

    None are named for a system with delays.
    """
    return [] if isinstance(system, DelaySystem) else linear.fixed_modes(system)
