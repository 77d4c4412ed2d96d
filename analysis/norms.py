"""The norms of a linear system, each between a lower and an upper bound. An unstable system's are infinite.

These are the functions that a user calls. They check the arguments, convert the system from whatever form it has, and
pass it to `linear` or to `delay`.
"""

import math
from collections.abc import Iterable
from typing import Any

from peakgain.analysis.delay import norms as delayed
from peakgain.analysis.linear import norms as linear
from peakgain.analysis.linear import worst_case
from peakgain.analysis.linear.norm import TOLERANCE, Band, Norm
from peakgain.analysis.linear.poles import stability
from peakgain.analysis.linear.worst_case import WorstInput
from peakgain.models.arrays import as_number
from peakgain.models.conversion.systems import as_system
from peakgain.models.delay_system import DelaySystem
from peakgain.models.errors import InputError


def peak_gain(system: Any, *, tolerance: float = TOLERANCE) -> Norm:
    """The peak gain, or L1 norm: the largest peak of any output for inputs of peak 1.

    It is the largest row sum of ∫|h(t)| dt + |D| for the impulse response h, or of Σ|h[k]| in discrete time.

    Parameters
    ----------
    system : system
        Text such as "1/(s + 1)^3", a tuple (num, den) or (A, B, C, D) with an optional sample time last, or a SciPy
        or python-control system.
    tolerance : float, optional
        The relative gap between the bounds that is aimed at. Round-off or the limit on work can leave a wider one.

    Returns
    -------
    Norm
        The value, and bounds that hold for the data as given. The upper one is infinite unless stability is proved.

    Examples
    --------
    The all-pass (1 − s)/(1 + s) has the impulse response 2 exp(−t) − δ(t):

    >>> round(pg.peak_gain("(1 - s)/(1 + s)").value, 6)
    3.0
    """
    system, tolerance = as_system(system), _as_tolerance(tolerance)
    if isinstance(system, DelaySystem):
        return delayed.peak_gain(system, tolerance)
    return linear.peak_gain(system, tolerance)


def hinf_norm(system: Any, *, tolerance: float = TOLERANCE, band: Any = None) -> Norm:
    """The H∞ norm: the largest singular value of the frequency response, over all frequencies or over a band.

    Parameters
    ----------
    system : system
        Text such as "1/(s + 1)^3", a tuple (num, den) or (A, B, C, D) with an optional sample time last, or a SciPy
        or python-control system.
    tolerance : float, optional
        The relative gap between the bounds that is aimed at. Round-off or the limit on work can leave a wider one.
    band : (low, high), optional
        In rad/s. `high` may be `math.inf`, and a discrete system's band ends at π/dt. By default, all frequencies.

    Returns
    -------
    Norm
        The value, and bounds that hold for the data as given. The upper one is infinite unless stability is proved.

    Examples
    --------
    >>> round(pg.hinf_norm("5/(s + 4)").value, 6)
    1.25
    >>> round(pg.hinf_norm("5/(s + 4)", band=(3, 10)).value, 6)
    1.0
    """
    return hinf_peak(system, tolerance=tolerance, band=band)[0]


def hinf_peak(system: Any, *, tolerance: float = TOLERANCE, band: Any = None) -> tuple[Norm, float]:
    """`hinf_norm`, and a frequency in rad/s where it is reached: possibly infinite, and NaN if the norm is."""
    system, tolerance = as_system(system), _as_tolerance(tolerance)
    band = as_band(band, system.dt)
    if isinstance(system, DelaySystem):
        return delayed.hinf_peak(system, tolerance, band)
    return linear.hinf_peak(system, tolerance, band)


def h2_norm(system: Any, *, tolerance: float = TOLERANCE) -> Norm:
    """The H2 norm: the root of the impulse response's energy.

    In continuous time it is infinite unless D is zero. In discrete time it is √Σ‖h[k]‖², with no factor for dt.

    Parameters
    ----------
    system : system
        Text such as "1/(s + 1)^3", a tuple (num, den) or (A, B, C, D) with an optional sample time last, or a SciPy
        or python-control system.
    tolerance : float, optional
        The relative gap between the bounds that is aimed at. Round-off or the limit on work can leave a wider one.

    Returns
    -------
    Norm
        The value, and bounds that hold for the data as given. The upper one is infinite unless stability is proved.

    Examples
    --------
    >>> round(pg.h2_norm("1/(s + 2)").value, 6)
    0.5
    """
    system, tolerance = as_system(system), _as_tolerance(tolerance)
    if isinstance(system, DelaySystem):
        return delayed.h2_norm(system, tolerance)
    return linear.h2_norm(system, tolerance)


def worst_input(system: Any) -> WorstInput:
    """The input of peak 1 that drives an output to within 1e-6 of the peak gain.

    Parameters
    ----------
    system : system
        A stable system with no delay, in any form that `peak_gain` takes.

    Returns
    -------
    WorstInput
        From rest, the inputs take the row `values[k]` from `times[k]` on, and the output numbered `output` peaks at
        `times[-1]`. `at(times)` samples the inputs.

    Examples
    --------
    The all-pass is charged by a long step, and then the input reverses:

    >>> pg.worst_input("(1 - s)/(1 + s)").values.ravel().tolist()
    [1.0, -1.0]
    """
    if isinstance(system := as_system(system), DelaySystem):
        raise InputError("The system has delays; its worst input is not available.")
    if (verdict := stability(system)) is None:
        raise InputError("Round-off leaves it open whether the system is stable, so its worst input is not known.")
    if not verdict:
        raise InputError("The system is not stable, so no one input is the worst: its peak gain is infinite.")
    return worst_case.worst_input(system)


def as_band(band: Any, dt: float | None) -> Band:
    """A user's (low, high), checked. None means every frequency, and `high` may be infinite."""
    if band is None:
        return 0.0, math.inf
    try:
        low, high = band if isinstance(band, Iterable) else ()  # a system can be indexed, but is no pair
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
