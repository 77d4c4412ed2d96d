"""Quick proofs that a system of any order is not stable, for the poles on the edge that large models really have.

A structure with no damping has an A whose trace, the sum of its poles, is zero. A rigid-body mode, a conserved quantity
or a cancelled integrator gives A a null vector with few different entries, such as (1, ..., 1, 0, ..., 0). Floating
point suggests which entries are equal, and exact arithmetic then shows whether such a vector exists.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from peakgain.models import exact
from peakgain.models.arrays import Array, components, irreducible_blocks
from peakgain.models.exact import Fractions
from peakgain.models.statespace import StateSpace, balls, exact_form

# Entries of a computed null vector count as equal, or as zero, to within this share. It only guides the exact test.
_ALIKE = 1e-7
# Exact elimination takes under a second for this many unknowns.
_MAX_UNKNOWNS = 16


def is_plainly_unstable(system: StateSpace) -> bool:
    """Whether the trace of a block of the true A, or a pole exactly at s = 0 or z = 1, shows that it is not stable."""
    A = _true_state_matrix(system)
    if A is None:
        return False
    for states in irreducible_blocks(A != 0):
        block = A[np.ix_(states, states)]
        if system.dt is not None:  # the poles z − 1 of a stable system have negative real parts too
            block = block - np.eye(len(block), dtype=object)
        if np.trace(block) >= 0 or _is_shown_singular(block):
            return True
    return False


def _true_state_matrix(system: StateSpace) -> Fractions | None:
    A = balls(system).A
    if np.isfinite(A.center).all() and not A.radius.any():
        return exact.fractions(A.center)
    form = exact_form(system)
    return None if form is None else form.A


def _is_shown_singular(matrix: Fractions) -> bool:
    """Whether the columns, or the rows, are dependent when those with equal entries in a null vector are added up."""
    try:
        balanced, (scales, _) = linalg.matrix_balance(matrix.astype(float), permute=False, separate=True)
        left, values, right = np.linalg.svd(balanced)
    except (OverflowError, np.linalg.LinAlgError):
        return False
    if values[-1] > _ALIKE * values[0]:
        return False
    for side, vector, units in ((matrix, right[-1], scales), (matrix.T, left[:, -1], 1 / scales)):
        groups = list(_equal_entries(vector, units))
        if len(groups) <= _MAX_UNKNOWNS:
            sums = np.array([side[:, group].sum(axis=1) for group in groups], object).T
            if len(exact.echelon(sums)[1]) < len(groups):
                return True
    return False


def _equal_entries(vector: Array, units: Array) -> Iterator[np.ndarray]:
    """The places of each set of entries that are equal in these units. Those that vanish are left out."""
    places = np.flatnonzero(abs(vector) > _ALIKE * abs(vector).max())
    entries = (vector * units)[places]
    labels = components(abs(entries[:, None] - entries) <= _ALIKE * abs(entries))
    return (places[labels == label] for label in np.unique(labels))
