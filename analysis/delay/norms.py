"""The norms of a system with delays.

Stability is decided on the whole system, hidden modes included. The norm is then that of the simplified system, which
often has no delay left.
"""

import math

from peakgain.analysis.delay.h2 import root_energy
from peakgain.analysis.delay.hinf import largest_gain
from peakgain.analysis.delay.peak import entry_gains
from peakgain.analysis.delay.poles import stability
from peakgain.analysis.delay.subsystems import simplified
from peakgain.analysis.linear import norms as linear
from peakgain.analysis.linear.norm import Band, Norm, enclosed, unbounded
from peakgain.models.delay_system import DelaySystem


def peak_gain(system: DelaySystem, tolerance: float) -> Norm:
    """The largest row sum of the L1 norms of the impulse response."""
    if not (verdict := stability(system)):
        return unbounded(verdict)
    if not isinstance(simple := simplified(system), DelaySystem):
        return linear.peak_gain(simple, tolerance)
    values, errors = entry_gains(simple, tolerance)
    lower, value, upper = (each.sum(axis=1).max() for each in ((values - errors).clip(0), values, values + errors))
    return enclosed(lower, value, upper)


def h2_norm(system: DelaySystem, tolerance: float) -> Norm:
    """The root of the energy of the impulse response."""
    if not (verdict := stability(system)):
        return unbounded(verdict)
    if not isinstance(simple := simplified(system), DelaySystem):
        return linear.h2_norm(simple, tolerance)
    return root_energy(simple, tolerance)


def hinf_peak(system: DelaySystem, tolerance: float, band: Band) -> tuple[Norm, float]:
    """The largest singular value within the band, and a frequency at which it is reached."""
    if not (verdict := stability(system)):
        return unbounded(verdict), math.nan
    if not isinstance(simple := simplified(system), DelaySystem):
        return linear.hinf_peak(simple, tolerance, band)
    return largest_gain(simple, band, tolerance)
