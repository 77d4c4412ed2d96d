"""Stability of a linear system, with or without delays, hidden modes included.

There are three answers: proved stable, proved unstable, and undecided. Code that needs a guarantee asks `is_stable`.
Code that tells a user that a system is unstable asks `stability`, since the lack of one proof is not the other.
"""

from peakgain.analysis.delay import poles as delayed
from peakgain.analysis.linear import poles as linear
from peakgain.analysis.linear.poles import FixedMode
from peakgain.models.delay_system import DelaySystem, System

# What a user is told after an undecided verdict.
WHY_OPEN = (
    "A pole may be within the last place of the data from the edge of stability, or a factor with delays may cancel. "
    "Text with the factors written out, such as (z - 1)*(z - 0.9), is read exactly."
)


def stability(system: System) -> bool | None:
    """True if the system is proved stable, False if it is proved not to be, and None if neither is proved.

    The verdict is about the data that the system was made from, whatever was rounded on the way. A pole on the edge
    of the stable region is not stable.
    """
    if isinstance(system, DelaySystem):
        return delayed.stability(system)
    return linear.stability(system)


def is_stable(system: System) -> bool:
    """Whether the system is proved stable. False does not say that it is unstable."""
    return stability(system) is True


def decay_rate(system: System) -> float:
    """An estimate of the slowest mode's decay rate in 1/s: negative if it grows, infinite if there is none."""
    if isinstance(system, DelaySystem):
        return delayed.decay_rate(system)
    return linear.decay_rate(system)


def fixed_modes(system: System) -> list[FixedMode]:
    """The modes of a system from u to y that are not stable and cannot be controlled or observed, worst first.

    None are named for a system with delays.
    """
    return [] if isinstance(system, DelaySystem) else linear.fixed_modes(system)
