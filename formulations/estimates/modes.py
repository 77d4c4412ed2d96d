"""A closed loop in modal coordinates, from which every estimate follows without another factorisation."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import matrix_balance

from peakgain.models.arrays import Array, ComplexArray

# Gradients lose the square of an eigenvalue's condition number in digits. Above this one, as for a repeated pole, the
# matrix is nudged by NUDGE times the pole, which splits it and changes the response by about as little.
ILL_CONDITIONED, NUDGE = 1e7, 1e-6


@dataclass(frozen=True, eq=False)
class Modes:
    """Tij = Ci·diag(1/(s − eigenvalues))·Bj + Dij, with T11 the channel."""

    eigenvalues: ComplexArray
    B1: ComplexArray
    B2: ComplexArray
    C1: ComplexArray
    C2: ComplexArray
    D11: Array
    D12: Array
    D21: Array
    D22: Array


def diagonalise(A: Array) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """The eigenvalues, V and V⁻¹ of A, or of a matrix next to it if A is nearly defective."""
    eigenvalues, V = np.linalg.eig(A)
    try:
        inverse = np.linalg.inv(V)
        conditions = np.abs(inverse * V.T).sum(axis=1)  # this measure ignores the scaling of the states
        if not np.abs(inverse).max(initial=0) < ILL_CONDITIONED:  # but it is blind to a repeated pole of a triangular A
            is_repeated = (np.abs(eigenvalues[:, None] - eigenvalues) <= NUDGE * np.abs(eigenvalues)).sum(axis=1) > 1
            conditions = np.where(is_repeated, np.abs(inverse).max(axis=1), conditions)
    except np.linalg.LinAlgError:
        conditions = np.full(len(A), np.inf)
    if not conditions.max(initial=0) < ILL_CONDITIONED:
        balanced, (scales, _) = matrix_balance(A, permute=False, separate=True)
        size = max(np.abs(eigenvalues[~(conditions < ILL_CONDITIONED)]).min(), NUDGE * np.abs(balanced).max()) or 1.0
        nudge = np.random.default_rng(0).standard_normal(A.shape) * (NUDGE * size / np.sqrt(len(A)))
        eigenvalues, V = np.linalg.eig(A + scales[:, None] * nudge / scales)
        inverse = np.linalg.inv(V)
    return eigenvalues.astype(complex, copy=False), V, inverse
