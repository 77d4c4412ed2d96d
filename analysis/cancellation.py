"""Whether a closed loop cancels a weight's integrators and its growth at high frequencies.

T/s is stable only if T(0) is exactly zero, and s·T proper only if T has no direct term at all. The least offset makes
a norm infinite, so no computed number can show that there is none, however small it is. Error bounds can show that
there is one. That there is none is shown in rational arithmetic, on the data as given.
"""

from collections.abc import Sequence

import numpy as np

from peakgain.analysis.delay.h2 import passes_impulses
from peakgain.analysis.linear.norm import INFINITE, UNDECIDED, Norm, Unbounded, quietly, unbounded
from peakgain.analysis.linear.norms import has_direct_term
from peakgain.analysis.stability import stability
from peakgain.models import exact
from peakgain.models.arrays import EPS, Array
from peakgain.models.calculus import Factor, Mask, direct_paths, equations_at_rest, multiplied, origin_of, static_gain
from peakgain.models.delay_system import DelaySystem, System
from peakgain.models.exact import Fractions
from peakgain.models.interconnect import EXACT, ROUNDED, core_of, lines_of
from peakgain.models.statespace import balls, exact_form

# Elimination in fractions takes seconds on this many dense equations.
MAX_EQUATIONS = 60
# An equation whose part in a computed combination is below this share of the largest is left out of the first try.
NEGLIGIBLE = 1e-9


@quietly
def obstacle(closed: System, factors: Sequence[Factor]) -> Norm | None:
    """None if the loop is proved to cancel the factors. Otherwise the norm of their product, which has no bound."""
    for count, factor in enumerate(factors):
        try:
            product = multiplied(closed, factors[:count])
            cancels = vanishes_at_zero(product) if factor.integrates else vanishes_at_infinity(product)
        except np.linalg.LinAlgError:
            return unbounded(stability(closed))
        if not cancels:
            norm = UNDECIDED if cancels is None else INFINITE
            divisions = sum(each.integrates for each in factors[:count])
            reason = _reason(factor, divisions, is_proved=cancels is False)
            return Unbounded(norm.value, norm.lower, norm.upper, reason)
    return None


def _reason(factor: Factor, divisions: int, *, is_proved: bool) -> str:
    if not factor.integrates:
        if is_proved:
            return (
                "its gain grows without bound at high frequencies, as the loop rolls off too slowly for an improper "
                "weight or controller. Give that more poles."
            )
        return "round-off leaves it open whether the loop rolls off fast enough for an improper weight or controller."
    signal = {0: "a step", 1: "a ramp"}.get(divisions, f"the input t^{divisions}")
    if is_proved:
        return (
            f"the response to {signal} does not tend to 0, so the integrator that weights it is not cancelled. "
            "The loop needs more integral action."
        )
    return f"the response to {signal} may tend to 0, but the loop is too large, or known too inexactly, to prove it."


@quietly
def vanishes_at_zero(system: System) -> bool | None:
    """Whether T(0), or T(1) in discrete time, is exactly zero; None if that is left open.

    It raises `LinAlgError` if the system may have a pole there.
    """
    gain = static_gain(system)
    if (abs(gain.center) > gain.radius).any():
        return False
    # A zero with no error may be an underflow, so the exact equations have the first word.
    verdict = _vanishes_exactly(system)
    return True if verdict is None and not gain.magnitude.any() else verdict


def _vanishes_exactly(system: System) -> bool | None:
    """Whether T(0) = 0 in rational arithmetic; None if the system is too large, or not known exactly."""
    if (core := exact_form(core_of(system))) is None:
        return _vanishes_in_exact_rows(system) or None
    # T(0) = d − c M⁻¹ b is zero if the rows [c d] are combinations of the rows [M b], or likewise the columns. An
    # integrator's own equation usually does it, so the few that a computed combination uses are tried first.
    M, b, c, d = equations_at_rest(lines_of(system), origin_of(system.dt), EXACT, core)
    whole, size = np.block([[M, b], [c, d]]), len(M)
    tries = [(side[:size][_used_rows(side.astype(float), size)], side[size:]) for side in (whole, whole.T)]
    for equations, wanted in sorted(tries, key=lambda each: len(each[0])):
        if len(equations) <= MAX_EQUATIONS and _spans(equations, wanted):
            return True
    return _spans(whole[:size], whole[size:]) if size <= MAX_EQUATIONS else None


def _vanishes_in_exact_rows(system: System) -> bool:
    """Whether the equations that hold no round-off show T(0) = 0 alone, as an integrator's own often does."""
    M, b, c, d = equations_at_rest(lines_of(system), origin_of(system.dt), ROUNDED, balls(core_of(system)))
    center = np.block([[M.center, b.center], [c.center, d.center]])
    radius = np.block([[M.radius, b.radius], [c.radius, d.radius]])
    size = len(M.center)
    for side, errors in ((center, radius), (center.T, radius.T)):
        rows = side[:size][_used_rows(side, size) & ~errors[:size].any(axis=1)]
        is_small = 0 < len(rows) <= MAX_EQUATIONS
        if is_small and not errors[size:].any() and _spans(exact.fractions(rows), exact.fractions(side[size:])):
            return True
    return False


def _used_rows(whole: Array, size: int) -> Mask:
    """Which of the first `size` rows take part in the combinations that match the others on the first columns."""
    shares = abs(np.linalg.lstsq(whole[:size, :size].T, whole[size:, :size].T, rcond=EPS**2)[0])
    shares = shares * abs(whole[:size]).max(axis=1, keepdims=True)
    return np.asarray((shares > NEGLIGIBLE * shares.max(axis=0, initial=0)).any(axis=1))


def _spans(rows: Fractions, wanted: Fractions) -> bool:
    """Whether each wanted row is a combination of the rows."""
    basis, pivots = exact.echelon(rows)
    return not np.count_nonzero(wanted - exact.product(wanted[:, pivots], basis))


def vanishes_at_infinity(system: System) -> bool | None:
    """Whether no impulse passes from an input to an output, at once or after a delay; None if that is left open."""
    if not direct_paths(system).any():
        return True
    is_direct = passes_impulses(system) if isinstance(system, DelaySystem) else has_direct_term(system)
    return False if is_direct else None
