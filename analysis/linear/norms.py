"""The norms of a system of finite order, in continuous or discrete time."""

import math
from collections.abc import Callable

import numpy as np

from peakgain.analysis.linear import hinf, peak
from peakgain.analysis.linear.factorisation import Factorisation, factorise
from peakgain.analysis.linear.h2 import root_energy
from peakgain.analysis.linear.norm import INFINITE, UNDECIDED, Band, Norm, enclosed
from peakgain.analysis.linear.products import rounding
from peakgain.models.arrays import Array
from peakgain.models.statespace import StateSpace, unforced

# The share of a norm's tolerance that the factorisation may use. It counts on both sides of the value.
SHARE = 0.2

# An overflow on the way only widens a bound, so it needs no warning.
quietly = np.errstate(all="ignore")


@quietly
def peak_gain(system: StateSpace, tolerance: float) -> Norm:
    found = _dynamics(system, lambda found: peak.relative_error(found) <= SHARE * tolerance)
    if isinstance(found, Norm):
        return found
    if found is None:
        return _rounded(abs(system.D).sum(axis=1).max(initial=0.0), system.D)
    return peak.largest_row_sum(found, tolerance)


@quietly
def entry_peak_gains(system: StateSpace, tolerance: float) -> tuple[Array, Array]:
    """Lower and upper bounds on the peak gain from each input to each output."""
    found = _dynamics(system, lambda found: peak.relative_error(found) <= SHARE * tolerance)
    if isinstance(found, Norm):
        return np.full(system.shape, found.lower), np.full(system.shape, found.upper)
    return (abs(system.D), abs(system.D)) if found is None else peak.entry_bounds(found, tolerance)


@quietly
def hinf_peak(system: StateSpace, tolerance: float, band: Band) -> tuple[Norm, float]:
    found = _dynamics(system, lambda found: hinf.relative_error(found, band) <= SHARE * tolerance)
    if isinstance(found, Norm):
        return found, math.nan
    if found is None:
        return _rounded(np.linalg.svd(system.D, compute_uv=False).max(initial=0.0), system.D), band[0]
    return hinf.largest_gain(found, band, tolerance)


@quietly
def h2_norm(system: StateSpace, tolerance: float) -> Norm:
    if system.dt is None and system.D.any():
        return INFINITE
    found = _dynamics(system, lambda found: _is_tight(root_energy(found), tolerance))
    if isinstance(found, Norm):
        return found
    if found is None:
        return _rounded(np.hypot.reduce(system.D, axis=None, initial=0.0), system.D)
    return root_energy(found)


def _dynamics(system: StateSpace, is_enough: Callable[[Factorisation], bool]) -> Factorisation | Norm | None:
    """The modal form; or the answer, if the system is not shown to be stable; or None, if D is all that it passes."""
    if not system.order:
        return None
    passes = system.B.any() and system.C.any()
    found = factorise(system, is_enough) if passes else factorise(unforced(system.A, system.dt), lambda found: True)
    if found is None or found.error is None:
        return INFINITE if found is not None and found.is_unstable else UNDECIDED
    return found if passes else None


def _is_tight(norm: Norm, tolerance: float) -> bool:
    return norm.upper - norm.lower <= tolerance * norm.lower


def _rounded(value: float, D: Array) -> Norm:
    """A norm of D, which is exact if D is one number."""
    slop = rounding(sum(D.shape)) if np.count_nonzero(D) > 1 else 0.0
    return enclosed(value * (1 - slop), value, value * (1 + slop))
