"""Poles of a system with delays that lie exactly on the imaginary axis, found in rational arithmetic.

Floating point cannot tell such a pole from one just beside the axis. For a delay T and ω ≠ 0 that are algebraic
numbers, exp(−jωT) is transcendental (Lindemann's theorem). So a loop with rational data has a pole on the axis in two
ways: at s = 0, where every line has a rational gain, or as a mode of the core that no line can move.
"""

from functools import partial

import numpy as np

from peakgain.analysis.linear import poles as linear
from peakgain.models import exact
from peakgain.models.arrays import EPS
from peakgain.models.delay_system import DelaySystem, looped_lines
from peakgain.models.exact import ExactSystem, Fractions
from peakgain.models.rounding import Ball
from peakgain.models.statespace import balls, exact_form, from_balls, unforced

# Rational arithmetic takes seconds for this many states and lines.
MAX_SIZE = 40


def is_exactly_unstable(system: DelaySystem) -> bool:
    """Whether the true system is shown to have a pole at 0, or an unstable mode that its lines cannot move."""
    if system.core.order + system.ports > MAX_SIZE or (core := exact_form(system.core)) is None:
        return False
    ports = looped_lines(system)
    A, B, C, D = core.A, core.B[:, ports], core.C[ports], core.D[np.ix_(ports, ports)]
    gains = np.array([[system.lines[i].static_gain] for i in ports], object)
    at_zero = np.block([[A, B], [gains * C, gains * D - np.eye(len(ports), dtype=object)]])
    if len(exact.echelon(at_zero)[1]) < len(at_zero):
        return True
    return _is_unstable(_uncontrollable(A, B)) or _is_unstable(_uncontrollable(A.T, C.T))


def _uncontrollable(A: Fractions, B: Fractions) -> Fractions:
    """The matrix that A induces on the states modulo the controllable subspace."""
    basis, pivots = exact.echelon(B.T)
    rank = 0
    while len(pivots) > rank:
        rank = len(pivots)
        basis, pivots = exact.echelon(np.vstack([basis, exact.product(basis, A.T)]))
    others = [state for state in range(len(A)) if state not in pivots]
    return np.asarray(A[np.ix_(others, others)] - exact.product(basis[:, others].T, A[pivots][:, others]))


def _is_unstable(A: Fractions) -> bool:
    rounded = A.astype(float)
    _, B, C, D = balls(unforced(Ball.exact(rounded)))
    recipe = partial(ExactSystem, A, *(exact.fractions(each.center) for each in (B, C, D)))
    return linear.stability(from_balls(Ball(rounded, EPS * abs(rounded)), B, C, D, None, recipe)) is False
