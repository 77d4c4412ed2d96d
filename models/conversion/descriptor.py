"""Descriptor systems, E dx = A x + B u, as ordinary ones: dx = E⁻¹A x + E⁻¹B u."""

from functools import partial
from typing import Any

import numpy as np

from peakgain.models import exact, rounding
from peakgain.models.arrays import Array, as_matrix, size_of
from peakgain.models.capacity import check_entries
from peakgain.models.errors import InputError
from peakgain.models.exact import ExactSystem
from peakgain.models.rounding import Ball
from peakgain.models.statespace import StateSpace, balls, exact_form, from_balls

_SINGULAR = (
    "E is singular, or too nearly so to invert: some equations are algebraic. "
    "Eliminate them first, as MATLAB's ss(sys, 'explicit') does."
)


def with_descriptor(system: StateSpace, given: Any) -> StateSpace:
    """The system whose state equation has the matrix `given` on its left side. An empty one stands for I.

    The division by E is rounded, so the result carries bounds on its errors, and the recipe for the exact system.
    """
    E = as_matrix("E", given)
    if not E.size or np.array_equal(E, np.eye(system.order)):
        return system
    if E.shape != system.A.shape:
        raise InputError(f"E is {size_of(E)}, but A is {size_of(system.A)}. A descriptor matrix has the size of A.")
    A, B, C, D = balls(system)
    try:
        with np.errstate(all="ignore"):
            A, B = (rounding.solve(Ball.exact(E), matrix) for matrix in (A, B))
    except np.linalg.LinAlgError:
        raise InputError(_SINGULAR) from None
    for name, matrix in (("E⁻¹A", A), ("E⁻¹B", B)):
        if not np.isfinite(matrix.radius).all():
            raise InputError(_SINGULAR)
        check_entries(name, matrix.center)
    return from_balls(A, B, C, D, system.dt, partial(_exactly_divided, system, E))


def _exactly_divided(system: StateSpace, E: Array) -> ExactSystem | None:
    parts = exact_form(system)
    if parts is None:
        return None
    divisor = exact.fractions(E)
    return ExactSystem(exact.solve(divisor, parts.A), exact.solve(divisor, parts.B), parts.C, parts.D)
