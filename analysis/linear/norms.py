"""The norms of a system of finite order, in continuous or discrete time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from peakgain.analysis.linear import hinf, peak
from peakgain.analysis.linear.factorisation import Factorisation, factorise
from peakgain.analysis.linear.h2 import root_energy
from peakgain.analysis.linear.norm import INFINITE, UNDECIDED, Band, Norm, enclosed, quietly, unbounded
from peakgain.analysis.linear.poles import stability
from peakgain.analysis.linear.products import rounding
from peakgain.models.arrays import EPS, Array
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, exact_form, from_balls, unforced

# The share of a norm's tolerance that the factorisation may use. It counts on both sides of the value.
SHARE = 0.2


@quietly
def peak_gain(system: StateSpace, tolerance: float) -> Norm:
    found = _dynamics(system, lambda found: peak.relative_error(found) <= SHARE * tolerance)
    if isinstance(found, Norm):
        return found
    if found is None:
        return _static_norm(abs(system.D).sum(axis=1).max(initial=0.0), system)
    return peak.largest_row_sum(found, tolerance)


@quietly
def entry_peak_gains(system: StateSpace, tolerance: float) -> tuple[Array, Array]:
    """Lower and upper bounds on the peak gain from each input to each output."""
    found = _dynamics(system, lambda found: peak.relative_error(found) <= SHARE * tolerance)
    if isinstance(found, Norm):
        return np.full(system.shape, found.lower), np.full(system.shape, found.upper)
    if found is None:
        D = balls(system).D
        slack = D.radius + EPS * abs(D.center) * (D.radius > 0)
        return np.maximum(abs(D.center) - slack, 0.0), abs(D.center) + slack
    return peak.entry_bounds(found, tolerance)


@quietly
def hinf_peak(system: StateSpace, tolerance: float, band: Band) -> tuple[Norm, float]:
    found = _dynamics(system, lambda found: hinf.relative_error(found, band) <= SHARE * tolerance)
    if isinstance(found, Norm):
        return found, math.nan
    if found is None:
        return _static_norm(np.linalg.svd(system.D, compute_uv=False).max(initial=0.0), system), band[0]
    return hinf.largest_gain(found, band, tolerance)


@quietly
def h2_norm(system: StateSpace, tolerance: float) -> Norm:
    if system.dt is None and (has_direct_term := _has_direct_term(system)) is not False:
        return INFINITE if has_direct_term else UNDECIDED
    found = _dynamics(system, lambda found: _is_tight(root_energy(found), tolerance))
    if isinstance(found, Norm):
        return found
    if found is None:
        return _static_norm(np.hypot.reduce(system.D, axis=None, initial=0.0), system)
    return root_energy(found)


def _dynamics(system: StateSpace, is_enough: Callable[[Factorisation], bool]) -> Factorisation | Norm | None:
    """The modal form; or the answer, if the system is not shown to be stable; or None, if D is all that it passes."""
    if not system.order:
        return None
    A, B, C, D = balls(system)
    is_linked = _linked_states(A, B, C)
    linked = system
    if not is_linked.all():
        # The other states must be stable, but add nothing to the response. Left in, they would add to its error.
        if not (verdict := stability(unforced(A[np.ix_(~is_linked, ~is_linked)], system.dt)) or stability(system)):
            return unbounded(verdict)
        if not is_linked.any():
            return None
        linked = from_balls(A[np.ix_(is_linked, is_linked)], B[is_linked], C[:, is_linked], D, system.dt)
    found = factorise(linked, is_enough)
    if found is not None and found.error is not None:
        return found
    return INFINITE if found is not None and found.is_unstable else unbounded(stability(system))


def _linked_states(A: Ball, B: Ball, C: Ball) -> NDArray[np.bool_]:
    """Which states lie on a path from an input to an output, through entries that may not be zero."""
    links = A.magnitude != 0
    return _reached(links, B.magnitude.any(axis=1)) & _reached(links.T, C.magnitude.any(axis=0))


def _reached(links: NDArray[np.bool_], sources: Any) -> NDArray[np.bool_]:
    """The nodes that a path leads to from the sources, where `links[i, j]` leads from j to i."""
    reached, newest = np.array(sources), sources
    while newest.any():
        newest = links[:, newest].any(axis=1) & ~reached
        reached |= newest
    return reached


def _has_direct_term(system: StateSpace) -> bool | None:
    """Whether the true D has an entry that is not zero. None if round-off leaves that open."""
    D = balls(system).D
    if (abs(D.center) > D.radius).any():
        return True
    if not D.magnitude.any():
        return False
    exact = exact_form(system)
    return None if exact is None else bool(np.count_nonzero(exact.D))


def _is_tight(norm: Norm, tolerance: float) -> bool:
    return norm.upper - norm.lower <= tolerance * norm.lower


def _static_norm(value: float, system: StateSpace) -> Norm:
    """Bounds round a computed norm of D. They are equal if D is one exact number."""
    D = balls(system).D
    is_exact = np.count_nonzero(D.center) <= 1 and not D.radius.any()
    error = 0.0 if is_exact else rounding(sum(system.shape)) * value + D.radius.sum()
    return enclosed(value - error, value, value + error)
