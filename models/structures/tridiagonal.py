"""Well-conditioned coordinates in which a system's A is tridiagonal.

The modal form is tridiagonal, but it does not exist where poles repeat, and near there its B and C are huge and cancel.
So modes are parted only where that is well conditioned (the Bavely-Stewart block diagonalisation). A cluster of more
than two that stays together is made tridiagonal by the two-sided Lanczos process. Last, the states are scaled so that
B and C share each block's gain evenly.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from peakgain.models import exact
from peakgain.models.arrays import EPS, Array
from peakgain.models.statespace import StateSpace

# Parting two groups of modes loses as many digits as the solution of their Sylvester equation has. Poles within the
# relative distance CLOSE are parted only if that solution is small. Others are worth parting at a higher price, for a
# slow pole that shares a block with a fast one is the small difference of large entries.
CLOSE = 0.3
MOST_COUPLING_IF_CLOSE = 1e2
MOST_COUPLING = 1e5
# The Lanczos process is run from this many random vectors, and the best-conditioned basis is kept.
LANCZOS_TRIES = 8

Realization = tuple[Array, Array, Array]


def band(order: int) -> np.ndarray:
    """True on the three middle diagonals of a square matrix."""
    return np.asarray(np.abs(np.subtract.outer(np.arange(order), np.arange(order))) <= 1)


def is_tridiagonal(A: Array) -> bool:
    """Whether A is zero off its three middle diagonals."""
    return not A[~band(len(A))].any()


def tridiagonal_form(system: StateSpace) -> StateSpace:
    """The same system with a tridiagonal A, whose blocks come slowest first."""
    if not system.order:
        return system
    steady = 0.0 if system.dt is None else 1.0  # the pole of an integrator
    blocks = []
    for A, B, C in _clusters(*_equilibrated(system.A - steady * np.eye(system.order), system.B, system.C)):
        if not is_tridiagonal(A):
            A, B, C = _lanczos_form(*_equilibrated(A, B, C))
        blocks.append(_with_even_gain(A, B, C))
    As, Bs, Cs = zip(*blocks, strict=True)
    A = linalg.block_diag(*As) + steady * np.eye(system.order)
    return StateSpace(A, np.vstack(Bs), np.hstack(Cs), system.D, system.dt)


def nearly_triangular(system: StateSpace) -> StateSpace:
    """The system in its Schur basis, with each entry right to its own last digit. It is slow for many states.

    In a companion form with poles that crowd together, as they do near z = 1 under fast sampling, the round-off of one
    change of coordinates moves the poles visibly. So this one is made in rational arithmetic. It leaves tiny entries
    below the diagonal, which say where the poles truly are, and which a scaling of the states makes safe to work with.
    """
    A, B, C = _equilibrated(system.A, system.B, system.C)
    Q = exact.fractions(linalg.schur(A)[1])
    # Q is orthogonal only to round-off. One Newton step from Qᵀ gives its inverse to twice as many digits.
    inverse = 2 * Q.T - Q.T @ Q @ Q.T
    A, B, C = inverse @ exact.fractions(A) @ Q, inverse @ exact.fractions(B), exact.fractions(C) @ Q
    return StateSpace(A.astype(float), B.astype(float), C.astype(float), system.D, system.dt)


def _equilibrated(A: Array, B: Array, C: Array) -> Realization:
    """The states scaled by powers of 2, so that each one's row of [A, B] is about as large as its column of [A; C]."""
    n = len(A)
    sizes = np.zeros((n + 1, n + 1))
    sizes[:n, :n] = np.abs(A - np.diag(A.diagonal()))
    sizes[:n, n], sizes[n, :n] = np.linalg.norm(B, axis=1), np.linalg.norm(C, axis=0)
    scales = lapack.dgebal(sizes, scale=1, permute=0)[3]
    scales = scales[:n] / scales[n]
    return A * scales / scales[:, None], B / scales[:, None], C * scales


def _with_even_gain(A: Array, B: Array, C: Array) -> Realization:
    """All the states scaled by one factor, so that B and C have the same norm."""
    into, out = np.linalg.norm(B), np.linalg.norm(C)
    factor = np.sqrt(out / into) if into and out else 1.0
    return A, B * factor, C / factor


def _clusters(A: Array, B: Array, C: Array) -> Iterator[Realization]:
    """Systems whose sum is the given one, each with as few modes as can safely be parted from the rest."""
    T, basis = linalg.schur(A)
    B, C = basis.T @ B, C @ basis
    while len(T):
        T, basis, size, X = _leading_cluster(T)
        B, C = basis.T @ B, C @ basis
        yield T[:size, :size], B[:size] - X @ B[size:], C[:, :size]
        T, B, C = T[size:, size:], B[size:], C[:, size:] + C[:, :size] @ X


def _leading_cluster(T: Array) -> tuple[Array, Array, int, Array]:
    """Bring the slowest mode of a real Schur form to the front, with the neighbours that it cannot be parted from.

    Returns the reordered form, its orthogonal basis, the cluster's size, and the X with T11 X − X T22 = −T12.
    """
    n = len(T)
    chosen = np.zeros(n, bool)
    _, _, real, imaginary, *_ = lapack.dtrsen(chosen, T, np.eye(n), job="N")
    poles = real + 1j * np.abs(imaginary)  # the two poles of a complex pair are equal here, and so stay together
    nearest = np.abs(poles).argmin()
    while True:
        chosen |= poles == poles[nearest]
        if chosen.all():
            return T, np.eye(n), n, np.zeros((n, 0))
        gaps = np.where(chosen, np.inf, np.abs(poles[:, None] - poles[chosen]).min(axis=1))
        nearest = gaps.argmin()
        ordered, basis, _, _, size, _, _, failed = lapack.dtrsen(chosen, T, np.eye(n), job="N")
        if failed:
            continue
        X, scale, _ = lapack.dtrsyl(ordered[:size, :size], ordered[size:, size:], -ordered[:size, size:], isgn=-1)
        is_close = gaps[nearest] <= CLOSE * abs(poles[nearest])
        if np.abs(X).max() <= scale * (MOST_COUPLING_IF_CLOSE if is_close else MOST_COUPLING):
            return ordered, basis, size, X / scale


def _lanczos_form(A: Array, B: Array, C: Array) -> Realization:
    """A cluster with a tridiagonal A. The shift to its centre keeps the Krylov vectors apart."""
    rng, shift = np.random.default_rng(0), np.trace(A) / len(A) * np.eye(len(A))
    basis = min((_lanczos_basis(A - shift, rng) for _ in range(LANCZOS_TRIES)), key=np.linalg.cond)
    T = np.linalg.solve(basis, (A - shift) @ basis)
    return np.where(band(len(A)), T, 0.0) + shift, np.asarray(np.linalg.solve(basis, B), float), C @ basis


def _lanczos_basis(A: Array, rng: np.random.Generator) -> Array:
    """Right Krylov vectors V, biorthogonal to left ones W, so that V⁻¹ A V is tridiagonal.

    Where a Krylov space closes, as it does if a pole has several eigenvectors, a random vector begins the next.
    """
    n = len(A)
    V, W = np.zeros((n, n)), np.zeros((n, n))

    def next_vector(candidate: Array, own: Array, other: Array) -> Array:
        def projected(vector: Array) -> Array:
            return np.asarray(vector - own @ (other.T @ vector))

        vector = projected(projected(candidate))  # twice, since once leaves round-off along the earlier vectors
        if np.linalg.norm(vector) <= n * EPS * np.linalg.norm(A):
            vector = projected(projected(rng.standard_normal(n)))
        return np.asarray(vector / np.linalg.norm(vector))

    for k in range(n):
        right, left = next_vector(A @ V[:, k - 1], V, W), next_vector(A.T @ W[:, k - 1], W, V)
        overlap = float(left @ right) or EPS
        V[:, k] = right / np.sqrt(abs(overlap))
        W[:, k] = left * np.sqrt(abs(overlap)) / overlap
    return V
