"""The norms of a linear system, each between a lower and an upper bound. An unstable system's are infinite."""

import math
from typing import Any

from peakgain.analysis.delay import norms as delayed
from peakgain.analysis.linear import norms as linear
from peakgain.analysis.linear import worst_case
from peakgain.analysis.linear.norm import TOLERANCE, Band, Norm
from peakgain.analysis.linear.poles import is_stable
from peakgain.analysis.linear.worst_case import WorstInput
from peakgain.models.arrays import as_number
from peakgain.models.conversion.systems import as_system
from peakgain.models.delay_system import DelaySystem
from peakgain.models.errors import InputError


def peak_gain(system: Any, *, tolerance: float = TOLERANCE) -> Norm:
    """The largest peak of any output for inputs of peak 1: the largest row sum of the impulse response's L1 norms.

    `system` is (A, B, C, D) or (num, den), each with an optional dt, or a SciPy or python-control system.
    The bounds are within the relative `tolerance` of each other, unless round-off prevents that.
    """
    system, tolerance = as_system(system), _as_tolerance(tolerance)
    if isinstance(system, DelaySystem):
        return delayed.peak_gain(system, tolerance)
    return linear.peak_gain(system, tolerance)


def hinf_norm(system: Any, *, tolerance: float = TOLERANCE, band: Any = None) -> Norm:
    """The largest singular value over all frequencies, or over `band` = (low, high) in rad/s. See `peak_gain`."""
    return hinf_peak(system, tolerance=tolerance, band=band)[0]


def hinf_peak(system: Any, *, tolerance: float = TOLERANCE, band: Any = None) -> tuple[Norm, float]:
    """`hinf_norm`, and a frequency in rad/s where it is reached: possibly infinite, and NaN if the norm is."""
    system, tolerance = as_system(system), _as_tolerance(tolerance)
    band = as_band(band, system.dt)
    if isinstance(system, DelaySystem):
        return delayed.hinf_peak(system, tolerance, band)
    return linear.hinf_peak(system, tolerance, band)


def h2_norm(system: Any, *, tolerance: float = TOLERANCE) -> Norm:
    """The root of the impulse response's energy; in continuous time, infinite unless D is zero. See `peak_gain`."""
    system, tolerance = as_system(system), _as_tolerance(tolerance)
    if isinstance(system, DelaySystem):
        return delayed.h2_norm(system, tolerance)
    return linear.h2_norm(system, tolerance)


def worst_input(system: Any) -> WorstInput:
    """The input of peak 1 that drives an output to within 1e-6 of the peak gain. See `peak_gain`."""
    if isinstance(system := as_system(system), DelaySystem):
        raise InputError("The system has delays; its worst input is not available.")
    if not is_stable(system):
        raise InputError("The system is not stable, so no one input is the worst: its peak gain is infinite.")
    return worst_case.worst_input(system)


def as_band(band: Any, dt: float | None) -> Band:
    """A user's (low, high), checked. None means every frequency, and `high` may be infinite."""
    if band is None:
        return 0.0, math.inf
    try:
        low, high = band
    except (TypeError, ValueError):
        raise InputError(f"band is {band!r}; it must be a pair (low, high) of frequencies in rad/s.") from None
    low = as_number("The band's low edge", low, least=0)
    if not (isinstance(high, float) and high == math.inf):
        high = as_number("The band's high edge", high, least=low)
    if dt is not None and low * dt > math.pi:
        raise InputError(f"The band starts at {low:g} rad/s, above the Nyquist frequency π/dt = {math.pi / dt:g}.")
    return low, high


def _as_tolerance(tolerance: Any) -> float:
    return min(as_number("tolerance", tolerance, above=0), 1.0)
