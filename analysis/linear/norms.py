"""The norms of a system of finite order, in continuous or discrete time.

Each takes the same two steps. `factorisation.py` brings the system to modal form, which proves it stable and bounds
the error of that form. Then `peak.py`, `hinf.py` or `h2.py` finds the norm of the modes and adds that error.
"""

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
from peakgain.analysis.linear.products import sum_error
from peakgain.models.arrays import EPS, Array
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, exact_form, from_balls, unforced

# The share of a norm's tolerance that the factorisation may use. It counts on both sides of the value.
FACTORISATION_SHARE = 0.2


@quietly
def peak_gain(system: StateSpace, tolerance: float) -> Norm:
    """The largest row sum of the L1 norms of the impulse response."""
    form = peak_gain_form(system, tolerance)
    if isinstance(form, Norm):
        return form
    if form is None:
        return _static_norm(abs(system.D).sum(axis=1).max(initial=0.0), system)
    return peak.largest_row_sum(form, tolerance)


@quietly
def entry_peak_gains(system: StateSpace, tolerance: float) -> tuple[Array, Array]:
    """Lower and upper bounds on the peak gain from each input to each output."""
    form = peak_gain_form(system, tolerance)
    if isinstance(form, Norm):
        return np.full(system.shape, form.lower), np.full(system.shape, form.upper)
    if form is None:
        D = balls(system).D
        slack = D.radius + EPS * abs(D.center) * (D.radius > 0)
        return np.maximum(abs(D.center) - slack, 0.0), abs(D.center) + slack
    return peak.entry_bounds(form, tolerance)


@quietly
def hinf_peak(system: StateSpace, tolerance: float, band: Band) -> tuple[Norm, float]:
    """The largest gain on the band, and a frequency in rad/s where it is reached."""
    form = _modal_form(system, lambda form: hinf.relative_error(form, band) <= FACTORISATION_SHARE * tolerance)
    if isinstance(form, Norm):
        return form, math.nan
    if form is None:
        return _static_norm(np.linalg.svd(system.D, compute_uv=False).max(initial=0.0), system), band[0]
    return hinf.largest_gain(form, band, tolerance)


@quietly
def h2_norm(system: StateSpace, tolerance: float) -> Norm:
    """The L2 norm of the impulse response."""
    if system.dt is None and (is_direct := has_direct_term(system)) is not False:
        return INFINITE if is_direct else UNDECIDED
    form = _modal_form(system, lambda form: _is_tight(root_energy(form), tolerance))
    if isinstance(form, Norm):
        return form
    if form is None:
        return _static_norm(np.hypot.reduce(system.D, axis=None, initial=0.0), system)
    return root_energy(form)


def peak_gain_form(system: StateSpace, tolerance: float) -> Factorisation | Norm | None:
    """`_modal_form`, accurate enough for the L1 norm of the impulse response."""
    return _modal_form(system, lambda form: peak.relative_error(form) <= FACTORISATION_SHARE * tolerance)


def _modal_form(system: StateSpace, is_enough: Callable[[Factorisation], bool]) -> Factorisation | Norm | None:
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
    form = factorise(linked, is_enough)
    if form is not None and form.error is not None:
        return form
    return INFINITE if form is not None and form.is_unstable else unbounded(stability(system))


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


def has_direct_term(system: StateSpace) -> bool | None:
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
    error = 0.0 if is_exact else sum_error(sum(system.shape)) * value + D.radius.sum()
    return enclosed(value - error, value, value + error)
