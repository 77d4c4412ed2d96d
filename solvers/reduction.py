"""Balanced reduction: keeping the states that are both easy to excite and easy to see.

The controllability Gramian P and the observability Gramian Q measure the two. In coordinates where both are the same
diagonal matrix, the weakest states are dropped (truncation, which is right at high frequencies) or held at their steady
values (residualisation, which is right at low ones).
"""

import numpy as np
from scipy import linalg

from peakgain.models.arrays import Array
from peakgain.models.statespace import StateSpace

# A state whose Hankel singular value is below this share of the largest is lost in round-off, and is dropped.
NEGLIGIBLE = 1e-14
# The poles of an unstable system are moved this far beyond the edge of stability, relative to the slowest of them.
SHIFT_MARGIN = 0.1


def gramians(system: StateSpace) -> tuple[Array, Array]:
    """P and Q. An unstable system has none, so its poles are first shifted until it is just stable.

    The unstable modes then have the largest Gramians, and are the last to be dropped.
    """
    A, (scales, _) = linalg.matrix_balance(system.A, permute=False, separate=True)
    B, C, poles = system.B / scales[:, None], system.C * scales, np.linalg.eigvals(A)
    if system.dt is None:
        if (abscissa := poles.real.max()) >= 0:
            slowest = max(np.abs(poles).min(), 1e-6 * np.abs(poles).max()) or 1.0
            A = A - (abscissa + SHIFT_MARGIN * slowest) * np.eye(len(A))
        P, Q = linalg.solve_continuous_lyapunov(A, -B @ B.T), linalg.solve_continuous_lyapunov(A.T, -C.T @ C)
    else:
        if (radius := np.abs(poles).max()) >= 1:
            A = A / (radius * (1 + SHIFT_MARGIN * max(np.abs(poles - 1).min(), 1e-6)))
        P, Q = linalg.solve_discrete_lyapunov(A, B @ B.T), linalg.solve_discrete_lyapunov(A.T, C.T @ C)
    return P * np.outer(scales, scales), Q / np.outer(scales, scales)


def balanced(system: StateSpace, P: Array, Q: Array) -> StateSpace:
    """The system in coordinates where P and Q are equal and diagonal, strongest state first (square-root method)."""
    S, R = _square_root(P), _square_root(Q)
    U, hankel, Vt = np.linalg.svd(R.T @ S)
    kept = hankel > NEGLIGIBLE * hankel[0]
    left, right = (R @ U[:, kept] / np.sqrt(hankel[kept])).T, S @ Vt[kept].T / np.sqrt(hankel[kept])
    left = np.linalg.solve(left @ right, left)  # round-off leaves the two not quite inverse for the weakest states
    return StateSpace(left @ system.A @ right, left @ system.B, system.C @ right, system.D, system.dt)


def truncated(system: StateSpace, order: int) -> StateSpace:
    """The system with only its first `order` states."""
    return StateSpace(system.A[:order, :order], system.B[:order], system.C[:, :order], system.D, system.dt)


def residualised(system: StateSpace, order: int) -> StateSpace:
    """The system with all but its first `order` states held at their steady values. It keeps the static gain."""
    n = min(order, system.order)
    A, B, C = system.A, system.B, system.C
    dropped = A[n:, n:] if system.dt is None else A[n:, n:] - np.eye(system.order - n)
    from_states, from_inputs = np.hsplit(-np.linalg.solve(dropped, np.hstack([A[n:, :n], B[n:]])), [n])
    return StateSpace(
        A[:n, :n] + A[:n, n:] @ from_states,
        B[:n] + A[:n, n:] @ from_inputs,
        C[:, :n] + C[:, n:] @ from_states,
        system.D + C[:, n:] @ from_inputs,
        system.dt,
    )


def _square_root(gramian: Array) -> Array:
    """S with S Sᵀ = gramian. Scaling to a unit diagonal first keeps the small states' digits."""
    sizes = np.sqrt(np.abs(gramian.diagonal()))
    sizes = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(gramian / np.outer(sizes, sizes))
    return np.asarray(sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0)))
