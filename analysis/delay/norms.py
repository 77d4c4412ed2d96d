"""The norms of a system with delays. Those of one that is not shown to be stable are infinite."""

import math

from peakgain.analysis.delay.h2 import root_energy
from peakgain.analysis.delay.hinf import largest_gain
from peakgain.analysis.delay.peak import entry_gains
from peakgain.analysis.delay.poles import stability
from peakgain.analysis.linear.norm import INFINITE, UNDECIDED, Band, Norm, enclosed
from peakgain.models.delay_system import DelaySystem


def peak_gain(system: DelaySystem, tolerance: float) -> Norm:
    if not (is_stable := stability(system)):
        return UNDECIDED if is_stable is None else INFINITE
    values, errors = entry_gains(system, tolerance)
    lower, value, upper = (each.sum(axis=1).max() for each in ((values - errors).clip(0), values, values + errors))
    return enclosed(lower, value, upper)


def h2_norm(system: DelaySystem, tolerance: float) -> Norm:
    if not (is_stable := stability(system)):
        return UNDECIDED if is_stable is None else INFINITE
    return root_energy(system, tolerance)


def hinf_peak(system: DelaySystem, tolerance: float, band: Band) -> tuple[Norm, float]:
    if not (is_stable := stability(system)):
        return UNDECIDED if is_stable is None else INFINITE, math.nan
    return largest_gain(system, band, tolerance)
